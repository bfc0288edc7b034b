"""Distributions whose arguments are expressions in decision variables, or in other random variables.

Such a random variable is a function of a standard one. A location and a scale give plain algebra on a standard member
of the family. Any other argument gives a `Quantile` node, of a standard normal variable and the arguments.
"""

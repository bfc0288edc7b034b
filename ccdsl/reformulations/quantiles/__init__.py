"""Quantiles of the random part `a . xi` of one inequality, as a function of the coefficients `a`."""

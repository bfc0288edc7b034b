"""Chance constraints on random variables whose distribution changes its shape with the decisions."""

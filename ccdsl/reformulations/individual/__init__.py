"""Reformulations of individual chance constraints that are affine in their random variables."""

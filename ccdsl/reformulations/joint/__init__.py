"""Reformulations of joint chance constraints: risk allocation, and the joint normal probability."""

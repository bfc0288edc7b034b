"""Chance constraints that must hold for every law in a Wasserstein ball (Gu and Wang)."""

"""Distributionally robust chance constraints over a Wasserstein ambiguity set (Gu and Wang)."""

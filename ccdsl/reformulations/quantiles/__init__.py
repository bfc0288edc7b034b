"""The law of `a . xi` over the random numbers of one row, for any loadings `a`."""

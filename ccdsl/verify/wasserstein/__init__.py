"""The worst-case risk over a Wasserstein ambiguity set, from each observation's distance to failure."""

from ccdsl.verify.wasserstein.estimates import wasserstein_estimates

__all__ = ["wasserstein_estimates"]

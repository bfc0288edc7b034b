"""The worst law of a Wasserstein ball, from each observation's distance to failure."""

from ccdsl.verify.wasserstein.worst import wasserstein_estimates

__all__ = ["wasserstein_estimates"]

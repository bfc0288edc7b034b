"""Probability distributions and ambiguity sets. Code outside asks a `Distribution` for properties, never its class.

A concrete class is exported only where other code builds one. To add a distribution, see `Entrywise` and `catalogue`.
"""

from ccdsl.model.distributions.base import Atoms, ConicMgf, Distribution, Elliptical, NormalMixtures, ScalarDistribution
from ccdsl.model.distributions.catalogue import make_distribution
from ccdsl.model.distributions.empirical import Empirical
from ccdsl.model.distributions.errors import DistributionError
from ccdsl.model.distributions.symmetric import Normal
from ccdsl.model.distributions.wasserstein import SupportConstraint, Wasserstein, wasserstein_set

__all__ = [
    "Atoms",
    "ConicMgf",
    "Distribution",
    "DistributionError",
    "Elliptical",
    "Empirical",
    "Normal",
    "NormalMixtures",
    "ScalarDistribution",
    "SupportConstraint",
    "Wasserstein",
    "make_distribution",
    "wasserstein_set",
]

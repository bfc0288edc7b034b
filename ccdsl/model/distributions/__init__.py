"""Probability distributions and ambiguity sets. Code outside asks a `Distribution` for properties, never its class.

A concrete class is exported only where other code builds one. To add a distribution, see `Entrywise` and `catalogue`.
"""

from ccdsl.model.distributions.base import Atoms, ConicMgf, Distribution, Elliptical, NormalMixtures, ScalarDistribution
from ccdsl.model.distributions.catalogue import make_distribution
from ccdsl.model.distributions.empirical import Empirical
from ccdsl.model.distributions.errors import DistributionError
from ccdsl.model.distributions.scores import ScoreConverter, score_cdf, score_quantile
from ccdsl.model.distributions.symmetric import Normal, StudentT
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
    "ScoreConverter",
    "StudentT",
    "SupportConstraint",
    "Wasserstein",
    "make_distribution",
    "score_cdf",
    "score_quantile",
    "wasserstein_set",
]

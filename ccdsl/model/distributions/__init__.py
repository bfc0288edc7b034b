"""Probability distributions and ambiguity sets. Code outside asks a `Distribution` for properties, never its class."""

from ccdsl.model.distributions.ambiguity_sets import Bounded, Moments, ObservedData
from ccdsl.model.distributions.base import Atoms, ConicMgf, Distribution, Elliptical, NormalMixtures, ScalarDistribution
from ccdsl.model.distributions.catalogue import make_distribution
from ccdsl.model.distributions.discrete import Bernoulli, Binomial, Discrete, Poisson
from ccdsl.model.distributions.empirical import Empirical
from ccdsl.model.distributions.errors import DistributionError
from ccdsl.model.distributions.interval import Beta, Triangular, Uniform
from ccdsl.model.distributions.mixture import JointMixture, Mixture
from ccdsl.model.distributions.multivariate import Dirichlet, MultivariateLognormal, MultivariateNormal, MultivariateT
from ccdsl.model.distributions.positive import Exponential, Gamma, Lognormal, Weibull
from ccdsl.model.distributions.symmetric import Cauchy, Laplace, Logistic, Normal, StudentT
from ccdsl.model.distributions.truncated import Truncated
from ccdsl.model.distributions.wasserstein import SupportConstraint, Wasserstein, wasserstein_set

__all__ = [
    "Atoms",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Bounded",
    "Cauchy",
    "ConicMgf",
    "Dirichlet",
    "Discrete",
    "Distribution",
    "DistributionError",
    "Elliptical",
    "Empirical",
    "Exponential",
    "Gamma",
    "JointMixture",
    "Laplace",
    "Logistic",
    "Lognormal",
    "Mixture",
    "Moments",
    "MultivariateLognormal",
    "MultivariateNormal",
    "MultivariateT",
    "Normal",
    "NormalMixtures",
    "ObservedData",
    "Poisson",
    "ScalarDistribution",
    "StudentT",
    "SupportConstraint",
    "Triangular",
    "Truncated",
    "Uniform",
    "Wasserstein",
    "Weibull",
    "make_distribution",
    "wasserstein_set",
]

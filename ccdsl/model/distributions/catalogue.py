"""The distributions that a model can name. Each is defined, with its signature, in the file that holds its class."""

from collections.abc import Mapping
from difflib import get_close_matches

from ccdsl.model.distributions import (
    ambiguity_sets,
    copula,
    counts,
    discrete,
    empirical,
    extreme,
    fitting,
    interval,
    mixture,
    multivariate,
    positive,
    symmetric,
    truncation,
    wasserstein,
)
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.errors import DistributionError
from ccdsl.model.distributions.signature import Signature

SIGNATURES: Mapping[str, Signature] = {
    signature.name: signature
    for signature in (
        symmetric.normal,
        interval.uniform,
        positive.lognormal,
        positive.exponential,
        positive.gamma,
        interval.beta,
        interval.triangular,
        positive.weibull,
        symmetric.laplace,
        symmetric.logistic,
        symmetric.cauchy,
        symmetric.student_t,
        extreme.gumbel,
        extreme.gev,
        extreme.pareto,
        positive.rayleigh,
        positive.chi_square,
        interval.pert,
        discrete.discrete,
        discrete.bernoulli,
        discrete.binomial,
        counts.poisson,
        counts.negative_binomial,
        counts.geometric,
        discrete.discrete_uniform,
        multivariate.mvnormal,
        multivariate.mvlognormal,
        multivariate.mvt,
        multivariate.dirichlet,
        copula.copula,
        truncation.truncated,
        mixture.mixture,
        empirical.empirical,
        ambiguity_sets.samples,
        fitting.fit,
        ambiguity_sets.moments,
        ambiguity_sets.bounded,
        wasserstein.wasserstein,
    )
}


def signature_of(name: str) -> Signature:
    if name not in SIGNATURES:
        close = get_close_matches(name.lower(), SIGNATURES, n=1)
        hint = f"did you mean `{close[0]}`?" if close else f"the distributions are {', '.join(SIGNATURES)}"
        raise DistributionError("unknown-law", f"there is no distribution called `{name}`", hint)
    return SIGNATURES[name]


def make_distribution(name: str, arguments: Mapping[str, object], size: int) -> Distribution:
    """The named distribution, of `size` entries. Raises `DistributionError` for bad arguments."""
    return signature_of(name).make(arguments, size)

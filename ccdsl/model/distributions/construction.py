"""From the arguments of each law in the catalogue to the law."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.distributions.ambiguity_sets import Bounded, Moments, ObservedData
from ccdsl.model.distributions.arguments import Arguments
from ccdsl.model.distributions.base import Distribution, ScalarDistribution
from ccdsl.model.distributions.covariance import factorise
from ccdsl.model.distributions.discrete import Bernoulli, Binomial, Discrete, Poisson
from ccdsl.model.distributions.errors import invalid, require
from ccdsl.model.distributions.interval import Beta, Triangular, Uniform
from ccdsl.model.distributions.mixture import JointMixture, Mixture
from ccdsl.model.distributions.multivariate import Dirichlet, MultivariateLognormal, MultivariateNormal, MultivariateT
from ccdsl.model.distributions.positive import Exponential, Gamma, Lognormal, Weibull
from ccdsl.model.distributions.symmetric import Cauchy, Laplace, Logistic, Normal, StudentT
from ccdsl.model.distributions.tables import Empirical, fit_lognormal, fit_mixture, fit_normal
from ccdsl.model.distributions.truncated import truncate
from ccdsl.model.distributions.wasserstein import Wasserstein, typical_deviation

_LARGEST_LOGARITHM = 700
_LARGEST_COUNT = 1e15  # whole numbers are exact up to here

_FEWEST_TO_VALIDATE = 10


def _mu(given: Arguments) -> Floats:
    mu = given.numbers("mu")
    rule = f"must be between -{_LARGEST_LOGARITHM} and {_LARGEST_LOGARITHM}"
    require(np.abs(mu) <= _LARGEST_LOGARITHM, "mu", mu, rule, "`mu` is the mean of the logarithm")
    return mu


def _count(given: Arguments, name: str) -> Floats:
    values = given.nonnegative(name)
    require(values <= _LARGEST_COUNT, name, values, f"cannot be above {_LARGEST_COUNT:g}")
    return values


def _scale_or_rate(given: Arguments, scale: str) -> Floats:
    return 1 / given.positive("rate") if "rate" in given else given.nonnegative(scale)


def _lognormal(given: Arguments) -> Distribution:
    if "mu" in given:
        return Lognormal(np.exp(_mu(given)), given.nonnegative("sigma"))
    mean = given.positive("mean")
    ratio = given.nonnegative("sd") / mean
    return Lognormal(mean / np.hypot(1, ratio), np.sqrt(np.log1p(ratio**2)))


def _triangular(given: Arguments) -> Distribution:
    low, high = given.interval()
    return Triangular(low, given.between("mode", low, high), high)


def _discrete(given: Arguments) -> Distribution:
    values = given.lists("values")
    count = values.shape[1]
    return Discrete.of(np.broadcast_to(values, (given.size, count)), given.weights("probs", count, "value"))


def _binomial(given: Arguments) -> Distribution:
    n = _count(given, "n")
    require(np.abs(n - np.round(n)) <= 1e-9, "n", n, "must be a whole number")
    return Binomial(np.round(n), given.probability("p"))


def _mvnormal(given: Arguments) -> Distribution:
    mean = given.numbers("mean")
    if "cov" in given:
        return MultivariateNormal(mean, factorise(given.matrix("cov")))
    correlation = given.matrix("corr")
    diagonal = np.diag(correlation)
    require(np.abs(diagonal - 1) <= 1e-9, "corr", diagonal, "must be 1 on its diagonal", "for a covariance write cov =")
    return MultivariateNormal(mean, given.nonnegative("sd")[:, None] * factorise(correlation, "corr"))


def _mvt(given: Arguments) -> Distribution:
    df = given.constant("df")
    if df <= 0:
        raise invalid("df", f"cannot be zero or negative, but is {df:.10g}")
    return MultivariateT(given.numbers("loc"), factorise(given.matrix("shape"), "shape"), df)


def _truncated(given: Arguments) -> Distribution:
    distribution, *others = given.distributions("law")
    alone = distribution.marginals()
    if others or alone is None or not (distribution.independent or distribution.size == 1):
        raise invalid("law", f"must be one-dimensional, and this `{distribution.name}` is not")
    return truncate(alone, *given.interval(infinite=True))


def _mixture(given: Arguments) -> Distribution:
    components = given.distributions("components")
    scalar = tuple(distribution for distribution in components if isinstance(distribution, ScalarDistribution))
    joint = len(scalar) < len(components)
    weights = given.weights("weights", len(components), "component", shared=joint)
    caveat = "; ".join(dict.fromkeys(distribution.caveat for distribution in components if distribution.caveat))
    if not joint:
        return Mixture(np.broadcast_to(weights, (given.size, len(scalar))), scalar, caveat=caveat)
    present = np.flatnonzero(weights[0])
    return JointMixture(weights[0, present], tuple(components[position] for position in present), caveat=caveat)


def _empirical(given: Arguments) -> Distribution:
    table = given.table()
    weights = given.weights("weights", len(table), "row of the table", shared=True, relative=True)[0]
    return Empirical(table[weights > 0], weights[weights > 0])


def _samples(given: Arguments) -> Distribution:
    table, holdout = given.table(), given.constant("holdout") if "holdout" in given else 0.5
    if not 0 < holdout < 1:
        raise invalid("holdout", f"must be a share between 0 and 1, not {holdout:g}")
    if len(table) < 2:
        raise invalid("table", "needs two rows or more, so that some can be held out")
    return ObservedData(table, holdout)


def _fit(given: Arguments) -> Distribution:
    table, family = given.table(), given.word("family", ("normal", "lognormal", "mixture"))
    if len(table) < 2:
        raise invalid("table", "needs at least 2 rows to fit a law to")
    count = None
    if isinstance(given.given["components"], str):
        given.word("components", ("auto",))
    else:
        count = given.constant("components")
        if count < 1 or count % 1:
            raise invalid("components", f"must be `auto` or a whole number from 1, but is {count:.10g}")
        if family != "mixture" and count != 1:
            raise invalid("components", f"does not apply to the {family} family", "write family = mixture")
    if family == "mixture":
        return fit_mixture(table, None if count is None else int(count))
    if family == "normal":
        return fit_normal(table)
    require(table.T > 0, "table", table.T, "must be positive to fit a lognormal law")
    return fit_lognormal(table)


def _moments(given: Arguments) -> Distribution:
    return Moments(given.numbers("mean"), factorise(given.matrix("cov")) if "cov" in given else given.sd())


def _bounded(given: Arguments) -> Distribution:
    low, high = given.interval()
    symmetric = given.word("symmetric", ("true", "false", "1", "0")) in ("true", "1")
    return Bounded(given.between("mean", low, high), low, high, np.full(given.size, symmetric))


def _wasserstein(given: Arguments) -> Distribution:
    table, (low, high) = given.table(), given.interval(infinite=True)
    provisional = isinstance(given.given["radius"], str) and given.word("radius", ("auto",)) == "auto"
    if provisional and len(table) < _FEWEST_TO_VALIDATE:
        complaint = f"can be `auto` only with {_FEWEST_TO_VALIDATE} observations or more, and there are {len(table)}"
        raise invalid("radius", complaint, "give a number")
    radius = 0.01 * typical_deviation(table) if provisional else given.constant("radius")
    if radius < 0:
        raise invalid("radius", f"cannot be negative, but is {radius:.10g}")
    for name, outside in (("low", table < low), ("high", table > high)):
        if outside.any():
            row, entry = np.argwhere(outside)[0].tolist()
            complaint = f"leaves observation {row + 1}, which is {table[row, entry]:.10g}, outside the support"
            raise invalid(name, complaint, "every observation must lie between `low` and `high`", entry)
    norm = float(given.word("norm", ("1", "2", "inf")))
    if radius == 0:
        return Empirical(table, np.full(len(table), 1 / len(table)))
    return Wasserstein(table, radius, norm, low, high, provisional=provisional)


BUILDERS: Mapping[str, Callable[[Arguments], Distribution]] = {
    "normal": lambda given: Normal(given.numbers("mean"), given.sd()),
    "uniform": lambda given: Uniform(*given.interval()),
    "lognormal": _lognormal,
    "exponential": lambda given: Exponential(np.ones(given.size), _scale_or_rate(given, "mean")),
    "gamma": lambda given: Gamma(given.positive("shape"), _scale_or_rate(given, "scale")),
    "beta": lambda given: Beta(given.positive("a"), given.positive("b")),
    "triangular": _triangular,
    "weibull": lambda given: Weibull(given.positive("shape"), given.nonnegative("scale")),
    "laplace": lambda given: Laplace(given.numbers("loc"), given.nonnegative("scale")),
    "logistic": lambda given: Logistic(given.numbers("loc"), given.nonnegative("scale")),
    "cauchy": lambda given: Cauchy(given.numbers("loc"), given.nonnegative("scale")),
    "student_t": lambda given: StudentT(given.numbers("loc"), given.nonnegative("scale"), given.positive("df")),
    "discrete": _discrete,
    "bernoulli": lambda given: Bernoulli(np.ones(given.size), given.probability("p")),
    "binomial": _binomial,
    "poisson": lambda given: Poisson(_count(given, "mean")),
    "mvnormal": _mvnormal,
    "mvlognormal": lambda given: MultivariateLognormal(_mu(given), factorise(given.matrix("cov"))),
    "mvt": _mvt,
    "dirichlet": lambda given: Dirichlet(given.positive("alpha")),
    "truncated": _truncated,
    "mixture": _mixture,
    "empirical": _empirical,
    "samples": _samples,
    "fit": _fit,
    "moments": _moments,
    "bounded": _bounded,
    "wasserstein": _wasserstein,
}

"""Distributions, each written twice: as a `random` statement in any unit, and with numpy and scipy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats


@dataclass(frozen=True, eq=False)
class Distribution:
    text: Callable  # of the factor by which the written random variable exceeds the natural one
    sample: Callable  # (rng, count) -> an array with a column per entry
    size: int = 1
    scalar: object = None  # continuous and of one entry: it has cdf, sf, ppf and isf
    atoms: tuple | None = None  # finite: the outcomes, a row each, and their probabilities
    elliptical: tuple | None = None  # location, scatter matrix and degrees of freedom (inf: normal)
    scalable: bool = True
    is_table: bool = False  # then `text` gives the table of an `empirical`

    def quantile(self, level):
        if self.atoms is None:
            return float(self.scalar.ppf(level))
        order = np.argsort(self.atoms[0][:, 0])
        return float(self.atoms[0][order, 0][np.searchsorted(np.cumsum(self.atoms[1][order]), level - 1e-14)])


def listed(values):
    return repr(np.asarray(values, float).tolist())


def _continuous(name, frozen, fixed=None, elliptical=None, **scaled):
    def text(k):
        arguments = (fixed or {}) | {key: value * k for key, value in scaled.items()}
        return f"{name}({', '.join(f'{key} = {float(value)!r}' for key, value in arguments.items())})"

    def sample(rng, count):
        return frozen.rvs(size=(count, 1), random_state=rng)

    return Distribution(text, sample, scalar=frozen, elliptical=elliptical, scalable=bool(scaled))


def normal(mean, sd):
    shape = np.array([mean]), np.array([[sd * sd]]), np.inf
    return _continuous("normal", stats.norm(mean, sd), elliptical=shape, mean=mean, sd=sd)


def uniform(low, high):
    return _continuous("uniform", stats.uniform(low, high - low), low=low, high=high)


def gamma(shape, scale):
    return _continuous("gamma", stats.gamma(shape, 0, scale), {"shape": shape}, scale=scale)


def exponential(mean):
    return _continuous("exponential", stats.expon(0, mean), mean=mean)


def weibull(shape, scale):
    return _continuous("weibull", stats.weibull_min(shape, 0, scale), {"shape": shape}, scale=scale)


def triangular(low, mode, high):
    frozen = stats.triang((mode - low) / (high - low), low, high - low)
    return _continuous("triangular", frozen, low=low, mode=mode, high=high)


def beta(a, b):
    return _continuous("beta", stats.beta(a, b), {"a": a, "b": b})


def located(name, loc, scale):
    """Laplace, logistic or Cauchy."""
    return _continuous(name, getattr(stats, name)(loc, scale), loc=loc, scale=scale)


def student(df, loc, scale):
    return _continuous("student_t", stats.t(df, loc, scale), {"df": df}, loc=loc, scale=scale)


def lognormal(median, sigma):
    frozen = stats.lognorm(sigma, 0, median)
    return Distribution(
        lambda k: f"lognormal(mu = {float(np.log(median * k))!r}, sigma = {float(sigma)!r})",
        lambda rng, count: frozen.rvs(size=(count, 1), random_state=rng),
        scalar=frozen,
    )


def truncated_normal(mean, sd, low, high):
    frozen = stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
    return Distribution(
        lambda k: f"truncated({normal(mean, sd).text(k)}, low = {float(low * k)!r}, high = {float(high * k)!r})",
        lambda rng, count: frozen.ppf(rng.random((count, 1))),
        scalar=frozen,
    )


@dataclass(frozen=True)
class _NormalMixture:
    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    def cdf(self, x):
        return float(self.weights @ stats.norm.cdf(x, self.means, self.sds))

    def ppf(self, level):
        ends = stats.norm.ppf(level, self.means, self.sds)
        margin = self.sds.min()
        return optimize.brentq(
            lambda x: self.cdf(x) - level, min(ends) - margin, max(ends) + margin, xtol=1e-14 * margin
        )


def normal_mixture(weights, means, sds):
    mixture = _NormalMixture(*map(np.array, (weights, means, sds)))

    def text(k):
        components = ", ".join(normal(mean, sd).text(k) for mean, sd in zip(means, sds, strict=True))
        return f"mixture(weights = {listed(weights)}, components = [{components}])"

    def sample(rng, count):
        chosen = rng.choice(len(weights), (count, 1), p=weights)
        return rng.normal(mixture.means[chosen], mixture.sds[chosen])

    return Distribution(text, sample, scalar=mixture)


def moments(mean, sd):
    """An ambiguity set. It has no samples, so the model must supply the worst-case probability."""
    return Distribution(lambda k: f"moments(mean = {float(mean * k)!r}, sd = {float(sd * k)!r})", None)


def _finite(text, outcomes, probabilities, **traits):
    outcomes, probabilities = np.asarray(outcomes, float).reshape(len(probabilities), -1), np.asarray(probabilities)

    def sample(rng, count):
        return outcomes[rng.choice(len(outcomes), count, p=probabilities / probabilities.sum())]

    return Distribution(text, sample, outcomes.shape[1], atoms=(outcomes, probabilities), **traits)


def discrete(values, probabilities):
    return _finite(
        lambda k: f"discrete(values = {listed(np.multiply(values, k))}, probs = {listed(probabilities)})",
        values,
        probabilities,
    )


def poisson(mean):
    counts = np.arange(int(mean + 12 * np.sqrt(mean) + 30))  # the rest has a probability under 1e-20
    return _finite(lambda _: f"poisson({float(mean)!r})", counts, stats.poisson.pmf(counts, mean), scalable=False)


def binomial(n, p):
    counts = np.arange(n + 1)
    return _finite(lambda _: f"binomial({n}, {float(p)!r})", counts, stats.binom.pmf(counts, n, p), scalable=False)


def empirical(table):
    return _finite(lambda k: listed(table * k), table, np.full(len(table), 1 / len(table)), is_table=True)


def multivariate_normal(mean, cov):
    return Distribution(
        lambda k: f"mvnormal(mean = {listed(mean * k)}, cov = {listed(cov * k * k)})",
        lambda rng, count: rng.multivariate_normal(mean, cov, count),
        len(mean),
        elliptical=(mean, cov, np.inf),
    )


def multivariate_t(df, loc, shape):
    return Distribution(
        lambda k: f"mvt(df = {df}, loc = {listed(loc * k)}, shape = {listed(shape * k * k)})",
        lambda rng, count: stats.multivariate_t(loc, shape, df).rvs(count, random_state=rng),
        len(loc),
        elliptical=(loc, shape, df),
    )


def multivariate_lognormal(mu, cov):
    return Distribution(
        lambda k: f"mvlognormal(mu = {listed(mu + np.log(k))}, cov = {listed(cov)})",
        lambda rng, count: np.exp(rng.multivariate_normal(mu, cov, count)),
        len(mu),
    )


def standard(df):
    """The distribution of a standardised linear form of an elliptical vector."""
    return stats.norm() if np.isinf(df) else stats.t(df)

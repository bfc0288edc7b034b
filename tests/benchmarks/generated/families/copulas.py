"""Copulas whose correlation has one factor, so that a probability is an integral in one or two dimensions."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot
from tests.benchmarks.generated.model import Model

FACTORS, FACTOR_WEIGHTS = special.roots_hermitenorm(120)


def _marginal(name, frozen, fixed=None, **scaled):
    def text(k):
        arguments = (fixed or {}) | {key: float(value * k) for key, value in scaled.items()}
        return f"{name}({', '.join(f'{key} = {value}' for key, value in arguments.items())})"

    return ds.Distribution(text, lambda rng, count: frozen.rvs((count, 1), rng), scalar=frozen, scalable=bool(scaled))


def heavier_than_normal(rng):
    """Its quantile is convex in the normal score, so that under a Gaussian copula a stationary point is optimal."""
    at, width, shape, xi = between(rng, 2, 9), between(rng, 0.3, 2), between(rng, 1.5, 6), between(rng, 0.05, 0.3)
    options = (
        _marginal("gumbel", stats.gumbel_r(at, width), loc=at, scale=width),
        _marginal("gev", stats.genextreme(-xi, at, width), {"xi": xi}, loc=at, scale=width),
        _marginal("pareto", stats.pareto(shape, 0, at), {"shape": shape}, scale=at),
        _marginal("gamma", stats.gamma((at / width) ** 2, 0, width**2 / at), mean=at, sd=width),
        _marginal("rayleigh", stats.rayleigh(0, at), scale=at),
    )
    return pick(rng, options)


def any_continuous(rng):
    at, width = between(rng, 2, 9), between(rng, 0.5, 2)
    options = (
        heavier_than_normal(rng),
        ds.uniform(at, at + 3 * width),
        _marginal("pert", stats.beta(2, 4, at, 4 * width), low=at, mode=at + width, high=at + 4 * width),
        _marginal("gev", stats.genextreme(0.6, at, width), {"xi": -0.6}, loc=at, scale=width),
        _marginal("chi_square", stats.chi2(at), {"df": at}),
    )
    return pick(rng, options)


def count(rng):
    p, successes = between(rng, 0.3, 0.7), pick(rng, (2, 5))
    trials = {"successes": successes, "p": p, "counts": "trials"}
    options = (
        _marginal("negative_binomial", stats.nbinom(successes, p, successes), trials),
        _marginal("geometric", stats.geom(p, -1), {"p": p, "counts": "failures"}),
        _marginal("discrete_uniform", stats.randint(2, 39), {"low": 2, "high": 38}),
        _marginal("poisson", stats.poisson(20 * p), {"mean": 20 * p}),
    )
    return pick(rng, options)


@dataclass(frozen=True)
class OneFactor:
    marginals: list
    loadings: np.ndarray
    df: float

    @staticmethod
    def of(rng, marginals, df):
        signs = np.where(rng.random(len(marginals)) < 0.25, -1, 1)
        return OneFactor(marginals, rng.uniform(0.3, 0.9, len(marginals)).round(2) * signs, df)

    @property
    def distribution(self):
        corr = np.outer(self.loadings, self.loadings) + np.diag(1 - self.loadings**2)
        degrees = "" if self.df == np.inf else f", df = {self.df}"

        def text(k):
            return f"copula([{', '.join(one.text(k) for one in self.marginals)}], {ds.listed(corr)}{degrees})"

        def sample(rng, count):
            scores = stats.multivariate_t(shape=corr, df=self.df).rvs(count, rng)
            levels = ds.standard(self.df).cdf(scores).T
            return np.column_stack([one.scalar.ppf(level) for one, level in zip(self.marginals, levels, strict=True)])

        return ds.Distribution(text, sample, len(corr), scalable=all(one.scalable for one in self.marginals))

    def holding(self, risks):
        """The probability that every score stays under its upper quantile of this risk."""
        risks, radii, weights = np.clip(risks, 1e-30, 1 - 1e-16), np.ones(1), np.ones(1)
        if self.df < np.inf:
            radii = np.exp(np.linspace(-8, 2.2, 80))
            weights = radii**self.df * np.exp(-self.df * radii**2 / 2)
        limits = -(special.ndtri(risks) if self.df == np.inf else special.stdtrit(self.df, risks))
        given = (limits * radii[:, None, None] - self.loadings * FACTORS[:, None]) / np.sqrt(1 - self.loadings**2)
        return weights @ special.ndtr(given).prod(axis=2) @ FACTOR_WEIGHTS / weights.sum() / FACTOR_WEIGHTS.sum()

    def covered(self, values):
        """A value that is within rounding of an atom reaches it."""
        pairs = zip(self.marginals, values, strict=True)
        return self.holding([one.scalar.sf(x + 1e-9 * hasattr(one.scalar, "pmf")) for one, x in pairs])

    def least_second(self, first_risk, level):
        """Of two entries: the least value for the second that reaches the level."""
        if self.holding([first_risk, 1e-14]) <= level:
            return np.inf
        log_risk = optimize.brentq(lambda log: self.holding([first_risk, np.exp(log)]) - level, -33, 0, xtol=1e-12)
        return self.marginals[1].scalar.isf(np.exp(log_risk))

    def cover(self, level, prices):
        model = Model()
        xs, ws = [model.variable() for _ in prices], model.random(self.distribution)
        inequalities = (w <= x for w, x in zip(ws, xs, strict=True))
        model.chance(level, *inequalities, probability=lambda at: self.covered([at[x.label] for x in xs]))
        model.minimize(dot(prices, xs))
        return model


def flood_walls(rng):
    """Prices in proportion to the gradient of the probability make a point at the level optimal."""
    size, level = pick(rng, (2, 3, 5, 8)), pick(rng, HIGH_LEVELS)
    copula, shares = OneFactor.of(rng, [heavier_than_normal(rng) for _ in range(size)], np.inf), rng.uniform(1, 3, size)
    risks = shares / shares.max() * (1 - level)
    risks *= optimize.brentq(lambda part: copula.holding(part * risks) - level, 0.01, 1, xtol=1e-13)
    best = np.array([one.scalar.isf(risk) for one, risk in zip(copula.marginals, risks, strict=True)])
    steps = 1e-3 * np.diag(risks)
    slopes = np.array([copula.holding(risks - step) - copula.holding(risks + step) for step in steps]) / risks
    prices = slopes * [one.scalar.pdf(value) for one, value in zip(copula.marginals, best, strict=True)]
    return copula.cover(level, prices / prices.mean()).optimal_at(*best)


def two_sites(rng):
    """Any marginals and either copula, which need not be convex: the risk of the first site is scanned."""
    copula = OneFactor.of(rng, [any_continuous(rng), any_continuous(rng)], pick(rng, (np.inf, 3, 8)))
    level, prices, first = pick(rng, (0.3, *USUAL_LEVELS)), rng.uniform(1, 3, 2).round(2), copula.marginals[0].scalar

    def point(log_odds):
        risk = (1 - level) * special.expit(log_odds)
        return first.isf(risk), copula.least_second(risk, level)

    grid = np.linspace(-14, 14, 29)
    near = grid[np.argmin([prices @ point(value) for value in grid])]
    best = optimize.minimize_scalar(lambda value: prices @ point(value), bounds=(near - 1, near + 1)).x
    return copula.cover(level, prices).optimal_at(*point(best))


def spare_parts(rng):
    """A count, whose values are enumerated, beside another count or a continuous variable."""
    copula = OneFactor.of(rng, [count(rng), pick(rng, (count, any_continuous))(rng)], pick(rng, (np.inf, 4)))
    level, prices, first = pick(rng, USUAL_LEVELS), rng.uniform(1, 3, 2).round(2), copula.marginals[0].scalar
    values = np.arange(first.ppf(level), first.isf(1e-5) + 1)
    points = np.array([(value, copula.least_second(first.sf(value), level)) for value in values])
    return copula.cover(level, prices).optimal_at(*points[np.argmin(points @ prices)])


def one_entry(rng):
    """An inequality on one entry needs only its marginal."""
    model, level, marginal = Model(), pick(rng, ALL_LEVELS), any_continuous(rng)
    copula = OneFactor.of(rng, [heavier_than_normal(rng), marginal], pick(rng, (np.inf, 3)))
    x, w = model.variable(), model.random(copula.distribution)[1]
    model.chance(level, w <= x, probability=lambda at: marginal.scalar.cdf(at[x.label]))
    model.minimize(x)
    return model.optimal_at(marginal.quantile(level))


TEMPLATES = (flood_walls, two_sites, spare_parts, one_entry, two_sites)

"""Joint constraints on log-concave distributions, where a stationary point is the optimum (Prékopa)."""

import numpy as np
from scipy import optimize, stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot, total
from tests.benchmarks.generated.model import Model


def planted_allocation(model, rng, level, count):
    """Variables, inequalities, a point at the level, and prices in proportion to the gradient of log P there."""
    xs, inequalities, best, prices = [], [], [], []
    shares = rng.uniform(1, 3, count)
    for own_level in level ** (shares / shares.sum()):
        distribution = choices.log_concave(rng, between(rng, 2, 9))
        xs.append(model.variable(pick(rng, (0, -np.inf))))
        inequalities.append(model.random(distribution) <= xs[-1])
        best.append(distribution.quantile(own_level))
        prices.append(distribution.scalar.pdf(best[-1]) / own_level)
    return xs, inequalities, np.array(best), np.array(prices) / np.mean(prices)


def independent_stations(rng):
    model, level = Model(), pick(rng, ALL_LEVELS)
    xs, inequalities, best, prices = planted_allocation(model, rng, level, pick(rng, (2, 2, 3, 6)))
    model.chance(level, *inequalities)
    model.minimize(dot(prices, xs))
    return model.optimal_at(*best)


def tolerance_band(rng):
    """The narrowest band about a symmetric distribution is centred on it."""
    model, level, mean, scale = Model(), pick(rng, HIGH_LEVELS), between(rng, 2, 9), between(rng, 0.1, 1)
    distribution = pick(rng, (ds.normal(mean, scale), ds.located(pick(rng, ("logistic", "laplace")), mean, scale)))
    centre, width, w = model.variable(), model.variable(0), model.random(distribution)
    model.chance(level, centre - width <= w, w <= centre + width)
    model.minimize(width)
    return model.optimal_at(mean, distribution.quantile((1 + level) / 2) - mean)


def common_shock(rng):
    """Equally correlated normal variables at equal prices: by symmetry all margins are equal."""
    model, level, count, correlation = Model(), pick(rng, USUAL_LEVELS), pick(rng, (2, 3, 4)), between(rng, 0.1, 0.8)
    means, sds = rng.uniform(4, 9, count).round(2), rng.uniform(0.3, 1, count).round(2)
    cov = np.outer(sds, sds) * (correlation + (1 - correlation) * np.eye(count))
    xs, ws = [model.variable() for _ in means], model.random(ds.multivariate_normal(means, cov))
    shocks, weights = np.polynomial.hermite_e.hermegauss(200)

    def covered(margins):
        given = (margins[:, None] - np.sqrt(correlation) * shocks) / np.sqrt(1 - correlation)
        return stats.norm.cdf(given).prod(axis=0) @ weights / weights.sum()

    inequalities = (w <= x for w, x in zip(ws, xs, strict=True))
    model.chance(level, *inequalities, probability=lambda at: covered(([at[x.label] for x in xs] - means) / sds))
    model.minimize(dot(1 / sds, xs))
    margin = optimize.brentq(lambda z: covered(np.full(count, z)) - level, -3, 6, xtol=1e-13)
    return model.optimal_at(*means + margin * sds)


def one_weather(rng):
    """All inequalities share one random variable, so each needs the whole level and Bonferroni's inequality loses."""
    model, level, heat = Model(), pick(rng, ALL_LEVELS), choices.positive(rng, between(rng, 2, 9))
    loads, w = rng.uniform(1, 4, pick(rng, (2, 4, 10))).round(2), model.random(heat)
    xs = [model.variable(0) for _ in loads]
    model.chance(level, *(load * w <= x for load, x in zip(loads, xs, strict=True)))
    model.minimize(total(xs))
    return model.optimal_at(*loads * heat.quantile(level))


TEMPLATES = (independent_stations, tolerance_band, independent_stations, common_shock, one_weather)

"""Sums, products and recourse, where the product must convolve or sample but the distribution has a closed form."""

import numpy as np
from scipy import stats

from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.brute_force import best_of
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot, total
from tests.benchmarks.generated.model import Model


def _cover(model, level, x, inequalities, distribution):
    """The event is that a variable with this distribution is at most `x`."""
    model.chance(level, *inequalities, probability=lambda point: distribution.cdf(point[x.label]))
    model.minimize(x)
    return model.optimal_at(distribution.ppf(level))


def gamma_stages(rng):
    model, scale = Model(), between(rng, 0.5, 3)
    shapes, x = rng.uniform(1, 4, pick(rng, (2, 4, 12))).round(1), model.variable()
    duration = total(model.random(ds.gamma(shape, scale)) for shape in shapes)
    return _cover(model, pick(rng, ALL_LEVELS[2:-1]), x, [duration <= x], stats.gamma(shapes.sum(), 0, scale))


def compound_growth(rng):
    """A product of lognormal factors."""
    model, sigmas = Model(), rng.uniform(0.1, 0.5, 2).round(2)
    x, (first, second) = model.variable(0), (model.random(ds.lognormal(2, sigma)) for sigma in sigmas)
    return _cover(model, pick(rng, USUAL_LEVELS), x, [first * second <= x], stats.lognorm(np.hypot(*sigmas), 0, 4))


def poisson_arrivals(rng):
    model, level, means = Model(), pick(rng, HIGH_LEVELS), rng.uniform(1, 9, pick(rng, (2, 3))).round(1)
    x = model.variable(0, integer=rng.random() < 0.5)
    model.chance(level, total(model.random(ds.poisson(mean)) for mean in means) <= x)
    model.minimize(x)
    return model.optimal_at(stats.poisson.ppf(level, means.sum()))


def miss_distance(rng):
    """A sum of squared normal errors."""
    model, count, sd = Model(), pick(rng, (2, 3)), between(rng, 0.5, 2)
    x, squares = model.variable(0), total(model.random(ds.normal(0, sd)) ** 2 for _ in range(count))
    return _cover(model, pick(rng, USUAL_LEVELS), x, [squares <= x], stats.chi2(count, 0, sd**2))


def cauchy_errors(rng):
    """The scales of Cauchy variables add, so the quantile is linear and one activity alone is best."""
    model, level, count = Model(), pick(rng, USUAL_LEVELS), pick(rng, (2, 3))
    centres, scales = rng.uniform(1, 2, count).round(2), rng.uniform(0.02, 0.2, count).round(2)
    xs = [model.variable(0) for _ in centres]
    ws = [model.random(ds.located("cauchy", *pair)) for pair in zip(centres, scales, strict=True)]

    def within(point):
        at = np.array([point[x.label] for x in xs])
        return stats.cauchy.cdf(10, centres @ at, scales @ at) if at.any() else 1.0

    model.chance(level, dot(ws, xs) <= 10, probability=within)
    model.maximize(total(xs))
    return best_of(model, np.diag(10 / (centres + stats.cauchy.ppf(level) * scales)), np.ones(count, bool))


def shared_blood_bank(rng):
    """With recourse, one stock serves two hospitals and only their total demand matters."""
    model, means, sds = Model(), rng.uniform(8, 12, 2).round(2), rng.uniform(0.5, 1, 2).round(2)
    x, sent = model.variable(0), [model.recourse_variable() for _ in means]
    demands = [model.random(ds.normal(*pair)) for pair in zip(means, sds, strict=True)]
    inequalities = [total(sent) <= x, *(demand <= y for demand, y in zip(demands, sent, strict=True))]
    return _cover(model, pick(rng, USUAL_LEVELS), x, inequalities, stats.norm(means.sum(), np.hypot(*sds)))


TEMPLATES = (gamma_stages, compound_growth, poisson_arrivals, miss_distance, cauchy_errors, shared_blood_bank)

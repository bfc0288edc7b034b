"""Separable models: each variable meets one random variable, so its optimum is a quantile."""

import numpy as np

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import total
from tests.benchmarks.generated.model import Model


def reserves(rng):
    """Free variables above or below any continuous distribution, at any level."""
    model, terms, best = Model(), [], []
    for _ in range(pick(rng, (1, 1, 2, 5, 12, 40))):
        distribution, level = choices.continuous(rng, between(rng, 1, 9)), pick(rng, ALL_LEVELS)
        x, w, side = model.variable(), model.random(distribution), pick(rng, (1, -1))
        model.chance(level, w <= x if side > 0 else x <= w)
        terms.append(side * between(rng, 0.5, 2) * x)
        best.append(distribution.quantile(level if side > 0 else 1 - level))
    model.minimize(total(terms))
    return model.optimal_at(*best)


def yields(rng):
    """A random factor on each variable, whose sign may be open."""
    model, terms, best = Model(), [], []
    for _ in range(pick(rng, (1, 2, 4, 10))):
        distribution, level = choices.positive(rng, between(rng, 1, 9)), pick(rng, ALL_LEVELS)
        x, w = model.variable(pick(rng, (0, 0, -np.inf))), model.random(distribution)
        limit, side = between(rng, 5, 50), pick(rng, (1, -1))
        model.chance(level, w * x >= limit if side > 0 else w * x <= limit)
        terms.append(side * between(rng, 0.5, 2) * x)
        best.append(limit / distribution.quantile(1 - level if side > 0 else level))
    model.minimize(total(terms))
    return model.optimal_at(*best)


def trace_additive(rng):
    """A tiny objective beside a large variable that costs nothing."""
    model, level, mean = Model(), pick(rng, HIGH_LEVELS), magnitude(rng, 1e-10, 1e-5)
    distribution, volume = choices.positive(rng, mean), magnitude(rng, 1e2, 1e7)
    additive, batch = model.variable(0), model.variable(volume, 5 * volume)
    model.require(batch <= 3 * volume / mean * additive)
    model.chance(level, model.random(distribution) <= additive)
    model.minimize(additive)
    return model.optimal_at(distribution.quantile(level), volume)


def known_moments(rng):
    """Cantelli's inequality is attained, so it gives the worst case over the ambiguity set."""
    model, level, mean, sd = Model(), pick(rng, ALL_LEVELS[2:]), between(rng, 5, 9), between(rng, 0.3, 2)
    x = model.variable()

    def worst_case(point):
        margin = max(point[x.label] - mean, 0)
        return margin**2 / (margin**2 + sd**2)

    model.chance(level, model.random(ds.moments(mean, sd)) <= x, probability=worst_case)
    model.minimize(x)
    return model.optimal_at(mean + sd * np.sqrt(level / (1 - level)))


TEMPLATES = (reserves, yields, trace_additive, reserves, yields, known_moments)

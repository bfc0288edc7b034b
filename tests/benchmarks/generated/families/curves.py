"""Curves that look flat or endless from near the origin, and whose optimum is far away or very small."""

import numpy as np

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, USUAL_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import exp, log, sqrt
from tests.benchmarks.generated.model import Model


def isotope_shelf_life(rng):
    """An exponential decay over up to twelve decades: how long it lasts, or how long to wait."""
    model, level, side = Model(), pick(rng, ALL_LEVELS), pick(rng, (1, -1))
    activity, rate = choices.positive(rng, magnitude(rng, 1e2, 1e12)), magnitude(rng, 1e-6, 1)
    age = model.variable(pick(rng, (0, -np.inf)))
    left = model.random(activity) * exp(-rate * age)
    model.chance(level, left <= 1 if side > 0 else left >= 1)
    model.minimize(side * age)
    return model.optimal_at(np.log(activity.quantile(level if side > 0 else 1 - level)) / rate)


def creep_life(rng):
    """A power law that decays very slowly."""
    model, level, power = Model(), pick(rng, HIGH_LEVELS), between(rng, 0.12, 0.5)
    strength, hours = choices.log_concave(rng, between(rng, 6, 12)), model.variable(0)
    model.chance(level, model.random(strength) * (1 + hours) ** -power >= 1)
    model.maximize(hours)
    return model.optimal_at(strength.quantile(1 - level) ** (1 / power) - 1)


def fish_harvest(rng):
    """A flat parabola, whose top the chance constraint may cut off."""
    model, level, capacity = Model(), pick(rng, ALL_LEVELS), magnitude(rng, 1e3, 1e11)
    stock, growth = model.variable(pick(rng, (0, -np.inf))), between(rng, 0.1, 2)
    viable = choices.log_concave(rng, pick(rng, (1, 1, 0.6 * capacity)))
    model.chance(level, model.random(viable) <= stock)
    model.maximize(growth * stock - growth / capacity * stock**2)
    return model.optimal_at(max(capacity / 2, viable.quantile(level)))


def enzyme_rate(rng):
    """A saturating curve that must come close to its asymptote."""
    model, level, half = Model(), pick(rng, HIGH_LEVELS), magnitude(rng, 1e-3, 1e3)
    top, share = choices.positive(rng, between(rng, 2, 9)), 1 - magnitude(rng, 1e-3, 0.5)
    x = model.variable(0)
    curves = (x / (half + x), half * share / (1 - share)), (1 - exp(-x / half), -half * np.log1p(-share))
    curve, best = pick(rng, curves)
    model.chance(level, model.random(top) * curve >= share * top.quantile(1 - level))
    model.minimize(x)
    return model.optimal_at(best)


def diminishing_returns(rng):
    """A root or a logarithm, less a very small cost."""
    model, level, best = Model(), pick(rng, ALL_LEVELS), magnitude(rng, 1e3, 1e10)
    x = model.variable(0)
    model.chance(level, model.random(choices.log_concave(rng, 2)) <= x)
    model.maximize(pick(rng, (sqrt(x) - 0.5 / np.sqrt(best) * x, log(1 + x) - 1 / (1 + best) * x)))
    return model.optimal_at(best)


def link_budget(rng):
    """Decibels: the least power for a receiver, or the greatest range."""
    model, level, decibels = Model(), pick(rng, ALL_LEVELS), 10 / np.log(10)
    x, fading = model.variable(0), ds.normal(between(rng, -130, -30), between(rng, 2, 8))
    if rng.random() < 0.5:
        model.chance(level, decibels * log(x) >= model.random(fading))
        model.minimize(x)
        return model.optimal_at(10 ** (fading.quantile(level) / 10))
    model.chance(level, -2 * decibels * log(x) >= model.random(fading))
    model.maximize(x)
    return model.optimal_at(10 ** (-fading.quantile(level) / 20))


def acidity(rng):
    """The logarithm is on the random side: a concentration is ten to the power of minus a random pH."""
    model, level, ph = Model(), pick(rng, USUAL_LEVELS), ds.normal(between(rng, 3, 11), between(rng, 0.1, 0.5))
    x = model.variable(0)

    def neutralised(point):
        return ph.scalar.sf(-np.log10(point[x.label])) if point[x.label] > 0 else 0.0

    model.chance(level, exp(-np.log(10) * model.random(ph)) <= x, probability=neutralised)
    model.minimize(x)
    return model.optimal_at(10 ** -ph.quantile(1 - level))


TEMPLATES = (isotope_shelf_life, fish_harvest, link_budget, enzyme_rate, creep_life, diminishing_returns, acidity)

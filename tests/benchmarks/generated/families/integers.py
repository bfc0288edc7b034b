"""Integer models, with and without upper bounds, solved by enumerating a box that must hold an optimum."""

import numpy as np
from scipy import stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.brute_force import best_of, grid
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import dot, total
from tests.benchmarks.generated.model import Model


def _normal_items(model, rng, count):
    means, sds = rng.uniform(2, 6, count).round(2), rng.uniform(0.1, 0.35, count).round(2)
    return [model.random(ds.normal(*pair)) for pair in zip(means, sds, strict=True)], means, sds


def payload(rng):
    """A knapsack under a cone, or under a level of one half its complement."""
    model, count, level = Model(), pick(rng, (3, 6, 10)), pick(rng, (0.05, 0.3, *HIGH_LEVELS))
    ws, means, sds = _normal_items(model, rng, count)
    xs, capacity = [model.variable(0, 1, True) for _ in ws], between(rng, 0.4, 0.7) * means.sum()
    model.chance(level, dot(ws, xs) <= capacity)
    model.maximize(dot((means * rng.uniform(0.8, 1.2, count)).round(2), xs))
    points = grid(*[(0, 1)] * count)
    return best_of(model, points, points @ means + stats.norm.ppf(level) * np.sqrt(points**2 @ sds**2) <= capacity)


def rack_servers(rng):
    """Packing under a cone, with no upper bounds. No more fit than would at their mean loads."""
    model, count, level = Model(), pick(rng, (2, 3, 4)), pick(rng, HIGH_LEVELS)
    ws, means, sds = _normal_items(model, rng, count)
    xs, capacity = [model.variable(0, integer=True) for _ in ws], between(rng, 20, 50)
    model.chance(level, dot(ws, xs) <= capacity)
    model.maximize(dot((means * rng.uniform(0.9, 1.1, count)).round(2), xs))
    points = grid(*(np.arange(capacity // mean + 1) for mean in means))
    return best_of(model, points, points @ means + stats.norm.ppf(level) * np.sqrt(points**2 @ sds**2) <= capacity)


def wind_turbines(rng):
    """Covering under a cone, with no upper bounds. More of one kind than would do alone is a waste."""
    model, count, level = Model(), pick(rng, (2, 3)), pick(rng, HIGH_LEVELS)
    ws, means, sds = _normal_items(model, rng, count)
    xs, need, z = [model.variable(0, integer=True) for _ in ws], between(rng, 15, 30), stats.norm.ppf(level)
    model.chance(level, dot(ws, xs) >= need)
    model.minimize(dot((means * rng.uniform(0.9, 1.1, count)).round(2), xs))
    points = grid(*(np.arange(alone + 2) for alone in need // (means - z * sds)))
    return best_of(model, points, points @ means - z * np.sqrt(points**2 @ sds**2) >= need)


def shift_roster(rng):
    """Linear inequalities with random right-hand sides, and no upper bounds."""
    model, count = Model(), pick(rng, (2, 3, 4))
    xs = [model.variable(0, integer=True) for _ in range(count)]
    cover, needs = rng.integers(0, 3, (count, count)) + np.eye(count), []
    for weights in cover:
        calls, level = choices.log_concave(rng, between(rng, 5, 11)), pick(rng, ALL_LEVELS)
        model.chance(level, dot(weights, xs) >= model.random(calls))
        needs.append(calls.quantile(level))
    model.minimize(dot(rng.uniform(1, 3, count).round(2), xs))
    points = grid(*[np.arange(max(needs) + 1)] * count)
    return best_of(model, points, np.all(points @ cover.T >= needs, axis=1))


def antenna_array(rng):
    """A product of two integers with no upper bounds."""
    model, level, gain = Model(), pick(rng, ALL_LEVELS), choices.log_concave(rng, between(rng, 20, 200))
    across, along = model.variable(0, integer=True), model.variable(0, integer=True)
    model.chance(level, across * along >= model.random(gain))
    model.minimize(between(rng, 1, 5) * across + between(rng, 1, 5) * along)
    points = grid(*[np.arange(gain.quantile(level) + 1)] * 2)
    return best_of(model, points, points.prod(axis=1) >= gain.quantile(level))


def lattice_in_a_disc(rng):
    """Free integers in a disc of random area, which may hold none."""
    model, level, area = Model(), pick(rng, ALL_LEVELS), choices.log_concave(rng, magnitude(rng, 0.1, 500))
    xs, centre = [model.variable(integer=True) for _ in range(2)], rng.uniform(-300, 300, 2).round(2)
    model.chance(level, total((x - c) ** 2 for x, c in zip(xs, centre, strict=True)) <= model.random(area))
    model.maximize(dot(rng.uniform(-2, 2, 2).round(3), xs))
    points = grid(*[np.arange(-40, 41)] * 2) + centre.round()
    return best_of(model, points, ((points - centre) ** 2).sum(axis=1) <= area.quantile(1 - level))


def pumps_and_storage(rng):
    """An integer and a continuous variable. For each number of pumps the least storage is known."""
    model, level, sd = Model(), pick(rng, HIGH_LEVELS), between(rng, 0.05, 0.2)
    pumps, storage, inflow = model.variable(0, integer=True), model.variable(0), magnitude(rng, 10, 3e4)
    surge = model.random(ds.normal(inflow, inflow / 10))
    model.chance(level, surge <= model.random(ds.normal(1, sd)) * pumps + storage)
    model.minimize(pumps + between(rng, 1.2, 2) * storage)
    counts = np.arange(4 * inflow)  # more would cost more than storage alone
    least = np.maximum(inflow - counts + stats.norm.ppf(level) * np.hypot(inflow / 10, sd * counts), 0)
    return best_of(model, np.column_stack([counts, least]), np.isfinite(least))


TEMPLATES = (rack_servers, antenna_array, payload, wind_turbines, shift_roster, lattice_in_a_disc, pumps_and_storage)

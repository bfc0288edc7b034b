"""Finite distributions, solved by enumerating the outcomes that may fail."""

from itertools import combinations

import numpy as np
from scipy import optimize

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.brute_force import best_of, grid
from tests.benchmarks.generated.choices import USUAL_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import dot, total
from tests.benchmarks.generated.model import Model


def _table(rng, rows, columns):
    return np.exp(rng.multivariate_normal(np.zeros(columns), choices.covariance(rng, np.full(columns, 0.3)), rows))


def level_at_an_atom(rng):
    """The level is exactly a cumulative probability, or slightly more."""
    model, terms, best = Model(), [], []
    for _ in range(pick(rng, (1, 3, 10))):
        values, counts = np.sort(rng.uniform(1, 9, 5)).round(3), rng.multinomial(59, np.ones(5) / 5) + 1
        distribution = ds.discrete(values, counts / 64)
        level = counts[: rng.integers(1, 5)].sum() / 64 + pick(rng, (0, 0, 1e-4))
        x = model.variable()
        model.chance(level, model.random(distribution) <= x)
        terms.append(x)
        best.append(distribution.quantile(level))
    model.minimize(total(terms))
    return model.optimal_at(*best)


def flood_walls(rng):
    """A joint constraint on a table. Each wall of an optimum is as high as some recorded flood."""
    model, count, level = Model(), pick(rng, (2, 3)), pick(rng, (0.3, 0.71, 0.83, 0.91))
    table = _table(rng, pick(rng, (10, 20, 30)), count).round(3)
    xs, ws = [model.variable(pick(rng, (0, -np.inf))) for _ in range(count)], model.random(ds.empirical(table))
    model.chance(level, *(w <= x for w, x in zip(ws, xs, strict=True)))
    model.minimize(dot(rng.uniform(1, 3, count).round(2), xs))
    points = grid(*table.T)
    return best_of(model, points, np.all(table <= points[:, None], axis=2).mean(axis=1) >= level)


def recorded_loads(rng):
    """Random coefficients from a table, with no upper bounds: a linear program for each choice of failures."""
    model, count, rows, failures = Model(), pick(rng, (2, 3, 5)), pick(rng, (8, 12)), pick(rng, (1, 2))
    table, prices, side = _table(rng, rows, count).round(3), rng.uniform(1, 1.5, count).round(2), pick(rng, (1, -1))
    xs = [model.variable(0) for _ in range(count)]
    load = dot(model.random(ds.empirical(table)), xs)
    model.chance(1 - (failures + 0.5) / rows, load <= 10 if side > 0 else load >= 10)
    model.maximize(dot(side * prices, xs))
    kept = [side * table[list(chosen)] for chosen in combinations(range(rows), rows - failures)]
    points = np.array([optimize.linprog(-side * prices, each, np.full(len(each), 10 * side)).x for each in kept])
    return best_of(model, points, np.ones(len(points), bool))


def spare_parts(rng):
    """A joint constraint on independent counts."""
    model, level = Model(), pick(rng, (0.01, 0.4, *USUAL_LEVELS))
    counts = [choices.finite(rng) for _ in range(pick(rng, (2, 3)))]
    xs = [model.variable(0, integer=rng.random() < 0.5) for _ in counts]
    model.chance(level, *(model.random(count) <= x for count, x in zip(counts, xs, strict=True)))
    model.minimize(dot(rng.uniform(1, 3, len(xs)).round(2), xs))
    points, covered = grid(*(c.atoms[0][:, 0] for c in counts)), grid(*(np.cumsum(c.atoms[1]) for c in counts))
    return best_of(model, points, covered.prod(axis=1) >= level)


def rare_disaster(rng):
    """An outcome whose probability is just above or below the allowed risk."""
    model, rare, huge = Model(), 2.0 ** -pick(rng, (7, 12, 19)), magnitude(rng, 1e2, 1e7)
    x, risk = model.variable(0), rare * pick(rng, (0.9, 1.1))
    losses = ds.discrete([1, 2, huge], [0.5, 0.5 - rare, rare])
    model.chance(1 - risk, model.random(losses) <= x)
    model.minimize(x)
    return model.optimal_at(huge if risk < rare else 2)


def squared_errors(rng):
    """An event that is nonlinear in a finite distribution, over a small integer box."""
    model, level = Model(), pick(rng, (0.4, 0.7, 0.9))
    table, limit = (3 * _table(rng, 9, 2)).round(2), between(rng, 4, 12)
    xs, ws = [model.variable(0, 8, True) for _ in range(2)], model.random(ds.empirical(table))
    model.chance(level, total((w - x) ** 2 for w, x in zip(ws, xs, strict=True)) <= limit)
    model.minimize(dot(rng.uniform(1, 3, 2).round(2), xs) + 1)
    points = grid(range(9), range(9))
    return best_of(model, points, (((table - points[:, None]) ** 2).sum(axis=2) <= limit).mean(axis=1) >= level)


TEMPLATES = (level_at_an_atom, flood_walls, recorded_loads, spare_parts, rare_disaster, squared_errors)

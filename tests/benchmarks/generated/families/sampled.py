"""Boxed models with no closed form. A point from an independent search stands in for the optimum."""

import numpy as np

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import between, pick
from tests.benchmarks.generated.expressions import dot, maximum, total
from tests.benchmarks.generated.local_search import good_point
from tests.benchmarks.generated.model import Model
from tests.benchmarks.generated.probability import sample


def _randoms(model, rng, count):
    """Near one: from assorted distributions, or from one multivariate distribution."""
    cov = choices.covariance(rng, np.full(count, between(rng, 0.1, 0.3)))
    skewed = ds.multivariate_lognormal(np.zeros(count), cov)
    match pick(rng, ("assorted", "assorted", "counts", "normal", "lognormal", "table")):
        case "assorted":
            return [model.random(choices.continuous(rng, between(rng, 0.7, 1.3))) for _ in range(count)]
        case "counts":
            return [0.07 * model.random(choices.finite(rng)) for _ in range(count)]
        case "normal":
            return model.random(ds.multivariate_normal(np.ones(count), cov))
        case "lognormal":
            return model.random(skewed)
    return model.random(ds.empirical(skewed.sample(rng, pick(rng, (30, 80, 400))).round(3)))


def _variables(model, rng, count, low, high):
    mixed = rng.random() < 0.25
    return [model.variable(low, high, mixed and rng.random() < 0.6) for _ in range(count)]


def _limited(model, rng, loads, start):
    """Each load gets a limit that `start` breaks so rarely that it takes at most half of the risk in all."""
    level, start = pick(rng, (0.4, 0.7, 0.8, 0.9, 0.95)), np.full(len(model.variables), float(start))
    values, own_level = model.point(start) | sample(model, rng, 40_000), 1 - (1 - level) / (2 * len(loads))
    model.chance(level, *(load <= round(np.quantile(load.value(values), own_level) + 0.01, 3) for load in loads))
    return model.feasible_at(*good_point(model, start, rng))


def _resources(rng, side):
    model, count = Model(), pick(rng, (2, 3, 5, 8))
    xs, ws = _variables(model, rng, count, 0, 6), _randoms(model, rng, count)
    model.maximize(dot(side * rng.uniform(0.8, 1.2, count).round(2), xs))
    terms = [w * x for w, x in zip(ws, xs, strict=True)]
    loads = [dot(side * rng.uniform(0.6, 1.4, count).round(2), terms) for _ in range(pick(rng, (1, 1, 2, 4)))]
    return _limited(model, rng, loads, 2)


def packing(rng):
    return _resources(rng, 1)


def covering(rng):
    return _resources(rng, -1)


def running_stock(rng):
    model, count = Model(), pick(rng, (2, 3, 6))
    xs, ws = _variables(model, rng, count, 0, 12), _randoms(model, rng, count)
    model.minimize(dot(rng.uniform(0.2, 3, count).round(2), xs))
    return _limited(model, rng, [4 * total(ws[: t + 1]) - total(xs[: t + 1]) for t in range(count)], 6)


def hedging(rng):
    """Variables of both signs, and a band that the exposure must stay in."""
    model, count = Model(), pick(rng, (2, 4))
    xs, ws = _variables(model, rng, count, -4, 4), _randoms(model, rng, pick(rng, (2, 3, 6)))
    model.minimize(dot(rng.normal(size=count).round(3), xs))
    exposure = total(w * dot(rng.normal(size=count).round(3), xs) for w in ws)
    return _limited(model, rng, [exposure, -exposure][: pick(rng, (1, 2))], 1)


def nonlinear_event(rng):
    """Shortages, squared errors or saturating yields."""
    model, count = Model(), pick(rng, (2, 3, 5))
    xs, ws = _variables(model, rng, count, 0, 8), _randoms(model, rng, count)
    model.minimize(dot(rng.uniform(0.5, 1.5, count).round(2), xs))
    terms = (lambda x, w: maximum(4 * w - x, 0), lambda x, w: (4 - w * x) ** 2, lambda x, w: 4 / (1 + w**2 * x))
    return _limited(model, rng, [total(map(pick(rng, terms), xs, ws))], 4)


TEMPLATES = (packing, covering, running_stock, hedging, nonlinear_event)

"""Unbounded models, each with a planted ray or curve."""

import numpy as np
from scipy import stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, USUAL_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import dot, log, sqrt
from tests.benchmarks.generated.model import Model


def _cone_with_a_ray(rng, integer):
    """The origin is feasible, and along the direction the quantile falls."""
    model, count, level = Model(), pick(rng, (2, 3, 6, 20)), pick(rng, HIGH_LEVELS)
    direction, sds = rng.integers(1, 4, count), rng.uniform(0.05, 0.3, count).round(2)
    xs = [model.variable(pick(rng, (0, 0, -np.inf)), integer=integer) for _ in sds]
    means = rng.uniform(0.5, 2, count).round(2)
    quantile = means[1:] @ direction[1:] + stats.norm.ppf(level) * np.linalg.norm(sds * direction)
    means[0] = -quantile * (1 + magnitude(rng, 1e-3, 1)) / direction[0]
    ws = [model.random(ds.normal(*pair)) for pair in zip(means, sds, strict=True)]
    model.chance(level, dot(ws, xs) <= between(rng, 1, 9))
    prices = rng.uniform(0.5, 2, count).round(2)
    prices[0] = -between(rng, 0, 0.9) * (prices[1:] @ direction[1:]) / direction[0]
    model.maximize(dot(prices, xs))
    return model.unbounded_along(lambda step: 10**step * direction)


def ray_in_a_cone(rng):
    return _cone_with_a_ray(rng, integer=False)


def integer_ray_in_a_cone(rng):
    return _cone_with_a_ray(rng, integer=True)


def meshing_gears(rng):
    """The only integer points on the ray are far apart."""
    model, level, load = Model(), pick(rng, ALL_LEVELS), choices.log_concave(rng, between(rng, 2, 9))
    x, y = model.variable(0, integer=True), model.variable(integer=True)
    teeth = pick(rng, ((3, 5), (17, 23), (101, 97)))
    model.require((teeth[0] * x).equals(teeth[1] * y))
    model.chance(level, model.random(load) <= pick(rng, (x + y, x * y)))
    model.maximize(x - 0.5 * y)
    return model.unbounded_along(lambda step: [10**step * teeth[1], 10**step * teeth[0]])


def braking_distance(rng):
    """A parabola: the objective improves along a curve, but along no ray."""
    model, level, grip = Model(), pick(rng, ALL_LEVELS), choices.log_concave(rng, between(rng, 1, 3))
    speed, distance = (model.variable(0, integer=integer) for integer in [rng.random() < 0.4] * 2)
    model.chance(level, model.random(grip) * speed**2 <= distance)
    model.maximize(speed)
    return model.unbounded_along(lambda step: [10**step, np.ceil(grip.quantile(level) + 0.5) * 100**step])


def slow_growth(rng):
    model, level, start = Model(), pick(rng, ALL_LEVELS), choices.log_concave(rng, between(rng, 1, 3))
    x = model.variable(0, integer=rng.random() < 0.3)
    model.chance(level, model.random(start) <= x)
    model.maximize(pick(rng, (log(x), log(1 + x), sqrt(x), x**0.1, log(x) - 5 / x)))
    return model.unbounded_along(lambda step: [100.0**step])


def channel_capacity(rng):
    """The objective is linear, and only the logarithm of another variable holds it back."""
    model, level, loss = Model(), pick(rng, ALL_LEVELS), choices.log_concave(rng, between(rng, 1, 3))
    rate, power = model.variable(), model.variable(0)
    model.chance(level, rate + model.random(loss) <= log(1 + power))
    model.maximize(rate)
    return model.unbounded_along(lambda step: [3 * step - loss.quantile(level), np.exp(3 * step)])


def into_a_pole(rng):
    """The variable is bounded, and the objective is not."""
    model, limit = Model(), choices.log_concave(rng, between(rng, 2, 9))
    x = model.variable(pick(rng, (0, -1)), 20)
    model.chance(pick(rng, HIGH_LEVELS), x <= model.random(limit))
    model.minimize(pick(rng, (log(x), -1 / x, x - x**-0.5)))
    return model.unbounded_along(lambda step: [10.0**-step])


def beyond_a_gap(rng):
    """The feasible set has two parts, and the unbounded one starts far from the best point of the other."""
    model, level, width = Model(), pick(rng, ALL_LEVELS), choices.log_concave(rng, 1)
    x, middle = model.variable(0, integer=rng.random() < 0.5), magnitude(rng, 10, 1e5)
    model.chance(level, (x - middle) ** 2 >= 0.2 * middle**2 * model.random(width))
    model.maximize(x)
    return model.unbounded_along(lambda step: [np.ceil(middle) * 10**step])


def ray_in_a_joint_event(rng):
    model, level = Model(), pick(rng, (0.2, *USUAL_LEVELS))
    make, first, second = model.variable(0, integer=rng.random() < 0.4), model.variable(0), model.variable(0)
    usages = [pick(rng, (choices.log_concave(rng, 2), ds.discrete([1, 2, 4], [0.5, 0.25, 0.25]))) for _ in range(2)]
    model.chance(level, model.random(usages[0]) * make <= first, model.random(usages[1]) * make <= second)
    model.maximize(between(rng, 11, 20) * make - first - second)
    return model.unbounded_along(lambda step: [10**step, 5 * 10**step, 5 * 10**step])


TEMPLATES = (
    ray_in_a_cone, integer_ray_in_a_cone, braking_distance, slow_growth, meshing_gears, channel_capacity, into_a_pole,
    beyond_a_gap, ray_in_a_joint_event,
)  # fmt: skip

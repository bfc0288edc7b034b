"""Convex nonlinear programs with random right-hand sides and a planted Karush-Kuhn-Tucker point."""

import numpy as np

from tests.benchmarks.generated import choices
from tests.benchmarks.generated.choices import ALL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot, exp, log, sqrt, total
from tests.benchmarks.generated.model import Model

_ON_THE_LINE = (lambda x: exp(0.7 * x), lambda x: exp(-1.2 * x), lambda x: (x - 4) ** 2, lambda x: 0.1 * x**4)
_WITH_A_POLE = (lambda x: -log(x), lambda x: 2 / x, lambda x: x**-0.5, lambda x: x**-2, lambda x: -sqrt(x))


def _planted(rng, count, shapes, low):
    """Every variable has a strictly convex term in an active constraint, so the optimum is unique."""
    model = Model()
    xs = [model.variable(low, pick(rng, (np.inf, np.inf, 50))) for _ in range(count)]
    best, cost = model.point(between(rng, 0.5, 3) for _ in xs), np.zeros(count)
    blocks = np.array_split(np.arange(count), -(-count // 5))
    for number, block in enumerate([*blocks, rng.choice(count, min(count, 3), replace=False)][:count]):
        load = total(between(rng, 0.5, 2) * pick(rng, shapes)(xs[j]) for j in block)
        slack = 0 if number < len(blocks) else pick(rng, (0, 1))
        if number < len(blocks):
            distribution, level = choices.positive(rng, between(rng, 2, 6)), pick(rng, ALL_LEVELS)
            offset = float(load.value(best)) - distribution.quantile(1 - level)
            model.chance(level, load <= model.random(distribution) + offset)
        else:
            model.require(load <= float(load.value(best)) + slack)
        cost -= between(rng, 0.5, 2) * load.gradient(best) * (slack == 0)
    curved = total(0.3 * x**2 for x in xs if rng.random() < 0.2)
    model.minimize(dot(cost - curved.gradient(best), xs) + curved if curved.operands else dot(cost, xs))
    return model.optimal_at(*best.values())


def free_variables(rng):
    return _planted(rng, pick(rng, (1, 2, 3, 6, 15)), _ON_THE_LINE, -np.inf)


def ranges_from_a_pole(rng):
    return _planted(rng, pick(rng, (1, 2, 3, 6, 15)), _WITH_A_POLE + _ON_THE_LINE[:2], 0)


def production_function(rng):
    """Cobb and Douglas: each input takes the share of the cost that its exponent has of their sum."""
    model, count, level = Model(), pick(rng, (2, 3)), pick(rng, ALL_LEVELS)
    xs, demand = [model.variable(0) for _ in range(count)], choices.positive(rng, between(rng, 2, 20))
    powers, prices = rng.uniform(0.15, 0.33, count).round(2), rng.uniform(1, 4, count).round(2)
    output = xs[0] ** powers[0]
    for x, power in zip(xs[1:], powers[1:], strict=True):
        output = output * x**power
    model.chance(level, output >= model.random(demand))
    model.minimize(dot(prices, xs))
    mix = powers / prices
    return model.optimal_at(*mix * (demand.quantile(level) / np.prod(mix**powers)) ** (1 / powers.sum()))


TEMPLATES = (free_variables, ranges_from_a_pole, production_function)

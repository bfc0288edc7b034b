"""A good feasible point of a model whose optimum nobody knows, from samples."""

import numpy as np
from scipy import optimize, stats

from tests.benchmarks.generated.probability import SAMPLES, sample

SEARCH_SAMPLES = 8000
SIGNIFICANCE = 1e-9  # for each point that is tried


def worst_excess(inequalities, values):
    return np.max([inequality.excess.value(values) for inequality in inequalities], axis=0)


def good_point(model, start, rng):
    """`start` is feasible with room to spare. The model is boxed, and has one chance constraint and no other."""
    (chance,), variables = model.chances, model.variables.values()
    outcomes, rank = sample(model, rng, SEARCH_SAMPLES), int(chance.level * SEARCH_SAMPLES)

    def excess(x, outcomes):
        return worst_excess(chance.event.inequalities, model.point(x) | outcomes)

    def cost(x):
        return model.sign * float(model.objective.value(model.point(x)))

    end = optimize.minimize(
        cost,
        start,
        method="SLSQP",
        bounds=[(variable.low, variable.high) for variable in variables],
        constraints={"type": "ineq", "fun": lambda x: -np.sort(excess(x, outcomes))[rank - 30 : rank + 30].mean()},
        options={"maxiter": 25, "eps": 1e-3, "ftol": 1e-4},
    ).x
    fresh, needed = sample(model, rng, SAMPLES // 2), stats.binom.isf(SIGNIFICANCE, SAMPLES // 2, chance.level)
    best, low, high = start, 0.0, 1.0
    for _ in range(9):
        middle = (low + high) / 2
        x = start + middle * (end - start)
        x = np.where([variable.integer for variable in variables], np.round(x), x)
        if np.sum(excess(x, fresh) <= 0) > needed:
            best, low = min(best, x, key=cost), middle
        else:
            high = middle
    return best

"""Models that are infeasible by their structure, mostly with variables that have no bounds."""

import numpy as np
from scipy import stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, USUAL_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import exp, log, sqrt
from tests.benchmarks.generated.model import Model


def above_the_asymptote(rng):
    model, level, top = Model(), pick(rng, HIGH_LEVELS), choices.positive(rng, between(rng, 2, 9))
    x, need = model.variable(0), top.quantile(1 - level) * (1 + magnitude(rng, 1e-3, 0.3))
    model.chance(level, model.random(top) * pick(rng, (x / (1 + x), 1 - exp(-x))) >= need)
    model.minimize(x)
    return model.infeasible()


def level_out_of_reach(rng):
    """The factor has the wrong sign too often, however large the variable is."""
    model, level = Model(), pick(rng, USUAL_LEVELS)
    x, factor = model.variable(integer=rng.random() < 0.3), stats.norm.ppf(level) * (1 - magnitude(rng, 1e-3, 0.5))
    model.chance(level, model.random(ds.normal(factor, 1)) * x >= between(rng, 1, 9))
    model.minimize(x)
    return model.infeasible()


def between_two_integers(rng):
    model, level, whole = Model(), pick(rng, ALL_LEVELS), int(magnitude(rng, 1, 1000))
    x, z = model.variable(integer=True), stats.norm.ppf(level)
    model.chance(level, model.random(ds.normal(whole + 0.05 - z, 1)) <= x)
    model.chance(level, model.random(ds.normal(whole + 0.95 + z, 1)) >= x)
    model.maximize(x)
    return model.infeasible()


def with_an_improving_ray(rng):
    """A solver may find the ray first, but there is no point to start it from."""
    model, level, demand = Model(), pick(rng, ALL_LEVELS), choices.positive(rng, between(rng, 2, 9))
    x, y = model.variable(), model.variable(0, integer=rng.random() < 0.4)
    model.require(x <= demand.quantile(level) * (1 - magnitude(rng, 1e-3, 0.3)))
    model.chance(level, model.random(demand) <= x)
    model.maximize(pick(rng, (y + x, sqrt(y), y**2)))
    return model.infeasible()


def jointly_but_not_singly(rng):
    model, level, inequalities = Model(), pick(rng, (1e-6, 0.01, *USUAL_LEVELS)), []
    count = pick(rng, (2, 3, 6))
    for _ in range(count):
        demand = choices.log_concave(rng, between(rng, 2, 9))
        x = model.variable(0, demand.quantile(level ** (1.1 / count)))
        inequalities.append(model.random(demand) <= x)
    model.chance(level, *inequalities)
    model.minimize(x)
    return model.infeasible()


def only_at_the_pole(rng):
    """Every point but zero breaks the inequality, and at zero it is undefined."""
    model = Model()
    x = model.variable(0, pick(rng, (9, np.inf)), integer=True)
    model.chance(pick(rng, USUAL_LEVELS), pick(rng, (log(x), -1 / x)) <= model.random(ds.normal(-3, 0.5)))
    model.minimize(x)
    return model.infeasible()


def disjoint_discs(rng):
    model, level, area = Model(), pick(rng, HIGH_LEVELS), choices.log_concave(rng, between(rng, 2, 9))
    x, y = model.variable(), model.variable()
    distance = 2 * np.sqrt(area.quantile(1 - level)) * (1 + magnitude(rng, 1e-3, 0.3))
    model.chance(level, x**2 + y**2 <= model.random(area))
    model.chance(level, (x - 0.6 * distance) ** 2 + (y - 0.8 * distance) ** 2 <= model.random(area))
    return model.infeasible()


TEMPLATES = (
    above_the_asymptote, level_out_of_reach, between_two_integers, with_an_improving_ray, jointly_but_not_singly,
    only_at_the_pole, disjoint_discs,
)  # fmt: skip

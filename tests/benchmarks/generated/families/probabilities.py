"""Models that maximise a probability."""

import numpy as np

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot, log, total
from tests.benchmarks.generated.families.joint import planted_allocation
from tests.benchmarks.generated.model import Event, Model


def seed_mix(rng):
    """The best ratio of excess mean to standard deviation is at a mix in proportion to cov^-1 (mean - goal)."""
    model, count, goal = Model(), pick(rng, (2, 3, 6, 15)), between(rng, 1, 5)
    cov, best = choices.covariance(rng, rng.uniform(0.5, 1.5, count)) + 0.05 * np.eye(count), rng.dirichlet([5] * count)
    means = goal + between(rng, 0.2, 4) * cov @ best / np.sqrt(best @ cov @ best)
    xs = [model.variable(pick(rng, (0, 0, -np.inf))) for _ in best]
    model.require(total(xs).equals(1))
    model.maximize(Event((dot(model.random(ds.multivariate_normal(means, cov)), xs) >= goal,)))
    return model.optimal_at(*best)


def fixed_budget(rng):
    model, level = Model(), pick(rng, (1e-4, 0.05, 0.5, 0.9, 0.999))
    xs, inequalities, best, prices = planted_allocation(model, rng, level, pick(rng, (1, 2, 3)))
    model.require(dot(prices, xs) <= prices @ best)
    model.maximize(Event(tuple(inequalities)))
    return model.optimal_at(*best)


def range_from_a_pole(rng):
    """The event is monotone in the variable, and undefined at zero."""
    model, level, load = Model(), pick(rng, (0.01, 0.3, 0.8, 0.99)), choices.positive(rng, between(rng, 1, 3))
    edge, w = load.quantile(level), model.random(load)
    if rng.random() < 0.5:
        x = model.variable(0, edge)
        model.maximize(Event((pick(rng, (w / x <= 1, log(x) + edge - np.log(edge) >= w)),)))
        return model.optimal_at(edge)
    x = model.variable(0, 7, integer=True)
    model.maximize(Event((log(x) + w <= edge,)))
    return model.optimal_at(1)


def lifeboats(rng):
    """Two counts and a budget, by enumeration."""
    model, counts, budget = Model(), [choices.finite(rng) for _ in range(2)], int(rng.integers(2, 8))
    budget += sum(count.quantile(0.5) for count in counts)
    xs = [model.variable(0, integer=True) for _ in counts]
    model.require(total(xs) <= budget)
    model.maximize(Event(tuple(model.random(count) <= x for count, x in zip(counts, xs, strict=True))))
    first = np.arange(budget + 1)
    covered = [(x[:, None] >= c.atoms[0].T) @ c.atoms[1] for c, x in zip(counts, (first, budget - first), strict=True)]
    best = first[np.argmax(covered[0] * covered[1])]
    return model.optimal_at(best, budget - best)


def under_a_chance_constraint(rng):
    """One risk is minimised while another is held to its level."""
    model, level = Model(), pick(rng, USUAL_LEVELS)
    toxic, effective = choices.log_concave(rng, between(rng, 5, 6)), ds.normal(4, between(rng, 0.5, 1))
    dose = model.variable(pick(rng, (0, -np.inf)))
    model.chance(level, dose <= model.random(toxic))
    model.maximize(Event((model.random(effective) <= dose,)))
    return model.optimal_at(toxic.quantile(1 - level))


TEMPLATES = (seed_mix, fixed_budget, range_from_a_pole, lifeboats, under_a_chance_constraint)

"""The risk of a point as an algorithm may know it: on samples of its own, and never on held-out observations."""

from dataclasses import dataclass

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.interface import Search
from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.observations import available_observations
from ccdsl.reformulations.check_margin import aimed_risks, check_samples

_MOST_VALUES = 1.2e7  # sampled in one measurement: a fraction of a second
_SHARE, _LEAST_SECONDS = 0.3, 0.1  # of the time left, for one measurement


@dataclass(frozen=True, eq=False)
class Measurement:
    reached: Floats  # by entry; NaN where nothing is known
    aim: Floats  # what the algorithm may reach, for the check to be able to decide
    precision: float  # in standard deviations of a normal distribution


def measuring_budget(budget: Budget) -> Budget:
    return budget.part(_SHARE).at_least(_LEAST_SECONDS)


def as_written(model: Model, lifted: ChanceConstraint) -> ChanceConstraint:
    """The whole constraint of the model from which some entries were lifted."""
    return next(constraint for constraint in model.chances if constraint.name == lifted.name)


def measure_risks(search: Search, lifted: ChanceConstraint, point: Floats) -> Measurement:
    problem, model = search.problem, search.problem.training
    whole, confidence = as_written(model, lifted), problem.context.confidence
    constraint, rng = whole.take(lifted.entries), problem.context.rng(f"tuning of {whole.name}")
    asked = check_samples(model, constraint, _MOST_VALUES)
    budget = measuring_budget(search.budget)
    estimates = verify.estimate(model, constraint, point[: len(model.variables)], rng, confidence, asked, budget)
    # The check may integrate with other points, so the whole width of the limits is left free.
    reached = np.array([one.failure if one.samples else 2 * one.most - one.failure for one in estimates])
    is_sampled = np.array([estimate.samples > 0 for estimate in estimates])
    samples = min((estimate.samples for estimate in estimates if estimate.samples), default=asked)
    held_out = available_observations(problem.written.randomness, constraint.rows.randoms())
    checked = held_out or (check_samples(model, whole) if samples == asked else samples)
    aim = np.where(is_sampled, aimed_risks(constraint.risk, confidence, samples, checked), constraint.risk)
    return Measurement(reached, aim, is_sampled.any() / np.sqrt(samples))

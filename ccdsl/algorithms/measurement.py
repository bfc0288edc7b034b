"""The risk of a point as a search may know it: on draws of its own, and never on the rows that are held out."""

from dataclasses import dataclass

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.observations import available_observations
from ccdsl.reformulations.check_margin import aimed_risks, check_samples
from ccdsl.solving.session import Run

_NUMBERS_DRAWN = 1.2e7  # in one measurement
_SHARE, _LEAST_SECONDS = 0.3, 0.1  # of the time left, for one measurement


@dataclass(frozen=True, eq=False)
class Measurement:
    reached: Floats  # by entry; NaN where nothing is known
    aim: Floats  # what the search may reach, for the check to be able to decide
    precision: float  # in standard deviations of a normal law


def as_written(model: Model, constraint: ChanceConstraint) -> ChanceConstraint:
    return next(own for own in model.chances if own.name == constraint.name).take(constraint.entries)


def measure_risks(run: Run, lowered: ChanceConstraint, point: Floats) -> Measurement:
    problem, model = run.problem, run.problem.searched
    whole = next(own for own in model.chances if own.name == lowered.name)
    constraint, rng = whole.take(lowered.entries), problem.context.rng(f"tuning of {whole.name}")
    asked, confidence = check_samples(model, constraint, _NUMBERS_DRAWN), problem.context.confidence
    budget = run.budget.part(_SHARE).at_least(_LEAST_SECONDS)
    found = verify.estimate(model, constraint, point[: len(model.variables)], rng, confidence, asked, budget)
    # The check may integrate with other points, so the whole width of the limits is left free.
    reached = np.array([own.failure if own.samples else 2 * own.most - own.failure for own in found])
    drawn = np.array([own.samples > 0 for own in found])
    samples = min((own.samples for own in found if own.samples), default=asked)
    held = available_observations(problem.written.randomness, constraint.rows.randoms())
    checked = held or (check_samples(model, whole) if samples == asked else samples)
    aim = np.where(drawn, aimed_risks(constraint.risk, confidence, samples, checked), constraint.risk)
    return Measurement(reached, aim, drawn.any() / np.sqrt(samples))

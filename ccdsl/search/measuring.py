"""The risk of a point as a search may know it: on draws of its own, and never on the rows that are held out."""

from dataclasses import dataclass

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.methods.margin import aimed_risks, check_draws
from ccdsl.model import ChanceFamily, Model
from ccdsl.model.observations import rows_in_hand
from ccdsl.search.run import Run

_NUMBERS_DRAWN = 1.2e7  # in one measurement
_SHARE, _LEAST_SECONDS = 0.3, 0.1  # of the time left, for one measurement


@dataclass(frozen=True, eq=False)
class Measurement:
    reached: Floats  # by entry; NaN where nothing is known
    aim: Floats  # what the search may reach, for the check to be able to decide
    precision: float  # in standard deviations of a normal law


def as_written(model: Model, family: ChanceFamily) -> ChanceFamily:
    return next(own for own in model.chances if own.name == family.name).take(family.entries)


def measure_risks(run: Run, lowered: ChanceFamily, point: Floats) -> Measurement:
    problem, model = run.problem, run.problem.searched
    whole = next(own for own in model.chances if own.name == lowered.name)
    family, rng = whole.take(lowered.entries), problem.context.rng(f"tuning of {whole.name}")
    asked, confidence = check_draws(model, family, _NUMBERS_DRAWN), problem.context.confidence
    budget = run.budget.part(_SHARE).at_least(_LEAST_SECONDS)
    found = verify.estimate(model, family, point[: len(model.variables)], rng, confidence, asked, budget)
    # The check may integrate with other points, so the whole width of the limits is left free.
    reached = np.array([own.failure if own.draws else 2 * own.most - own.failure for own in found])
    drawn = np.array([own.draws > 0 for own in found])
    draws = min((own.draws for own in found if own.draws), default=asked)
    held = rows_in_hand(problem.written.randomness, family.rows.randoms())
    checked = held or (check_draws(model, whole) if draws == asked else draws)
    aim = np.where(drawn, aimed_risks(family.risk, confidence, draws, checked), family.risk)
    return Measurement(reached, aim, drawn.any() / np.sqrt(draws))

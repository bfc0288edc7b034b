"""Starts for a long recurrence, found by trying many points on a few samples.

No solver takes such a chain in good time, and from most points it may run away to infinity, where there is no slope.
"""

from collections.abc import Sequence

import numpy as np

from ccdsl.algorithms.smoothed_saa.scenarios import CalibrationSet
from ccdsl.arrays import Floats
from ccdsl.model.tape import Tape
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.sampled.scales import reference_point

_FACTORS = 2.0 ** np.arange(-8, 7)  # of a point of typical size
_RANDOM_POINTS, _SAMPLES, _KEPT = 12, 100, 2


def _excess(calibration: CalibrationSet, points: Floats) -> Floats:
    """For each point, by how much the entries fail more often than they may, in all."""
    constraint = calibration.constraint
    tape = Tape([constraint.rows.expression(row) for row in range(len(constraint.rows))])
    outcomes = calibration.scenarios.samples.take(slice(_SAMPLES)).columns(tape.randoms).T
    entries, starts = np.unique(constraint.owner, return_index=True)
    fails = (np.logical_or.reduceat(~(tape.values(point[tape.variables], outcomes) <= 0), starts) for point in points)
    return np.array([np.maximum(failed.mean(axis=1) - constraint.risk[entries], 0).sum() for failed in fails])


def screened_starts(problem: Problem, calibrations: Sequence[CalibrationSet]) -> list[Floats]:
    """The cheapest points that reach the levels, or else those that come nearest."""
    context, reference = problem.context, reference_point(problem.context)
    spread = 4.0 ** context.rng("screened starts").uniform(-2, 2, (_RANDOM_POINTS, len(reference)))
    points = np.vstack([0 * reference, _FACTORS[:, None] * reference, spread * reference])
    points = np.unique(np.clip(points, context.lower, context.upper), axis=0)
    excess = np.sum([_excess(calibration, points) for calibration in calibrations], axis=0)
    with np.errstate(all="ignore"):
        costs = np.nan_to_num([problem.value(point) for point in points], nan=np.inf)
    return list(points[np.lexsort((costs, excess))[:_KEPT]])

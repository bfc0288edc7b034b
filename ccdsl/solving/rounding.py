"""The changes in an objective that are too small to mean anything, measured in the objective's own units."""

from dataclasses import dataclass

import numpy as np

from ccdsl.algorithms.iterate import Answer, Attempt
from ccdsl.arrays import Floats
from ccdsl.reformulations.problem import Problem
from ccdsl.verify.tolerances import CERTAIN, values_and_sizes

_ARITHMETIC = 1e-13  # of the objective's terms
_SOLVER = 1e-9  # of a variable's typical size
_CANCELLED = 1e-4  # of its terms: an objective under it may be a solver's rendering of zero


@dataclass(frozen=True)
class Rounding:
    arithmetic: float  # a difference from a bound that counts as none
    tolerated: float  # what a point may gain from the tolerances of the check


def solver_noise(problem: Problem, attempt: Attempt) -> float:
    """A change in the objective that a solver's noise in the variables explains, also when they are all zero."""
    objective = problem.base.objective
    return _SOLVER * float((abs(objective.matrix) @ attempt.sizes[: objective.width])[0])


def rounding_at(problem: Problem, answer: Answer) -> Rounding:
    """An objective of zero has no relative gap, so there the typical sizes of its variables give the measure."""
    terms, size, attempt = _terms(problem, answer.point), abs(answer.value), answer.attempt
    arithmetic = _ARITHMETIC * terms
    # Between a solver's own optimum and its own bound there is nothing but noise.
    is_exact = attempt.solution.termination == "optimal" and all(own.is_equivalent for own in attempt.reformulations)
    if size <= (_CANCELLED * terms if is_exact else arithmetic):
        typical = _terms(problem, np.abs(answer.point) + attempt.sizes[: len(answer.point)])
        if size <= (noise := _SOLVER * max(terms, typical)):
            arithmetic = noise
    return Rounding(arithmetic, CERTAIN * terms + arithmetic)


def _terms(problem: Problem, point: Floats) -> float:
    """The sum of the objective's absolute terms; zero where it is undefined."""
    if (objective := problem.written.objective) is None:
        return 0.0
    root = objective.value.expression(0)
    return float(np.nan_to_num(values_and_sizes([root], point)[1][root], posinf=0.0))

"""A trust-region method: the smooth constraints are linearised and penalised, and each step stays within a box.

Every other constraint stays as it is, so integers, cones and large models are left to the back ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.backends.local.slsqp import MAX_SCALED_VALUE, SMOOTH_TOLERANCE
from ccdsl.backends.request import Solution
from ccdsl.model import Linear
from ccdsl.program import Builder, Program, join
from ccdsl.program.feasibility import objective_value

_MAX_STEPS = 60
_MAX_INTEGER_STEPS = 12
_INTEGER_CUTS = 6  # earlier linearisations in an integer step, where each costs more
_KEPT_TANGENTS = 25  # earlier linearisations, which stand in for second derivatives
_FIRST_RADIUS = 0.25  # of each variable's typical size
_MAX_PENALTY = 1e5
_INTEGER_PENALTY = 100.0
_MIN_MARGIN = 3e-3
_MIN_GAIN = 1e-6
_FEASIBLE = SMOOTH_TOLERANCE / 10


def linearised(program: Program, point: Floats) -> Linear:
    """The smooth constraints, to first order around a point."""
    values, gradients = zip(*(smooth.function(point[smooth.variables]) for smooth in program.smooth), strict=True)
    owner = np.repeat(np.arange(len(values)), list(map(len, gradients)))
    variable = np.concatenate([smooth.variables for smooth in program.smooth])
    rows = Linear.from_terms(len(values), owner, variable, np.concatenate(gradients))
    return rows + (np.array(values) - rows(np.nan_to_num(point)))


@dataclass(frozen=True, eq=False)
class _TrialPoint:
    """A point, with the smooth constraints linearised there."""

    solution: Solution
    point: Floats
    cost: float
    tangents: Linear

    @property
    def violation(self) -> float:
        return float(np.maximum(self.tangents(self.point), 0.0).sum())


class _Subproblems:
    """Builds and solves the subproblem of each step, and holds the penalty of the merit function."""

    def __init__(self, program: Program, sizes: Floats, solve: Callable[[Program], Solution]) -> None:
        self.program, self.sizes, self.solve = program, sizes, solve
        self.moving: Ints = np.unique(np.concatenate([smooth.variables for smooth in program.smooth]))
        self.unit = float(program.objective.magnitude(sizes)[0] - abs(program.objective.offset[0]))
        if program.nonlinear_objective is not None:
            self.unit += abs(np.nan_to_num(objective_value(program, np.clip(sizes, program.lower, program.upper))))
        self.unit = self.unit or 1.0
        self.penalty = 1.0
        self.has_integers = bool((program.integer & (program.lower < program.upper)).any())

    def merit(self, iterate: _TrialPoint) -> float:
        return iterate.cost / self.unit + self.penalty * iterate.violation

    def step(self, centre: Floats, radius: float, tangents: list[Linear]) -> Solution:
        program, moving = self.program, self.moving
        max_step = radius * self.sizes[moving]
        max_step = np.where(program.integer[moving], np.maximum(max_step, 1.0), max_step)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[moving] = np.maximum(lower[moving], centre[moving] - max_step)
        upper[moving] = np.minimum(upper[moving], centre[moving] + max_step)
        builder = Builder(program.width)
        violations = builder.variables(len(program.smooth), 0.0)
        builder.at_most_zero(Linear.stack([rows - violations for rows in tangents]))
        builder.add_to_objective(violations.total() * (self.penalty * self.unit))
        return self.solve(join(replace(program, lower=lower, upper=upper, smooth=()), [builder.build()]))

    def iterate(self, solution: Solution) -> _TrialPoint:
        assert solution.point is not None
        point = solution.point[: self.program.width]
        return _TrialPoint(solution, point, objective_value(self.program, point), linearised(self.program, point))


def _has_point(solution: Solution) -> bool:
    return solution.point is not None and solution.termination != "unbounded"


def _minimise_continuous(subproblems: _Subproblems, centre: _TrialPoint) -> _TrialPoint:
    radius, seen = _FIRST_RADIUS, [centre.tangents]
    for _ in range(_MAX_STEPS):
        here = centre.tangents(centre.point)
        # A tangent that lies above the function at the centre shows that it is not convex there, and is lowered.
        tangents = [rows - 2 * np.maximum(rows(centre.point) - here, 0.0) for rows in seen[-_KEPT_TANGENTS:]]
        solution = subproblems.step(centre.point, radius, [centre.tangents, *tangents])
        if solution.point is None or not _has_point(solution):
            break
        predicted = subproblems.merit(centre) - solution.objective / subproblems.unit
        trial = subproblems.iterate(solution)
        gained = subproblems.merit(centre) - subproblems.merit(trial)
        seen.append(trial.tangents)
        if gained > max(0.05 * predicted, 0.0):
            centre, radius = trial, min(radius * (3 if gained > 0.6 * predicted else 1), MAX_SCALED_VALUE)
        else:
            radius *= 0.6
        still_violated = solution.point[subproblems.program.width :].sum() > _FEASIBLE
        settled = predicted <= _MIN_GAIN or radius < 1e-7
        if (still_violated or settled) and centre.violation > _FEASIBLE and subproblems.penalty < _MAX_PENALTY:
            subproblems.penalty *= 10 if settled else 2
            radius = max(radius, 1e-3)
        elif settled:
            break
    return centre


def _minimise_over_integers(subproblems: _Subproblems, centre: _TrialPoint) -> _TrialPoint:
    """Integer steps cannot be made small, so each infeasible point is cut off, and its violation adds to a margin."""
    subproblems.penalty = _INTEGER_PENALTY
    radius, seen, margin = _FIRST_RADIUS, [centre.tangents], np.zeros(len(centre.tangents))
    for _ in range(_MAX_INTEGER_STEPS):
        tangents = [rows + margin for rows in (centre.tangents, *seen[-_INTEGER_CUTS:])]
        if not _has_point(solution := subproblems.step(centre.point, radius, tangents)):
            break
        trial = subproblems.iterate(solution)
        seen.append(trial.tangents)
        improves = subproblems.merit(trial) < subproblems.merit(centre) - _MIN_GAIN
        if trial.violation > _FEASIBLE:
            weight = 0.3 if centre.violation <= _FEASIBLE else 1.0
            margin = margin + np.maximum(trial.tangents(trial.point), 0.0) * weight
            radius *= 1.5 if improves else 0.7
        elif improves or margin.max() > _MIN_MARGIN:
            margin, radius = margin / 4, radius * (2 if improves else 1)
        else:
            break
        centre = trial if improves else centre
    return centre


def solve_by_trust_region(
    program: Program, start: Floats, sizes: Floats, solve: Callable[[Program], Solution], first_step_only: bool = False
) -> Solution:
    """A point that satisfies the ordinary constraints, and the smooth ones if it can. The start may have NaNs."""
    subproblems, first = _Subproblems(program, sizes, solve), [linearised(program, start)]
    for radius in (0.02, 1.0, 1e3, np.inf):
        if (first_step := subproblems.step(start, radius, first)).termination != "infeasible":
            break
    if not _has_point(first_step):
        return first_step
    centre = subproblems.iterate(first_step)
    if not first_step_only:
        centre = (_minimise_over_integers if subproblems.has_integers else _minimise_continuous)(subproblems, centre)
    return replace(centre.solution, point=centre.point)

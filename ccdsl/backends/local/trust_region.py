"""Programs with smooth rows, by a sequence of programs in which those rows are linear, each within a box.

Every other row stays as it is, so integers, cones and large models are left to the back ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.backends.local.slsqp import FARTHEST, SMOOTH_TOLERANCE
from ccdsl.backends.request import Solution
from ccdsl.model import Linear
from ccdsl.program import Builder, Program, join
from ccdsl.program.feasibility import objective_value

_MOST_STEPS = 60
_MOST_INTEGER_STEPS = 12
_INTEGER_CUTS = 6
_REMEMBERED = 25  # earlier linearisations, which tell the model of curvature
_FIRST_RADIUS = 0.25
_MOST_PENALTY = 1e5
_INTEGER_PENALTY = 100.0
_LEAST_MARGIN = 3e-3
_GAIN = 1e-6
_HOLDS = SMOOTH_TOLERANCE / 10


def linearised(program: Program, point: Floats) -> Linear:
    """The smooth rows, to first order around a point."""
    values, slopes = zip(*(row.function(point[row.variables]) for row in program.smooth), strict=True)
    owner = np.repeat(np.arange(len(values)), [len(own) for own in slopes])
    variable = np.concatenate([row.variables for row in program.smooth])
    rows = Linear.from_terms(len(values), owner, variable, np.concatenate(slopes))
    return rows + (np.array(values) - rows(np.nan_to_num(point)))


@dataclass(frozen=True, eq=False)
class _Visit:
    solution: Solution
    point: Floats
    cost: float
    tangents: Linear

    @property
    def excess(self) -> float:
        return float(np.maximum(self.tangents(self.point), 0.0).sum())


class _Region:
    def __init__(self, program: Program, sizes: Floats, solve: Callable[[Program], Solution]) -> None:
        self.program, self.sizes, self.solve = program, sizes, solve
        self.moving: Ints = np.unique(np.concatenate([row.variables for row in program.smooth]))
        self.unit = float(program.objective.magnitude(sizes)[0] - abs(program.objective.offset[0]))
        if program.nonlinear_objective is not None:
            self.unit += abs(np.nan_to_num(objective_value(program, np.clip(sizes, program.lower, program.upper))))
        self.unit = self.unit or 1.0
        self.penalty = 1.0
        self.has_integers = bool((program.integer & (program.lower < program.upper)).any())

    def merit(self, visit: _Visit) -> float:
        return visit.cost / self.unit + self.penalty * visit.excess

    def step(self, centre: Floats, radius: float, tangents: list[Linear]) -> Solution:
        program, moving = self.program, self.moving
        reach = radius * self.sizes[moving]
        reach = np.where(program.integer[moving], np.maximum(reach, 1.0), reach)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[moving] = np.maximum(lower[moving], centre[moving] - reach)
        upper[moving] = np.minimum(upper[moving], centre[moving] + reach)
        builder = Builder(program.width)
        excess = builder.variables(len(program.smooth), 0.0)
        builder.at_most_zero(Linear.stack([rows - excess for rows in tangents]))
        elastic = join(replace(program, lower=lower, upper=upper, smooth=()), [builder.build()])
        return self.solve(replace(elastic, objective=program.objective + excess.total() * (self.penalty * self.unit)))

    def visit(self, solution: Solution) -> _Visit:
        assert solution.point is not None
        point = solution.point[: self.program.width]
        return _Visit(solution, point, objective_value(self.program, point), linearised(self.program, point))


def _is_found(solution: Solution) -> bool:
    return solution.point is not None and solution.termination != "unbounded"


def _descend(region: _Region, centre: _Visit) -> _Visit:
    radius, seen = _FIRST_RADIUS, [centre.tangents]
    for _ in range(_MOST_STEPS):
        here = centre.tangents(centre.point)
        # A tangent that lies above the row at the centre shows that it is not convex there, and is lowered.
        tangents = [rows - 2 * np.maximum(rows(centre.point) - here, 0.0) for rows in seen[-_REMEMBERED:]]
        solution = region.step(centre.point, radius, [centre.tangents, *tangents])
        if solution.point is None or not _is_found(solution):
            break
        promised, trial = region.merit(centre) - solution.objective / region.unit, region.visit(solution)
        gained = region.merit(centre) - region.merit(trial)
        seen.append(trial.tangents)
        if gained > max(0.05 * promised, 0.0):
            centre, radius = trial, min(radius * (3 if gained > 0.6 * promised else 1), FARTHEST)
        else:
            radius *= 0.6
        still_short = solution.point[region.program.width :].sum() > _HOLDS
        settled = promised <= _GAIN or radius < 1e-7
        if (still_short or settled) and centre.excess > _HOLDS and region.penalty < _MOST_PENALTY:
            region.penalty *= 10 if settled else 2
            radius = max(radius, 1e-3)
        elif settled:
            break
    return centre


def _over_integers(region: _Region, centre: _Visit) -> _Visit:
    """Integer steps cannot be made small. So each point that misses is cut off, and a margin learns from the misses."""
    region.penalty = _INTEGER_PENALTY
    radius, seen, margin = _FIRST_RADIUS, [centre.tangents], np.zeros(len(centre.tangents))
    for _ in range(_MOST_INTEGER_STEPS):
        solution = region.step(
            centre.point, radius, [rows + margin for rows in (centre.tangents, *seen[-_INTEGER_CUTS:])]
        )
        if not _is_found(solution):
            break
        trial = region.visit(solution)
        seen.append(trial.tangents)
        improves = region.merit(trial) < region.merit(centre) - _GAIN
        if trial.excess > _HOLDS:
            margin = margin + np.maximum(trial.tangents(trial.point), 0.0) * (0.3 if centre.excess <= _HOLDS else 1.0)
            radius *= 1.5 if improves else 0.7
        elif improves or margin.max() > _LEAST_MARGIN:
            margin, radius = margin / 4, radius * (2 if improves else 1)
        else:
            break
        centre = trial if improves else centre
    return centre


def by_trust_region(
    program: Program, start: Floats, sizes: Floats, solve: Callable[[Program], Solution], only_enter: bool = False
) -> Solution:
    """The point satisfies the ordinary rows, and the smooth ones if it can. The start may lack other variables."""
    region, first = _Region(program, sizes, solve), [linearised(program, start)]
    for radius in (0.02, 1.0, 1e3, np.inf):
        if (entered := region.step(start, radius, first)).termination != "infeasible":
            break
    if not _is_found(entered):
        return entered
    centre = region.visit(entered)
    if not only_enter:
        centre = (_over_integers if region.has_integers else _descend)(region, centre)
    return replace(centre.solution, point=centre.point)

"""Solving a program that has smooth constraints. The solve is local, so it proves no bound or infeasibility."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.local.slsqp import MAX_SCALED_VALUE, SMOOTH_TOLERANCE, solve_by_slsqp, suits_slsqp
from ccdsl.backends.local.trust_region import linearised, solve_by_trust_region
from ccdsl.backends.request import Request, Solution
from ccdsl.model import Linear
from ccdsl.program import Program
from ccdsl.program.feasibility import objective_value
from ccdsl.program.sizes import typical_sizes

# A trust-region step is only a proposal, so it is not solved exactly.
_STEP_GAP, _STEP_NODES = 1e-4, 200
_LOOSE_BOUND = 30


def _start(program: Program, given: Floats | None) -> Floats:
    start = np.full(program.width, np.nan)
    for constraint in program.smooth:
        start[constraint.variables] = constraint.start
    if given is not None:
        start[: len(given)] = np.where(np.isnan(given), start[: len(given)], given)
    return np.clip(np.where(program.lower == program.upper, program.lower, start), program.lower, program.upper)


def _sizes(program: Program, start: Floats) -> Floats:
    rows = Linear.stack([program.inequalities, linearised(program, start)])
    return np.fmax(typical_sizes(replace(program, inequalities=rows)), np.abs(start))


def _sizes_near(program: Program, start: Floats, sizes: Floats) -> Floats:
    """A bound far beyond the start and beyond all that the constraints suggest only stands for infinity."""
    free = np.full(program.width, np.inf)
    without_bounds = _sizes(replace(program, lower=-free, upper=free), start)
    return np.where((start != 0) & (sizes > _LOOSE_BOUND * without_bounds), without_bounds, sizes)


def solve_locally(
    program: Program, request: Request, solve: Callable[[Program, Request], Solution], has_time: Callable[[], bool]
) -> Solution:
    """A local optimum, by SLSQP where the program suits it and else by a trust region over calls of `solve`.

    If no point satisfies the smooth constraints, the nearest one found is given, with an infinite objective.
    """
    point: Floats | None
    start = _start(program, request.start)
    sizes = _sizes(program, start)

    def by_trust_region(begin: Floats, first_step_only: bool = False) -> Solution:
        step = replace(request, start=None, gap=max(request.gap, _STEP_GAP), node_limit=_STEP_NODES)
        return solve_by_trust_region(program, begin, sizes, lambda part: solve(part, step), first_step_only)

    def by_slsqp(continuous: Program, begin: Floats) -> Floats | None:
        is_suited = request.solver is None and suits_slsqp(continuous)
        return solve_by_slsqp(continuous, begin, _sizes_near(program, begin, sizes), has_time) if is_suited else None

    if np.isnan(start).any() and suits_slsqp(program) and (point := by_trust_region(start, True).point) is not None:
        start = point[: program.width]
        sizes = np.maximum(sizes, np.abs(start))
    solver, point = "slsqp", None if np.isnan(start).any() else by_slsqp(program, start)
    if point is None and request.is_spare_start and program.expressions:
        return Solution("limit", solver)  # each step of the trust region would be a global solve
    if point is None:
        stepped = by_trust_region(start)
        if stepped.point is None or stepped.termination == "unbounded":
            return _without_point(stepped)
        solver, point = stepped.solver, stepped.point
        lower, upper = (np.where(program.integer, np.round(point), bound) for bound in (program.lower, program.upper))
        better = by_slsqp(replace(program, lower=lower, upper=upper), point)
        if better is not None and _cost(program, better) <= _cost(program, point):
            point = better
    if np.any(np.abs(point) >= 0.5 * MAX_SCALED_VALUE * sizes):
        return _without_point(Solution("unbounded", solver))
    return Solution("limit", solver, point, _cost(program, point))


def _cost(program: Program, point: Floats) -> float:
    holds = all(smooth.function(point[smooth.variables])[0] <= SMOOTH_TOLERANCE for smooth in program.smooth)
    return objective_value(program, point) if holds else np.inf


def _without_point(solution: Solution) -> Solution:
    if solution.termination in ("interrupted", "failed"):
        return Solution(solution.termination, solution.solver, message=solution.message)
    message = "The problem seems unbounded." if solution.termination == "unbounded" else solution.message
    return Solution("limit", solution.solver, message=message)

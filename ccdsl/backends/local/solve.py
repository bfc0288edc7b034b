"""Solving a program that has smooth rows. The solve is local: it proves no bound, and never that there is no point."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.local.slsqp import FARTHEST, SMOOTH_TOLERANCE, by_slsqp, suits_slsqp
from ccdsl.backends.local.trust_region import by_trust_region, linearised
from ccdsl.backends.request import Request, Solution
from ccdsl.model import Linear
from ccdsl.program import Program
from ccdsl.program.feasibility import objective_value
from ccdsl.program.sizes import typical_sizes

_STEP_GAP = 1e-4
_STEP_NODES = 200


def _start(program: Program, given: Floats | None) -> Floats:
    start = np.full(program.width, np.nan)
    for row in program.smooth:
        start[row.variables] = row.start
    if given is not None:
        start[: len(given)] = np.where(np.isnan(given), start[: len(given)], given)
    return np.clip(np.where(program.lower == program.upper, program.lower, start), program.lower, program.upper)


def _sizes(program: Program, start: Floats) -> Floats:
    rows = Linear.stack([program.inequalities, linearised(program, start)])
    return np.fmax(typical_sizes(replace(program, inequalities=rows)), np.abs(start))


def solve_locally(
    program: Program,
    request: Request,
    solve: Callable[[Program, Request], Solution],
    has_time: Callable[[], bool],
) -> Solution:
    """If no point satisfies the smooth rows too, the nearest one found is given, with an infinite objective."""
    point: Floats | None
    start = _start(program, request.start)
    sizes = _sizes(program, start)

    def in_steps(begin: Floats, only_enter: bool = False) -> Solution:
        step = replace(request, start=None, gap=max(request.gap, _STEP_GAP), node_limit=_STEP_NODES)
        return by_trust_region(program, begin, sizes, lambda part: solve(part, step), only_enter)

    def in_process(own: Program, begin: Floats) -> Floats | None:
        return by_slsqp(own, begin, sizes, has_time) if request.solver is None and suits_slsqp(own) else None

    if np.isnan(start).any() and suits_slsqp(program) and (point := in_steps(start, True).point) is not None:
        start = point[: program.width]
        sizes = np.maximum(sizes, np.abs(start))
    solver, point = "slsqp", None if np.isnan(start).any() else in_process(program, start)
    if point is None:
        stepped = in_steps(start)
        if stepped.point is None or stepped.termination == "unbounded":
            return _without_point(stepped)
        solver, point = stepped.solver, stepped.point
        lower, upper = (np.where(program.integer, np.round(point), bound) for bound in (program.lower, program.upper))
        better = in_process(replace(program, lower=lower, upper=upper), point)
        if better is not None and _cost(program, better) <= _cost(program, point):
            point = better
    if np.any(np.abs(point) >= 0.5 * FARTHEST * sizes):
        return _without_point(Solution("unbounded", solver))
    return Solution("limit", solver, point, _cost(program, point))


def _cost(program: Program, point: Floats) -> float:
    holds = all(row.function(point[row.variables])[0] <= SMOOTH_TOLERANCE for row in program.smooth)
    return objective_value(program, point) if holds else np.inf


def _without_point(solution: Solution) -> Solution:
    if solution.termination in ("interrupted", "failed"):
        return Solution(solution.termination, solution.solver, message=solution.message)
    message = "The problem seems unbounded." if solution.termination == "unbounded" else solution.message
    return Solution("limit", solution.solver, message=message)

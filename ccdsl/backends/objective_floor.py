"""Solving a program whose objective the variables' bounds do not limit from below.

While its relaxation is unbounded, SCIP may call any point optimal; and an interior-point solver takes a distant
optimum for none. So they are asked for the greater of the objective and a floor. An optimum above the floor is the
program's optimum. If it lies on the floor, the floor is lowered, until an improving curve proves unboundedness.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.choice import needs_branching_on_nonlinear
from ccdsl.backends.rays import improving_curve
from ccdsl.backends.request import OnProgress, Request, Solution
from ccdsl.backends.rescaled import SolveContext, combine_solutions, solve_rescaled
from ccdsl.backends.units import Units
from ccdsl.model import Sum
from ccdsl.program import Builder, Program, join
from ccdsl.program.feasibility import magnitudes, objective_value
from ccdsl.program.network import expression_ranges
from ccdsl.program.presolve import presolve
from ccdsl.program.propagation import propagator_of
from ccdsl.program.sizes import typical_sizes

_MAX_FLOORS = 6  # each is ten thousand times as deep as the last
_NODES_FOR_A_RAY = 500  # the search for a ray is only a heuristic
_FLOOR_DEPTH = 1e4  # of the floor, in typical sizes of the objective
_INFINITE_DEPTH = 1e9  # a floor this deep is as good as none


def solve_with_floors(program: Program, units: Units, context: SolveContext) -> Solution:
    """Solve, with floors if need be. The verdict is valid if the nonconvex functions are regular."""
    solution, sizes = None, units.sizes
    if not (needs_branching_on_nonlinear(program, context.request.solver) and _lacks_lower_bound(program, sizes)):
        solution = _solve_once(program, units, context)
        if not solution.doubtful or solution.bound > -np.inf or not _lacks_lower_bound(program, sizes):
            return solution

    def solve(floored: Program, floored_units: Units, on_progress: OnProgress | None) -> Solution:
        return _solve_once(floored, floored_units, replace(context, on_progress=on_progress))

    for _ in range(_MAX_FLOORS):
        if solution is not None and (unbounded := proved_unbounded(program, solution, sizes, context)) is not None:
            return unbounded
        deeper, is_on_floor = _solve_above_floor(program, units, solve, context.on_progress)
        solution = deeper if solution is None else combine_solutions(solution, deeper)
        if deeper.point is None or not is_on_floor or not context.budget.has_time():
            break
        units = Units(np.maximum(units.sizes, np.abs(deeper.point)), deeper.point)
    assert solution is not None
    return solution


def proved_unbounded(program: Program, solution: Solution, sizes: Floats, context: SolveContext) -> Solution | None:
    """The solution as `unbounded`, if a curve from its point shows that."""
    if solution.point is None or solution.bound > -np.inf or solution.termination == "interrupted":
        return None

    def solve(rays: Program) -> Solution:
        if (reduced := presolve(rays)) is None:
            return Solution("infeasible", "")
        request = Request(node_limit=_NODES_FOR_A_RAY, gap=0.5)  # any ray will do
        return _solve_once(reduced, Units(typical_sizes(reduced)), SolveContext(request, context.budget))

    if (curve := improving_curve(program, solution.point, sizes, solve)) is None:
        return None
    return replace(solution, termination="unbounded", message="", doubtful=False, diverging=np.flatnonzero(curve.speed))


def _solve_once(program: Program, units: Units, context: SolveContext) -> Solution:
    propagator = cache(lambda: propagator_of(program))  # most solves never need it
    return solve_rescaled(
        program, units, context, lambda value: None if (built := propagator()) is None else built.enclosure(value)
    )


def _objective_size(program: Program, sizes: Floats) -> float:
    size = float(program.objective.magnitude(sizes)[0])
    if program.nonlinear_objective is None:
        return size
    point = np.clip(sizes, program.lower, program.upper)
    nonlinear_size = float(np.nan_to_num(magnitudes([program.nonlinear_objective], point)[0], posinf=0.0))
    return size + nonlinear_size or 1.0


def _lacks_lower_bound(program: Program, sizes: Floats) -> bool:
    least = float(program.objective.bounds(program.lower, program.upper)[0][0])
    if program.nonlinear_objective is not None:
        least += expression_ranges([program.nonlinear_objective], program.lower, program.upper)[0, 0]
    return not least >= -_INFINITE_DEPTH * _objective_size(program, sizes)


def _solve_above_floor(
    program: Program,
    units: Units,
    solve: Callable[[Program, Units, OnProgress | None], Solution],
    on_progress: OnProgress | None,
) -> tuple[Solution, bool]:
    """The solution with one floor, and whether it lies on that floor, in which case it is doubtful."""
    size = _objective_size(program, units.sizes)
    builder, clear_of_floor = Builder(program.width), -_FLOOR_DEPTH * size / 2
    level = builder.variables(1, -_FLOOR_DEPTH) * size
    if program.nonlinear_objective is None:
        builder.at_most_zero(program.objective - level)
    else:
        builder.nonlinear(Sum(((program.objective - level).leaf(0), program.nonlinear_objective), (1.0, 1.0)))

    def above_floor(bound: float) -> float:
        return bound if bound > clear_of_floor else -np.inf

    near = None if units.near is None else np.append(units.near, objective_value(program, units.near) / size)
    solution = solve(
        replace(join(program, [builder.build()]), objective=level, nonlinear_objective=None),
        replace(units, sizes=np.append(units.sizes, 1.0), near=near),
        on_progress and (lambda value, bound: on_progress(value, above_floor(bound))),
    )
    solution = replace(solution, bound=above_floor(solution.bound), duals=None)
    if solution.point is None:
        return solution, False
    point = solution.point[: program.width]
    value = objective_value(program, point)
    solution = replace(solution, point=point, objective=value, bound=min(solution.bound, value))
    if value > clear_of_floor or solution.termination == "interrupted":
        return solution, False
    return replace(solution, termination="limit", bound=-np.inf, doubtful=True), True

"""An objective that the variables' bounds give no floor.

While its relaxation is unbounded, SCIP may call any point optimal; and an interior-point solver takes a distant
optimum for none. So they are asked for the greater of the objective and a floor. An optimum above the floor is the
program's own, and one on the floor shows the way to a better point.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.request import OnProgress, Solution
from ccdsl.backends.units import Units
from ccdsl.model import Sum
from ccdsl.program import Builder, Program, join
from ccdsl.program.feasibility import magnitudes, objective_value
from ccdsl.program.network import expression_ranges

_DEPTH = 1e4  # of the floor, in typical sizes of the objective
_ENDLESS = 1e9  # a floor this deep is as good as none


def _objective_size(program: Program, sizes: Floats) -> float:
    size = float(program.objective.magnitude(sizes)[0])
    if program.nonlinear_objective is None:
        return size
    point = np.clip(sizes, program.lower, program.upper)
    curved = float(np.nan_to_num(magnitudes([program.nonlinear_objective], point)[0], posinf=0.0))
    return size + curved or 1.0


def lacks_floor(program: Program, sizes: Floats) -> bool:
    least = float(program.objective.bounds(program.lower, program.upper)[0][0])
    if program.nonlinear_objective is not None:
        least += expression_ranges([program.nonlinear_objective], program.lower, program.upper)[0, 0]
    return not least >= -_ENDLESS * _objective_size(program, sizes)


def solve_with_floor(
    program: Program,
    units: Units,
    solve: Callable[[Program, Units, OnProgress | None], Solution],
    on_progress: OnProgress | None,
) -> tuple[Solution, bool]:
    """Also whether the solution lies on the floor. It is then doubtful."""
    size = _objective_size(program, units.sizes)
    builder, clear_of_floor = Builder(program.width), -_DEPTH * size / 2
    level = builder.variables(1, -_DEPTH) * size
    if program.nonlinear_objective is None:
        builder.at_most_zero(program.objective - level)
    else:
        builder.nonlinear(Sum(((program.objective - level).leaf(0), program.nonlinear_objective), (1.0, 1.0)))

    def above_floor(bound: float) -> float:
        return bound if bound > clear_of_floor else -np.inf

    near = None if units.near is None else np.append(units.near, objective_value(program, units.near) / size)
    found = solve(
        replace(join(program, [builder.build()]), objective=level, nonlinear_objective=None),
        replace(units, sizes=np.append(units.sizes, 1.0), near=near),
        on_progress and (lambda value, bound: on_progress(value, above_floor(bound))),
    )
    found = replace(found, bound=above_floor(found.bound), duals=None)
    if found.point is None:
        return found, False
    point = found.point[: program.width]
    value = objective_value(program, point)
    found = replace(found, point=point, objective=value, bound=min(found.bound, value))
    if value > clear_of_floor or found.termination == "interrupted":
        return found, False
    return replace(found, termination="limit", bound=-np.inf, doubtful=True), True

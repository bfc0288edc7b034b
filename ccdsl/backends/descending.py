"""A solver's account of a program, pursued downwards for as long as the objective seems to have no floor."""

from dataclasses import replace
from functools import cache

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.choice import needs_branching_on_nonlinear
from ccdsl.backends.floored import lacks_floor, solve_with_floor
from ccdsl.backends.rays import improving_curve
from ccdsl.backends.request import OnProgress, Request, Solution
from ccdsl.backends.rescaled import Session, reconciled, solve_rescaled
from ccdsl.backends.units import Units
from ccdsl.program import Program
from ccdsl.program.presolve import presolve
from ccdsl.program.propagation import propagator_of
from ccdsl.program.sizes import typical_sizes

_MOST_FLOORS = 6  # each is ten thousand times as deep as the last
_NODES_FOR_A_RAY = 500


def descend(program: Program, units: Units, session: Session) -> Solution:
    """Its verdict can be trusted if the nonconvex functions are regular. It is `unbounded` only by a checked curve."""
    found, sizes = None, units.sizes
    if not (needs_branching_on_nonlinear(program, session.request.solver) and lacks_floor(program, sizes)):
        found = _by_solver(program, units, session)
        if not found.doubtful or found.bound > -np.inf or not lacks_floor(program, sizes):
            return found

    def solve(floored: Program, floored_units: Units, on_progress: OnProgress | None) -> Solution:
        return _by_solver(floored, floored_units, replace(session, on_progress=on_progress))

    for _ in range(_MOST_FLOORS):
        if found is not None and (unbounded := proved_unbounded(program, found, sizes, session)) is not None:
            return unbounded
        deeper, is_on_floor = solve_with_floor(program, units, solve, session.on_progress)
        found = deeper if found is None else reconciled(found, deeper)
        if deeper.point is None or not is_on_floor or not session.budget.has_time():
            break
        units = Units(np.maximum(units.sizes, np.abs(deeper.point)), deeper.point)
    assert found is not None
    return found


def proved_unbounded(program: Program, found: Solution, sizes: Floats, session: Session) -> Solution | None:
    """The solution as `unbounded`, if a curve from its point shows that."""
    if found.point is None or found.bound > -np.inf or found.termination == "interrupted":
        return None

    def solve(rays: Program) -> Solution:
        if (reduced := presolve(rays)) is None:
            return Solution("infeasible", "")
        request = Request(node_limit=_NODES_FOR_A_RAY, gap=0.5)  # any ray will do
        return _by_solver(reduced, Units(typical_sizes(reduced)), Session(request, session.budget))

    if (curve := improving_curve(program, found.point, sizes, solve)) is None:
        return None
    return replace(found, termination="unbounded", message="", doubtful=False, diverging=np.flatnonzero(curve.speed))


def _by_solver(program: Program, units: Units, session: Session) -> Solution:
    propagator = cache(lambda: propagator_of(program))  # most solves never need it
    return solve_rescaled(
        program, units, session, lambda value: None if (own := propagator()) is None else own.enclosure(value)
    )

"""What one claim of a solver is worth: its points are checked, and its bound is believed only if the units were fit."""

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.messages import Claim
from ccdsl.backends.request import Duals, Request, Solution
from ccdsl.backends.units import FAR, finer_sizes
from ccdsl.program import Program, violation
from ccdsl.program.feasibility import TOLERANCE, largest_part, objective_value
from ccdsl.program.scaling import Scaled

ACCURACY = 1e-7  # the least gap that can be asked of a solver
_NOISE = 1e-9  # of a number of order one
_LARGEST_INTEGER = 1e12


@dataclass(frozen=True, eq=False)
class Reading:
    solution: Solution
    raw_point: Floats | None = None  # the solver's best, feasible or not
    blurred: bool = False  # units taken from that point might do better
    finer: Floats | None = None  # the units were too coarse; these factors would mend them


def is_answer(program: Program, point: Floats, sizes: Floats) -> bool:
    return violation(program, point, sizes) <= TOLERANCE and bool(np.isfinite(objective_value(program, point)))


def read_claim(claim: Claim, solver: str, program: Program, scaled: Scaled, sizes: Floats, request: Request) -> Reading:
    if claim.ending == "infeasible" and not claim.points:
        return Reading(Solution("infeasible", solver, message=claim.message))
    points = [_snapped(program, point[: program.width] * scaled.variables) for point in claim.points]
    raw_point = points[0] if points and np.isfinite(points[0]).all() else None
    finer = None if raw_point is None else finer_sizes(scaled, raw_point)
    if request.start is not None and len(request.start) == program.width and claim.ending != "optimal":
        points.append(_snapped(program, request.start))
        points.sort(key=lambda point: float(np.nan_to_num(objective_value(program, point), nan=np.inf)))
    point = next((own for own in points if is_answer(program, own, sizes if finer is None else sizes * finer)), None)
    value = np.inf if point is None else objective_value(program, point)
    bound = (claim.bound - ACCURACY * (finer is not None)) * scaled.objective
    is_finished = claim.ending not in ("limit", "interrupted", "crashed")
    solution = Solution("limit", solver, point, value, min(bound, value), message=claim.message, doubtful=is_finished)

    strain = 0.0 if raw_point is None else _strain(scaled, raw_point, solver)
    tolerance = max(request.gap, ACCURACY) * abs(value) + ACCURACY * scaled.objective
    is_trusted = strain <= 1 and bound <= value + tolerance and claim.ending != "infeasible"
    if not is_trusted or (finer is not None and program.expressions):
        message = "the values went beyond the solver's accuracy, so there may be no optimum"
        solution = replace(solution, bound=-np.inf, message=message)

    if claim.ending in ("limit", "interrupted"):
        return Reading(replace(solution, termination=claim.ending), raw_point)
    if claim.ending == "optimal" and point is not None and point is raw_point:
        gap = abs(value - bound) if np.isfinite(bound) else 0.0  # some of cvxpy's solvers tell no bound
        if is_trusted and gap <= tolerance and finer is None:
            duals = claim.duals and _unscaled_duals(claim.duals, scaled)
            solution = replace(solution, termination="optimal", duals=duals, doubtful=False)
        is_sharp = gap <= max(request.gap, ACCURACY) * abs(value) + _NOISE * scaled.objective * (abs(value) <= gap)
        is_settled = solution.termination == "optimal" and is_sharp and (strain < 0.03 or solver == "scip")
        return Reading(solution, raw_point, not is_settled, finer)
    if claim.ending == "optimal":
        solution = replace(solution, message="the solver's best point breaks a constraint")
    if point is None or claim.ending in ("crashed", "failed"):
        solution = replace(solution, termination="failed")
    return Reading(solution, raw_point, claim.ending != "crashed" or strain > 1 / FAR, finer)


def _strain(scaled: Scaled, point: Floats, solver: str) -> float:
    """How far the point has left order one, as a share of what the solver's tolerances can bear."""
    program, inner = scaled.program, point / scaled.variables
    strain = float(np.abs(inner[program.integer]).max(initial=0)) / _LARGEST_INTEGER
    if solver == "highs":  # a vertex does not depend on the tolerances
        return strain
    strain = max(strain, float(np.abs(inner[~program.integer]).max(initial=0)) / FAR**2)
    if not program.expressions:
        return strain
    # The cone that stands for a square or a reciprocal loses twice the digits.
    return max(strain, largest_part(program.expressions, inner) / (FAR**2 if solver == "scip" else FAR))


def _snapped(program: Program, point: Floats) -> Floats:
    return np.clip(np.where(program.integer, np.round(point), point), program.lower, program.upper) + 0.0


def _unscaled_duals(duals: Duals, scaled: Scaled) -> Duals:
    def unscaled(values: Floats, units: Floats) -> Floats:
        return values[: len(units)] * scaled.objective / units

    return Duals(
        unscaled(duals.inequalities, scaled.inequalities),
        unscaled(duals.equalities, scaled.equalities),
        unscaled(duals.cones, scaled.cones),
    )

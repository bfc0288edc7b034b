"""Checking a solver's claim: its points are tested, and its bound is kept only if the program was well scaled."""

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.messages import Claim
from ccdsl.backends.request import Duals, Request, Solution
from ccdsl.backends.units import SCALE_LIMIT, finer_sizes
from ccdsl.program import Program, violation
from ccdsl.program.feasibility import TOLERANCE, largest_part, objective_value
from ccdsl.program.scaling import ScaledProgram

ACCURACY = 1e-7  # the least gap that can be asked of a solver
REFUTATION_MARGIN = 100 * ACCURACY  # relative: a point must beat a bound by this much to refute it
GAP_SHARE = 0.9  # of the gap is asked for, as it is measured again after the point is rounded and unscaled
NOISE = 1e-9  # a smaller part of a number of order one is rounding error
_LARGEST_INTEGER = 1e12  # beyond it, a solver's integrality test means nothing
_SAFE_GROWTH = 0.03  # above it, new units may still sharpen an optimum


@dataclass(frozen=True, eq=False)
class CheckedClaim:
    """The solution that a claim supports, and what it tells of the scaling."""

    solution: Solution
    raw_point: Floats | None = None  # the solver's best, feasible or not
    needs_rescaling: bool = False  # units taken from that point might do better
    finer: Floats | None = None  # the units were too coarse; these factors would correct them


def is_feasible(program: Program, point: Floats, sizes: Floats) -> bool:
    return violation(program, point, sizes) <= TOLERANCE and bool(np.isfinite(objective_value(program, point)))


def check_claim(
    claim: Claim, solver: str, program: Program, scaled: ScaledProgram, sizes: Floats, request: Request
) -> CheckedClaim:
    if claim.ending == "infeasible" and not claim.points:
        return CheckedClaim(Solution("infeasible", solver, message=claim.message))
    points = [_snapped(program, point[: program.width] * scaled.variables) for point in claim.points]
    raw_point = points[0] if points and np.isfinite(points[0]).all() else None
    finer = None if raw_point is None else finer_sizes(scaled, raw_point)
    if request.start is not None and len(request.start) == program.width and claim.ending != "optimal":
        points.append(_snapped(program, request.start))
        points.sort(key=lambda point: float(np.nan_to_num(objective_value(program, point), nan=np.inf)))
    checked_sizes = sizes if finer is None else sizes * finer
    point = next((candidate for candidate in points if is_feasible(program, candidate, checked_sizes)), None)
    value = np.inf if point is None else objective_value(program, point)
    bound = (claim.bound - ACCURACY * (finer is not None)) * scaled.objective
    is_finished = claim.ending not in ("limit", "interrupted", "crashed")
    solution = Solution("limit", solver, point, value, min(bound, value), message=claim.message, doubtful=is_finished)

    growth = 0.0 if raw_point is None else _growth(scaled, raw_point, solver)
    tolerance = max(request.gap, ACCURACY) * abs(value) + ACCURACY * scaled.objective
    is_trusted = growth <= 1 and bound <= value + tolerance and claim.ending != "infeasible"
    if not is_trusted or (finer is not None and program.expressions):
        message = "the values went beyond the solver's accuracy, so there may be no optimum"
        solution = replace(solution, bound=-np.inf, message=message)

    if claim.ending in ("limit", "interrupted"):
        return CheckedClaim(replace(solution, termination=claim.ending), raw_point)
    if claim.ending == "optimal" and point is not None and point is raw_point:
        gap = abs(value - bound) if np.isfinite(bound) else 0.0  # some of cvxpy's solvers tell no bound
        if is_trusted and gap <= tolerance and finer is None:
            duals = claim.duals and _unscaled_duals(claim.duals, scaled)
            solution = replace(solution, termination="optimal", duals=duals, doubtful=False)
        is_gap_closed = gap <= max(request.gap, ACCURACY) * abs(value) + NOISE * scaled.objective * (abs(value) <= gap)
        is_settled = solution.termination == "optimal" and is_gap_closed and (growth < _SAFE_GROWTH or solver == "scip")
        return CheckedClaim(solution, raw_point, not is_settled, finer)
    if claim.ending == "optimal":
        solution = replace(solution, message="the solver's best point violates a constraint")
    if point is None or claim.ending in ("crashed", "failed"):
        solution = replace(solution, termination="failed")
    return CheckedClaim(solution, raw_point, claim.ending != "crashed" or growth > 1 / SCALE_LIMIT, finer)


def _growth(scaled: ScaledProgram, point: Floats, solver: str) -> float:
    """The size of the scaled point, as a share of the most for which the solver's tolerances are still valid."""
    program, inner = scaled.program, point / scaled.variables
    growth = float(np.abs(inner[program.integer]).max(initial=0)) / _LARGEST_INTEGER
    if solver == "highs":  # a vertex does not depend on the tolerances
        return growth
    growth = max(growth, float(np.abs(inner[~program.integer]).max(initial=0)) / SCALE_LIMIT**2)
    if not program.expressions:
        return growth
    # The cone that stands for a square or a reciprocal loses twice the digits.
    return max(growth, largest_part(program.expressions, inner) / (SCALE_LIMIT**2 if solver == "scip" else SCALE_LIMIT))


def _snapped(program: Program, point: Floats) -> Floats:
    return np.clip(np.where(program.integer, np.round(point), point), program.lower, program.upper) + 0.0


def _unscaled_duals(duals: Duals, scaled: ScaledProgram) -> Duals:
    def unscaled(values: Floats, units: Floats) -> Floats:
        return values[: len(units)] * scaled.objective / units

    return Duals(
        unscaled(duals.inequalities, scaled.inequalities),
        unscaled(duals.equalities, scaled.equalities),
        unscaled(duals.cones, scaled.cones),
    )

"""The outline, in the plane of two variables, of the very program that a method had solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.backends.request import Request
from ccdsl.model import Linear
from ccdsl.program import Program, is_convex
from ccdsl.solving.session import Session

_FLAT = 1e-3  # of the window: a bulge that no eye would see
_MOST_CORNERS = 120
_SCAN_LINES = 25
_SECONDS_PER_SOLVE = 2.0

Extreme = Callable[[Floats, float | None], Floats | None]


@dataclass(frozen=True, eq=False)
class Outline:
    path: Floats  # a row per point; a row of NaN lifts the pen
    remark: str = ""


def outline(session: Session, program: Program, ids: Ints, low: Floats, high: Floats) -> Outline:
    """Within a window, and with the two variables free to be fractions."""
    lower, upper, integer = program.lower.copy(), program.upper.copy(), program.integer.copy()
    lower[ids], upper[ids], integer[ids] = np.maximum(lower[ids], low), np.minimum(upper[ids], high), False
    nothing = Linear.constant(np.zeros(1))
    boxed = replace(program, lower=lower, upper=upper, integer=integer, objective=nothing, nonlinear_objective=None)
    size, unfinished = high - low, list[str]()

    def extreme(direction: Floats, across: float | None) -> Floats | None:
        """The furthest point in a direction, perhaps on one upright line. The window is the unit square here."""
        probe = replace(boxed, objective=Linear.from_terms(1, np.zeros(2, int), ids, -direction / size))
        if across is not None:
            probe = replace(probe, lower=lower.copy(), upper=upper.copy())
            probe.lower[ids[0]] = probe.upper[ids[0]] = low[0] + across * size[0]
        with session.using("tracing", session.budget.part(cap=_SECONDS_PER_SOLVE)):
            solution = session.solve(probe, Request(session.settings.solver, gap=1e-4))
        if session.budget.stopped == "interrupted":
            raise KeyboardInterrupt
        if solution.termination not in ("optimal", "infeasible") and (solution.point is None or not program.smooth):
            unfinished.append(solution.termination)
        return None if solution.point is None else (solution.point[ids] - low) / size

    convex = not (integer.any() or len(boxed.indicators.rows) or boxed.smooth) and (boxed.is_conic or is_convex(boxed))
    path = _hull(extreme) if convex else _scanned(extreme)
    remarks = ["may have holes, which are not traced"] * (not convex) + ["traced in part"] * bool(unfinished)
    if not (path or unfinished):
        remarks = ["it allows no point in this picture"]
    return Outline(low + np.reshape(path, (-1, 2)) * size, "; ".join(remarks))


def _hull(extreme: Extreme) -> list[Floats]:
    """Anticlockwise. Each side is pushed outwards until the set has nothing beyond it."""
    points = (extreme(np.array(way, float), None) for way in ((1, 0), (0, 1), (-1, 0), (0, -1)))
    corners = [corner for corner in points if corner is not None]
    corners += corners[:1]
    side = 0
    while side < len(corners) - 1 and len(corners) < _MOST_CORNERS:
        along = corners[side + 1] - corners[side]
        if (length := np.hypot(*along)) > _FLAT:
            outwards = np.array([along[1], -along[0]]) / length
            beyond = extreme(outwards, None)
            if beyond is not None and outwards @ (beyond - corners[side]) > _FLAT:
                corners.insert(side + 1, beyond)
                continue
        side += 1
    if len(corners) > 2:
        places = np.array(corners) - corners[0]
        along, aside = np.linalg.svd(places)[2] @ places.T
        if np.ptp(aside) < _FLAT:  # under an equality; there and back again would fill the gaps of a dashed line
            return [corners[along.argmin()], corners[along.argmax()]]
    return corners


def _scanned(extreme: Extreme) -> list[Floats]:
    """The lowest and the highest point on each of some upright lines."""
    left, right = (extreme(np.array([way, 0.0]), None) for way in (-1, 1))
    if left is None or right is None:
        return []
    lines = np.linspace(left[0] + 1e-5, right[0] - 1e-5, _SCAN_LINES).tolist()
    points = [extreme(np.array([0.0, way]), across) for way in (-1, 1) for across in lines[::-way]]
    return [np.full(2, np.nan) if point is None else point for point in (*points, points[0])]

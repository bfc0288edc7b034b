"""Exponential cones with a varying scale, which SCIP would take for nonconvex, enforced by their tangent planes.

For every ratio r, `exponent + (1 - r) * scale <= exp(-r) * limit` holds on the cone; together these planes make it.
"""

import math
from typing import Any

import pyscipopt
from pyscipopt import SCIP_RESULT

Triple = tuple[Any, Any, Any]  # variables: exponent, scale, limit

_FIRST_RATIOS = (-8.0, -4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0)
_STEEPEST = 18.0  # steeper planes have coefficients that SCIP reads as zero
_TOLERANCE = 3e-8  # above SCIP's feasibility tolerance, or a plane that it deems met would be added for ever


def add_exponential_cones(model: Any, triples: list[Triple]) -> None:
    handler = _TangentHandler(triples)
    model.includeConshdlr(handler, "exponential", "exponential cones", enfopriority=-70, chckpriority=-4000020)
    model.addPyCons(model.createCons(handler, "exponential", propagate=False))
    model.setParam("misc/usesymmetry", 0)
    for triple in triples:
        for ratio in _FIRST_RATIOS:
            _add_plane(model, triple, ratio)


def _plane(ratio: float) -> tuple[float, float, float]:
    """The coefficients of the tangent plane, the largest of order one."""
    unit = math.exp(min(ratio, 0.0))
    return unit, unit * (1 - ratio), -unit * math.exp(-ratio)


def _add_plane(model: Any, triple: Triple, ratio: float) -> None:
    model.addCons(pyscipopt.quicksum(weight * part for weight, part in zip(_plane(ratio), triple, strict=True)) <= 0)


def _cutting_ratio(exponent: float, scale: float, limit: float) -> float | None:
    """The ratio of a plane that cuts the point off, if there is one."""
    scale, limit = max(scale, 1e-300), max(limit, 1e-300)
    ratios = [min(max(ratio, -_STEEPEST), _STEEPEST) for ratio in (exponent / scale, math.log(limit) - math.log(scale))]
    excess, ratio = max(
        (sum(a * b for a, b in zip(_plane(r), (exponent, scale, limit), strict=True)), r) for r in ratios
    )
    return ratio if excess > _TOLERANCE else None


class _TangentHandler(pyscipopt.Conshdlr):  # type: ignore[misc]
    def __init__(self, triples: list[Triple]) -> None:
        self._triples = triples

    def _cuts(self, solution: Any) -> list[tuple[Triple, float]]:
        ratios = ((t, _cutting_ratio(*(self.model.getSolVal(solution, part) for part in t))) for t in self._triples)
        return [(triple, ratio) for triple, ratio in ratios if ratio is not None]

    def conscheck(self, _constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.INFEASIBLE if self._cuts(solution) else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        cuts = self._cuts(None)
        for triple, ratio in cuts:
            _add_plane(self.model, triple, ratio)
        return {"result": SCIP_RESULT.CONSADDED if cuts else SCIP_RESULT.FEASIBLE}

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.SOLVELP if self._cuts(None) else SCIP_RESULT.FEASIBLE}

    def conslock(self, _constraint: Any, kind: Any, down: int, up: int) -> None:
        for triple in self._triples:
            for part in triple:
                self.model.addVarLocksType(part, kind, down + up, down + up)

"""Removing a solver's noise from its point."""

from collections.abc import Callable

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.model import Model
from ccdsl.reformulations.problem import Problem

_AFFORDABLE = 1e-7  # of the objective's terms: what snapping may cost while a cheaper point would do


def closed_form_verdicts(model: Model, point: Floats) -> list[verify.Verdict | None]:
    """For each entry of each chance constraint; None where there is no closed form."""
    return [
        None if estimate is None else verify.judge(estimate, risk, "none").verdict
        for constraint in model.chances
        for estimate, risk in zip(verify.closed_form(model, constraint, point), constraint.risk.tolist(), strict=True)
    ]


def snapped_point(problem: Problem, raw: Floats, noise: Callable[[], float]) -> Floats | None:
    """The roundest point near a solver's that satisfies the ordinary constraints, followed by the lifted variables."""
    model, count = problem.written, len(problem.written.variables)
    candidates = verify.snapped(model, raw[:count])
    values = [problem.value(point) for point in candidates]
    dearest = values[-1] + _AFFORDABLE * (problem.base.objective.magnitude(raw)[0] + abs(values[-1]))
    pairs = zip(candidates, values, strict=True)
    feasible = [(point, value) for point, value in pairs if np.isfinite(value) and not verify.breaches(model, point)]
    feasible.sort(key=lambda pair: pair[1] > dearest and pair[1] > dearest + noise())
    if not feasible:
        return None
    points = [point for point, _ in feasible]
    holding = (point for point in points if len(points) > 1 and "violated" not in closed_form_verdicts(model, point))
    return np.append(next(holding, points[0]), raw[count : problem.base.width])

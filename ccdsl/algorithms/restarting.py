"""A relaxation's solution as another place to start from, or as an answer in its own right."""

from collections.abc import Sequence
from dataclasses import replace

from ccdsl import verify
from ccdsl.algorithms.iterate import Attempt
from ccdsl.algorithms.successive_approximation import from_start
from ccdsl.arrays import Floats
from ccdsl.backends.request import Solution
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.base import alike
from ccdsl.solving.attempts import attempt, checked
from ccdsl.solving.checking import check, cleaned
from ccdsl.solving.session import Run


def improve_from(run: Run, reformulations: Sequence[Reformulation], point: Floats) -> None:
    """The point satisfies the ordinary constraints, but perhaps not the chance constraints."""
    cost = run.problem.value(point)
    start = Attempt(tuple(reformulations), run.problem.base, Solution("limit", run.solver or "", point, cost))
    if not any(own.tuning or own.sizes or own.smoothed for own in reformulations):
        found = None
        if any(own.refinement for own in reformulations):
            found = from_start(run, start)
        elif any(own.program.smooth for own in reformulations):
            found = attempt(run, reformulations, start)
        if found is not None and _would_gain(run, found.cost):
            checked(run, found)
    if _would_gain(run, cost) and _may_hold(run, start, all(own.method == "exact" for own in reformulations)):
        before = run.best
        check(run, replace(start, reformulations=tuple(map(_for_any_point, reformulations))))
        run.best = run.best if run.has_answer else before


def _for_any_point(reformulation: Reformulation) -> Reformulation:
    """The point does not come from this lowering's rows, so it has their guarantee only if that can be tested."""
    if reformulation.holds and reformulation.program.smooth:
        return reformulation
    guarantees, summary = (
        alike("none", reformulation.constraint),
        "the solution of a relaxation, which the check confirms",
    )
    return replace(
        reformulation, guarantees=guarantees, summary=summary, holds=None, tuned=False, shares=None, smoothed=None
    )


def _would_gain(run: Run, cost: float) -> bool:
    best = run.best
    return cost < (best.value - 0.01 * run.slack(best) if best and best.passed else float("inf"))


def _may_hold(run: Run, start: Attempt, is_exact: bool) -> bool:
    """Where no closed form tells, only a model with exact forms has a relaxation that is worth a full check."""
    model, point = run.problem.written, cleaned(run, start)
    return point is not None and all(
        is_exact if estimate is None else verify.judge(estimate, risk, "none").verdict != "violated"
        for constraint in model.chances
        for estimate, risk in zip(verify.closed_form(model, constraint, point), constraint.risk.tolist(), strict=True)
    )

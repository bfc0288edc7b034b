"""A relaxation's solution as another place to start from, or as an answer in its own right."""

from collections.abc import Sequence
from dataclasses import replace

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.backends.request import Solution
from ccdsl.methods import Lowering
from ccdsl.methods.base import alike
from ccdsl.search.answer import Attempt
from ccdsl.search.attempts import attempt, checked
from ccdsl.search.checking import check, cleaned
from ccdsl.search.improving.refining import from_start
from ccdsl.search.run import Run


def improve_from(run: Run, lowerings: Sequence[Lowering], point: Floats) -> None:
    """The point satisfies the ordinary constraints, but perhaps not the chance constraints."""
    cost = run.problem.value(point)
    start = Attempt(tuple(lowerings), run.problem.base, Solution("limit", run.solver or "", point, cost))
    if not any(own.tuning or own.sizes or own.smoothed for own in lowerings):
        found = None
        if any(own.refinement for own in lowerings):
            found = from_start(run, start)
        elif any(own.program.smooth for own in lowerings):
            found = attempt(run, lowerings, start)
        if found is not None and _would_gain(run, found.cost):
            checked(run, found)
    if _would_gain(run, cost) and _may_hold(run, start, all(own.method == "exact" for own in lowerings)):
        before = run.best
        check(run, replace(start, lowerings=tuple(map(_for_any_point, lowerings))))
        run.best = run.best if run.has_answer else before


def _for_any_point(lowering: Lowering) -> Lowering:
    """The point does not come from this lowering's rows, so it has their guarantee only if that can be tested."""
    if lowering.holds and lowering.program.smooth:
        return lowering
    guarantees, summary = alike("none", lowering.family), "the solution of a relaxation, which the check confirms"
    return replace(
        lowering, guarantees=guarantees, summary=summary, holds=None, tuned=False, shares=None, smoothed=None
    )


def _would_gain(run: Run, cost: float) -> bool:
    best = run.best
    return cost < (best.value - 0.01 * run.slack(best) if best and best.passed else float("inf"))


def _may_hold(run: Run, start: Attempt, is_exact: bool) -> bool:
    """Where no closed form tells, only a model with exact forms has a relaxation that is worth a full check."""
    model, point = run.problem.written, cleaned(run, start)
    return point is not None and all(
        is_exact if estimate is None else verify.judge(estimate, risk, "none").verdict != "violated"
        for family in model.chances
        for estimate, risk in zip(verify.closed_form(model, family, point), family.risk.tolist(), strict=True)
    )

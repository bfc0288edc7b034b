"""Letting lowerings learn from one solution after another: risk shares, anchors and rays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.iterate import Attempt
from ccdsl.model import Linear
from ccdsl.program import join
from ccdsl.reformulations import Reformulation
from ccdsl.solving.attempts import BUILDING_GRACE, attempt
from ccdsl.solving.checking import cleaned_for_methods
from ccdsl.solving.rounding import solver_noise
from ccdsl.solving.session import Run
from ccdsl.watchdog import OutOfTime

_MOST_ROUNDS = 40
_MOST_POLISHES = 12
_SETTLED = 3e-6  # a relative change in the objective, twice running
_SPARES = (1e-5, 3e-4, 1e-2)  # of the risk
_JUMP = 1e-3  # of the objective
_RESERVED = 0.25  # of the time left, to turn the last proposal into an answer


def refined(run: Run, first: Attempt) -> Attempt:
    """Follow the lowerings' refinements from an attempt until the objective settles. The result can be relied on."""
    current = best = first
    calm, noise = 0, solver_noise(run.problem, first)
    with run.stage("improving", share=1 - _RESERVED):
        for _ in range(_MOST_ROUNDS):
            following = _step(run, current) if current.solved else None
            if following is None:
                break
            change = abs(following.cost - current.cost)
            calm = calm + 1 if change <= _SETTLED * abs(following.cost) + 10 * noise else 0
            current = following
            if _is_reliable(run, current) and (current.cost < best.cost or not _is_reliable(run, best)):
                best = current
            if not any(own.refinement for own in current.reformulations):
                break
            if calm == 2 or (_is_elastic(current) and change <= 1e-4 * current.cost):
                break
        if current is first and not run.has_time():
            return first  # not even one step fitted, so what time is left goes to the check
    last = polished(run, _finished(run, current))
    if last.solved and (not _is_reliable(run, best) or (last.cost <= best.cost and _is_reliable(run, last))):
        return last
    return best


def from_generous_start(run: Run, reformulations: Sequence[Reformulation]) -> Attempt | None:
    """Start from the far side, in case a row that is idle (a product that is not made) is worth waking."""
    looser = [
        own.refinement.generous() if own.refinement and own.refinement.generous else own for own in reformulations
    ]
    if all(new is old for new, old in zip(looser, reformulations, strict=True)):
        return None
    return from_start(run, attempt(run, looser))


def from_start(run: Run, start: Attempt) -> Attempt | None:
    """Refine from a point that need not satisfy the chance constraints."""
    found, problem, point = _reliably_refined(run, start), run.problem, start.solution.point
    if found is not None or point is None or not problem.base.integer.any():
        return found
    # A step is true only near its point, and integers leap. Held fixed, they cannot.
    base, whole = problem.base, np.round(point[: problem.base.width])
    lower, upper = (np.where(base.integer, whole, ends) for ends in (base.lower, base.upper))
    try:
        run.problem = replace(problem, base=replace(base, lower=lower, upper=upper), is_restricted=True)
        return _reliably_refined(run, start)
    finally:
        run.problem = problem


def _reliably_refined(run: Run, start: Attempt) -> Attempt | None:
    proposal = _step(run, start) if start.solved else None
    found = None if proposal is None else refined(run, proposal)
    return found if found is not None and _is_reliable(run, found) else None


def polished(run: Run, current: Attempt) -> Attempt:
    """Anchor again until the solution satisfies the true rows."""
    for _ in range(_MOST_POLISHES):
        if not current.solved or _is_reliable(run, current) or (following := _step(run, current)) is None:
            break
        current = following
    return current


def _step(run: Run, current: Attempt) -> Attempt | None:
    if not run.has_time():
        return None
    parts = zip(current.reformulations, current.own_points(), strict=True)
    try:
        reformulations = run.budget.enforce(
            lambda: [own.refinement.advance(point) if own.refinement else own for own, point in parts], BUILDING_GRACE
        )
    except OutOfTime:
        return None
    following = attempt(run, reformulations, current)
    if following.solution.termination == "infeasible":
        following = _least_overshoot(run, reformulations) or following
    return following if following.solved else None


class _Elastic(Attempt):
    """An attempt whose objective is how far the risks are overshot."""


def _is_elastic(found: Attempt) -> bool:
    return isinstance(found, _Elastic)


def _least_overshoot(run: Run, reformulations: Sequence[Reformulation]) -> Attempt | None:
    loose = [own.refinement.elastic() if own.refinement and own.refinement.elastic else own for own in reformulations]
    ends = run.problem.base.width + np.cumsum([own.program.width - own.width for own in loose])
    lasts = ends[[new is not old for new, old in zip(loose, reformulations, strict=True)]] - 1
    if not len(lasts):
        return None
    program = join(run.problem.base, [own.program for own in loose])
    program = replace(program, objective=Linear.variables(lasts).total(), nonlinear_objective=None)
    return _Elastic(tuple(loose), program, run.solve(program))


def _proposes(found: Attempt) -> bool:
    return any(own.refinement and own.refinement.finish for own in found.reformulations)


def _finished(run: Run, current: Attempt) -> Attempt:
    """Rows that pinch the point, as both ends of a range do, admit it only if the shares have something to spare."""
    if not current.solved or not _proposes(current):
        return current
    final = _with_final_shares(run, current)
    for spare in _SPARES:
        # With integers, a point that is lost gives way to a far worse one.
        jumped = final.program.integer.any() and final.cost - current.cost > _JUMP * abs(current.cost)
        if (final.solved and not jumped) or not run.has_time() or _is_elastic(current):
            break
        parts = zip(current.reformulations, current.own_points(), strict=True)
        wary = [
            own.refinement.sparing(point, spare) if own.refinement and own.refinement.sparing else own
            for own, point in parts
        ]
        if (proposal := attempt(run, wary, current)).solved:
            final = min(final, _with_final_shares(run, proposal), key=lambda own: (not own.solved, own.cost))
    return final


def _with_final_shares(run: Run, current: Attempt) -> Attempt:
    parts = zip(current.reformulations, current.own_points(), strict=True)
    final = [own.refinement.finish(point) if own.refinement and own.refinement.finish else own for own, point in parts]
    return attempt(run, final, current)


def _is_reliable(run: Run, found: Attempt) -> bool:
    if not found.solved or _proposes(found):
        return False
    tests = [own.holds for own in found.reformulations if own.holds]
    point = cleaned_for_methods(run, found) if tests else np.zeros(0)
    return point is not None and all(holds(point).all() for holds in tests)

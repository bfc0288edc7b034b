"""What a solve does for statistics that are not convex, or that rest on samples: several starts, and margins."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.backends.request import Request
from ccdsl.bounds.relaxations.individual import individual_relaxation
from ccdsl.model import Model
from ccdsl.program import Program, join
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.statistics.base import Sampling
from ccdsl.solving.checking import next_confidence
from ccdsl.solving.incumbent import Answer
from ccdsl.solving.registry import choices_for
from ccdsl.solving.session import Session
from ccdsl.solving.stages import find_answer

FEW_SAMPLES = 32  # for a global solve of a nonconvex statistic
FEW_NODES = 300  # of branch and bound in it

_RANDOM_STARTS = 5
_SHARE_FOR_STARTS, _SHARE_FOR_A_START = 0.3, 0.3  # of the time left
_SCREENING_SAMPLES = 2**11
_MOST_MARGINS = 5
_SPARE = 0.75  # of the check's half-width, since the next check has samples of its own


def variant(session: Session, model: Model, sampling: Sampling, margins: dict[str, Floats] | None = None) -> Problem:
    """The session's problem with other samples, another start, or margins."""
    model = replace(model, objective=None) if model.objective and model.objective.event else model
    return Problem.of(model, session.problem.context.seed, session.problem.method, sampling, margins)


def relaxed(problem: Problem) -> Program:
    """With each inequality of a chance constraint taken alone."""
    return join(problem.base, [individual_relaxation(one, problem.context) for one in problem.context.model.chances])


def choose_start(session: Session, model: Model) -> None:
    """A local solver ends where it began on a plateau, so the best of several local optima is its start."""
    if not session.problem.base.smooth:
        return
    count, best, least = len(model.variables), None, np.inf
    with session.stage("trying several starts", _SHARE_FOR_STARTS):
        for start in _starts(session, model):
            if not session.budget.has_time():
                break
            program = relaxed(variant(session, model, Sampling(samples=_SCREENING_SAMPLES, start=start)))
            with session.stage(session.stage_name, _SHARE_FOR_A_START):
                solution = session.solve(program, Request(session.settings.solver, is_spare_start=best is not None))
            if solution.point is not None and solution.objective < least:
                best, least = solution.point[:count], solution.objective
    if best is not None:
        session.problem = variant(session, model, Sampling(start=best))


def _starts(session: Session, model: Model) -> Iterator[Floats | None]:
    count, context = len(model.variables), session.problem.context
    program = relaxed(variant(session, model, Sampling(samples=FEW_SAMPLES, is_explicit=True)))
    with session.proving(session.stage_name, _SHARE_FOR_A_START):
        first = None if program.smooth else session.solve(program, Request(gap=1e-2, node_limit=FEW_NODES)).point
    if first is not None:
        yield first[:count]
    yield None
    sizes = (
        typical_sizes(program)[:count]
        if first is None
        else np.abs(first[:count]) + 1e-3 * typical_sizes(program)[:count]
    )
    lower = np.where(
        np.isfinite(context.lower[:count]), context.lower[:count], np.minimum(context.upper[:count], 0) - 2 * sizes
    )
    upper = np.where(np.isfinite(context.upper[:count]), context.upper[:count], np.maximum(lower, 0) + 2 * sizes)
    yield from context.rng("starts").uniform(lower, np.maximum(lower, upper), (_RANDOM_STARTS, count))


def find_answer_with_margins(session: Session, model: Model) -> None:
    """After `find_answer`. A limit that is met on the search's samples alone is tightened by what the check found."""
    incumbent, margins, before = session.incumbent, dict[str, Floats](), dict[str, Floats]()
    answer = incumbent.answer
    if answer is None:
        return
    start = answer.point
    for turn in range(_MOST_MARGINS):
        if answer is None:  # the margins left no point
            margins = {name: (margin + before.get(name, 0.0)) / 2 for name, margin in margins.items()}
        elif answer.passed or not (wider := _widened(session, before := margins, answer, turn)):
            return
        else:
            margins, start = wider, answer.point
        if not session.budget.has_time():
            return
        inner = session.on(variant(session, model, replace(session.problem.sampling, start=start), margins))
        with session.stage("leaving a margin"):
            find_answer(inner, choices_for(inner.problem))
        if (answer := inner.incumbent.answer) is not None:
            incumbent.offer(answer)


def _widened(session: Session, margins: dict[str, Floats], answer: Answer, turn: int) -> dict[str, Floats]:
    """Empty if a wider margin could help no row."""
    problem, solved, found = answer.iterate.problem, answer.iterate.point, answer.statistics
    if found is None or solved is None:
        return {}
    failed = {finding.name for finding in found.findings if finding.verdict != "met"}
    if problem.training is not problem.written and not problem.written.is_two_stage:
        # Held-out rows are used again at each turn, so they must have no say in the next point.
        rng, confidence = problem.context.rng("margins"), next_confidence(session)
        found = verify.check_statistics(problem.training, answer.point, rng, confidence, session.budget)
    wider, is_helped = dict(margins), False
    for constraint in problem.written.constraints:
        if (excess := found.excess.get(constraint.name)) is not None:
            value, _, high = excess
            believed, before = constraint.rows.evaluate(solved), margins.get(constraint.name, 0 * value)
            spare = (turn + 1) * np.maximum(_SPARE * (high - value), np.minimum(high, high - believed) / 10)
            wanted = np.where(constraint.equality, np.nan, np.nan_to_num(high - believed + spare, posinf=0.0))
            wider[constraint.name] = np.fmax(before, wanted)
            is_helped |= constraint.name in failed and bool((wider[constraint.name] > before).any())
    return wider if is_helped else {}

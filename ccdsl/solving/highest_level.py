"""For a model without an answer: the highest level that each chance constraint could be asked to reach."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.interface import Fixed, Iterate
from ccdsl.model import ChanceConstraint, Model
from ccdsl.reformulations import Guarantee, Reformulation
from ccdsl.solving.checking import offer
from ccdsl.solving.incumbent import Answer
from ccdsl.solving.level_search import LevelSearch
from ccdsl.solving.session import Session

_MOST_CONSTRAINTS = 3  # with more suspects, no one level is likely to be the cause


def note_highest_levels(session: Session, model: Model, suspects: Sequence[ChanceConstraint]) -> None:
    """Each in turn, while the other constraints hold."""
    with session.proving("finding the highest level within reach"):
        for constraint in suspects if len(suspects) <= _MOST_CONSTRAINTS else ():
            if not session.budget.has_time():
                break
            others = tuple(other for other in model.chances if other is not constraint)
            search = LevelSearch(session, replace(model, chances=others), constraint)
            search.run()
            answer, ceiling = search.best and search.best.incumbent.answer, 1 - search.least_risk
            level = 1 - max(estimate.most for estimate in search.check(answer.point)) if answer else 0.0
            if answer and level >= constraint.level.max():
                _adopt(session, answer)
                return
            if level > 0:
                subject = "every entry of " * (len(constraint) > 1) + f"`{constraint.name}`"
                limit = f", and no level above {_percent(ceiling, True)}" if level <= ceiling < 1 else ""
                session.note(f"For {subject} a level of {_percent(level, False)} can be reached{limit}.")
            if level <= ceiling <= constraint.level.min() and search.least_risk and not session.incumbent.is_complete:
                session.incumbent.record("infeasible", f"`{constraint.name}` cannot reach its level.")


def _percent(level: float, upward: bool) -> str:
    """Rounded away from the claim that is made of it."""
    digits = max(2, -math.floor(math.log10(level))) if level < 0.999 else 5
    scaled = level * 10 ** (digits + 2)
    return f"{(-(-scaled // 1) if upward else scaled // 1) / 10**digits:.{digits}f}%"


def _adopt(session: Session, answer: Answer) -> None:
    """A point that was found on the way to the highest level may meet the level that was asked."""
    problem = session.problem
    constraints = {constraint.name: constraint for constraint in problem.context.model.chances}

    def for_model(part: Reformulation) -> Fixed:
        constraint = constraints[part.constraint.name].take(part.constraint.entries)
        guarantee = Guarantee.of("none", constraint, is_local=True, is_tuned=True)
        return Fixed(replace(part.as_heuristic(part.summary, guarantee), constraint=constraint, write=lambda _: None))

    point = np.zeros(problem.base.width)
    point[: len(answer.point) - 1] = answer.point[:-1]
    treatments = list(map(for_model, answer.iterate.reformulations))
    offer(session, Iterate.at(problem, treatments, point, answer.iterate.solution.solver))
    if session.incumbent.has_answer:
        session.note("This point was found in the search for the highest level, whatever its objective.")

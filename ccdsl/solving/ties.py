"""Strict inequalities that can tie with positive probability.

The methods solve the closure of an event. That relaxes the model, so its bounds hold, but its answer or its ray may
rest on a tie. The event with a small margin on each such inequality is a restriction, and does not.
"""

from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.logic import for_each_comparison
from ccdsl.reformulations.row_terms import with_terms_added
from ccdsl.reformulations.sampled.scales import reference_point, standard_deviations
from ccdsl.solving.bounding import prove_bound
from ccdsl.solving.checking import offer
from ccdsl.solving.registry import choices_for
from ccdsl.solving.session import Session
from ccdsl.solving.stages import find_answer

_MARGINS = (1e-4, 1e-2)  # of an inequality's standard deviation at a typical point


def find_answer_without_ties(session: Session, model: Model) -> None:
    """After `find_answer` on the closure."""
    incumbent = session.incumbent
    if incumbent.is_complete or not any(verify.may_tie(model, constraint).any() for constraint in model.chances):
        return
    was_refuted = incumbent.status == "unverified"
    incumbent.allow_nonconvex_gap()
    for margin in _MARGINS:
        inner = session.nested(_with_margins(session, model, margin))
        find_answer(inner, choices := choices_for(inner.problem))
        if inner.incumbent.answer is None:
            prove_bound(inner, [choice.treatment for choice in choices])  # its relaxations give other starts
        if inner.incumbent.status == "unbounded":
            incumbent.record("unbounded", inner.incumbent.reason)
            return
        if inner.incumbent.answer is None:
            break
        iterate = inner.incumbent.answer.iterate
        treatments = tuple(map(_restricted, iterate.treatments))
        answer = offer(session, replace(iterate, problem=session.problem, treatments=treatments))
        if answer and answer.passed:
            if answer is incumbent.answer:
                session.note("A tie fails a strict inequality, so the answer keeps a small margin from it.")
            return
    if was_refuted and not incumbent.has_answer:
        session.note(
            "The best point of the event's closure rests on a tie, which fails a strict inequality, and no point was "
            "found that keeps a margin from it."
        )


def _restricted(treatment: Treatment) -> Treatment:
    """What is exact for the event with a margin is conservative for the event as written."""
    guarantee = treatment.reformulation.guarantee
    kinds = tuple("safe" if kind == "exact" else kind for kind in guarantee.kinds)
    return Fixed(replace(treatment.reformulation, guarantee=replace(guarantee, kinds=kinds, is_local=True)))


def _with_margins(session: Session, model: Model, margin: float) -> Model:
    context = session.problem.context

    def separated(constraint: ChanceConstraint) -> ChanceConstraint:
        deviations = standard_deviations(context, session.problem.training, constraint, reference_point(context))
        rows = with_terms_added(constraint.rows, margin * deviations * verify.may_tie(model, constraint))
        return replace(constraint, rows=rows, strict=np.zeros(len(rows), bool))

    return replace(model, chances=tuple(for_each_comparison(constraint, separated) for constraint in model.chances))

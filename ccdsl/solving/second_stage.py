"""What a solve does for a second stage: outcomes without recourse join the search, and a conflict is named."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.model import Model, Samples
from ccdsl.model.two_stage import blocks_of
from ccdsl.model.two_stage.critical_outcomes import critical_outcomes
from ccdsl.solving.registry import choices_for
from ccdsl.solving.session import Session
from ccdsl.solving.stages import find_answer
from ccdsl.solving.statistics import variant
from ccdsl.solving.wording import listed

_MOST_ROUNDS = 6


def find_answer_with_failures(session: Session, model: Model) -> None:
    """After `find_answer`. The outcomes in which the check found no recourse must have some in the next search."""
    answer, sampling = session.incumbent.answer, session.problem.sampling
    for _ in range(_MOST_ROUNDS):
        if answer is None or answer.statistics is None or not session.budget.has_time():
            return
        # Held-out observations must stay out of the search.
        if not answer.statistics.failures or session.problem.written is not session.problem.training:
            return
        added = [(first, _with_vertices(model, first, samples)) for first, samples in answer.statistics.failures]
        sampling = replace(sampling, failures=(*sampling.failures, *added))
        inner = session.on(variant(session, model, sampling))
        with session.stage("adding outcomes that had no recourse"):
            find_answer(inner, choices_for(inner.problem))
        if inner.incumbent.status == "infeasible":
            session.incumbent.record("infeasible", inner.incumbent.reason)
        if (answer := inner.incumbent.answer) is not None:
            session.incumbent.offer(answer)


def _with_vertices(model: Model, first: int, samples: Samples) -> Samples:
    """Other samples would fail a little further out, so each is also moved to the nearest vertex of the support."""
    block = next(block for block in blocks_of(model) if block.variables[0] == first)
    (low, high), values = critical_outcomes(model, block).ends, samples.values
    nearest = np.where(values - low <= high - values, low, high)
    return Samples(
        samples.ids, np.unique(np.vstack([values, np.where(np.isfinite(high - low), nearest, values)]), axis=0)
    )


def why_infeasible(model: Model) -> str:
    """For a model that is proved infeasible with its second stage, though it may not be without."""
    names = dict.fromkeys(f"`{one.name}`" for one in model.second_stage)
    if not names:
        return "No plan meets all the constraints, whatever its recourse."
    others = " and meets the other constraints" * bool(model.constraints or model.chances)
    return f"No plan has recourse that satisfies {listed(names)} in every outcome{others}."

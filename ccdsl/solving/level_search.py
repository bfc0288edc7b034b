"""The highest level at which an event can be made to hold.

At a trial level, the inequalities are given a common margin and the margin is maximised. The point's own probability is
then the next trial level (Dinkelbach's iteration), and a proof that the margin is negative bounds the level from above.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.measurement import measuring_budget
from ccdsl.arrays import Floats
from ccdsl.budget import GRACE
from ccdsl.diagnostics import SolverError
from ccdsl.model import ABSENT, ChanceConstraint, IndexedVariable, Model, Objective, Rows, Variables
from ccdsl.model.index import Index
from ccdsl.model.logic import comparisons_of, for_each_comparison
from ccdsl.model.observations import split_held_out
from ccdsl.reformulations.check_margin import MOST_VALUES, check_samples
from ccdsl.reformulations.row_terms import with_terms_added
from ccdsl.reformulations.sampled.scales import reference_point, standard_deviations
from ccdsl.solving.bounding import prove_bound
from ccdsl.solving.checking import LEAST_CHECK_SECONDS, VALUES_IN_HASTE, next_confidence
from ccdsl.solving.incumbent import NONCONVEX_GAP
from ccdsl.solving.registry import choices_for
from ccdsl.solving.session import Session
from ccdsl.solving.stages import find_answer
from ccdsl.watchdog import OutOfTime

_FIRST_RISK = 0.4  # under one half, where the usual forms are convex
_MOST_TRIALS = 14
_TRIAL_GAP = 1e-4
_MOST_MARGIN = 3.0  # in standard deviations of each inequality
_VANISHED = 1e-6  # of the last standard deviation: one that the variables cancel is no unit
_LEAST_RISK = 1e-9
_LEAST_LEVEL = 1e-12  # a smaller one is lost in the rounding of its risk
_LEAST_BLIND_LEVEL = 1e-3  # that is tried without a point that reaches it
_MEASURED_VALUES = 5e6  # sampled to measure one trial


def _with_margin(model: Model, event: ChanceConstraint, risk: float, deviations: Floats) -> Model:
    old, margin = model.variables, len(model.variables)
    variables = Variables(
        (*old.statements, IndexedVariable("(margin)", Index.scalar(), margin, event.span)),
        np.append(old.lower, -np.inf),
        np.append(old.upper, _MOST_MARGIN),
        np.append(old.integer, False),
        np.append(old.recourse, False),
    )

    def with_margin(listed: ChanceConstraint) -> ChanceConstraint:
        has_margin = listed.rows_with_randomness()
        if listed is not event:  # in a disjunction, a margin on what no decision moves would only hold the others back
            has_margin &= listed.rows.have_variables(np.ones(margin, bool))
        return replace(listed, rows=with_terms_added(listed.rows, deviations * has_margin, margin))

    risks = np.full(len(event), risk)
    demanded = replace(for_each_comparison(event, with_margin), level=1 - risks, risk=risks, taken=None)
    # One is added so that a relative gap means something at a margin of zero.
    value = Rows.from_terms(1, np.zeros(2, int), np.full(2, ABSENT), np.array([ABSENT, margin]), np.ones(2))
    objective = Objective(None, "maximize", value, event.span)
    return replace(model, variables=variables, objective=objective, chances=(*model.chances, demanded))


class LevelSearch:
    """The model does not demand the event, and its objective is ignored. Over several entries the worst one counts."""

    def __init__(self, session: Session, model: Model, event: ChanceConstraint) -> None:
        context = session.problem.context
        self._session, self._model, self._event = session, model, event
        self._training = split_held_out(model, context.seed)[0]
        self._comparisons, reference = comparisons_of(event), reference_point(context)
        self._deviations = standard_deviations(context, session.problem.training, self._comparisons, reference)
        self._noise = 0.0
        self.risk = 1.0  # of the best point, as the search estimates it
        self.stated_risk = 1.0  # the same, but never zero on the word of samples
        self.least_risk = 0.0  # proved: no point has this risk or less, unless it is zero
        self.best: Session | None = None  # whose answer is that point; its last variable is the margin

    def run(self, is_gap_of_risk: bool = False, least_level: float = _LEAST_BLIND_LEVEL) -> None:
        """The gap is relative to the level, or to the risk."""
        has_time, risk, gap = self._session.budget.has_time, _FIRST_RISK, self._session.settings.gap or NONCONVEX_GAP

        def tolerance() -> float:
            return 0.9 * gap * (self.risk if is_gap_of_risk else 1 - self.risk)

        for _ in range(_MOST_TRIALS):
            has_gained = self._trial(risk, is_for_bound=False)
            step, lower_level = min(tolerance(), self._scale / 100), min((1 - risk) / 4, (1 - risk) ** 1.6)
            if self.risk <= max(_LEAST_RISK, 2 * self._noise) or not has_time():
                break
            if not self._has_level and lower_level > max(least_level, 2 * self._noise):
                risk = 1 - lower_level
            elif self._has_level and (has_gained or risk < self.risk - 2 * step):
                risk = self.risk - step
            else:
                break
        hoped = min(self.risk - tolerance(), 1 if self._has_level else 1 - _LEAST_BLIND_LEVEL)
        if hoped > self.least_risk + 1e-9 * min(hoped, 1 - hoped) and has_time():
            self._trial(hoped, is_for_bound=True)

    def check(self, point: Floats) -> list[verify.Estimate]:
        """The event's risks at a point, on samples that the search has not seen."""
        session, model, event = self._session, self._session.problem.written, self._event
        samples = check_samples(model, event, MOST_VALUES if session.budget.has_time() else VALUES_IN_HASTE)
        rng, confidence = session.problem.context.rng(f"check of {event.name}"), next_confidence(session)
        budget = session.budget.at_least(LEAST_CHECK_SECONDS)
        return verify.estimate(model, event, point[: len(model.variables)], rng, confidence, samples, budget)

    @property
    def _scale(self) -> float:
        return min(self.risk, 1 - self.risk)

    @property
    def _has_level(self) -> bool:
        """Whether the best point's level can be told from zero."""
        return 1 - self.risk >= max(_LEAST_LEVEL, 2 * self._noise)

    def _trial(self, risk: float, is_for_bound: bool) -> bool:
        """Whether it found a better point."""
        session = self._session
        inner = session.nested(_with_margin(self._model, self._event, risk, self._deviations), gap=_TRIAL_GAP)

        def solve() -> None:
            find_answer(inner, choices := choices_for(inner.problem))
            if is_for_bound:
                prove_bound(inner, [choice.treatment for choice in choices])

        try:
            with suppress(OutOfTime, SolverError):  # one trial is lost; another level may fare better
                session.budget.enforce(solve, GRACE / 2)
        except KeyboardInterrupt:
            session.budget.interrupt()
        if inner.incumbent.bound > -1 + 1e-6 or inner.incumbent.status == "infeasible":  # the margin is negative
            self.least_risk = max(self.least_risk, risk)
        has_gained = self._consider(inner)
        session.report()
        return has_gained

    def _consider(self, inner: Session) -> bool:
        answer, problem = inner.incumbent.answer, inner.problem
        others = (finding for one in self._model.chances for finding in answer.findings[one.name]) if answer else ()
        if answer is None or any(finding.verdict != "met" for finding in others):
            return False
        point, samples = answer.point[:-1], check_samples(self._training, self._event, _MEASURED_VALUES)
        rng, budget = problem.context.rng("reach"), measuring_budget(self._session.budget)
        estimates = verify.estimate(self._training, self._event, point, rng, problem.confidence, samples, budget)
        risk = float(np.nan_to_num([estimate.failure for estimate in estimates], nan=1.0).max())
        has_gained = risk < self.risk - max(self._noise, 1e-5 * self._scale) or self.best is None
        if has_gained or risk < self.risk:
            self.risk, self.best = risk, inner
            self.stated_risk = float(np.nan_to_num([estimate.stated_failure for estimate in estimates], nan=1.0).max())
            self._noise = max(estimate.most - estimate.least for estimate in estimates) / 8
            old = self._deviations
            new = standard_deviations(problem.context, problem.training, self._comparisons, point)
            # A margin at its cap has no one best point, and a unit that followed that point would grow for ever.
            most = old if answer.point[-1] > 0.99 * _MOST_MARGIN else np.inf
            self._deviations = np.where(new > _VANISHED * old, np.minimum(new, most), old)
        return has_gained

"""The highest level at which an event can be made to hold.

At a trial level, the rows are given a common margin and the margin is maximised. The point's own probability is then
the next trial level (Dinkelbach's iteration), and a proof that the margin is negative bounds the level from above.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.budget import GRACE
from ccdsl.diagnostics import SolverError
from ccdsl.model import ABSENT, ChanceConstraint, IndexedVariable, Model, Objective, Rows, Variables
from ccdsl.model.index import Index
from ccdsl.model.observations import split_rows
from ccdsl.reformulations.check_margin import check_samples
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.sampled.scales import reference_point, standard_deviations
from ccdsl.solving.session import NONCONVEX_GAP, Run
from ccdsl.solving.stages import bound, seek
from ccdsl.watchdog import OutOfTime

_FIRST_RISK = 0.4
_MOST_TRIALS = 14
_MOST_MARGIN = 3.0  # in spreads of each row
_VANISHED = 1e-6  # of the last spread: one that the variables cancel is no unit
_LEAST_RISK = 1e-9
_LEAST_LEVEL = 1e-12  # a smaller one is lost in the rounding of its risk
_LEAST_BLIND_LEVEL = 1e-3
_FOR_MEASURING = 0.3  # of the time left, at most
_NUMBERS_DRAWN = 5e6


def _with_margin(model: Model, event: ChanceConstraint, risk: float, spreads: Floats) -> Model:
    old, rows, number = model.variables, event.rows, len(model.variables)
    variables = Variables(
        (*old.families, IndexedVariable("(margin)", Index.scalar(), number, event.span)),
        np.append(old.lower, -np.inf),
        np.append(old.upper, _MOST_MARGIN),
        np.append(old.integer, False),
        np.append(old.recourse, False),
    )
    random = np.flatnonzero(event.rows_with_randomness())
    row, coefficient = np.append(rows.row, random), np.append(rows.coefficient, spreads[random])
    numbers = np.append(rows.random, np.full(len(random), ABSENT))
    variable = np.append(rows.variable, np.full(len(random), number))
    demanded = replace(
        event,
        rows=Rows.from_terms(len(rows), row, numbers, variable, coefficient, rows.nonlinear),
        level=np.full(len(event), 1 - risk),
        risk=np.full(len(event), risk),
        taken=None,
    )
    # One is added so that a relative gap means something at a margin of zero.
    value = Rows.from_terms(1, np.zeros(2, int), np.full(2, ABSENT), np.array([ABSENT, number]), np.ones(2))
    objective = Objective(None, "maximize", value, event.span)
    return replace(model, variables=variables, objective=objective, chances=(*model.chances, demanded))


class LevelSearch:
    """The model does not demand the event, and its objective is ignored. Over several entries the worst one counts."""

    def __init__(self, run: Run, model: Model, event: ChanceConstraint) -> None:
        self._run, self._model, self._event = run, model, event
        self._searched = split_rows(model, run.problem.context.seed)[0]
        self._spreads = standard_deviations(
            run.problem.context, run.problem.searched, event, reference_point(run.problem.context)
        )
        self._noise = 0.0
        self.risk = 1.0  # of the best point, as the search estimates it
        self.stated_risk = 1.0  # the same, but never zero on the word of samples
        self.least_risk = 0.0  # proved: no point has this risk or less, unless it is zero
        self.best: Run | None = None  # whose best answer is that point; its last variable is the margin

    def carry_out(self, gap_of_risk: bool = False, least_level: float = _LEAST_BLIND_LEVEL) -> None:
        """The gap is relative to the level, or to the risk. No lower level is tried without a point that reaches it."""
        run, risk = self._run, _FIRST_RISK
        gap = run.problem.settings.gap or NONCONVEX_GAP

        def slack() -> float:
            return 0.9 * gap * (self.risk if gap_of_risk else 1 - self.risk)

        for _ in range(_MOST_TRIALS):
            gained = self._trial(risk, proving=False)
            step = min(slack(), self._scale / 100)
            if self.risk <= max(_LEAST_RISK, 2 * self._noise) or not run.has_time():
                break
            lower_level = min((1 - risk) / 4, (1 - risk) ** 1.6)
            if not self._has_level and lower_level > max(least_level, 2 * self._noise):
                risk = 1 - lower_level
            elif self._has_level and (gained or risk < self.risk - 2 * step):
                risk = self.risk - step
            else:
                break
        hoped = self.risk - slack() if self._has_level else min(self.risk - slack(), 1 - _LEAST_BLIND_LEVEL)
        if hoped > self.least_risk + 1e-9 * min(hoped, 1 - hoped) and run.has_time():
            self._trial(hoped, proving=True)

    @property
    def _scale(self) -> float:
        return min(self.risk, 1 - self.risk)

    @property
    def _has_level(self) -> bool:
        """Whether the best point's level can be told from zero."""
        return 1 - self.risk >= max(_LEAST_LEVEL, 2 * self._noise)

    def _trial(self, risk: float, proving: bool) -> bool:
        """Whether it found a better point."""
        run, settings = self._run, replace(self._run.problem.settings, gap=1e-4)
        inner = run.within(Problem.of(_with_margin(self._model, self._event, risk, self._spreads), settings))

        def solve() -> None:
            reformulations = inner.problem.reformulations()
            seek(inner, reformulations)
            if proving:
                bound(inner, reformulations)

        try:
            with suppress(OutOfTime, SolverError):  # one trial is lost; another level may fare better
                run.budget.enforce(solve, GRACE / 2)
        except KeyboardInterrupt:
            run.budget.interrupt()
        run.resume_after(inner)
        is_negative = inner.bound > -1 + 1e-6 and not inner.refutes_bound
        if is_negative or (inner.ending and inner.ending[0] == "infeasible"):
            self.least_risk = max(self.least_risk, risk)
        gained = self._consider(inner)
        run.report()
        return gained

    def _consider(self, inner: Run) -> bool:
        answer, problem = inner.best, inner.problem
        if answer is None or any(own.verdict != "met" for f in self._model.chances for own in answer.findings[f.name]):
            return False
        point, samples = answer.point[:-1], check_samples(self._searched, self._event, _NUMBERS_DRAWN)
        rng, budget = problem.context.rng("reach"), self._run.budget.part(_FOR_MEASURING).at_least(0.1)
        found = verify.estimate(self._searched, self._event, point, rng, problem.confidence, samples, budget)
        risk = float(np.nan_to_num([own.failure for own in found], nan=1.0).max())
        gained = risk < self.risk - max(self._noise, 1e-5 * self._scale) or self.best is None
        if gained or risk < self.risk:
            self.risk, self.best = risk, inner
            self.stated_risk = float(np.nan_to_num([own.stated_failure for own in found], nan=1.0).max())
            self._noise = max(own.most - own.least for own in found) / 8
            spreads = standard_deviations(problem.context, problem.searched, self._event, point)
            # A margin at its cap has no one best point, and a unit that followed that point would grow for ever.
            most = self._spreads if answer.point[-1] > 0.99 * _MOST_MARGIN else np.inf
            self._spreads = np.where(spreads > _VANISHED * self._spreads, np.minimum(spreads, most), self._spreads)
        return gained


def without(model: Model, event: ChanceConstraint) -> Model:
    return replace(model, chances=tuple(constraint for constraint in model.chances if constraint is not event))

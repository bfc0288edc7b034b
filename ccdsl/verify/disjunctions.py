"""The failure probability of events with `or`, `any` or `count`. Each comparison keeps its own tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model, Samples
from ccdsl.model.formulas import FALSE, TRUE, Formula, cheapest_branch, leaves_of, substituted, truth_of
from ccdsl.model.logic import LogicalEvent
from ccdsl.model.observations import available_observations, can_be_sampled, sample_or_observe
from ccdsl.verify import probability
from ccdsl.verify.event import Event, event_at, linked_groups
from ccdsl.verify.factoring import factored_failure
from ccdsl.verify.findings import LIMITS_AGREE, UNKNOWN, Estimate
from ccdsl.verify.outcomes import SampleEvaluator
from ccdsl.verify.sampling import count_on_samples, sampled_estimate
from ccdsl.verify.truth_tables import TruthTable, truth_table
from ccdsl.workers import Workers

_BEFORE_SAMPLING = 0.5  # of the time left, for closed forms


class _FormulaEvaluator(SampleEvaluator):
    """Its failures have a row for each formula, whose leaves are rows of the event."""

    def __init__(self, event: Event, formulas: Sequence[Formula]) -> None:
        rows = np.unique([leaf for formula in formulas for leaf in leaves_of(formula)])
        super().__init__(event, rows)
        place = {row: position for position, row in enumerate(rows.tolist())}
        self._formulas = [substituted(formula, place.__getitem__) for formula in formulas]

    def failures(self, samples: Samples) -> Bools:
        holding = ~super().failures(samples)
        return ~np.array([truth_of(formula, holding) for formula in self._formulas])


class DisjunctiveEvents:
    """The entries of a constraint at a fixed point, with the comparisons that no outcome can change settled."""

    def __init__(self, model: Model, constraint: ChanceConstraint, point: Floats) -> None:
        self._model, self._constraint, self._point = model, constraint, point
        self._logic = LogicalEvent.of(constraint)
        self._separately = self._logic.one_by_one()
        self._event = event = event_at(model, self._separately, point)
        settled: list[Formula] = [FALSE if fails else TRUE for fails in (event.impossible | event.recourse).tolist()]
        for row, comparison in enumerate(event.origin.tolist()):
            settled[comparison] = row
        self._formulas = [substituted(formula, settled.__getitem__) for formula in self._logic.formulas]
        self._has_recourse = np.isin(np.arange(len(constraint)), self._logic.comparisons.owner[event.recourse])

    def closed_forms(self, budget: Budget | None = None) -> list[Estimate | None]:
        entries = range(len(self._constraint))
        return [self._closed_form(entry) if budget is None or budget.has_time() else None for entry in entries]

    def estimates(
        self, rng: np.random.Generator, confidence: float, samples: int, budget: Budget, workers: Workers
    ) -> list[Estimate]:
        randomness, estimates = self._model.randomness, self.closed_forms(budget.part(_BEFORE_SAMPLING))
        sampled = []
        for entry, known in enumerate(estimates):
            if known or self._has_recourse[entry]:
                continue
            ids = self._randoms(entry)
            if not (len(ids) and can_be_sampled(randomness, ids)):
                estimates[entry] = self._closed_form(entry)
            elif (observations := available_observations(randomness, ids)) is None:
                sampled.append(entry)
            elif observations and samples:
                evaluator = _FormulaEvaluator(self._event, [self._formulas[entry]])
                failed = evaluator.failures(sample_or_observe(randomness, evaluator.ids, rng, observations))
                estimates[entry] = sampled_estimate(int(failed.sum()), observations, confidence, held_out=True)
        if sampled and samples:
            evaluator = _FormulaEvaluator(self._event, [self._formulas[entry] for entry in sampled])
            counts, drawn = count_on_samples(
                evaluator, randomness, np.arange(len(sampled)), rng, samples, budget, workers
            )
            for entry, failures in zip(sampled, counts.tolist(), strict=True):
                estimates[entry] = sampled_estimate(failures, drawn, confidence, held_out=False)
        return [known or UNKNOWN for known in estimates]

    def _rows(self, entry: int) -> Ints:
        return np.unique(np.array(leaves_of(self._formulas[entry]), int))

    def _randoms(self, entry: int) -> Ints:
        return np.unique(self._event.loadings[self._rows(entry)].indices)

    @cached_property
    def _alone(self) -> list[Estimate | None]:
        """For each row of the event."""
        estimates = probability.closed_form(self._model, self._separately, self._point)
        return [estimates[comparison] for comparison in self._event.origin.tolist()]

    def _closed_form(self, entry: int) -> Estimate | None:
        if self._has_recourse[entry]:
            return None
        formula, rows, event = self._formulas[entry], self._rows(entry), self._event
        group = linked_groups(abs(event.loadings[rows]) @ event.properties.blocks, np.zeros(len(rows), int))
        is_ambiguous, tables = not can_be_sampled(event.randomness, self._randoms(entry)), []
        for number in np.unique(group).tolist():
            members = rows[group == number]
            if (table := self._table(members, float(self._constraint.risk[entry]))) is None:
                return self._on_best_branch(entry) if is_ambiguous else None
            tables.append((members.tolist(), table))
        if (limits := factored_failure(formula, tables)) is None:
            return self._on_best_branch(entry) if is_ambiguous else None
        failure, least, most = limits.tolist()
        how = "numerical integration" if any(table.is_integrated for _, table in tables) else "closed form"
        if is_ambiguous:
            how = "worst case" if least >= most * (1 - LIMITS_AGREE) else "bound on the worst case"
        return Estimate(failure, least, most, how)

    def _table(self, rows: Ints, risk: float) -> TruthTable | None:
        if len(rows) > 1:
            is_known = self._event.properties.is_fully_known[
                self._event.randomness.underlying(self._event.loadings[rows].indices)
            ]
            return truth_table(self._event, rows, risk) if is_known.all() else None
        if (alone := self._alone[rows[0]]) is None:
            return None
        failure = np.array([alone.failure, alone.least, alone.most])
        return TruthTable(np.array([[True, False]]), np.column_stack([1 - failure, failure]), alone.least < alone.most)

    def _on_best_branch(self, entry: int) -> Estimate | None:
        """Under every distribution of an ambiguity set, the event fails no more often than a branch of it does."""
        costs = np.array([2.0 if alone is None else alone.most for alone in self._alone])
        rows = cheapest_branch(self._formulas[entry], costs)[1]
        branch = self._logic.on_branch(self._event.origin[rows].tolist()).take(np.array([entry]))
        (known,) = probability.closed_form(self._model, branch, self._point)
        return None if known is None else Estimate(known.most, 0.0, known.most, "bound on the worst case")

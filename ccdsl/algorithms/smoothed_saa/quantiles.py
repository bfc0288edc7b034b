"""Each entry's smoothed quantile of the largest violation, on a subset of the calibration scenarios."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.algorithms.smoothed_saa.scenarios import CalibrationSet
from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Apply, Expr, Rows, Samples
from ccdsl.model.expressions import node_values, variables_in
from ccdsl.model.logic import comparisons_of, gate_rows, rows_of
from ccdsl.model.operators.logic import AtLeast
from ccdsl.program import Builder
from ccdsl.reformulations.base import Guarantee, Reformulation
from ccdsl.reformulations.check_margin import conservative_risks
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.parametric.on_samples import for_a_start
from ccdsl.reformulations.sampled.copies import write_deterministic_part, write_every_copy, write_lazily
from ccdsl.reformulations.sampled.scales import SCALING_SAMPLES, reference_point
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.smoothed_quantile import (
    MaxViolation,
    Tail,
    upper_quantile,
    with_scaled_comparisons,
    worst_first,
)

_TOLERANCE = 1e-9  # in standard deviations of an inequality: so small a violation counts as none
_COARSE_SAMPLES, _COARSE_FAILURES = 3000, 30  # enough to compare starts, and for the quantile to have a gradient
_FINE_WORK = 3e6  # operations in one evaluation of all entries
_FINE_SAMPLES = (2000, 30_000)
_SCREEN = 4.0  # times the risk: the fraction of the scenarios that may come near the boundary
_COARSE_BAND, _FINE_BAND = 0.6, 0.35  # the bandwidth of the smoothing, as a fraction of the risk


@dataclass(frozen=True, eq=False)
class Violations:
    """One entry's largest violation at a point, on every calibration scenario."""

    values: Floats
    failure: float


@dataclass(frozen=True, eq=False)
class SmoothedQuantiles:
    calibration: CalibrationSet
    summary: str
    chosen: Scenarios | None  # the scenarios to solve on, if the user has said which
    start: Floats
    tails: tuple[Tail, ...] = ()  # one for each of `entries`
    kept: tuple[Ints, ...] = ()  # the calibration scenarios that each tail holds, once they are screened

    @cached_property
    def entries(self) -> Ints:
        """Those that have a random variable."""
        constraint = self.calibration.constraint
        return np.unique(constraint.owner[constraint.rows_with_randomness()])

    @property
    def aims(self) -> Floats:
        return self.calibration.aim[self.entries]

    def reformulation(self, write: Callable[[Builder], None] | None = None) -> Reformulation:
        constraint, context = self.calibration.constraint, self.calibration.context
        samples = self.calibration.check_samples
        guarantee = Guarantee.of("none", constraint, is_local=True, is_tuned=True, check_samples=samples)
        return Reformulation(constraint, context, "saa", guarantee, self.summary, write or self._write, self._derive)

    def _write(self, builder: Builder) -> None:
        write_deterministic_part(builder, self.calibration.constraint, self.calibration.context)
        for tail in self.tails or self.coarse(self.start).tails:
            builder.smoothly(tail.row(self.start))

    def _derive(self, entry: int) -> Derivation:
        reason = (
            "On each scenario take the largest violation, each inequality measured in its standard deviation s_i. The "
            "quantile Q of those values, smoothed so that it has a gradient, must be at most zero. The algorithm then "
            "shifts it until the event fails on a fraction r of all N scenarios."
        )
        why = ": under the risk, so that the check can confirm the level" * (self.calibration.given is None)
        facts = (
            Fact("N", self.calibration.count, "the number of scenarios"),
            Fact("r", float(self.calibration.aim[entry]), f"the fraction that may fail{why}"),
        )
        return Derivation(reason, "Q(1 - r, max_i g_i(x, xi) / s_i) <= 0", facts)

    def with_conservatism(self, factors: Floats) -> SmoothedQuantiles:
        tails = self.tails or self.coarse(self.start).tails
        risks = conservative_risks(np.array([tail.risk for tail in tails]), factors[self.entries]).tolist()
        return replace(self, tails=tuple(replace(tail, risk=risk) for tail, risk in zip(tails, risks, strict=True)))

    def on_few_samples(self, count: int) -> Reformulation:
        """Every one of a few typical samples must hold: a problem that the back ends solve globally, for a start."""
        calibration, samples = self.calibration, self.calibration.scenarios.samples.take(slice(SCALING_SAMPLES))
        samples = samples.take(np.flatnonzero(np.isfinite(samples.values).all(axis=1)))
        if count == 1 and len(samples):
            ranks = samples.values.argsort(axis=0).argsort(axis=0)
            samples = samples.take(np.abs(ranks - len(samples) / 2).sum(axis=1).argsort()[:1])
        few = samples.take(slice(count))
        constraint = for_a_start(calibration.constraint, calibration.context)
        return self.reformulation(lambda to: write_every_copy(to, constraint, calibration.context, few))

    def coarse(self, point: Floats) -> SmoothedQuantiles:
        """On a few thousand scenarios, with the inequalities scaled as they are at a point."""
        calibration, every = self.calibration, self.chosen or self.calibration.scenarios
        count = len(every) if self.chosen or calibration.given else min(_COARSE_SAMPLES, len(every))
        samples, weights = every.samples.take(slice(count)), every.weights[:count] / every.weights[:count].sum()
        least = _COARSE_FAILURES / count if count < len(every) else weights.min() / 2
        reference, tails = reference_point(calibration.context), []
        for entry, aim in zip(self.entries.tolist(), self.aims.tolist(), strict=True):
            violation = MaxViolation.of(calibration.constraint.take(np.array([entry])), reference, samples)
            violation = violation.rescaled(point[violation.tape.variables], samples)
            tails.append(Tail(violation, violation.outcomes(samples), weights, max(aim, least), _COARSE_BAND))
        return replace(self, start=point, tails=tuple(tails), kept=())

    def violations(self, point: Floats) -> list[Violations]:
        every = self.calibration.scenarios
        by_entry = (tail.worst.on(point[tail.worst.tape.variables], every.samples) for tail in self.tails)
        return [Violations(values, float(every.weights[values > _TOLERANCE].sum())) for values in by_entry]

    def screened(self, violations: list[Violations]) -> SmoothedQuantiles:
        """On a larger sample, of which only the worst scenarios are held, with those held before."""
        every, is_given = self.calibration.scenarios, self.calibration.given is not None
        if self.chosen or len(every) <= _COARSE_SAMPLES:
            return self
        capacity = np.clip(_FINE_WORK / sum(tail.worst.tape.cost for tail in self.tails), *_FINE_SAMPLES)
        tails, kept = [], []
        for place, (tail, seen, aim) in enumerate(zip(self.tails, violations, self.aims.tolist(), strict=True)):
            count = len(every) if is_given else int(min(capacity / min(_SCREEN * aim + 1e-12, 1.0), len(every)))
            weights = every.weights[:count] / every.weights[:count].sum()
            if is_given:
                worst = worst_first(seen.values, weights, max(_SCREEN * aim, capacity * weights.min()))
            else:
                worst = np.argpartition(-seen.values[:count], min(int(capacity), count) - 1)[: int(capacity)]
            kept.append(worst := np.union1d(worst, self.kept[place]) if self.kept else np.sort(worst))
            outcomes = tail.worst.outcomes(every.samples.take(worst))
            tails.append(Tail(tail.worst, outcomes, weights[worst], max(aim, weights.min() / 2), _FINE_BAND))
        return replace(self, tails=tuple(tails), kept=tuple(kept))

    def calibrated(
        self, point: Floats, violations: list[Violations], aims: Floats, overshoot: float, moves_risk: bool
    ) -> SmoothedQuantiles:
        """Each tail agrees at a point with the quantile on all scenarios, and overshoots it where that is violated."""
        tails = []
        for tail, seen, aim in zip(self.tails, violations, aims.tolist(), strict=True):
            wanted = upper_quantile(seen.values, self.calibration.scenarios.weights, aim)
            if wanted > _TOLERANCE:
                wanted += overshoot * (wanted + 1e-5)
            at = point[tail.worst.tape.variables]
            tails.append(tail.matched(at, wanted, moves_risk) if np.isfinite(wanted) else tail)
        return replace(self, start=point, tails=tuple(tails))

    @property
    def can_fix_scenarios(self) -> bool:
        return self.calibration.has_atoms and not comparisons_of(self.calibration.constraint).rows.nonlinear

    def on_fixed_scenarios(
        self, point: Floats, violations: list[Violations], aims: Floats, favoured: int | None
    ) -> Reformulation:
        """The best scenarios at a point must each hold. Smoothing blurs an atom, and this lands on it exactly.

        What is left of the risk goes to the scenarios that are worst overall, or worst for the `favoured` inequality.
        """
        constraint, context, every = self.calibration.constraint, self.calibration.context, self.calibration.scenarios

        def write(builder: Builder) -> None:
            write_deterministic_part(builder, constraint, context)
            is_random = constraint.rows_with_randomness()
            for entry, seen, aim in zip(self.entries.tolist(), violations, aims.tolist(), strict=True):
                rows, ranks = constraint.rows.take(np.flatnonzero(is_random & (constraint.owner == entry))), seen.values
                if favoured is not None and seen.failure <= aim:
                    with np.errstate(all="ignore"):
                        values = rows.take(np.array([favoured % len(rows)])).evaluate(point, every.samples)[:, 0]
                    ranks = np.where(ranks > _TOLERANCE, np.inf, values)
                limit = min(upper_quantile(ranks, every.weights, aim), np.finfo(float).max)
                gates, is_kept = gate_rows(rows), ranks <= limit
                if len(plain := np.setdiff1d(np.arange(len(rows)), gates)):
                    write_lazily(builder, rows.take(plain), context, every.samples, is_kept)
                for gate in map(rows.nonlinear.__getitem__, gates):
                    for comparison, is_used in _best_branches(gate, point, every.samples, is_kept):
                        write_lazily(builder, comparison, context, every.samples, is_used)

        return self.reformulation(write)


def _best_branches(gate: Expr, point: Floats, samples: Samples, is_kept: Bools) -> Iterator[tuple[Rows, Bools]]:
    """Each comparison of a gate, and the kept scenarios whose best branch at the point takes it."""
    scaled = with_scaled_comparisons(gate, point, samples)
    values, pending = node_values([scaled], point, samples), [(gate, scaled, is_kept)]
    while pending:
        node, scaled, is_used = pending.pop()
        assert isinstance(node, Apply) and isinstance(scaled, Apply)
        if not isinstance(node.operator, AtLeast):
            if is_used.any() and len(variables_in([node])):
                yield rows_of(node.arguments), is_used
            continue
        parts = np.array([np.broadcast_to(values[part], len(samples)) for part in scaled.arguments])
        is_best = parts.argsort(axis=0).argsort(axis=0) < node.operator.needed
        pending += zip(node.arguments, scaled.arguments, is_best & is_used, strict=True)

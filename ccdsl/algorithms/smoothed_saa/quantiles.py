"""The tuned `saa`: each entry's smoothed quantile on some outcomes, calibrated on many more.

The search solves on a few thousand outcomes, then on the worst of a larger sample, and then
moves each quantile until the share of the whole pool that fails is the one aimed at.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ChanceConstraint
from ccdsl.model.observations import available_observations
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, NotApplicable, Reformulation, alike, cautious
from ccdsl.reformulations.check_margin import aimed_risks, check_samples, numbers_per_draw
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import write_every_copy, write_sure_rows
from ccdsl.reformulations.sampled.lazy_scenarios import write_lazily
from ccdsl.reformulations.sampled.scales import SCALING_SAMPLES, reference_point
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.smoothed_quantile import MaxViolation, Tail, upper_quantile, worst_first

HOLDS = 1e-9  # of a row's spread: at most this much counts as holding
_POOL_NUMBERS = (8e6, 3e7)  # held in memory: as a rule, and at most
_POOL_SAMPLES = (200_000, 2_500_000)
_MOST_OUTCOMES = 2**18  # of a finite law that is used whole
_CHECKED_NUMBERS = 2.4e7
_MOST_CHECKED = 4_000_000
_LEAST_FAILURES = 8  # to be expected in the pool
_ROUGH_SAMPLES = 3000
_ROUGH_FAILURES = 30
_FINE_WORK = 3e6  # operations in one evaluation of all entries
_FINE_SAMPLES = (2000, 30_000)
_SCREEN = 4.0  # times the risk: the share of the draws that may come near the boundary
_ROUGH_BAND, _FINE_BAND = 0.6, 0.35


@dataclass(frozen=True, eq=False)
class Pool:
    """All the outcomes that the search may look at, drawn when they are first needed."""

    constraint: ChanceConstraint
    context: Context
    count: int
    aim: Floats  # the share of them on which each entry may fail
    checked_on: int  # the draws that the check must use to be able to decide
    given: Scenarios | None = None  # a finite law, or a sample that is to be treated as one

    @staticmethod
    def of(constraint: ChanceConstraint, context: Context) -> Pool:
        model, ids = context.model, constraint.rows.randoms()
        numbers = max(len(model.randomness.closure(ids)), 1)
        if scenario_sets.outcome_count(context, ids, min(_MOST_OUTCOMES, _POOL_NUMBERS[1] / numbers)):
            return Pool.exactly(constraint, context, scenario_sets.every_outcome(context, ids), constraint.risk)
        scenario_sets.require_some_risk(constraint)
        if (rows := available_observations(model.randomness, ids)) is not None:
            return Pool(constraint, context, rows, _aim_for_rows(constraint, context, rows), 0)
        wanted = np.clip(_POOL_NUMBERS[0] / numbers / (3 if _has_atoms(constraint, context) else 1), *_POOL_SAMPLES)
        count = int(min(max(wanted, 500 / constraint.risk.min()), _POOL_NUMBERS[1] / numbers))
        if (rare := constraint.risk * count < _LEAST_FAILURES).any():
            reason = f"its risk is too small to show in the {count:,} draws that there is room for"
            raise NotApplicable(reason, np.flatnonzero(rare))
        millions = int(min(_CHECKED_NUMBERS / numbers_per_draw(model, constraint), _MOST_CHECKED) // 1e6)
        checked = max(check_samples(model, constraint), 1_000_000 * millions)
        aim = aimed_risks(constraint.risk, context.confidence, count, checked)
        return Pool(constraint, context, count, np.maximum(aim - _overfit(constraint, count), aim / 2), checked)

    @staticmethod
    def exactly(constraint: ChanceConstraint, context: Context, scenarios: Scenarios, risks: Floats) -> Pool:
        order = context.rng("order of outcomes").permutation(len(scenarios))
        shuffled = Scenarios(scenarios.samples.take(order), scenarios.weights[order])
        return Pool(constraint, context, len(scenarios), risks, 0, shuffled)

    @cached_property
    def scenarios(self) -> Scenarios:
        ids = self.constraint.rows.randoms()
        return self.given or Scenarios.equally_likely(
            scenario_sets.sample(self.context, ids, self.count, self.constraint.name)
        )

    @cached_property
    def is_lumpy(self) -> bool:
        return self.given is not None or _has_atoms(self.constraint, self.context)


def _has_atoms(constraint: ChanceConstraint, context: Context) -> bool:
    """A normal law has atoms only where it has no spread, and those are mere constants."""
    randomness = context.model.randomness
    distributions = (
        source.distribution for source, _, _ in randomness.by_source(randomness.underlying(constraint.rows.randoms()))
    )
    return any(distribution.has_atoms and distribution.elliptical() is None for distribution in distributions)


def _overfit(constraint: ChanceConstraint, count: int) -> float:
    """Each further variable lets a solution fit about one more outcome than it would among those it has not seen."""
    return max(len(constraint.rows.variables()) / len(constraint) - 1, 0.0) / count


def _aim_for_rows(constraint: ChanceConstraint, context: Context, rows: int) -> Floats:
    ids = constraint.rows.randoms()
    ratio = (held := scenario_sets.holdout(context, ids)) / (1 - held)
    # With fewer held-out rows than this, not even a point that fails on none of them would pass.
    least = np.log((1 - context.confidence) / 2) / np.log1p(-constraint.risk.min())
    if rows * ratio < least:
        raise scenario_sets.too_few_rows(context, ids, rows, least / ratio)
    aim = aimed_risks(constraint.risk, context.confidence, rows, rows * ratio)
    return np.maximum(aim - _overfit(constraint, rows), 0.0)


@dataclass(frozen=True, eq=False)
class Reading:
    """One entry's worst row at a point, on every outcome of the pool."""

    values: Floats
    failure: float


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Tails are for the entries in `live`; the others have no random number."""

    pool: Pool
    summary: str
    chosen: Scenarios | None  # the outcomes to solve on, if the user has said which
    start: Floats
    tails: tuple[Tail, ...] = ()
    kept: tuple[Ints, ...] = ()  # the outcomes of the pool that each tail holds, once they are screened

    @cached_property
    def live(self) -> Ints:
        constraint = self.pool.constraint
        return np.unique(constraint.owner[constraint.rows_with_randomness()])

    @property
    def aims(self) -> Floats:
        return self.pool.aim[self.live]

    def reformulation(self) -> Reformulation:
        constraint, context = self.pool.constraint, self.pool.context

        def write(builder: Builder) -> None:
            write_sure_rows(builder, constraint, context)
            for tail in self.tails or self.rough(self.start).tails:
                builder.smoothly(tail.row(self.start))

        return Reformulation(
            constraint, "saa", alike("none", constraint), context.width, write, self.summary,
            local=True, tuned=True, turned=self._turned, smoothed=self, derive=self._derive,
        )  # fmt: skip

    def _derive(self, entry: int) -> Derivation:
        reason = (
            "On each outcome take the worst row, each row measured in its own spread s_i. The quantile Q of those "
            "values, smoothed so that it has a gradient, must be at most zero. The search then shifts it until the "
            "event fails on a share r of all N outcomes."
        )
        why = ": under the risk, so that the check can confirm the level" * (self.pool.given is None)
        facts = (
            Fact("N", self.pool.count, "the number of outcomes"),
            Fact("r", float(self.pool.aim[entry]), f"the share that may fail{why}"),
        )
        return Derivation(reason, "Q(1 - r, max_i g_i(x, xi) / s_i) <= 0", facts)

    def _turned(self, caution: Floats) -> Reformulation:
        tails = self.tails or self.rough(self.start).tails
        risks = cautious(np.array([tail.risk for tail in tails]), caution[self.live]).tolist()
        turned = tuple(replace(tail, risk=risk) for tail, risk in zip(tails, risks, strict=True))
        return replace(self, tails=turned).reformulation()

    def on_few_samples(self, count: int) -> Reformulation:
        """Every one of a few typical draws must hold: a place to start, which the back ends find globally."""
        constraint, context, samples = (
            self.pool.constraint,
            self.pool.context,
            self.pool.scenarios.samples.take(slice(SCALING_SAMPLES)),
        )
        samples = samples.take(np.flatnonzero(np.isfinite(samples.values).all(axis=1)))
        if count == 1 and len(samples):
            ranks = samples.values.argsort(axis=0).argsort(axis=0)
            samples = samples.take(np.abs(ranks - len(samples) / 2).sum(axis=1).argsort()[:1])
        few = samples.take(slice(count))
        return replace(self.reformulation(), write=lambda builder: write_every_copy(builder, constraint, context, few))

    def rough(self, point: Floats) -> Smoothed:
        """On a few thousand outcomes, with the rows scaled as they are at a point."""
        pool, every = self.pool, self.chosen or self.pool.scenarios
        count = len(every) if self.chosen or pool.given else min(_ROUGH_SAMPLES, len(every))
        samples, weights = every.samples.take(slice(count)), every.weights[:count] / every.weights[:count].sum()
        least = _ROUGH_FAILURES / count if count < len(every) else weights.min() / 2
        tails = []
        for entry, aim in zip(self.live.tolist(), self.aims.tolist(), strict=True):
            worst = MaxViolation.of(pool.constraint.take(np.array([entry])), reference_point(pool.context), samples)
            worst = worst.rescaled(point[worst.tape.variables], samples)
            tails.append(Tail(worst, worst.outcomes(samples), weights, max(aim, least), _ROUGH_BAND))
        return replace(self, start=point, tails=tuple(tails), kept=())

    def read(self, point: Floats) -> list[Reading]:
        every = self.pool.scenarios
        found = (tail.worst.on(point[tail.worst.tape.variables], every.samples) for tail in self.tails)
        return [Reading(values, float(every.weights[values > HOLDS].sum())) for values in found]

    def screened(self, point: Floats, readings: list[Reading]) -> Smoothed:
        """On a larger sample, of which only the worst outcomes at a point are held, with those held before."""
        every = self.pool.scenarios
        if self.chosen or len(every) <= _ROUGH_SAMPLES:
            return self
        room = np.clip(_FINE_WORK / sum(tail.worst.tape.cost for tail in self.tails), *_FINE_SAMPLES)
        tails, kept = [], []
        for place, (tail, reading, aim) in enumerate(zip(self.tails, readings, self.aims.tolist(), strict=True)):
            count = len(every) if self.pool.given else int(min(room / min(_SCREEN * aim + 1e-12, 1.0), len(every)))
            weights = every.weights[:count] / every.weights[:count].sum()
            if self.pool.given:
                own = worst_first(reading.values, weights, max(_SCREEN * aim, room * weights.min()))
            else:
                own = np.argpartition(-reading.values[:count], min(int(room), count) - 1)[: int(room)]
            own = np.union1d(own, self.kept[place]) if self.kept else np.sort(own)
            outcomes = tail.worst.outcomes(every.samples.take(own))
            tails.append(Tail(tail.worst, outcomes, weights[own], max(aim, weights.min() / 2), _FINE_BAND))
            kept.append(own)
        return replace(self, tails=tuple(tails), kept=tuple(kept))

    def calibrated(self, point: Floats, readings: list[Reading], aims: Floats, eager: float, first: bool) -> Smoothed:
        """Each tail is made to agree, at a point, with the pool's quantile. `eager` overshoots where that is broken."""
        tails = []
        for tail, reading, aim in zip(self.tails, readings, aims.tolist(), strict=True):
            wanted = upper_quantile(reading.values, self.pool.scenarios.weights, aim)
            if wanted > HOLDS:
                wanted += eager * (wanted + 1e-5)
            own = point[tail.worst.tape.variables]
            tails.append(tail.matched(own, wanted, move_risk=first) if np.isfinite(wanted) else tail)
        return replace(self, start=point, tails=tuple(tails))

    @property
    def can_be_pinned(self) -> bool:
        return self.pool.is_lumpy and not self.pool.constraint.rows.nonlinear

    def pinned(self, point: Floats, readings: list[Reading], aims: Floats, favoured: int | None) -> Reformulation:
        """The best outcomes at a point must each hold. Smoothing blurs an atom, and this lands on it exactly.

        What is left of the risk goes to the outcomes that are worst overall, or worst for each entry's `favoured` row.
        """
        constraint, context, every = self.pool.constraint, self.pool.context, self.pool.scenarios

        def write(builder: Builder) -> None:
            write_sure_rows(builder, constraint, context)
            uncertain = constraint.rows_with_randomness()
            for entry, reading, aim in zip(self.live.tolist(), readings, aims.tolist(), strict=True):
                rows = constraint.rows.take(np.flatnonzero(uncertain & (constraint.owner == entry)))
                ranks = reading.values
                if favoured is not None and reading.failure <= aim:
                    own = rows.take(np.array([favoured % len(rows)]))
                    with np.errstate(all="ignore"):
                        ranks = np.where(ranks > HOLDS, np.inf, own.evaluate(point, every.samples)[:, 0])
                limit = min(upper_quantile(ranks, every.weights, aim), np.finfo(float).max)
                write_lazily(builder, rows, context, every.samples, ranks <= limit)

        return replace(replace(self, start=point).reformulation(), write=write)


def smoothed(pool: Pool, summary: str, chosen: Scenarios | None = None) -> Reformulation:
    return Smoothed(pool, summary, chosen, reference_point(pool.context)).reformulation()

"""The search for the least conservatism that meets the level (Li, 2015, section 2.4; Yang, 2023, section 3.6).

It measures on samples of its own, and aims inside the level, so that the out-of-sample check can decide.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ccdsl import special
from ccdsl.algorithms.interface import (
    Algorithm,
    Iterate,
    Phase,
    Search,
    Steps,
    Treatment,
    Wrapper,
    is_equivalent,
    phases_of,
)
from ccdsl.algorithms.measurement import measure_risks
from ccdsl.algorithms.successive_approximation import restored
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations.base import Guarantee, Reformulation
from ccdsl.reformulations.check_margin import conservative_risks
from ccdsl.watchdog import OutOfTime

_MOST_CONSERVATISM = 12.0  # a risk of 0.05 is then 1e-187
_SCAN = np.linspace(0, 1, 9)  # of the greatest conservatism, upwards until one passes
_DESCENT = np.array([1, 0.7, 0.4, 0.15, 0])  # the same, downwards until one fails
_MOST_INTERPOLATIONS = 24
_ENTRY_ROUNDS, _INTEGER_ENTRY_ROUNDS = 12, 5
_PRECISION = 1e-5  # in standard deviations of a normal distribution
_INTEGER_RESOLUTION = 5e-3  # an integer problem keeps its solution over a range, and each solve is dear
_NO_POINT = 10.0  # the shortfall of a trial without one
_SHARE = 0.85  # of the time left; the rest is for the check


@dataclass(frozen=True, eq=False)
class AtRisks(Wrapper):
    """Makes a treatment tunable by building it again at other risks."""

    risks: Floats
    build: Callable[[Floats], Treatment]

    @staticmethod
    def of(risks: Floats, build: Callable[[Floats], Treatment]) -> AtRisks:
        return AtRisks(build(risks), risks, build)

    @property
    def algorithm(self) -> Algorithm | None:
        return self.inner.algorithm

    def with_conservatism(self, factors: Floats) -> Treatment:
        return AtRisks.of(conservative_risks(self.risks, factors), self.build)


@dataclass(frozen=True, eq=False)
class Tuned(Wrapper):
    """A treatment whose conservatism is set by trial. The inner guarantee speaks of other risks, so it is dropped."""

    constraint: ChanceConstraint  # at the risks that the model asks for
    risk_bound: Callable[[Floats], Floats] | None = None  # a proved bound at a point, tuned in place of the true risk
    scans: bool = False  # more conservatism need not be more reliable, so the whole range is looked over first

    @property
    def algorithm(self) -> Algorithm | None:
        return _TUNING

    def reformulate(self) -> Reformulation:
        inner, constraint, bound = self.inner.reformulation, self.constraint, self.risk_bound
        if bound is None:
            summary, samples = f"{inner.summary}, tuned to the level", inner.guarantee.check_samples
            guarantee = Guarantee.of("none", constraint, is_local=True, is_tuned=True, check_samples=samples)
        else:
            summary = inner.summary
            guarantee = Guarantee.of("safe", constraint, is_local=True, condition=lambda x: bound(x) <= constraint.risk)
        return replace(inner.as_heuristic(summary, guarantee), constraint=constraint)


def tuned(treatment: Treatment, risk_bound: Callable[[Floats], Floats] | None = None, scans: bool = False) -> Tuned:
    if isinstance(treatment, Tuned):
        return replace(treatment, risk_bound=risk_bound)
    return Tuned(treatment, treatment.reformulation.constraint, risk_bound, scans)


@dataclass(frozen=True, eq=False)
class _TuningTrial:
    conservatism: Floats  # for each entry of each tuned treatment
    iterate: Iterate
    shortfall: Floats  # per entry: the risk reached less the aim, as normal quantiles

    @property
    def worst(self) -> float:
        return float(self.shortfall.max())

    @property
    def passes(self) -> bool:
        return self.worst <= 0

    @property
    def is_infeasible(self) -> bool:
        return self.iterate.solution.point is None


class _Tuner:
    def __init__(self, search: Search, treatments: Sequence[Treatment]) -> None:
        self.search, self.treatments = search, treatments
        self.stops = np.cumsum([len(part.constraint) if isinstance(part, Tuned) else 0 for part in treatments])
        self.trials: list[_TuningTrial] = []
        self.precision = _PRECISION

    @property
    def best(self) -> _TuningTrial:
        """The cheapest that passes, or else the most reliable."""
        return min(self.trials, key=lambda trial: (0, trial.iterate.cost) if trial.passes else (1, trial.worst))

    @property
    def _has_integers(self) -> bool:
        return bool(self.trials[-1].iterate.program.integer.any())

    def _trial(self, conservatism: Floats) -> Steps[_TuningTrial]:
        pairs = zip(self.treatments, np.split(conservatism, self.stops[:-1]), strict=True)
        treatments = [part.with_conservatism(factors) if len(factors) else part for part, factors in pairs]
        iterate = yield self.search.subproblem(treatments, self.trials[-1].iterate if self.trials else None)
        iterate, shortfall = (yield from restored(self.search, iterate)), np.full(len(conservatism), _NO_POINT)
        if iterate.solved and (point := iterate.point) is not None:
            shortfall = np.concatenate([self._shortfall(part, point) for part in treatments if isinstance(part, Tuned)])
        self.trials.append(_TuningTrial(conservatism, iterate, shortfall))
        return self.trials[-1]

    def _shortfall(self, treatment: Tuned, point: Floats) -> Floats:
        if treatment.risk_bound:
            reached, aim = treatment.risk_bound(point), treatment.constraint.risk
        else:
            measured = measure_risks(self.search, treatment.constraint, point)
            reached, aim, self.precision = measured.reached, measured.aim, max(self.precision, measured.precision)
        return np.subtract(*special.ndtri(np.clip([np.nan_to_num(reached, nan=1.0), aim], 1e-18, 1 - 1e-15)))

    def line_search(self, direction: Floats, scans: bool) -> Steps[None]:
        """For the least multiple of a direction that passes."""
        tried: dict[float, _TuningTrial] = {}

        def at(multiple: float) -> Steps[_TuningTrial]:
            if multiple not in tried:
                tried[multiple] = yield from self._trial(multiple * direction)
            return tried[multiple]

        top = 1.0
        while not ((trial := (yield from at(top))).passes or trial.is_infeasible) and top < _MOST_CONSERVATISM:
            top *= 1.5
        if trial.is_infeasible:
            low, high = max((multiple for multiple in tried if multiple < top), default=0.0), top
            while high - low > 1e-3 * top and not any(trial.passes for trial in tried.values()):
                middle = (low + high) / 2
                low, high = (low, middle) if (yield from at(middle)).is_infeasible else (middle, high)
            top = low
        for multiple in (top * (_SCAN if scans else _DESCENT)).tolist():
            if (yield from at(multiple)).passes == scans:
                break
        high = min((multiple for multiple, trial in tried.items() if trial.passes), default=0.0)
        low = max((multiple for multiple in tried if multiple < high), default=high)
        # False position, with every third step a bisection in case the shortfall jumps.
        for step in range(_MOST_INTERPOLATIONS if low < high else 0):
            over, under = tried[low].worst, tried[high].worst
            resolution = _INTEGER_RESOLUTION if self._has_integers else self.precision
            if under > -self.precision or high - low < resolution * high:
                break
            part = 0.5 if step % 3 == 2 else np.clip((over + self.precision / 2) / (over - under), 1e-3, 1 - 1e-3)
            middle = low + float(part) * (high - low)
            low, high = (low, middle) if (yield from at(middle)).passes else (middle, high)

    def balanced_direction(self) -> Steps[Floats]:
        """Move every entry's conservatism by its own shortfall, in steps that shrink when they turn back."""
        current, gain = self.best, np.full(self.stops[-1], 0.4)
        for _ in range(_INTEGER_ENTRY_ROUNDS if self._has_integers else _ENTRY_ROUNDS):
            following = yield from self._trial(current.conservatism * np.exp(gain * np.clip(current.shortfall, -1, 1)))
            gain = gain * np.where(following.is_infeasible | (following.shortfall * current.shortfall < 0), 0.6, 1.1)
            current = current if following.is_infeasible else following
        return current.conservatism


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    inner = [part.inner if isinstance(part, Tuned) else part for part in treatments]
    if phases_of(inner) or is_equivalent(inner):  # an equivalent gives a bound, which no trial at other risks does
        untuned = yield from replace(search, wants_candidates=False).run(inner, latest)
        pairs = zip(treatments, untuned.treatments, strict=True)
        treatments = [old.around(new) if isinstance(old, Tuned) else new for old, new in pairs]
    tuner = _Tuner(search.during("tuning", _SHARE), treatments)
    with suppress(OutOfTime):
        scans = any(part.scans for part in treatments if isinstance(part, Tuned))
        yield from tuner.line_search(np.ones(tuner.stops[-1]), scans)
        if tuner.stops[-1] > 1 and not tuner.best.is_infeasible:
            yield from tuner.line_search((yield from tuner.balanced_direction()), scans=False)
        if not tuner.best.passes and not tuner.best.is_infeasible:
            search.note("No setting of the method reached the level; this is the most reliable point that it gives.")
    return tuner.best.iterate if tuner.trials else Iterate.at(search.problem, treatments, None)


_TUNING = Algorithm(Phase.OUTER, _steps)

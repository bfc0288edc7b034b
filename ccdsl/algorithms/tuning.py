"""The search for the least caution that meets the level (Li, 2015, section 2.4; Yang, 2023, section 3.6).

It measures on a stream of draws of its own, and aims inside the level, so that the check on fresh draws can decide.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ccdsl.algorithms.iterate import Attempt
from ccdsl.algorithms.measurement import measure_risks
from ccdsl.algorithms.successive_approximation import polished
from ccdsl.arrays import Floats
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.base import Tuning, alike
from ccdsl.solving.attempts import attempt
from ccdsl.solving.checking import cleaned_for_methods
from ccdsl.solving.session import Run

_SCAN_POINTS = 8
_MOST_CAUTION = 12.0
_CLOSE = 1e-5  # in standard deviations of a normal law
_COARSE = 5e-3
_RESERVED = 0.15  # of the time left, for the check


@dataclass(frozen=True, eq=False)
class _Trial:
    caution: Floats
    attempt: Attempt
    shortfall: Floats  # per entry: the aim less what was reached, as normal quantiles

    @property
    def worst(self) -> float:
        return float(self.shortfall.max())

    @property
    def passes(self) -> bool:
        return self.worst <= 0

    @property
    def infeasible(self) -> bool:
        return self.attempt.solution.point is None


class _Tuner:
    def __init__(self, run: Run, reformulations: Sequence[Reformulation], tunings: Sequence[Tuning | None]) -> None:
        self.run, self.reformulations, self.tunings = run, reformulations, tunings
        counts = [len(own.constraint) if tuning else 0 for own, tuning in zip(reformulations, tunings, strict=True)]
        self.stops = np.cumsum(counts)
        self.trials: list[_Trial] = []
        self.precision = _CLOSE

    @property
    def resolution(self) -> float:
        """Of the caution. An integer problem keeps its solution over a range, and each solve is dear."""
        return _COARSE if self.trials[-1].attempt.program.integer.any() else self.precision

    def trial(self, caution: Floats) -> _Trial:
        parts = zip(self.reformulations, self.tunings, np.split(caution, self.stops[:-1]), strict=True)
        turned = [own.turned(own_caution) if tuning and own.turned else own for own, tuning, own_caution in parts]
        found = polished(self.run, attempt(self.run, turned, self.trials[-1].attempt if self.trials else None))
        point = cleaned_for_methods(self.run, found) if found.solved else None
        tuned = [(own, tuning) for own, tuning in zip(found.reformulations, self.tunings, strict=True) if tuning]
        shortfall = np.full(len(caution), 10.0)
        if point is not None:
            shortfall = np.concatenate([self._shortfall(own, tuning, point) for own, tuning in tuned])
        labelled = tuple(_labelled(*pair) for pair in zip(found.reformulations, self.tunings, strict=True))
        self.trials.append(_Trial(caution, replace(found, reformulations=labelled), shortfall))
        return self.trials[-1]

    def _shortfall(self, reformulation: Reformulation, tuning: Tuning, point: Floats) -> Floats:
        aim = reformulation.constraint.risk
        if tuning.measure:
            reached = tuning.measure(point)
        else:
            found = measure_risks(self.run, reformulation.constraint, point)
            reached, aim, self.precision = found.reached, found.aim, max(self.precision, found.precision)
        quantiles = special.ndtri(np.clip([np.nan_to_num(reached, nan=1.0), aim], 1e-18, 1 - 1e-15))
        return quantiles[0] - quantiles[1]

    def along(self, direction: Floats, scan: bool) -> None:
        """Find the least multiple of `direction` that passes."""
        tried: dict[float, _Trial] = {}

        def at(multiple: float) -> _Trial:
            if multiple not in tried:
                tried[multiple] = self.trial(multiple * direction)
            return tried[multiple]

        top = 1.0
        while self.run.has_time() and not (at(top).passes or at(top).infeasible) and top < _MOST_CAUTION:
            top *= 1.5
        if at(top).infeasible:
            low, high = max((own for own in tried if own < top), default=0.0), top
            while self.run.has_time() and high - low > 1e-3 * top and not any(own.passes for own in tried.values()):
                middle = (low + high) / 2
                low, high = (low, middle) if at(middle).infeasible else (middle, high)
            top = low
        downward = np.linspace(0, top, _SCAN_POINTS + 1) if scan else top * np.array([1, 0.7, 0.4, 0.15, 0])
        for multiple in downward.tolist():
            if not self.run.has_time() or at(multiple).passes == scan:
                break
        high = min((own for own in tried if tried[own].passes), default=0.0)
        if high > 0 and (below := [own for own in tried if own < high]):
            self._close_in(at, max(below), high)

    def _close_in(self, at: Callable[[float], _Trial], low: float, high: float) -> None:
        """False position, with every third step a halving in case the shortfall jumps."""
        for step in range(24):
            over, under = at(low).worst, at(high).worst
            if not self.run.has_time() or under > -self.precision or high - low < self.resolution * high:
                break
            part = 0.5 if step % 3 == 2 else np.clip((over + self.precision / 2) / (over - under), 1e-3, 1 - 1e-3)
            middle = low + float(part) * (high - low)
            low, high = (low, middle) if at(middle).passes else (middle, high)

    def each_entry(self, start: _Trial) -> Floats:
        """Move every entry's caution by its own shortfall, in steps that shrink when they turn back."""
        current, gain = start, np.full(len(start.caution), 0.4)
        for _ in range(5 if self.resolution == _COARSE else 12):
            if not self.run.has_time():
                break
            following = self.trial(current.caution * np.exp(gain * np.clip(current.shortfall, -1, 1)))
            gain = gain * np.where(following.infeasible | (following.shortfall * current.shortfall < 0), 0.6, 1.1)
            current = current if following.infeasible else following
        return current.caution

    @property
    def best(self) -> _Trial:
        return min(self.trials, key=lambda own: (not own.passes, own.attempt.cost if own.passes else own.worst))


def _labelled(reformulation: Reformulation, tuning: Tuning | None) -> Reformulation:
    if tuning is None:
        return reformulation
    labelled = replace(
        reformulation,
        guarantees=alike(tuning.guarantee, reformulation.constraint),
        local=True,
        priced=False,
        shares=None,
    )
    if tuning.guarantee == "none" or (measure := tuning.measure) is None:
        return replace(labelled, tuned=True, holds=None, summary=f"{reformulation.summary}, tuned to the level")
    return replace(labelled, holds=lambda point: measure(point) <= reformulation.constraint.risk)


def tuned(run: Run, reformulations: Sequence[Reformulation], tunings: Sequence[Tuning | None]) -> Attempt:
    """The cheapest attempt that passes, or else the most reliable."""
    tuner = _Tuner(run, reformulations, tunings)
    with run.stage("tuning", share=1 - _RESERVED):
        tuner.along(np.ones(tuner.stops[-1]), any(tuning.scan for tuning in tunings if tuning))
        if tuner.stops[-1] > 1 and not tuner.best.infeasible:
            tuner.along(tuner.each_entry(tuner.best), scan=False)
    if not tuner.best.passes and not tuner.best.infeasible and not run.budget.stopped:
        run.note("No setting of the method reached the level; this is the most reliable point that it gives.")
    return tuner.best.attempt

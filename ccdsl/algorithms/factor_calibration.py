"""The samples on which safety factors are calibrated, and what they say of a point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Rows, Samples
from ccdsl.reformulations import Context
from ccdsl.reformulations.check_margin import aimed_risks, check_samples
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.sample_moments import SampleMoments, random_parts

_KEPT_VALUES, _CHUNK_VALUES = 5e7, 4e6  # in single precision; and drawn at a time
_SAMPLES = (12_000, 500_000)
_CHECKED_VALUES, _LEAST_CHECKED = 1.2e8, 25_000
_MOMENT_VALUES, _MOMENT_SAMPLES = 5e6, (1000, 50_000)
_LEAST_FAILURES = 100  # to be expected among the samples
_WEIGHT_WORK, _LEAST_WEIGHT = 2e8, 0.02


@dataclass(frozen=True, eq=False)
class Calibration:
    """One entry and its samples."""

    entry: ChanceConstraint
    context: Context
    is_normal: bool  # and with random right-hand sides alone

    @cached_property
    def rows(self) -> Rows:
        return self.entry.rows.take(np.flatnonzero(self.entry.rows_with_randomness()))

    @property
    def count(self) -> int:
        kept = len(self.rows) if self.is_normal else len(self.rows.randoms())
        return int(np.clip(_KEPT_VALUES / kept, *_SAMPLES))

    @property
    def shows_failures(self) -> bool:
        return bool(self.count * self.entry.risk[0] >= _LEAST_FAILURES)

    @cached_property
    def aim(self) -> float:
        return float(aimed_risks(self.entry.risk, self.context.confidence, self.count, self.checked)[0])

    @cached_property
    def checked(self) -> int:
        return max(check_samples(self.context.model, self.entry, _CHECKED_VALUES), _LEAST_CHECKED)

    def _chunks(self, count: int, purpose: str) -> Iterator[Samples]:
        ids = self.rows.randoms()
        size = max(int(_CHUNK_VALUES / max(len(ids), len(self.rows))), 1000)
        for done in range(0, count, size):
            name = f"{purpose} of {self.entry.entry_name(0)} from {done}"
            drawn = scenario_sets.sample(self.context, ids, min(size, count - done), name)
            yield Samples(ids, drawn.columns(ids))

    @cached_property
    def moments(self) -> SampleMoments:
        ids = self.rows.randoms()
        chunks = self._chunks(int(np.clip(_MOMENT_VALUES / len(ids), *_MOMENT_SAMPLES)), "moments")
        values = np.vstack([chunk.values for chunk in chunks])
        return SampleMoments.of(
            self.rows, self.context.model.randomness, Samples(ids, values[np.isfinite(values).all(axis=1)])
        )

    @cached_property
    def _kept(self) -> list[Floats]:
        """Less their means: the random parts if they do not depend on the point, and else the random variables."""
        centred = (
            Samples(one.ids, (one.values - self.moments.centres).astype(np.float32))
            for one in self._chunks(self.count, "calibration")
        )
        return [random_parts(self.rows, one) if self.is_normal else one.values for one in centred]

    def excesses(self, point: Floats) -> Iterator[Floats]:
        """The inequalities' values in standard deviations, with a row for each sample."""
        rows, deviations = self.rows, np.maximum(self.moments.deviations(point), 1e-30)
        certain, scales = self.moments.means(point).astype(np.float32), (1 / deviations).astype(np.float32)
        for kept in self._kept:
            parts = kept if self.is_normal else random_parts(rows, Samples(rows.randoms(), kept), point)
            yield np.nan_to_num(parts + certain, nan=np.inf, copy=False) * scales

    def shortfall(self, point: Floats) -> float:
        """By how many standard deviations all the inequalities must be tightened, to fail as rarely as is aimed at."""
        with np.errstate(over="ignore"):
            worst = np.concatenate([chunk.max(axis=1) for chunk in self.excesses(point)])
        return float(np.clip(np.quantile(worst, 1 - self.aim, method="higher"), -3, 3))

    def factors(self, point: Floats) -> Floats:
        return -self.moments.means(point) / np.maximum(self.moments.deviations(point), 1e-30)

    def weights(self, point: Floats, shift: float) -> Floats:
        """A normal vector is moved along its regression on one entry, until that entry is at its limit."""
        excesses, count = next(self.excesses(point)) - shift, len(self.rows)
        correlations = np.atleast_2d(np.nan_to_num(np.corrcoef(excesses.T, dtype=np.float32)))
        few = excesses[: int(np.clip(_WEIGHT_WORK / count**2, 100, 4000))]
        holding = [((few - few[:, [row]] * correlations[row]).max(axis=1) <= 1e-3).mean() for row in range(count)]
        return np.maximum(holding, _LEAST_WEIGHT)

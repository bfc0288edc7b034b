"""Scores: standard normal or Student t variables, and their fast conversion to the values of a distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions.base import ScalarDistribution

_CELLS = 1024
_TABLE_TAIL = 1e-8  # the probability beyond each end of the table
_TEST_POINTS = np.array([np.sqrt(2) - 1, np.e - 2])  # of a cell; irrational, so that no even staircase passes
_TOLERANCE = 1e-6  # of the rise over a cell
_MOST_COUNTS = 2**16
_LEAST_TAIL = 1e-100


def score_cdf(df: float, scores: Floats) -> Floats:
    """Student's t distribution function, which is the normal one for an infinite `df`."""
    return special.ndtr(scores) if df == np.inf else special.stdtr(df, scores)


def score_quantile(df: float, probability: Floats) -> Floats:
    if df == np.inf:
        return special.ndtri(probability)
    size = np.abs(special.stdtrit(df, np.maximum(probability, _LEAST_TAIL)))
    return np.copysign(np.where((probability <= 0) | (probability >= 1), np.inf, size), probability - 0.5)


@dataclass(frozen=True, eq=False)
class ScoreConverter:
    """The quantile function of a distribution of one entry, applied to the probability of a score.

    Many quantile functions are too slow for a million samples. So it interpolates a table, in those cells where
    that was tested and found accurate, and computes the quantile elsewhere.
    """

    marginal: ScalarDistribution
    df: float

    def __call__(self, scores: Floats) -> Floats:
        if len(scores) < _CELLS:
            return self._computed(scores)
        if self._counts is not None:
            counts, thresholds = self._counts
            values, is_known = counts[np.searchsorted(thresholds, scores)], np.abs(scores) < np.sinh(self._reach)
        else:
            place = np.clip((np.arcsinh(scores) / self._reach + 1) * (_CELLS / 2), -1, _CELLS)
            cell = np.floor(place).astype(int)
            coefficients, is_accurate = self._cubics
            values, is_known = _horner(coefficients[:, cell], place - cell), is_accurate[cell]
        if not is_known.all():
            values[~is_known] = self._computed(scores[~is_known])
        return values

    def _computed(self, scores: Floats) -> Floats:
        tails = np.maximum(score_cdf(self.df, -np.abs(scores)), _LEAST_TAIL)[:, None]
        values, is_low = np.empty(len(scores)), scores < 0
        values[is_low] = self.marginal.lower_quantile(tails[is_low])[:, 0]
        values[~is_low] = self.marginal.upper_quantile(tails[~is_low])[:, 0]
        return values

    @cached_property
    def _reach(self) -> float:
        """The table is even in the inverse hyperbolic sine of the score, up to this size."""
        return float(np.arcsinh(-score_quantile(self.df, np.array(_TABLE_TAIL))))

    @cached_property
    def _counts(self) -> tuple[Floats, Floats] | None:
        """For whole numbers that are few: each of them, and the greatest score of all but the last."""
        if not self.marginal.is_whole:
            return None
        least, greatest = self._computed(np.sinh([-self._reach, self._reach]))
        if greatest - least > _MOST_COUNTS:
            return None
        counts = np.arange(least, greatest + 1)
        return counts, -score_quantile(self.df, self.marginal.sf(counts[:-1, None])[:, 0])

    @cached_property
    @np.errstate(all="ignore")
    def _cubics(self) -> tuple[Floats, Bools]:
        """Per cell: the cubic through the four nearest knots, and whether to use it. A last cell is all outside."""

        def at(places: Floats) -> Floats:
            return self._computed(np.sinh((places.ravel() * (2 / _CELLS) - 1) * self._reach)).reshape(places.shape)

        knots = at(np.arange(-1.0, _CELLS + 2))
        start, is_flat = knots[1:-2], knots[1:-2] == knots[2:-1]
        before, rise, after = knots[:-3] - start, knots[2:-1] - start, knots[3:] - start
        powers = np.array([rise - before / 3 - after / 6, (before + rise) / 2, (after - before) / 6 - rise / 2])
        coefficients = np.vstack([start, np.where(is_flat, 0.0, powers)])
        errors = _horner(coefficients, _TEST_POINTS[:, None]) - at(np.arange(_CELLS) + _TEST_POINTS[:, None])
        is_accurate = np.all(np.abs(errors) <= _TOLERANCE * rise, axis=0) & np.isfinite(rise)
        return np.pad(np.where(is_accurate, coefficients, 0.0), ((0, 0), (0, 1))), np.append(is_accurate, False)


def _horner(coefficients: Floats, at: Floats) -> Floats:
    return coefficients[0] + at * (coefficients[1] + at * (coefficients[2] + at * coefficients[3]))

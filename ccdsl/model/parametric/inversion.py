"""Quantiles of a family at many values of a standard normal variable z, with fixed or varying arguments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.model.parametric.family import Family

_LONGEST_TABLE = 100_000
_GRID = np.linspace(-8.0, 8.0, 1025)  # of z


def _covers(distribution: ScalarDistribution, counts: Floats, z: Floats) -> Bools:
    """Whether each quantile is at most its count, judged in the nearer tail."""
    covers, upper, lower = np.empty(len(z), bool), np.flatnonzero(z > 0), np.flatnonzero(z <= 0)
    if len(upper):
        covers[upper] = distribution.take(upper).sf(counts[upper]) <= special.ndtr(-z[upper])
    if len(lower):
        covers[lower] = distribution.take(lower).cdf(counts[lower]) >= special.ndtr(z[lower])
    return covers


def _searched(distribution: ScalarDistribution, z: Floats) -> Floats:
    """The quantile of each entry of a count, by doubling and halving steps from the normal approximation."""
    guess = np.clip(np.rint(distribution.mean() + np.sqrt(distribution.variance()) * z), *distribution.support())
    trial, short, enough = np.nan_to_num(guess), np.full(len(z), -np.inf), np.full(len(z), np.inf)
    step, active = 1.0, np.arange(len(z))
    while len(active) and step < 2.0**200:
        covers = _covers(distribution.take(active), trial, z[active])
        enough[active[covers]], short[active[~covers]] = trial[covers], trial[~covers]
        active = active[enough[active] - short[active] > np.maximum(1, np.spacing(np.abs(trial)))]
        low, high = short[active], enough[active]
        trial = np.where(np.isinf(high), low + step, np.where(np.isinf(low), high - step, np.floor((low + high) / 2)))
        step *= 2
    return enough


def quantiles(distribution: ScalarDistribution, z: Floats, is_count: bool, smooth: bool) -> Floats:
    """The distribution has an entry for each z. Smoothing spreads a count evenly over the unit around it."""
    if is_count:
        counts = _searched(distribution, z)
        return _spread(counts, z, distribution.sf(counts), distribution.sf(counts - 1)) if smooth else counts
    values, upper, lower = np.empty(len(z)), np.flatnonzero(z > 0), np.flatnonzero(z <= 0)
    if len(upper):
        values[upper] = distribution.take(upper).upper_quantile(special.ndtr(-z[upper]))
    if len(lower):
        values[lower] = distribution.take(lower).lower_quantile(special.ndtr(z[lower]))
    return values


def _spread(counts: Floats, z: Floats, above: Floats, at_least: Floats) -> Floats:
    return counts + 0.5 - np.clip(np.nan_to_num((special.ndtr(-z) - above) / (at_least - above), nan=0.5), 0, 1)


@dataclass(frozen=True, eq=False)
class Member:
    """One distribution of a family, with the tables that make many of its quantiles quick."""

    distribution: ScalarDistribution
    is_count: bool

    def quantiles(self, z: Floats, smooth: bool) -> Floats:
        if self.is_count and self._steps is not None and np.abs(z).max() <= _GRID[-1]:
            counts, scores, above = self._steps
            place = np.searchsorted(scores[1:-1], z) + 1
            return _spread(counts[place], z, above[place], above[place - 1]) if smooth else counts[place]
        if smooth and not self.is_count and len(z) > len(_GRID):
            return np.interp(z, _GRID, self._on_grid)
        return self._direct(z, smooth)

    def _direct(self, z: Floats, smooth: bool = False) -> Floats:
        return quantiles(self.distribution.take(np.zeros(len(z), int)), z, self.is_count, smooth)

    @cached_property
    def _on_grid(self) -> Floats:
        return self._direct(_GRID)

    @cached_property
    def _steps(self) -> tuple[Floats, Floats, Floats] | None:
        """The counts that the grid's range reaches, the z above which each is passed, and the probability of that."""
        mean, reach = self.distribution.mean()[0], 9 * np.sqrt(self.distribution.variance()[0]) + 12
        while 2 * reach < _LONGEST_TABLE:
            counts = np.arange(np.floor(mean - reach), mean + reach)
            above = self.distribution.sf(counts)
            scores = np.where(above < 0.5, -special.ndtri(above), special.ndtri(self.distribution.cdf(counts)))
            if scores[0] < _GRID[0] and scores[-1] >= _GRID[-1]:
                return counts, scores, above
            reach *= 3
        return None


@lru_cache(maxsize=512)
def member_of(family: Family, arguments: tuple[float, ...]) -> Member | None:
    """None if the arguments are not valid."""
    distribution = family.at(np.array(arguments)[:, None])[1]
    return None if distribution is None else Member(distribution, family.is_count)

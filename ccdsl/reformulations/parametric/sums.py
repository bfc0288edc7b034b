"""The probability that a random variable, or a sum of independent counts, leaves its limits, for many plans at once.

A plan is a vector of quantities: the arguments and the limits that depend on the decisions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model import Expr
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.model.parametric.family import Family
from ccdsl.reformulations.base import NotApplicable

NOISE = 1e-13  # of a convolution, in probability
_TINY = float(np.finfo(float).tiny)  # stands for a positive probability that underflows
_TIE = 1e-12  # relative: a limit that is so near an atom is on it
_NEGLIGIBLE = 1e-17  # the probability that a count lies outside its window
_LONGEST = 2**20  # of a convolution
_CHUNK_VALUES = 2**21
_CERTAIN = 1e9  # standard deviations; by Chebyshev's inequality no more than rounding lies beyond
_SCORE_LIMIT = 6.5  # past it a probability is too near 0 or 1 to show which way is better


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the decisions that the probability depends on."""

    expression: Expr
    harm: int  # 1 if failure never becomes rarer as it rises, -1 if never more likely, and else 0
    is_whole: bool  # only whole values matter: it takes no others, or it is the limit of a count
    low: float
    high: float
    is_rounded: bool = False  # it is such a limit, and takes other values too


@dataclass(frozen=True, eq=False)
class Numbers:
    """Some numbers, of which those at `places` are the quantities with these `columns`."""

    values: Floats
    places: Ints
    columns: Ints

    def of(self, plans: Floats) -> Floats:
        """A row for each number, and a column for each plan."""
        values = np.repeat(self.values[:, None], len(plans), axis=1)
        values[self.places] = plans[:, self.columns].T
        return values


@dataclass(frozen=True, eq=False)
class Summand:
    """A whole multiple of one random variable."""

    weight: int
    distribution: Family | ScalarDistribution
    arguments: Numbers

    def at(self, plans: Floats) -> tuple[Ints, ScalarDistribution | None]:
        """Its distinct distributions under the plans, and the one that each plan has; -1 where there is none."""
        if not isinstance(self.distribution, Family):
            return np.zeros(len(plans), int), self.distribution
        distinct, place = np.unique(self.arguments.of(plans), axis=1, return_inverse=True)
        valid, distribution = self.distribution.at(distinct)
        entries = np.full(distinct.shape[1], -1)
        entries[valid] = np.arange(len(valid))
        return entries[place.ravel()], distribution


_Member = tuple[int, ScalarDistribution, Ints]  # a weight, distributions, and the one that each plan has


@dataclass(frozen=True, eq=False)
class LimitedSum:
    """The event that a sum is at least all its lower limits and at most all its upper ones."""

    name: str
    summands: tuple[Summand, ...]  # the first has a positive weight. Several are all counts
    is_whole: bool
    lower: Numbers
    upper: Numbers
    quantities: tuple[Quantity, ...]
    blocks: frozenset[int]  # sums that share none are independent

    @np.errstate(all="ignore")
    def failure(self, plans: Floats) -> Floats:
        """For each row of quantities. NaN where an argument is not valid."""
        return self._failure_and_distance(plans)[0]

    @np.errstate(all="ignore")
    def score(self, plans: Floats) -> Floats:
        """The standard normal quantile of the failure probability, continued outwards by a normal approximation."""
        failure, distance = self._failure_and_distance(plans)
        score = special.ndtri(failure)
        beyond = np.sign(score) * (_SCORE_LIMIT + np.logaddexp(0.0, np.sign(score) * np.nan_to_num(distance)))
        return np.where(np.abs(score) > _SCORE_LIMIT, beyond, score)

    def _failure_and_distance(self, plans: Floats) -> Floats:
        """The second is the number of standard deviations by which the mean passes a limit."""
        results, parts = np.full((2, len(plans)), np.nan), [summand.at(plans) for summand in self.summands]
        valid = np.flatnonzero(np.all([entries >= 0 for entries, _ in parts], axis=0) & ~np.isnan(plans).any(axis=1))
        members = [
            (summand.weight, distribution, entries[valid])
            for summand, (entries, distribution) in zip(self.summands, parts, strict=True)
            if distribution is not None
        ]
        if not len(valid):
            return results
        low = self.lower.of(plans[valid]).max(axis=0, initial=-np.inf)
        high = self.upper.of(plans[valid]).min(axis=0, initial=np.inf)
        if any(distribution.has_atoms for _, distribution, _ in members):
            low, high = low - _TIE * np.abs(low), high + _TIE * np.abs(high)
        if self.is_whole:
            low, high = np.ceil(low), np.floor(high)
        mean = sum(weight * distribution.mean()[entries] for weight, distribution, entries in members)
        variance = sum(weight**2 * distribution.variance()[entries] for weight, distribution, entries in members)
        distance = np.maximum(low - mean, mean - high) / np.sqrt(variance + self.is_whole / 4)
        if len(members) == 1:
            distribution = members[0][1].take(members[0][2])
            failure: Floats = distribution.sf(high) + distribution.below(low)
        else:
            failure = _convolved_failure(members, low, high, distance)
        least, most = sum(
            np.sort(weight * np.array(one.support())[:, entries], axis=0) for weight, one, entries in members
        )  # type: ignore[misc]
        results[:, valid] = np.where((least < low) | (most > high), np.clip(failure, _TINY, 1.0), 0.0), distance
        return results


def _window(distribution: ScalarDistribution) -> tuple[Floats, Floats]:
    """For each entry, whole numbers between which all but a negligible probability lies."""
    mean, reach = distribution.mean(), 9 * np.sqrt(distribution.variance()) + 12
    while True:
        low, high = np.clip(np.rint([mean - reach, mean + reach]), *distribution.support())
        is_short = (distribution.below(low) + distribution.sf(high) > _NEGLIGIBLE) & (reach < _LONGEST)
        if not is_short.any():
            return low, high
        reach = np.where(is_short, 2 * reach, reach)


def _convolved_failure(members: list[_Member], low: Floats, high: Floats, distance: Floats) -> Floats:
    windows = [_window(distribution) for _, distribution, _ in members]
    ends = [
        np.sort(weight * np.array(window)[:, entries], axis=0)
        for (weight, _, entries), window in zip(members, windows, strict=True)
    ]
    least, most = np.sum(ends, axis=0)
    failure = np.where((most < low) | (least > high) | (low > high) | (distance > _CERTAIN), 1.0, 0.0)
    plans = np.flatnonzero((failure == 0) & ((least < low) | (most > high)) & (distance > -_CERTAIN))
    if not (longest := (most - least)[plans].max(initial=0.0)) < _LONGEST:
        raise NotApplicable(f"a sum of counts in it takes more than {_LONGEST:,} values")
    length = 1 << int(longest).bit_length()
    for chosen in np.array_split(plans, len(plans) * length // _CHUNK_VALUES + 1) if len(plans) else ():
        transform = np.ones((len(chosen), length // 2 + 1), complex)
        for (weight, distribution, entries), (first, last) in zip(members, windows, strict=True):
            used, place = np.unique(entries[chosen], return_inverse=True)
            steps = np.arange(int((last - first)[used].max()) + 1)[:, None]
            counts = first[used] + steps if weight > 0 else last[used] - steps
            edges = distribution.take(used).cdf(
                np.vstack([counts[:1] - 1, counts] if weight > 0 else [counts, counts[-1:] - 1])
            )
            masses = np.zeros((len(used), length))
            masses[:, abs(weight) * steps[:, 0]] = np.abs(np.diff(edges, axis=0)).T
            transform *= np.fft.rfft(masses)[place]
        totals = least[chosen, None] + np.arange(length)
        is_outside = (totals < low[chosen, None]) | (totals > high[chosen, None])
        failure[chosen] = np.sum(np.fft.irfft(transform, length) * is_outside, axis=1)
    return failure

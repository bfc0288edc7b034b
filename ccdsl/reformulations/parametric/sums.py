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
from ccdsl.reformulations.parametric.lattice import Addend, convolved_failure

NOISE = 1e-13  # of a convolution, in probability
_TINY = float(np.finfo(float).tiny)  # stands for a positive probability that underflows
_TIE = 1e-12  # relative: a limit that is so near an atom is on it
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
class QuantityValues:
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
    arguments: QuantityValues

    def at(self, plans: Floats, is_shared: bool) -> tuple[Ints, ScalarDistribution | None]:
        """Its distributions, and the one that each plan has, or -1. `is_shared` lists equal ones once."""
        if not isinstance(self.distribution, Family):
            return np.zeros(len(plans), int), self.distribution
        arguments, place = self.arguments.of(plans), np.arange(len(plans))
        if is_shared:
            order = np.lexsort(arguments)
            is_new = np.append(True, np.diff(arguments[:, order]).any(axis=0))
            arguments, place[order] = arguments[:, order[is_new]], np.cumsum(is_new) - 1
        valid, distribution = self.distribution.at(arguments)
        entries = np.full(arguments.shape[1], -1)
        entries[valid] = np.arange(len(valid))
        return entries[place], distribution


@dataclass(frozen=True, eq=False)
class LimitedSum:
    """The event that a sum is at least all its lower limits and at most all its upper ones."""

    name: str
    summands: tuple[Summand, ...]  # the first has a positive weight. Several are all counts
    is_whole: bool
    lower: QuantityValues
    upper: QuantityValues
    quantities: tuple[Quantity, ...]
    blocks: frozenset[int]  # sums that share none are independent

    @np.errstate(all="ignore")
    def failure(self, plans: Floats) -> Floats:
        """For each row of quantities. NaN where an argument is not valid."""
        failures, (valid, sums) = np.full(len(plans), np.nan), self._under(plans)
        if sums is not None:
            failures[valid] = sums.failure()
        return failures

    @np.errstate(all="ignore")
    def score(self, plans: Floats) -> Floats:
        """The standard normal quantile of the failure probability, continued outwards by a normal approximation."""
        scores, (valid, sums) = np.full(len(plans), np.nan), self._under(plans)
        if sums is not None:
            score = special.ndtri(sums.failure())
            if (is_far := np.abs(score) > _SCORE_LIMIT).any():
                beyond = _SCORE_LIMIT + np.logaddexp(0.0, np.sign(score) * np.nan_to_num(sums.distance(self.is_whole)))
                score = np.where(is_far, np.sign(score) * beyond, score)
            scores[valid] = score
        return scores

    def _under(self, plans: Floats) -> tuple[Ints, _Sums | None]:
        """The plans whose arguments are valid, and the sum under them."""
        parts = [summand.at(plans, len(self.summands) > 1) for summand in self.summands]
        valid = np.flatnonzero(np.all([entries >= 0 for entries, _ in parts], axis=0) & ~np.isnan(plans).any(axis=1))
        if not len(valid):
            return valid, None
        members = [
            (summand.weight, distribution, entries[valid])
            for summand, (entries, distribution) in zip(self.summands, parts, strict=True)
            if distribution is not None
        ]
        low = self.lower.of(plans[valid]).max(axis=0, initial=-np.inf)
        high = self.upper.of(plans[valid]).min(axis=0, initial=np.inf)
        if self.is_whole or self.summands[0].distribution.is_discrete:
            low, high = low - _TIE * np.abs(low), high + _TIE * np.abs(high)
        return valid, _Sums(members, np.ceil(low), np.floor(high)) if self.is_whole else _Sums(members, low, high)


@dataclass(frozen=True, eq=False)
class _Sums:
    """A sum and its limits, under each of some plans."""

    members: list[Addend]
    low: Floats
    high: Floats

    def distance(self, is_whole: bool) -> Floats:
        """The number of standard deviations by which the mean passes a limit."""
        mean = sum(weight * distribution.mean()[entries] for weight, distribution, entries in self.members)
        variance = sum(weight**2 * distribution.variance()[entries] for weight, distribution, entries in self.members)
        return np.maximum(self.low - mean, mean - self.high) / np.sqrt(variance + is_whole / 4)

    def failure(self) -> Floats:
        if len(self.members) > 1:
            failure = convolved_failure(self.members, self.low, self.high, self.distance(True))
        else:
            distribution, failure = self.members[0][1].take(self.members[0][2]), np.zeros(len(self.low))
            failure += distribution.sf(self.high) if (self.high < np.inf).any() else 0.0
            failure += distribution.below(self.low) if (self.low > -np.inf).any() else 0.0
        if not (failure <= NOISE).any():
            return np.minimum(failure, 1.0)
        ends = [np.sort(weight * np.array(one.support())[:, entries], axis=0) for weight, one, entries in self.members]
        least, most = np.sum(ends, axis=0)
        return np.where((least < self.low) | (most > self.high), np.clip(failure, _TINY, 1.0), 0.0)

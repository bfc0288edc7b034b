"""The operator that turns a standard normal variable into a member of a family: `F^-1(Phi(z); arguments)`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.model.operators import OPERATORS, Operator
from ccdsl.model.operators.intervals import Interval
from ccdsl.model.parametric.family import Family

_FARTHEST = 37.0  # standard deviations, beyond which a tail underflows
_LONGEST_TABLE = 100_000
_STEP = 1e-5  # relative, of a finite difference
_ACCURACY = 1e-9  # relative, of an inverse distribution function
_LARGEST = 1e15  # an argument that is larger counts as infinite in an interval
_GRID = np.linspace(-8.0, 8.0, 1025)


def _covers(distribution: ScalarDistribution, counts: Floats, z: Floats) -> Bools:
    """Whether the quantile is at most the count, judged in the nearer tail."""
    tail = special.ndtr(-np.abs(z))
    return np.where(z > 0, distribution.sf(counts) <= tail, distribution.cdf(counts) >= tail)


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


def _quantiles(distribution: ScalarDistribution, z: Floats, is_count: bool) -> Floats:
    """The distribution has one entry, or one for each z."""
    if not is_count:
        values, is_upper = np.empty(len(z)), z > 0
        for chosen, side in ((np.flatnonzero(is_upper), "upper"), (np.flatnonzero(~is_upper), "lower")):
            if len(chosen):
                part = distribution if distribution.size == 1 else distribution.take(chosen)
                values[chosen] = getattr(part, f"{side}_quantile")(special.ndtr(-np.abs(z[chosen])))
        return values
    if distribution.size < len(z):
        low, high = _searched(distribution.take(np.zeros(2, int)), np.array([z.min(), z.max()]))
        if high - low <= _LONGEST_TABLE:
            return low + np.searchsorted(_scores(distribution, np.arange(low, high)), z)
        distribution = distribution.take(np.zeros(len(z), int))
    return _searched(distribution, z)


def _scores(distribution: ScalarDistribution, counts: Floats) -> Floats:
    """The z above which the quantile exceeds each count."""
    above = distribution.sf(counts)
    return np.where(above < 0.5, -special.ndtri(above), special.ndtri(distribution.cdf(counts)))


def _smooth_quantiles(distribution: ScalarDistribution, z: Floats, is_count: bool) -> Floats:
    """A count is spread evenly over the unit around it. Other quantiles are interpolated if there are many."""
    if not is_count:
        if distribution.size > 1 or len(z) <= len(_GRID):
            return _quantiles(distribution, z, False)
        return np.interp(z, _GRID, _quantiles(distribution, _GRID, False))
    counts = _quantiles(distribution, z, True)
    distinct, place = np.unique(counts, return_inverse=True) if distribution.size == 1 else (counts, slice(None))
    above, at_least = distribution.sf(distinct)[place], distribution.sf(distinct - 1)[place]
    return counts + 0.5 - np.clip(np.nan_to_num((special.ndtr(-z) - above) / (at_least - above), nan=0.5), 0, 1)


class Quantile(Operator):
    """Its arguments are z and then the family's slots. It has no value where they are not valid."""

    def __init__(self, family: Family, name: str) -> None:
        self.family, self.name, self.arity = family, name, 1 + len(family.slots)
        self._directions = np.array([1, *(role.direction for role in family.roles)])
        self.codomain = family.support

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process must enter it in its own table."""
        return _entered, (type(self), self.family)

    def value(self, z: Any, *arguments: Any) -> Any:
        return self._evaluated(_quantiles, z, arguments)

    @np.errstate(all="ignore")
    def _evaluated(self, quantiles: Callable[..., Floats], z: Any, arguments: Sequence[Any]) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, (z, *arguments)))
        z, values = np.clip(np.broadcast_to(z, shape).ravel(), -_FARTHEST, _FARTHEST), np.full(math.prod(shape), np.nan)
        known: Ints = np.flatnonzero(~np.isnan(z))
        if len(known) and all(np.min(argument) == np.max(argument) for argument in arguments):
            distribution = self.family.at(np.array([[np.min(argument)] for argument in arguments], float))[1]
        else:
            columns = np.array([np.broadcast_to(argument, shape).ravel()[known] for argument in arguments], float)
            valid, distribution = self.family.at(columns)
            known = known[valid]
        if distribution is not None:
            values[known] = quantiles(distribution, z[known], self.family.is_count)
        return values.reshape(shape)[()]

    def smoothed(self, z: Any, *arguments: Any) -> Any:
        """A version that is continuous in all the arguments, whole ones too."""
        for slot, role in enumerate(self.family.roles):
            if role.is_whole and np.any(fraction := np.nan_to_num(arguments[slot]) % 1):
                low, high = (
                    self.smoothed(z, *arguments[:slot], end(arguments[slot]), *arguments[slot + 1 :])
                    for end in (np.floor, np.ceil)
                )
                return low + fraction * (high - low)
        return self._evaluated(_smooth_quantiles, z, arguments)

    def slopes(self, value: Any, *arguments: Any) -> Sequence[Any]:
        """Those of the smoothed version, by differences that are one-sided at the end of an argument's range."""
        here, slopes = self.smoothed(*arguments), []
        for position, is_whole in enumerate([False, *(role.is_whole for role in self.family.roles)]):
            argument = arguments[position]
            step = 1.0 if is_whole else _STEP * np.where(argument == 0, 1.0, np.abs(argument))
            below, above = (
                self.smoothed(*arguments[:position], argument + side * step, *arguments[position + 1 :])
                for side in (-1, 1)
            )
            one_sided = np.where(np.isnan(above), here - below, above - here)
            slopes.append(np.where(np.isnan(above - below), one_sided, (above - below) / 2) / step)
        return slopes

    def image(self, *arguments: Interval) -> Interval:
        """From two corners, if it is monotone in every argument that has more than one value."""
        ends = np.array(np.broadcast_arrays(*arguments), float)
        for slot, role in enumerate(self.family.roles, 1):
            whole = [np.ceil(ends[slot, 0] - 1e-6), np.floor(ends[slot, 1] + 1e-6)]
            ends[slot] = np.clip(whole if role.is_whole else ends[slot], role.low, role.high)
        directions = self._directions.reshape(-1, *[1] * (ends.ndim - 1))
        is_monotone = ((directions != 0) | (ends[:, :1] == ends[:, 1:])).all(axis=0)
        corners = np.where(directions < 0, ends[:, ::-1], ends)
        is_moderate = (np.abs(corners[1:]) <= _LARGEST).all(axis=0)
        z, outward = corners[0], np.array([-1.0, 1.0]).reshape(2, *[1] * (ends.ndim - 2))
        values = self.value(z + outward * _ACCURACY, *np.where(is_moderate, corners[1:], np.nan))
        values = values if self.family.is_count else values + outward * _ACCURACY * np.abs(values)
        low, high = np.where(is_monotone & (outward * z < _FARTHEST), values, np.nan)
        return np.array([np.fmax(low, self.codomain[0]), np.fmin(high, self.codomain[1])])

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return np.abs(value)


class SmoothQuantile(Quantile):
    """What a search by gradients follows in place of a `Quantile`. No claim rests on it."""

    def value(self, z: Any, *arguments: Any) -> Any:
        return self.smoothed(z, *arguments)

    def image(self, *arguments: Interval) -> Interval:
        return Operator.image(self, *arguments)


@cache
def _entered(kind: type[Quantile], family: Family) -> Quantile:
    operator = kind(family, f"{kind.__name__} of {family}")
    return OPERATORS.setdefault(operator.name, operator)  # type: ignore[return-value]


def quantile_of(family: Family, smooth: bool = False) -> Quantile:
    """The operator, which enters the table under a name that no model can write."""
    return _entered(SmoothQuantile if smooth else Quantile, family)

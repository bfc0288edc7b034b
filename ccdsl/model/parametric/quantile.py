"""The operator that turns a standard normal variable into a member of a family: `F^-1(Phi(z); arguments)`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ccdsl.model.operators import OPERATORS, Operator
from ccdsl.model.operators.intervals import Interval
from ccdsl.model.parametric.family import OUTSIDE, Family
from ccdsl.model.parametric.inversion import member_of, quantiles

_FARTHEST = 37.0  # standard deviations, beyond which a tail underflows
_STEP = 1e-5  # relative, of a finite difference
_ACCURACY = 1e-9  # relative, of an inverse distribution function
_LARGEST = 1e15  # an argument that is larger counts as infinite in an interval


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
        return self._evaluated(z, arguments, smooth=False)

    @np.errstate(all="ignore")
    def _evaluated(self, z: Any, arguments: Sequence[Any], smooth: bool) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, (z, *arguments)))
        z = np.clip(np.broadcast_to(z, shape).ravel(), -_FARTHEST, _FARTHEST)
        values, known = np.full(len(z), np.nan), np.flatnonzero(~np.isnan(z))
        if len(known) and all(np.min(argument) == np.max(argument) for argument in arguments):
            if member := member_of(self.family, tuple(float(np.ravel(argument)[0]) for argument in arguments)):
                values[known] = member.quantiles(z[known], smooth)
        else:
            columns = np.array([np.broadcast_to(argument, shape).ravel()[known] for argument in arguments], float)
            valid, distribution = self.family.at(columns)
            if distribution is not None:
                values[known[valid]] = quantiles(distribution, z[known[valid]], self.family.is_count, smooth)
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
        return self._evaluated(z, arguments, smooth=True)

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
            whole = [np.ceil(ends[slot, 0] - OUTSIDE), np.floor(ends[slot, 1] + OUTSIDE)]
            low, high = whole if role.is_whole else ends[slot]
            is_outside = (low > high) | (low > role.high + OUTSIDE) | (high < role.low - OUTSIDE)
            ends[slot] = np.where(is_outside, np.nan, np.clip([low, high], role.low, role.high))
        directions = self._directions.reshape(-1, *[1] * (ends.ndim - 1))
        is_monotone = ((directions != 0) | (ends[:, :1] == ends[:, 1:])).all(axis=0)
        corners = np.where(directions < 0, ends[:, ::-1], ends)
        is_moderate = (np.abs(corners[1:]) <= _LARGEST).all(axis=0) & is_monotone
        z, outward = corners[0], np.array([-1.0, 1.0]).reshape(2, *[1] * (ends.ndim - 2))
        values = self.value(z + outward * _ACCURACY, *np.where(is_moderate, corners[1:], np.nan))
        values = values if self.family.is_count else values + outward * _ACCURACY * np.abs(values)
        low, high = np.where(outward * z < _FARTHEST, values, np.nan)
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

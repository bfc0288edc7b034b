"""Reading a distribution's arguments: each is brought to its shape and checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.distributions.base import Distribution, ScalarDistribution
from ccdsl.model.distributions.errors import DistributionError, invalid, require

_SUM_TOLERANCE = 1e-6  # probabilities that were rounded when typed still add up to one
_LARGEST_LOGARITHM = 700  # exp overflows soon after
_LARGEST_COUNT = 1e15  # whole numbers are exact up to here
_LARGEST_RELATIVE_SD = 1e6


def _describe(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"a {' by '.join(map(str, shape))} array"
    return f"a list of {shape[0]} values" if shape else "one number"


@dataclass(frozen=True)
class ArgumentReader:
    """The arguments of one call, for a distribution of `size` entries. Each method reads one and checks it."""

    values: Mapping[str, object]
    size: int

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def numbers(self, name: str, *, infinite: bool = False) -> Floats:
        """One number per entry."""
        values = self._array(name)
        if values.shape not in ((), (self.size,)):
            raise self._misshapen(name, _describe((self.size,)) if self.size > 1 else "one number")
        values = np.broadcast_to(values, self.size).copy()
        require(~np.isnan(values) if infinite else np.isfinite(values), name, values, "must be a finite number")
        return values

    def positive(self, name: str) -> Floats:
        values = self.numbers(name)
        require(values > 0, name, values, "cannot be zero or negative")
        return values

    def nonnegative(self, name: str) -> Floats:
        values = self.numbers(name)
        require(values >= 0, name, values, "cannot be negative")
        return values

    def probability(self, name: str) -> Floats:
        values = self.numbers(name)
        require((values >= 0) & (values <= 1), name, values, "must be between 0 and 1", "for 5 percent write 5%")
        return values

    def count(self, name: str) -> Floats:
        """A count, or the mean of one."""
        values = self.nonnegative(name)
        require(values <= _LARGEST_COUNT, name, values, f"cannot be above {_LARGEST_COUNT:g}")
        return values

    def whole(self, name: str) -> Floats:
        values = self.numbers(name)
        require(np.abs(values) <= _LARGEST_COUNT, name, values, f"cannot be above {_LARGEST_COUNT:g} in size")
        require(np.abs(values - np.round(values)) <= 1e-9, name, values, "must be a whole number")
        return np.round(values)

    def mean_and_relative_sd(self) -> tuple[Floats, Floats]:
        """`mean`, which is positive unless `sd` is zero too, and `sd / mean`."""
        mean, sd = self.nonnegative("mean"), self.nonnegative("sd")
        require((mean > 0) | (sd == 0), "mean", mean, "cannot be zero or negative")
        require(sd <= _LARGEST_RELATIVE_SD * mean, "sd", sd, f"cannot be above {_LARGEST_RELATIVE_SD:g} times `mean`")
        return mean, sd / np.where(mean > 0, mean, 1.0)

    def log_mean(self, name: str) -> Floats:
        """The mean of a logarithm."""
        values = self.numbers(name)
        rule = f"must be between -{_LARGEST_LOGARITHM} and {_LARGEST_LOGARITHM}"
        require(np.abs(values) <= _LARGEST_LOGARITHM, name, values, rule, f"`{name}` is the mean of the logarithm")
        return values

    def scale_or_rate(self, scale: str) -> Floats:
        """The argument called `scale`, or one over `rate`."""
        return 1 / self.positive("rate") if "rate" in self else self.nonnegative(scale)

    def sd(self) -> Floats:
        """The standard deviation, from `sd` or `variance`."""
        return self.nonnegative("sd") if "sd" in self else np.sqrt(self.nonnegative("variance"))

    def interval(self, *, infinite: bool = False) -> tuple[Floats, Floats]:
        """`low` and `high`."""
        low, high = self.numbers("low", infinite=infinite), self.numbers("high", infinite=infinite)
        require(low < np.inf, "low", low, "must be a finite number")
        require(high > -np.inf, "high", high, "must be a finite number")
        require(low <= high, "low", low, "cannot be above `high`")
        return low, high

    def between(self, name: str, low: Floats, high: Floats) -> Floats:
        values = self.numbers(name)
        require((low <= values) & (values <= high), name, values, "must lie between `low` and `high`")
        return values

    def constant(self, name: str, *, infinite: bool = False) -> float:
        """One number for the whole distribution."""
        values = self._array(name) if infinite and not np.isnan(self._array(name)).any() else self._finite(name)
        if values.size != 1:
            raise self._misshapen(name, "one number")
        return float(values.item())

    def matrix(self, name: str) -> Floats:
        """A row and a column per entry."""
        values = self._finite(name)
        if np.atleast_2d(values).shape != (self.size, self.size):
            raise self._misshapen(name, _describe((self.size, self.size)))
        return np.atleast_2d(values)

    def table(self) -> Floats:
        """A row per observation, and a column per entry."""
        values = self._finite("table")
        table = values[:, None] if values.ndim == 1 else values
        if table.ndim != 2 or table.shape[1] != self.size or not len(table):
            raise self._misshapen("table", f"one or more rows of {self.size} values")
        return table

    def lists(self, name: str) -> Floats:
        """One row for all entries, or a row for each."""
        values = self._finite(name)
        if values.ndim not in (1, 2) or not values.shape[-1] or len(np.atleast_2d(values)) not in (1, self.size):
            raise self._misshapen(name, "a list of one or more values")
        return np.atleast_2d(values)

    def weights(self, name: str, count: int, of: str, *, shared: bool = False, relative: bool = False) -> Floats:
        """Rows of probabilities for `count` things, equal by default. `relative` weights may have any total."""
        if name not in self:
            return np.full((1, count), 1 / count)
        rows = self.lists(name)
        if rows.shape[1] != count or (shared and len(rows) > 1):
            raise self._misshapen(name, f"{_describe((count,))}, one for each {of}")
        by_entry, totals = len(rows) > 1, rows.sum(axis=1, keepdims=True)
        require(rows >= 0, name, rows, "cannot be negative", by_entry=by_entry)
        if relative:
            require(totals > 0, name, totals, "must have a positive total", by_entry=by_entry)
        else:
            hint = "divide each by their total, or write fractions such as 1/3"
            require(np.abs(totals - 1) <= _SUM_TOLERANCE, name, totals, "must add up to 1", hint, by_entry=by_entry)
        return rows / totals

    def word(self, name: str, choices: Sequence[str]) -> str:
        value = self.values[name]
        spelt = value if isinstance(value, str) else f"{self._single(name):g}"
        if spelt not in choices:
            is_shadowed = not isinstance(value, str) and all(choice.isidentifier() for choice in choices)
            hint = f"write one of {', '.join(choices)}" + ", in quotes if a param has that name" * is_shadowed
            raise invalid(name, f"cannot be `{spelt}`", hint)
        return spelt

    def distributions(self, name: str) -> tuple[Distribution, ...]:
        """One or several fully known distributions."""
        value = self.values[name]
        distributions = tuple(value) if isinstance(value, Sequence) else (value,)
        if not distributions:
            raise invalid(name, "needs at least one distribution")
        for distribution in distributions:
            if not isinstance(distribution, Distribution):
                raise invalid(name, "takes distributions only", "a constant c is normal(mean = c, sd = 0)")
            if not distribution.is_fully_known:
                raise invalid(name, f"must be fully known, and `{distribution.name}` is not")
            if distribution.size != self.size:
                raise invalid(name, f"must have {self.size} entries, but `{distribution.name}` has {distribution.size}")
        return distributions

    def one_dimensional(self, name: str) -> ScalarDistribution:
        """A fully known distribution of independent entries."""
        distribution, *others = self.distributions(name)
        marginals = distribution.marginals()
        if others or marginals is None or not (distribution.independent or distribution.size == 1):
            raise invalid(name, f"must be one-dimensional, and this `{distribution.name}` is not")
        return marginals

    def _single(self, name: str) -> float:
        values = self._array(name)
        if values.size != 1:
            raise self._misshapen(name, "one word or number")
        return float(values.item())

    def _array(self, name: str) -> Floats:
        try:
            return np.array(self.values[name], float)
        except (TypeError, ValueError):
            raise invalid(name, "must hold numbers only, in lists of equal length") from None

    def _finite(self, name: str) -> Floats:
        values = self._array(name)
        require(np.isfinite(values), name, values, "must hold finite numbers", by_entry=False)
        return values

    def _misshapen(self, name: str, wanted: str) -> DistributionError:
        actual = _describe(self._array(name).shape)
        return DistributionError("law-shape", f"`{name}` must be {wanted}, but is {actual}", argument=name)

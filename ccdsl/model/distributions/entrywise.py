"""The base class of one-dimensional distributions, which handles the edge cases that they all share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions.base import Atoms, ScalarDistribution
from ccdsl.model.distributions.numerics import forgiving, least_float_where

_SERIES_LIMIT = 1e-5  # of |t| * sd: below it the terms after the variance are lost in rounding


def selects_all(entries: Ints, size: int) -> bool:
    """Whether the entries are all of `0 .. size - 1`, in order."""
    return len(entries) == size and bool(np.array_equal(entries, np.arange(size)))


def _taken(value: Any, entries: Ints) -> Any:
    if isinstance(value, tuple):
        return tuple(_taken(item, entries) for item in value)
    if isinstance(value, ScalarDistribution):
        return value.take(entries)
    return value[entries] if isinstance(value, np.ndarray) else value


@dataclass(frozen=True, eq=False)
class Entrywise(ScalarDistribution):
    """Independent entries of one kind of distribution. Each field is an array with a row per entry.

    A subclass gives `name`, `_support`, `_moments`, `_cdf` and `_sf`. Quantiles then come from bisection, which is
    too slow for a million samples, so it should give `_lower_quantile` or `draw` too. For Chernoff's bound it adds
    `_log_mgf` and `_mgf_domain`. The formulas need to be right only inside the support, for entries that vary.
    """

    caveat: str = field(default="", kw_only=True)

    @property
    def size(self) -> int:
        return len(self._support_ends[0])

    @property
    def has_atoms(self) -> bool:
        return bool(self._constant.any())

    def take(self, entries: Ints) -> Self:
        if selects_all(entries, self.size):
            return self
        names = (spec.name for spec in fields(self))
        return replace(self, **{name: _taken(getattr(self, name), entries) for name in names})

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """By inverse transform. A subclass overrides it where NumPy has a faster sampler."""
        return self.lower_quantile(rng.uniform(np.finfo(float).tiny, 1, (count, self.size)))

    def support(self) -> tuple[Floats, Floats]:
        return self._support_ends

    def mean(self) -> Floats:
        return self._mean_and_variance[0]

    def variance(self) -> Floats:
        return self._mean_and_variance[1]

    def symmetric(self) -> Bools:
        return self._constant | self._symmetric()

    def atoms(self) -> Atoms | None:
        if self.size != 1:
            return None
        return Atoms(self._support_ends[0][None], np.ones(1)) if self._constant[0] else self._atoms()

    @np.errstate(all="ignore")
    def cdf(self, value: Floats) -> Floats:
        low, high = self._support_ends
        return np.where(value >= high, 1.0, np.where(value < low, 0.0, self._inside(self._cdf, value, 0.0)))

    @np.errstate(all="ignore")
    def sf(self, value: Floats) -> Floats:
        low, high = self._support_ends
        return np.where(value >= high, 0.0, np.where(value < low, 1.0, self._inside(self._sf, value, 1.0)))

    @np.errstate(all="ignore")
    def below(self, value: Floats) -> Floats:
        low, high = self._support_ends
        inside = np.where(value == np.inf, 1.0, self._inside(self._below, value, 0.0))
        return np.where(value > high, 1.0, np.where(value <= low, 0.0, inside))

    @np.errstate(all="ignore")
    def upper_quantile(self, risk: Floats) -> Floats:
        low, high = self._support_ends
        inside = np.clip(self._upper_quantile(self._broadcast(risk)), low, high)
        return np.where((risk <= 0) | self._constant, high, np.where(risk >= 1, low, inside))

    @np.errstate(all="ignore")
    def lower_quantile(self, risk: Floats) -> Floats:
        low, high = self._support_ends
        inside = np.clip(self._lower_quantile(self._broadcast(risk)), low, high)
        return np.where((risk <= 0) | self._constant, low, np.where(risk >= 1, high, inside))

    @np.errstate(all="ignore")
    def mgf_domain(self) -> tuple[Floats, Floats]:
        (low, high), (least, greatest) = self._support_ends, self._mgf_domain()
        return np.where(np.isfinite(low), -np.inf, least), np.where(np.isfinite(high), np.inf, greatest)

    @np.errstate(all="ignore")
    def log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        t = self._broadcast(t)
        (least, greatest), (mean, variance) = self.mgf_domain(), self._mean_and_variance
        allowed = (least < t) & (t < greatest)
        value, slope = self._log_mgf(np.where(allowed, t, 0.0))
        tiny = self._constant | (np.abs(t) * self._series_scale() < _SERIES_LIMIT)
        value = np.where(tiny, t * (mean + t * variance / 2), value)
        slope = np.clip(np.where(tiny, mean + t * variance, slope), *self._support_ends)
        return (
            np.where(t == 0, 0.0, np.where(allowed, value, np.inf)),
            np.where(t == 0, mean, np.where(allowed, slope, np.nan)),
        )

    def _broadcast(self, values: Floats) -> Floats:
        return values + np.zeros(self.size)

    def _inside(self, formula: Any, value: Floats, at_minus_infinity: float) -> Floats:
        return np.where(
            value == -np.inf, at_minus_infinity, np.clip(formula(np.clip(value, *self._support_ends)), 0, 1)
        )

    @cached_property
    def _support_ends(self) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return self._support()

    @cached_property
    def _constant(self) -> Bools:
        return self._support_ends[0] == self._support_ends[1]

    @cached_property
    def _mean_and_variance(self) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            mean, variance = (np.where(np.isfinite(moment), moment, np.nan) for moment in self._moments())
        return np.where(self._constant, self._support_ends[0], mean), np.where(self._constant, 0.0, variance)

    @abstractmethod
    def _support(self) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""

    @abstractmethod
    def _cdf(self, value: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, value: Floats) -> Floats: ...

    def _below(self, value: Floats) -> Floats:
        return self._cdf(value)

    def _upper_quantile(self, risk: Floats) -> Floats:
        allowed = forgiving(risk) if self.has_atoms else risk
        return least_float_where(lambda value: self.sf(value) <= allowed, *self._support_ends)

    def _lower_quantile(self, risk: Floats) -> Floats:
        allowed = forgiving(risk) if self.has_atoms else risk
        return 0.0 - least_float_where(
            lambda value: self.below(-value) <= allowed, -self._support_ends[1], -self._support_ends[0]
        )

    def _symmetric(self) -> Bools | bool:
        return False

    def _atoms(self) -> Atoms | None:
        return None

    def _mgf_domain(self) -> tuple[Floats | float, Floats | float]:
        """The ends of `mgf_domain` on the sides where the support is unbounded."""
        return 0.0, 0.0

    def _series_scale(self) -> Floats:
        """A scale s such that the log-MGF is quadratic for tiny `t * s`. Rare large outcomes need more than the sd."""
        return np.sqrt(self.variance())

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        """`log_mgf` inside its domain: the value, which must never be too low, and the derivative."""
        return ScalarDistribution.log_mgf(self, t)

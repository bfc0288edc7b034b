"""Distributions that are only partly known: by observations, by two moments, or by a mean and a range."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.covariance import factor_rows, factorise, row_squares
from ccdsl.model.distributions.entrywise import selects_all
from ccdsl.model.distributions.errors import invalid
from ccdsl.model.distributions.signature import (
    FILE_OPTIONS,
    TABLE,
    ArgumentKind,
    Dimension,
    by_name,
    optional,
    signature,
)


class AmbiguitySet(Distribution):
    """The distributions that agree with what a model says. It cannot be sampled."""

    is_fully_known = False
    has_atoms = True

    def mean(self) -> Floats:
        return np.full(self.size, np.nan)

    def variance(self) -> Floats:
        return np.full(self.size, np.nan)


@dataclass(frozen=True, eq=False)
class ObservedData(AmbiguitySet):
    """Independent samples of an unknown distribution, one per row."""

    name = "samples"
    known_only_by_observations = True
    table: Floats
    holdout: float = 0.5

    @property
    def size(self) -> int:
        return self.table.shape[1]

    @property
    def is_discrete(self) -> bool:
        """The distribution is unknown. Whole or repeated values are the signs of a discrete one."""
        whole, gaps = self.table % 1 == 0, np.diff(np.sort(self.table, axis=0), axis=0)
        return bool(whole.all(axis=0).any() or (gaps == 0).any())

    def observations(self) -> Floats:
        return self.table

    def split_observations(self, seed: int) -> tuple[ObservedData, ObservedData]:
        # Tables of one length are shuffled alike, so that two columns of one file hold out the same rows.
        order = np.random.default_rng([seed, len(self.table)]).permutation(len(self.table))
        held_out = min(max(round(self.holdout * len(order)), 1), len(order) - 1)
        return replace(self, table=self.table[order[held_out:]]), replace(self, table=self.table[order[:held_out]])

    def take(self, entries: Ints) -> ObservedData:
        return self if selects_all(entries, self.size) else replace(self, table=self.table[:, entries])

    def support(self) -> tuple[Floats, Floats]:
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)


@signature(
    ObservedData.name,
    TABLE,
    *FILE_OPTIONS,
    optional("holdout", ObservedData.holdout, ArgumentKind.CONSTANT),
    dimension=Dimension.MANY,
)
def samples(given: ArgumentReader) -> ObservedData:
    table, holdout = given.table(), given.constant("holdout")
    if not 0 < holdout < 1:
        raise invalid("holdout", f"must be a fraction between 0 and 1, not {holdout:g}")
    if len(table) < 2:
        raise invalid("table", "needs two rows or more, so that some can be held out")
    return ObservedData(table, holdout)


@dataclass(frozen=True, eq=False)
class Moments(AmbiguitySet):
    """All distributions with this mean and covariance `factor @ factor.T`. A vector holds independent entries' sds."""

    name = "moments"
    known_only_by_moments = True
    centre: Floats
    factor: Floats

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def independent(self) -> bool:
        return self.factor.ndim == 1

    def take(self, entries: Ints) -> Moments:
        if selects_all(entries, self.size):
            return self
        factor = self.factor[entries] if self.independent else factor_rows(self.factor, entries)
        return Moments(self.centre[entries], factor)

    def mean(self) -> Floats:
        return self.centre

    def variance(self) -> Floats:
        return self.factor**2 if self.independent else row_squares(self.factor)

    def covariance_factor(self) -> Floats:
        return self.factor

    def support(self) -> tuple[Floats, Floats]:
        half_width = np.where(self.variance() > 0, np.inf, 0.0)
        return self.centre - half_width, self.centre + half_width

    def symmetric(self) -> Bools:
        return self.variance() == 0


@signature(
    Moments.name,
    "mean",
    *by_name("sd", "variance"),
    *by_name("cov", kind=ArgumentKind.MATRIX),
    alternatives=(("sd",), ("variance",), ("cov",)),
    dimension=Dimension.EITHER,
)
def moments(given: ArgumentReader) -> Moments:
    return Moments(given.numbers("mean"), factorise(given.matrix("cov")) if "cov" in given else given.sd())


@dataclass(frozen=True, eq=False)
class Bounded(AmbiguitySet):
    """All distributions of independent entries with this mean and range, symmetric about it where `mirrored`."""

    name = "bounded"
    independent = known_only_by_range = has_worst_case_quantiles = True
    centre: Floats
    low: Floats
    high: Floats
    mirrored: Bools

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def _constant(self) -> Bools:
        return (self.centre == self.low) | (self.centre == self.high)

    def take(self, entries: Ints) -> Bounded:
        return Bounded(self.centre[entries], self.low[entries], self.high[entries], self.mirrored[entries])

    def mean(self) -> Floats:
        return self.centre

    def variance(self) -> Floats:
        return np.where(self._constant, 0.0, np.nan)

    def support(self) -> tuple[Floats, Floats]:
        """A symmetric entry reaches only as far as the nearer end allows, and a mean at an end is a constant."""
        low = np.where(self.mirrored, np.maximum(self.low, 2 * self.centre - self.high), self.low)
        high = np.where(self.mirrored, np.minimum(self.high, 2 * self.centre - self.low), self.high)
        return np.where(self._constant, self.centre, low), np.where(self._constant, self.centre, high)

    def symmetric(self) -> Bools:
        return self.mirrored | self._constant

    def greatest_covariance_factor(self) -> Floats:
        low, high = self.support()
        return np.sqrt((self.centre - low) * (high - self.centre))  # Bhatia and Davis, 2000

    def worst_case_quantiles(self, risk: Floats) -> tuple[Floats, Floats]:
        """Markov's inequality gives them, and a two-point distribution attains them."""
        (low, high), mean = self.support(), self.centre
        factor = 1 / np.maximum(risk, 1e-300)
        with np.errstate(over="ignore"):
            lower, upper = np.maximum(low, high - (high - mean) * factor), np.minimum(high, low + (mean - low) * factor)
        return (
            np.where(self.mirrored, np.where(risk >= 0.5, mean, low), lower),
            np.where(self.mirrored, np.where(risk >= 0.5, mean, high), upper),
        )


@signature(Bounded.name, "mean", "low", "high", optional("symmetric", "false", ArgumentKind.WORD))
def bounded(given: ArgumentReader) -> Bounded:
    low, high = given.interval()
    symmetric = given.word("symmetric", ("true", "false", "1", "0")) in ("true", "1")
    return Bounded(given.between("mean", low, high), low, high, np.full(given.size, symmetric))

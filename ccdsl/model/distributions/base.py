"""What every law can be asked. A property that does not exist, or is not known, is NaN or None."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Atoms:
    """A finite law: `values[k]` is an outcome, with one column per entry, and `weights[k]` its probability."""

    values: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Elliptical:
    """`centre + factor @ z`, where z is standard normal (`df` infinite) or spherical Student t.

    With independent entries `factor` is a vector: the diagonal.
    """

    centre: Floats
    factor: Floats
    df: float = np.inf


class Distribution(ABC):
    """The joint law of `size` random numbers, or a family of such laws. Immutable."""

    @property
    @abstractmethod
    def name(self) -> str:
        """As a model spells it: "normal"."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    def independent(self) -> bool:
        """Whether the entries are independent of one another."""
        return False

    @property
    def is_fully_known(self) -> bool:
        """Whether fresh draws can be had without limit: not for a family, nor for `samples`."""
        return True

    @property
    def has_atoms(self) -> bool:
        """Whether a single value may have positive probability, so that `<` and `<=` differ."""
        return False

    @property
    def caveat(self) -> str:
        """What a report must add to any guarantee under this law, such as that it was fitted."""
        return ""

    @abstractmethod
    def take(self, entries: Ints) -> Distribution:
        """The joint law of some distinct entries, in the order given."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` outcomes, one per row. Only for a drawable law."""
        raise TypeError(f"{self.name} cannot be drawn from")

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def variance(self) -> Floats: ...

    def covariance_factor(self) -> Floats | None:
        """F with `F @ F.T` the covariance; with independent entries a vector, the diagonal."""
        return np.sqrt(self.variance()) if self.independent else None

    @abstractmethod
    def support(self) -> tuple[Floats, Floats]:
        """The least and greatest value of each entry, infinite where there is none."""

    def symmetric(self) -> Bools:
        """Which entries are known to be symmetric about their centre."""
        return np.zeros(self.size, bool)

    def marginals(self) -> ScalarDistribution | None:
        """The law of each entry taken alone."""
        return None

    def elliptical(self) -> Elliptical | None:
        return None

    def normal_components(self) -> tuple[tuple[float, Elliptical], ...] | None:
        """Weights and components, for a normal law or one mixture of normal laws that covers all entries."""
        shape = self.elliptical()
        return ((1.0, shape),) if shape is not None and shape.df == np.inf else None

    def atoms(self) -> Atoms | None:
        """All outcomes, for a finite law that is a single block: one entry, or dependent entries."""
        return None


class ScalarDistribution(Distribution):
    """Independent one-dimensional laws of one kind. Arguments broadcast against the entries on the last axis."""

    @property
    def independent(self) -> bool:
        return True

    @abstractmethod
    def take(self, entries: Ints) -> Self:
        """The chosen entries; one that is repeated gives copies."""

    def marginals(self) -> ScalarDistribution:
        return self

    @property
    def is_whole(self) -> bool:
        """Whether every entry takes whole numbers only."""
        return False

    @abstractmethod
    def cdf(self, value: Floats) -> Floats:
        """P(X <= value)."""

    @abstractmethod
    def sf(self, value: Floats) -> Floats:
        """P(X > value), accurate far into the tail."""

    def below(self, value: Floats) -> Floats:
        """P(X < value)."""
        return self.cdf(value)

    @abstractmethod
    def upper_quantile(self, risk: Floats) -> Floats:
        """The least q with P(X > q) <= risk."""

    @abstractmethod
    def lower_quantile(self, risk: Floats) -> Floats:
        """The greatest q with P(X < q) <= risk."""

    def mgf_domain(self) -> tuple[Floats, Floats]:
        """The open interval of t in which `log_mgf` is finite. An end is 0 where that tail is heavy."""
        return np.zeros(self.size), np.zeros(self.size)

    def log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        """log E exp(t X), infinite outside the domain, and its derivative in t."""
        return np.where(t == 0, 0.0, np.inf), np.where(t == 0, self.mean(), np.nan)

"""The interface of every distribution. A property that does not exist, or is not known, is NaN or None."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Atoms:
    """A finite distribution: `values[k]` is an outcome, with a column per entry, and `weights[k]` its probability."""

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


@dataclass(frozen=True, eq=False)
class NormalMixtures:
    """Independent entries, each a mixture of normal distributions. A row per entry, a column per component."""

    weights: Floats
    means: Floats
    sds: Floats


@dataclass(frozen=True, eq=False)
class ConicMgf:
    """Each entry as a constant plus independent terms whose log-MGFs are representable with exponential cones.

    A gamma term `(shape, scale)` adds `-shape * (ln(1 - scale * t) + scale * t)` to `ln E exp(t (X - mean))`, and its
    scale may be negative. A Poisson term adds `rate * (exp(t) - 1 - t)`.
    """

    gamma_terms: tuple[tuple[Floats, Floats], ...] = ()
    poisson_rate: Floats | None = None


class Distribution(ABC):
    """The joint distribution of `size` random variables, its entries, or an ambiguity set of such. Immutable.

    Every default is conservative: it claims nothing that a method could rely on.
    """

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
        """Whether it can be sampled without limit, as an ambiguity set and `samples` cannot."""
        return True

    @property
    def known_only_by_moments(self) -> bool:
        """Whether it is the set of all distributions with `mean()` and `covariance_factor()`."""
        return False

    @property
    def known_only_by_range(self) -> bool:
        """Whether it is the set of all independent entries with `mean()`, `support()` and `symmetric()`."""
        return False

    @property
    def known_only_by_observations(self) -> bool:
        """Whether it is one unknown distribution, of which `observations()` are independent samples."""
        return False

    @property
    def holdout(self) -> float:
        """The fraction of the observations that only the out-of-sample check sees."""
        return 0.0

    @property
    def is_mixture(self) -> bool:
        """Whether it picks one of several component distributions at random."""
        return False

    @property
    def is_discrete(self) -> bool:
        """Whether the language treats every entry as discrete, even one that is constant."""
        return False

    @property
    def has_worst_case_quantiles(self) -> bool:
        """Whether it is an ambiguity set that answers `worst_case_quantiles`."""
        return False

    @property
    def has_atoms(self) -> bool:
        """Whether a single value may have positive probability, so that `<` and `<=` differ."""
        return False

    @property
    def caveat(self) -> str:
        """What a report must add to any guarantee under this distribution, such as that it was fitted."""
        return ""

    @abstractmethod
    def take(self, entries: Ints) -> Distribution:
        """The joint distribution of some distinct entries, in the order given."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` outcomes, one per row. Only for a fully known distribution."""
        raise TypeError(f"{self.name} cannot be sampled")

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def variance(self) -> Floats: ...

    def covariance_factor(self) -> Floats | None:
        """F with `F @ F.T` the covariance; with independent entries a vector, the diagonal."""
        return np.sqrt(self.variance()) if self.independent else None

    def greatest_covariance_factor(self) -> Floats | None:
        """Like `covariance_factor`; for an ambiguity set, that of the greatest covariance of any member."""
        return self.covariance_factor()

    @abstractmethod
    def support(self) -> tuple[Floats, Floats]:
        """The least and greatest value of each entry, infinite where there is none."""

    def symmetric(self) -> Bools:
        """Which entries are known to be symmetric about their centre."""
        return np.zeros(self.size, bool)

    def log_concave(self) -> Bools:
        """Which entries are known to be independent of the others, and constant or of log-concave density."""
        return np.zeros(self.size, bool)

    def entries_with_atoms(self) -> Bools:
        """`has_atoms`, for each entry."""
        return np.full(self.size, self.has_atoms)

    def worst_case_quantiles(self, risk: Floats) -> tuple[Floats, Floats]:
        """The least lower quantile and the greatest upper quantile of each entry over an ambiguity set."""
        raise TypeError(f"{self.name} has no worst-case quantiles")

    def observations(self) -> Floats:
        """The table that it holds, with a row per observation. It has no rows if there is none."""
        return np.zeros((0, self.size))

    def split_observations(self, seed: int) -> tuple[Distribution, Distribution]:
        """What the optimisation may see of it, and what the out-of-sample check sees."""
        return self, self

    def marginals(self) -> ScalarDistribution | None:
        """The marginal distribution of each entry."""
        return None

    def elliptical(self) -> Elliptical | None:
        """Its centre and shape, if all entries together are normal or Student t."""
        return None

    def scores(self) -> Elliptical | None:
        """Standard normal or t variables, with a matrix factor, such that each entry rises with its own: a copula."""
        return None

    def normal_components(self) -> tuple[tuple[float, Elliptical], ...] | None:
        """Weights and components, if all entries together are normal or one mixture of multivariate normals."""
        elliptical = self.elliptical()
        return ((1.0, elliptical),) if elliptical is not None and elliptical.df == np.inf else None

    def mixed_from(self) -> tuple[Floats, tuple[Distribution, ...]] | None:
        """The weights and the components, if all entries together are one mixture."""
        return None

    def normal_mixtures(self) -> NormalMixtures | None:
        """The components of all entries at once, if each entry is a separate mixture of normal distributions."""
        return None

    def atoms(self) -> Atoms | None:
        """All outcomes, if they are finitely many and there is one entry, or one block of dependent entries."""
        return None


class ScalarDistribution(Distribution):
    """Independent entries with a distribution of one kind. Arguments broadcast against them on the last axis."""

    @property
    def independent(self) -> bool:
        return True

    @abstractmethod
    def take(self, entries: Ints) -> ScalarDistribution:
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

    def density_kink(self) -> Floats | None:
        """Where inside the support the density of each entry is not smooth, so that a quadrature can split there."""
        return None

    def conic_mgf(self) -> ConicMgf | None:
        """The moment generating function as a product of gamma and Poisson ones, where it is such a product."""
        return None

    def mgf_domain(self) -> tuple[Floats, Floats]:
        """The open interval of t in which `log_mgf` is finite. An end is 0 where that tail is heavy."""
        return np.zeros(self.size), np.zeros(self.size)

    def log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        """log E exp(t X), infinite outside the domain, and its derivative in t."""
        return np.where(t == 0, 0.0, np.inf), np.where(t == 0, self.mean(), np.nan)

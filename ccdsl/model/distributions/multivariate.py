"""Parametric multivariate distributions."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Distribution, Elliptical, ScalarDistribution
from ccdsl.model.distributions.covariance import factor_rows, factorise, row_squares
from ccdsl.model.distributions.entrywise import selects_all
from ccdsl.model.distributions.errors import invalid, require
from ccdsl.model.distributions.interval import Beta
from ccdsl.model.distributions.positive import Lognormal
from ccdsl.model.distributions.signature import (
    ArgumentKind,
    ArgumentSpec,
    Dimension,
    by_name,
    signature,
)
from ccdsl.model.distributions.symmetric import Normal, StudentT


@dataclass(frozen=True, eq=False)
class Joint(Distribution):
    """The base class of multivariate distributions. Their marginals give the properties of single entries."""

    caveat: str = field(default="", kw_only=True)

    @abstractmethod
    def _marginals(self) -> ScalarDistribution: ...

    @abstractmethod
    def _take(self, entries: Ints) -> Self: ...

    @cached_property
    def _marginal(self) -> ScalarDistribution:
        return self._marginals()

    @property
    def size(self) -> int:
        return self._marginal.size

    @property
    def has_atoms(self) -> bool:
        return self._marginal.has_atoms

    def marginals(self) -> ScalarDistribution:
        return self._marginal

    def take(self, entries: Ints) -> Self:
        return self if selects_all(entries, self.size) else self._take(entries)

    def mean(self) -> Floats:
        return self._marginal.mean()

    def variance(self) -> Floats:
        return self._marginal.variance()

    def support(self) -> tuple[Floats, Floats]:
        return self._marginal.support()

    def symmetric(self) -> Bools:
        return self._marginal.symmetric()


@dataclass(frozen=True, eq=False)
class _Factored(Joint):
    """A function of `factor @ z`, for standard normal z, located at `centre`."""

    centre: Floats
    factor: Floats

    def _take(self, entries: Ints) -> Self:
        return replace(self, centre=self.centre[entries], factor=factor_rows(self.factor, entries))

    def scores(self) -> Elliptical:
        scales = self._scales()
        return Elliptical(np.zeros(len(scales)), self.factor / np.where(scales > 0, scales, 1.0)[:, None])

    def _scales(self) -> Floats:
        return np.sqrt(row_squares(self.factor))

    def _noise(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal((count, self.factor.shape[1])) @ self.factor.T


class MultivariateNormal(_Factored):
    name = "mvnormal"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values = self._noise(rng, count)
        values += self.centre
        return values

    def covariance_factor(self) -> Floats:
        return self.factor

    def elliptical(self) -> Elliptical:
        return Elliptical(self.centre, self.factor)

    def _marginals(self) -> Normal:
        return Normal(self.centre, self._scales(), caveat=self.caveat)


@signature(
    MultivariateNormal.name,
    ArgumentSpec("mean", ArgumentKind.VECTOR),
    ArgumentSpec("cov", ArgumentKind.MATRIX),
    *by_name("sd", kind=ArgumentKind.VECTOR),
    *by_name("corr", kind=ArgumentKind.MATRIX),
    alternatives=(("cov",), ("sd", "corr")),
    dimension=Dimension.MANY,
)
def mvnormal(given: ArgumentReader) -> MultivariateNormal:
    mean = given.numbers("mean")
    if "cov" in given:
        return MultivariateNormal(mean, factorise(given.matrix("cov")))
    correlation = given.matrix("corr")
    diagonal = np.diag(correlation)
    require(np.abs(diagonal - 1) <= 1e-9, "corr", diagonal, "must be 1 on its diagonal", "for a covariance write cov =")
    return MultivariateNormal(mean, given.nonnegative("sd")[:, None] * factorise(correlation, "corr"))


@dataclass(frozen=True, eq=False)
class MultivariateT(_Factored):
    name = "mvt"
    df: float

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.centre + self._noise(rng, count) * np.sqrt(self.df / rng.chisquare(self.df, (count, 1)))

    def covariance_factor(self) -> Floats | None:
        return self.factor * np.sqrt(self.df / (self.df - 2)) if self.df > 2 else None

    def elliptical(self) -> Elliptical:
        return Elliptical(self.centre, self.factor, self.df)

    def scores(self) -> Elliptical:
        return replace(super().scores(), df=self.df)

    def _marginals(self) -> StudentT:
        return StudentT(self.centre, self._scales(), np.full(len(self.centre), self.df))


@signature(
    MultivariateT.name,
    ArgumentSpec("df", ArgumentKind.CONSTANT),
    ArgumentSpec("loc", ArgumentKind.VECTOR),
    ArgumentSpec("shape", ArgumentKind.MATRIX),
    dimension=Dimension.MANY,
)
def mvt(given: ArgumentReader) -> MultivariateT:
    df = given.constant("df")
    if df <= 0:
        raise invalid("df", f"cannot be zero or negative, but is {df:.10g}")
    return MultivariateT(given.numbers("loc"), factorise(given.matrix("shape"), "shape"), df)


class MultivariateLognormal(_Factored):
    """`centre` and `factor` are those of the logarithms."""

    name = "mvlognormal"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.exp(self.centre + self._noise(rng, count))

    def covariance_factor(self) -> Floats | None:
        if np.isnan(self.variance()).any():
            return None
        return self.mean()[:, None] * factorise(np.expm1(self.factor @ self.factor.T))

    def _marginals(self) -> Lognormal:
        return Lognormal(np.exp(self.centre), self._scales(), caveat=self.caveat)


@signature(
    MultivariateLognormal.name,
    ArgumentSpec("mu", ArgumentKind.VECTOR),
    ArgumentSpec("cov", ArgumentKind.MATRIX),
    dimension=Dimension.MANY,
)
def mvlognormal(given: ArgumentReader) -> MultivariateLognormal:
    return MultivariateLognormal(given.log_mean("mu"), factorise(given.matrix("cov")))


@dataclass(frozen=True, eq=False)
class Dirichlet(Joint):
    """Proportions that add up to one. `rest` is the total alpha of the entries that `take` left out."""

    name = "dirichlet"
    alpha: Floats
    rest: float = 0.0

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.dirichlet(np.append(self.alpha, self.rest) if self.rest else self.alpha, count)[:, : self.size]

    def covariance_factor(self) -> Floats:
        covariance = -np.outer(self.mean(), self.mean()) / (self.alpha.sum() + self.rest + 1)
        np.fill_diagonal(covariance, self.variance())
        return factorise(covariance)

    def _take(self, entries: Ints) -> Self:
        return replace(self, alpha=self.alpha[entries], rest=self.rest + float(np.delete(self.alpha, entries).sum()))

    def _marginals(self) -> Beta:
        before = np.append(0.0, np.cumsum(self.alpha))[:-1]
        after = np.append(np.cumsum(self.alpha[::-1])[::-1], 0.0)[1:]
        others = before + after + self.rest
        return Beta(self.alpha, np.where(others > 0, others, 1.0), np.where(others > 0, 0.0, 1.0), np.ones(len(others)))


@signature(Dirichlet.name, ArgumentSpec("alpha", ArgumentKind.VECTOR), dimension=Dimension.MANY)
def dirichlet(given: ArgumentReader) -> Dirichlet:
    return Dirichlet(given.positive("alpha"))

"""Symmetric continuous distributions on the whole real line."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import ConicMgf, Elliptical
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.signature import (
    by_name,
    optional,
    signature,
)


@dataclass(frozen=True, eq=False)
class SymmetricLocationScale(Entrywise):
    """`loc + scale * Z`, for a standard Z that is symmetric about zero."""

    loc: Floats
    scale: Floats

    @abstractmethod
    def _standard_cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def _standard_quantile(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def _standard_draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats: ...

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values = self._standard_draw(rng, (count, self.size))
        values *= self.scale
        values += self.loc
        return values

    def _support(self) -> tuple[Floats, Floats]:
        return np.where(self.scale > 0, -np.inf, self.loc), np.where(self.scale > 0, np.inf, self.loc)

    def _symmetric(self) -> bool:
        return True

    def _cdf(self, value: Floats) -> Floats:
        return self._standard_cdf((value - self.loc) / self.scale)

    def _sf(self, value: Floats) -> Floats:
        return self._standard_cdf((self.loc - value) / self.scale)

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self.loc - self.scale * self._standard_quantile(risk)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self.loc + self.scale * self._standard_quantile(risk)


class Normal(SymmetricLocationScale):
    name = "normal"

    def log_concave(self) -> Bools:
        return np.ones(self.size, bool)

    def elliptical(self) -> Elliptical:
        return Elliptical(self.loc, self.scale)

    def _standard_cdf(self, z: Floats) -> Floats:
        return special.ndtr(z)

    def _standard_quantile(self, probability: Floats) -> Floats:
        return special.ndtri(probability)

    def _standard_draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.standard_normal(shape)

    def _moments(self) -> tuple[Floats, Floats]:
        return self.loc, self.scale**2

    def _mgf_domain(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        return t * (self.loc + t * self.scale**2 / 2), self.loc + t * self.scale**2


@signature(Normal.name, "mean", *by_name("sd", "variance"), alternatives=(("sd",), ("variance",)))
def normal(given: ArgumentReader) -> Normal:
    return Normal(given.numbers("mean"), given.sd())


class Laplace(SymmetricLocationScale):
    name = "laplace"

    def log_concave(self) -> Bools:
        return np.ones(self.size, bool)

    def density_kink(self) -> Floats:
        return self.loc

    def conic_mgf(self) -> ConicMgf:
        """It is the difference of two exponential variables."""
        ones = np.ones(self.size)
        return ConicMgf(gamma_terms=((ones, self.scale), (ones, -self.scale)))

    def _standard_cdf(self, z: Floats) -> Floats:
        return np.where(z < 0, np.exp(z) / 2, 1 - np.exp(-z) / 2)

    def _standard_quantile(self, probability: Floats) -> Floats:
        return np.where(probability < 0.5, np.log(2 * probability), -np.log(2 - 2 * probability))

    def _standard_draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.laplace(size=shape)

    def _moments(self) -> tuple[Floats, Floats]:
        return self.loc, 2 * self.scale**2

    def _mgf_domain(self) -> tuple[Floats, Floats]:
        return -1 / self.scale, 1 / self.scale

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        s = t * self.scale
        return t * self.loc - np.log1p(-s * s), self.loc + 2 * self.scale * s / (1 - s * s)


@signature(Laplace.name, "loc", "scale")
def laplace(given: ArgumentReader) -> Laplace:
    return Laplace(given.numbers("loc"), given.nonnegative("scale"))


class Logistic(SymmetricLocationScale):
    name = "logistic"

    def log_concave(self) -> Bools:
        return np.ones(self.size, bool)

    def _standard_cdf(self, z: Floats) -> Floats:
        return special.expit(z)

    def _standard_quantile(self, probability: Floats) -> Floats:
        return special.logit(probability)

    def _standard_draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.logistic(size=shape)

    def _moments(self) -> tuple[Floats, Floats]:
        return self.loc, (np.pi * self.scale) ** 2 / 3

    def _mgf_domain(self) -> tuple[Floats, Floats]:
        return -1 / self.scale, 1 / self.scale

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        s = t * self.scale
        return t * self.loc - np.log(np.sinc(s)), self.loc + self.scale * (special.psi(1 + s) - special.psi(1 - s))


@signature(Logistic.name, "loc", "scale")
def logistic(given: ArgumentReader) -> Logistic:
    return Logistic(given.numbers("loc"), given.nonnegative("scale"))


class Cauchy(SymmetricLocationScale):
    name = "cauchy"

    def elliptical(self) -> Elliptical | None:
        return Elliptical(self.loc, self.scale, 1.0) if self.size == 1 else None

    def _standard_cdf(self, z: Floats) -> Floats:
        return np.arctan2(1, -z) / np.pi

    def _standard_quantile(self, probability: Floats) -> Floats:
        return np.sign(probability - 0.5) / np.tan(np.pi * np.minimum(probability, 1 - probability))

    def _standard_draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.standard_cauchy(shape)

    def _moments(self) -> tuple[Floats, Floats]:
        return np.full(self.size, np.nan), np.full(self.size, np.nan)


@signature(Cauchy.name, "loc", "scale")
def cauchy(given: ArgumentReader) -> Cauchy:
    return Cauchy(given.numbers("loc"), given.nonnegative("scale"))


@dataclass(frozen=True, eq=False)
class StudentT(SymmetricLocationScale):
    name = "student_t"
    df: Floats

    def elliptical(self) -> Elliptical | None:
        # Several independent t variables are not jointly elliptical.
        return Elliptical(self.loc, self.scale, float(self.df[0])) if self.size == 1 else None

    def _standard_cdf(self, z: Floats) -> Floats:
        return special.stdtr(self.df, z)

    def _standard_quantile(self, probability: Floats) -> Floats:
        return np.copysign(special.stdtrit(self.df, probability), probability - 0.5)

    def _standard_draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.standard_t(self.df, shape)

    def _moments(self) -> tuple[Floats, Floats]:
        variance = self.scale**2 * self.df / (self.df - 2)
        return np.where(self.df > 1, self.loc, np.nan), np.where(self.df > 2, variance, np.nan)


@signature(StudentT.name, "df", optional("loc", 0), optional("scale", 1))
def student_t(given: ArgumentReader) -> StudentT:
    return StudentT(given.numbers("loc"), given.nonnegative("scale"), given.positive("df"))

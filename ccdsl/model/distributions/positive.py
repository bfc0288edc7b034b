"""Continuous distributions on the positive half-line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import ConicMgf
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.numerics import exponential_power_moments, integrated_log_mgf, least_float_where
from ccdsl.model.distributions.signature import (
    by_name,
    signature,
)


@dataclass(frozen=True, eq=False)
class _ShapeScale(Entrywise):
    """With an infinite `shape` it is the constant `scale`."""

    shape: Floats
    scale: Floats

    def log_concave(self) -> Bools:
        return self._constant | (self.shape >= 1)

    def _support(self) -> tuple[Floats, Floats]:
        varies = (self.scale > 0) & (self.shape < np.inf)
        return np.where(varies, 0.0, self.scale), np.where(varies, np.inf, self.scale)


class Gamma(_ShapeScale):
    name = "gamma"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values = rng.gamma(self._finite_shape(), self.scale, (count, self.size))
        values[:, self._constant] = self.scale[self._constant]
        return values

    def conic_mgf(self) -> ConicMgf:
        return ConicMgf(gamma_terms=((self._finite_shape(), np.where(self._constant, 0.0, self.scale)),))

    def _finite_shape(self) -> Floats:
        return np.where(self.shape < np.inf, self.shape, 1.0)

    def _moments(self) -> tuple[Floats, Floats]:
        return self.shape * self.scale, self.shape * self.scale**2

    def _cdf(self, value: Floats) -> Floats:
        return special.gammainc(self.shape, value / self.scale)

    def _sf(self, value: Floats) -> Floats:
        return special.gammaincc(self.shape, value / self.scale)

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self.scale * special.gammainccinv(self.shape, risk)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self.scale * special.gammaincinv(self.shape, risk)

    def _mgf_domain(self) -> tuple[float, Floats]:
        return -np.inf, 1 / self.scale

    def _series_scale(self) -> Floats:
        return self.scale * np.sqrt(1 + self.shape)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        return -self.shape * np.log1p(-t * self.scale), self.shape * self.scale / (1 - t * self.scale)


@signature(
    Gamma.name,
    "shape",
    *by_name("scale", "rate", "mean", "sd"),
    alternatives=(("shape", "scale"), ("shape", "rate"), ("mean", "sd")),
)
def gamma(given: ArgumentReader) -> Gamma:
    if "shape" in given:
        return Gamma(given.positive("shape"), given.scale_or_rate("scale"))
    mean, ratio = given.mean_and_relative_sd()
    with np.errstate(divide="ignore", over="ignore"):
        shape = ratio**-2.0
    return Gamma(shape, np.where(shape < np.inf, mean / shape, mean))


class ChiSquare(Gamma):
    """A gamma distribution of scale two."""

    name = "chi_square"


@signature(ChiSquare.name, "df")
def chi_square(given: ArgumentReader) -> ChiSquare:
    return ChiSquare(given.positive("df") / 2, np.full(given.size, 2.0))


class Exponential(Gamma):
    """A gamma distribution of shape one."""

    name = "exponential"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.scale * rng.standard_exponential((count, self.size))


@signature(Exponential.name, *by_name("mean", "rate"), alternatives=(("mean",), ("rate",)))
def exponential(given: ArgumentReader) -> Exponential:
    return Exponential(np.ones(given.size), given.scale_or_rate("mean"))


class Weibull(_ShapeScale):
    name = "weibull"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.scale * rng.standard_exponential((count, self.size)) ** (1 / self.shape)

    def _moments(self) -> tuple[Floats, Floats]:
        log_mean, log_ratio = exponential_power_moments(1 / self.shape)
        mean = self.scale * np.exp(log_mean / self.shape)
        return mean, mean**2 * np.expm1(log_ratio / self.shape**2)

    def _cdf(self, value: Floats) -> Floats:
        return -np.expm1(-((value / self.scale) ** self.shape))

    def _sf(self, value: Floats) -> Floats:
        return np.exp(-((value / self.scale) ** self.shape))

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self.scale * (-np.log(risk)) ** (1 / self.shape)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self.scale * (-np.log1p(-risk)) ** (1 / self.shape)

    def _mgf_domain(self) -> tuple[float, Floats]:
        return -np.inf, np.select([self.shape > 1, self.shape == 1], [np.inf, 1 / self.scale], 0.0)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        def outcome(y: Floats) -> Floats:  # y is the logarithm of a standard exponential variable
            return self.scale * np.exp(y / self.shape)

        return integrated_log_mgf(
            t, outcome, lambda y: y - np.exp(y), lambda y: t * outcome(y) / self.shape + 1 - np.exp(y)
        )


@signature(Weibull.name, "shape", "scale", *by_name("mean", "sd"), alternatives=(("shape", "scale"), ("mean", "sd")))
def weibull(given: ArgumentReader) -> Weibull:
    if "shape" in given:
        return Weibull(given.positive("shape"), given.nonnegative("scale"))
    mean, ratio = given.mean_and_relative_sd()

    def is_wide_enough(power: Floats) -> Bools:
        return power**2 * exponential_power_moments(power)[1] >= np.log1p(ratio**2)

    with np.errstate(all="ignore"):
        power = least_float_where(is_wide_enough, np.zeros(given.size), np.full(given.size, 100.0))
        return Weibull(1 / power, mean / special.gamma(1 + power))


class Rayleigh(Weibull):
    """A Weibull distribution of shape two."""

    name = "rayleigh"


@signature(
    Rayleigh.name, *by_name("scale", "mean"), alternatives=(("scale",), ("mean",)), convention="`scale` is the mode"
)
def rayleigh(given: ArgumentReader) -> Rayleigh:
    mode = given.nonnegative("scale") if "scale" in given else given.nonnegative("mean") / np.sqrt(np.pi / 2)
    return Rayleigh(np.full(given.size, 2.0), mode * np.sqrt(2))


@dataclass(frozen=True, eq=False)
class Lognormal(Entrywise):
    """`median * exp(sigma * Z)`. Holding the median, not its logarithm, keeps a constant exact."""

    name = "lognormal"
    median: Floats
    sigma: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._outcome(rng.standard_normal((count, self.size)))

    def _outcome(self, z: Floats) -> Floats:
        return self.median * np.exp(self.sigma * z)

    def _support(self) -> tuple[Floats, Floats]:
        return np.where(self.sigma > 0, 0.0, self.median), np.where(self.sigma > 0, np.inf, self.median)

    def _moments(self) -> tuple[Floats, Floats]:
        mean = self._outcome(self.sigma / 2)
        return mean, mean**2 * np.expm1(self.sigma**2)

    def _cdf(self, value: Floats) -> Floats:
        return special.ndtr(np.log(value / self.median) / self.sigma)

    def _sf(self, value: Floats) -> Floats:
        return special.ndtr(-np.log(value / self.median) / self.sigma)

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self._outcome(-special.ndtri(risk))

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self._outcome(special.ndtri(risk))

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        # Measured from the peak of the integrand, which is far out when t is huge.
        peak = -special.lambertw(-t * self.median * self.sigma**2).real / self.sigma
        return integrated_log_mgf(
            t, lambda y: self._outcome(peak + y), lambda y: -((peak + y) ** 2 + np.log(2 * np.pi)) / 2, np.negative
        )


@signature(Lognormal.name, *by_name("mu", "sigma", "mean", "sd"), alternatives=(("mu", "sigma"), ("mean", "sd")))
def lognormal(given: ArgumentReader) -> Lognormal:
    if "mu" in given:
        return Lognormal(np.exp(given.log_mean("mu")), given.nonnegative("sigma"))
    mean = given.positive("mean")
    ratio = given.nonnegative("sd") / mean
    return Lognormal(mean / np.hypot(1, ratio), np.sqrt(np.log1p(ratio**2)))

"""Extreme values: of a maximum (Gumbel, generalised extreme value), and in a power tail (Pareto)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.numerics import exponential_power_moments, integrated_log_mgf
from ccdsl.model.distributions.signature import by_name, signature

_GUMBEL_SD = np.pi / np.sqrt(6)  # at scale 1
_SIGN_OF_XI = (
    "`xi` is positive for a heavy upper tail and negative for a bounded one; "
    "the shape `c` of SciPy and the `k` of Hosking are `-xi`"
)


@dataclass(frozen=True, eq=False)
class GeneralisedExtremeValue(Entrywise):
    """`loc + scale * (E^-xi - 1) / xi` for a standard exponential E, and `loc - scale * ln E` where `xi` is zero."""

    name = "gev"
    loc: Floats
    scale: Floats
    xi: Floats

    def log_concave(self) -> Bools:
        return self._constant | ((self.xi >= -1) & (self.xi <= 0))

    def _offset(self, log_exponential: Floats) -> Floats:
        """The outcome less `loc`, at this value of ln E."""
        power = np.expm1(-self.xi * log_exponential) / self.xi
        return self.scale * np.where(self.xi == 0, -log_exponential, power)

    def _exponential(self, value: Floats) -> Floats:
        """The value of E at this outcome."""
        z = (value - self.loc) / self.scale
        return np.exp(-np.where(self.xi == 0, z, np.log1p(np.maximum(self.xi * z, -1)) / self.xi))

    def _support(self) -> tuple[Floats, Floats]:
        end = np.where(self.scale > 0, self.loc - self.scale / self.xi, self.loc)
        is_constant = self.scale == 0
        return np.where(is_constant | (self.xi > 0), end, -np.inf), np.where(is_constant | (self.xi < 0), end, np.inf)

    def _moments(self) -> tuple[Floats, Floats]:
        log_mean, log_ratio = exponential_power_moments(-self.xi)
        mean = -log_mean * special.exprel(-self.xi * log_mean)
        variance = np.exp(-2 * self.xi * log_mean) * log_ratio * special.exprel(self.xi**2 * log_ratio)
        return self.loc + self.scale * mean, self.scale**2 * variance

    def _cdf(self, value: Floats) -> Floats:
        return np.exp(-self._exponential(value))

    def _sf(self, value: Floats) -> Floats:
        return -np.expm1(-self._exponential(value))

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self.loc + self._offset(np.log(-np.log1p(-risk)))

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self.loc + self._offset(np.log(-np.log(risk)))

    def _mgf_domain(self) -> tuple[Floats, Floats]:
        least = np.select([self.xi > -1, self.xi == -1], [-np.inf, -1 / self.scale], 0.0)
        return least, np.where(self.xi == 0, 1 / self.scale, 0.0)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        s = t * self.scale
        value, slope = special.gammaln(1 - s), -self.scale * special.psi(1 - s)
        if self.xi.any():
            integral, derivative = integrated_log_mgf(
                t, self._offset, lambda y: y - np.exp(y), lambda y: 1 - np.exp(y) - s * np.exp(-self.xi * y)
            )
            value, slope = np.where(self.xi == 0, value, integral), np.where(self.xi == 0, slope, derivative)
        return t * self.loc + value, self.loc + slope


@signature(GeneralisedExtremeValue.name, "loc", "scale", *by_name("xi"), convention=_SIGN_OF_XI)
def gev(given: ArgumentReader) -> GeneralisedExtremeValue:
    return GeneralisedExtremeValue(given.numbers("loc"), given.nonnegative("scale"), given.numbers("xi"))


class Gumbel(GeneralisedExtremeValue):
    """The distribution of a maximum whose `xi` is zero."""

    name = "gumbel"


@signature(Gumbel.name, "loc", "scale", *by_name("mean", "sd"), alternatives=(("loc", "scale"), ("mean", "sd")))
def gumbel(given: ArgumentReader) -> Gumbel:
    if "loc" in given:
        return Gumbel(given.numbers("loc"), given.nonnegative("scale"), np.zeros(given.size))
    scale = given.nonnegative("sd") / _GUMBEL_SD
    return Gumbel(given.numbers("mean") - np.euler_gamma * scale, scale, np.zeros(given.size))


@dataclass(frozen=True, eq=False)
class Pareto(Entrywise):
    """P(X > x) is `(scale / x)^shape` from `scale` upwards."""

    name = "pareto"
    shape: Floats
    scale: Floats

    def _log_sf(self, value: Floats) -> Floats:
        return -self.shape * np.log1p((value - self.scale) / self.scale)

    def _support(self) -> tuple[Floats, Floats]:
        return self.scale, np.where(self.scale > 0, np.inf, 0.0)

    def _moments(self) -> tuple[Floats, Floats]:
        mean = np.where(self.shape > 1, self.scale * self.shape / (self.shape - 1), np.nan)
        return mean, np.where(self.shape > 2, mean**2 / (self.shape * (self.shape - 2)), np.nan)

    def _cdf(self, value: Floats) -> Floats:
        return -np.expm1(self._log_sf(value))

    def _sf(self, value: Floats) -> Floats:
        return np.exp(self._log_sf(value))

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self.scale * risk ** (-1 / self.shape)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self.scale * np.exp(-np.log1p(-risk) / self.shape)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        def excess(y: Floats) -> Floats:  # over `scale`
            return self.scale * np.exp(y)

        def log_density(y: Floats) -> Floats:
            return np.log(self.shape) + y + (self.shape + 1) * special.log_expit(-y)

        value, slope = integrated_log_mgf(
            t, excess, log_density, lambda y: t * excess(y) + 1 - (self.shape + 1) * special.expit(y)
        )
        return t * self.scale + value, self.scale + slope


@signature(Pareto.name, *by_name("shape", "scale"), convention="`scale` is the least value, and `shape` the tail index")
def pareto(given: ArgumentReader) -> Pareto:
    return Pareto(given.positive("shape"), given.nonnegative("scale"))

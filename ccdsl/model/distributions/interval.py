"""Continuous distributions on a bounded interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.errors import require
from ccdsl.model.distributions.numerics import integrated_log_mgf, log_sum_exp
from ccdsl.model.distributions.signature import by_name, signature


def _decay_moments(rate: Floats) -> tuple[Floats, Floats, Floats]:
    """The integrals of `u^k exp(-rate u)` over [0, 1] for k = 0, 1, 2, free of cancellation for any rate >= 0."""
    rate = np.maximum(rate, 1e-30)
    return special.exprel(-rate), special.gammainc(2, rate) / rate**2, 2 * special.gammainc(3, rate) / rate**3


@dataclass(frozen=True, eq=False)
class Uniform(Entrywise):
    name = "uniform"
    low: Floats
    high: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values = rng.random((count, self.size))
        values *= self.high - self.low
        values += self.low
        return values

    def log_concave(self) -> Bools:
        return np.ones(self.size, bool)

    def _support(self) -> tuple[Floats, Floats]:
        return self.low, self.high

    def _symmetric(self) -> bool:
        return True

    def _moments(self) -> tuple[Floats, Floats]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12

    def _cdf(self, value: Floats) -> Floats:
        return (value - self.low) / (self.high - self.low)

    def _sf(self, value: Floats) -> Floats:
        return (self.high - value) / (self.high - self.low)

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self.high - risk * (self.high - self.low)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self.low + risk * (self.high - self.low)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        end, inward = np.where(t > 0, self.high, self.low), np.sign(t) * (self.low - self.high)
        mass, first, _ = _decay_moments(-t * inward)
        return t * end + np.log(mass), end + inward * first / mass


@signature(Uniform.name, "low", "high")
def uniform(given: ArgumentReader) -> Uniform:
    return Uniform(*given.interval())


@dataclass(frozen=True, eq=False)
class Triangular(Entrywise):
    name = "triangular"
    low: Floats
    mode: Floats
    high: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        width = self.high - self.low
        peak = (self.mode - self.low) / np.where(width > 0, width, 1.0)
        return self.low + width * rng.triangular(0.0, peak, 1.0, (count, self.size))

    def density_kink(self) -> Floats:
        return self.mode

    def log_concave(self) -> Bools:
        return np.ones(self.size, bool)

    def _support(self) -> tuple[Floats, Floats]:
        return self.low, self.high

    def _symmetric(self) -> Bools:
        return np.isclose(self.mode - self.low, self.high - self.mode, rtol=1e-12, atol=0)

    def _moments(self) -> tuple[Floats, Floats]:
        rise, fall = self.mode - self.low, self.high - self.mode
        return self.mode + (fall - rise) / 3, (rise**2 + rise * fall + fall**2) / 18

    def _cdf(self, value: Floats) -> Floats:
        return _triangle_cdf(self.low, self.mode, self.high, value)

    def _sf(self, value: Floats) -> Floats:
        return _triangle_cdf(-self.high, -self.mode, -self.low, -value)

    def _upper_quantile(self, risk: Floats) -> Floats:
        return -_triangle_quantile(-self.high, -self.mode, -self.low, risk)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return _triangle_quantile(self.low, self.mode, self.high, risk)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        # The two sides of the triangle, each integrated away from the end that t favours.
        end, other = np.where(t > 0, self.high, self.low), np.where(t > 0, self.low, self.high)
        near, far = self.mode - end, other - self.mode
        _, near_first, near_second = _decay_moments(-t * near)
        far_mass, far_first, far_second = _decay_moments(-t * far)
        masses = np.stack([near * near_first, far * (far_mass - far_first)], axis=-1) * (2 / (other - end))[..., None]
        value, proportions = log_sum_exp(np.log(masses) + np.stack([t * end, t * self.mode], axis=-1))
        near_mean = end + near * near_second / near_first
        far_mean = self.mode + far * (far_first - far_second) / (far_mass - far_first)
        return value, proportions[..., 0] * near_mean + proportions[..., 1] * far_mean


@signature(Triangular.name, "low", "mode", "high")
def triangular(given: ArgumentReader) -> Triangular:
    low, high = given.interval()
    return Triangular(low, given.between("mode", low, high), high)


def _triangle_cdf(low: Floats, mode: Floats, high: Floats, value: Floats) -> Floats:
    falling = (mode - low) + (value - mode) * (1 + (high - value) / (high - mode))
    rising = np.where(value > low, (value - low) ** 2 / (mode - low), 0.0)
    return np.where(value <= mode, rising, falling) / (high - low)


def _triangle_quantile(low: Floats, mode: Floats, high: Floats, probability: Floats) -> Floats:
    excess = probability * (high - low) - (mode - low)
    falling = mode + excess / (1 + np.sqrt((1 - probability) * (high - low) / (high - mode)))
    return np.where(excess <= 0, low + np.sqrt(probability * (high - low) * (mode - low)), falling)


@dataclass(frozen=True, eq=False)
class Beta(Entrywise):
    """A beta variable, stretched from [0, 1] to the interval from `low` to `high`."""

    name = "beta"
    a: Floats
    b: Floats
    low: Floats
    high: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._outcome(rng.beta(self.a, self.b, (count, self.size)))

    def log_concave(self) -> Bools:
        return self._constant | ((self.a >= 1) & (self.b >= 1))

    def _outcome(self, fraction: Floats) -> Floats:
        return np.minimum(self.low + (self.high - self.low) * fraction, self.high)

    def _support(self) -> tuple[Floats, Floats]:
        return self.low, self.high

    def _symmetric(self) -> Bools:
        return np.isclose(self.a, self.b, rtol=1e-12, atol=0)

    def _moments(self) -> tuple[Floats, Floats]:
        total = self.a + self.b
        return self._outcome(self.a / total), (self.high - self.low) ** 2 * self.a * self.b / (total**2 * (total + 1))

    def _cdf(self, value: Floats) -> Floats:
        return special.betainc(self.a, self.b, (value - self.low) / (self.high - self.low))

    def _sf(self, value: Floats) -> Floats:
        return special.betaincc(self.a, self.b, (value - self.low) / (self.high - self.low))

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self._outcome(special.betainccinv(self.a, self.b, risk))

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self._outcome(special.betaincinv(self.a, self.b, risk))

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        width = self.high - self.low

        def log_density(y: Floats) -> Floats:  # of the log-odds
            return self.a * special.log_expit(y) + self.b * special.log_expit(-y) - special.betaln(self.a, self.b)

        def slope(y: Floats) -> Floats:
            return self.a / special.expit(y) - self.b / special.expit(-y) + t * width

        value, fraction = integrated_log_mgf(t * width, special.expit, log_density, slope)
        return t * self.low + value, self._outcome(fraction)


@signature(Beta.name, "a", "b", *by_name("mean", "sd"), alternatives=(("a", "b"), ("mean", "sd")))
def beta(given: ArgumentReader) -> Beta:
    if "a" in given:
        return Beta(given.positive("a"), given.positive("b"), np.zeros(given.size), np.ones(given.size))
    mean, sd = given.probability("mean"), given.nonnegative("sd")
    varies, hint = sd**2 > 0, "no distribution between 0 and 1 varies more"
    require(~varies | (sd**2 < mean * (1 - mean)), "sd", sd, "must be under sqrt(mean * (1 - mean))", hint)
    total = mean * (1 - mean) / np.where(varies, sd**2, 1.0) - 1
    a, b = np.where(varies, [mean * total, (1 - mean) * total], 1.0)
    return Beta(a, b, np.where(varies, 0.0, mean), np.where(varies, 1.0, mean))


class Pert(Beta):
    """The beta distribution with a given mode whose mean is `(low + 4 * mode + high) / 6`."""

    name = "pert"


@signature(Pert.name, "low", "mode", "high")
def pert(given: ArgumentReader) -> Pert:
    low, high = given.interval()
    fraction = (given.between("mode", low, high) - low) / np.where(low < high, high - low, 1.0)
    return Pert(1 + 4 * fraction, 5 - 4 * fraction, low, high)

"""Continuous one-dimensional distributions, on condition that they lie in an interval."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions.base import ScalarDistribution
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.numerics import halving_error, log_sum_exp
from ccdsl.model.distributions.symmetric import Normal, SymmetricLocationScale

LEAST_MASS = 1e-280  # below it, tail probabilities inside the interval underflow

# The tanh-sinh rule on (0, 1), whose nodes come within 1e-150 of each end.
_STEP = 1 / 24
_GRID = np.arange(-130, 131) * _STEP
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_GRID)))
_WEIGHTS = _STEP * np.pi * np.cosh(_GRID) * _NODES * _NODES[::-1]
_OUTER = np.concatenate([_NODES, _NODES[::-1]]) < 1e-100
_OUTER_FRACTION = 1e-9  # an integral that has more than this so far out was cut short


def probability_between(distribution: ScalarDistribution, low: Floats, high: Floats) -> Floats:
    """P(low <= X <= high), from whichever tail loses fewer digits."""
    before = distribution.below(low)
    from_above = distribution.sf(np.nextafter(low, -np.inf) if distribution.has_atoms else low) - distribution.sf(high)
    return np.maximum(np.where(before < 0.5, distribution.cdf(high) - before, from_above), 0.0)


@dataclass(frozen=True, eq=False)
class Truncated(Entrywise):
    """A continuous distribution on an interval inside its support. Expectations integrate the quantile function."""

    name = "truncated"
    base: ScalarDistribution
    low: Floats
    high: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values = self.base.draw(rng, count)
        outside = (values < self.low) | (values > self.high)
        if outside.sum() > values.size / 2:
            return super().draw(rng, count)
        rows, entries = np.nonzero(outside)
        values[rows, entries] = self.take(entries).lower_quantile(rng.uniform(np.finfo(float).tiny, 1, len(rows)))
        return values

    def log_concave(self) -> Bools:
        return self.base.log_concave()

    @cached_property
    def _mass(self) -> Floats:
        return probability_between(self.base, self.low, self.high)

    def _support(self) -> tuple[Floats, Floats]:
        return self.low, self.high

    @np.errstate(all="ignore")
    def _symmetric(self) -> Bools:
        centre = self.base.loc if isinstance(self.base, SymmetricLocationScale) else self.base.mean()
        return self.base.symmetric() & np.isclose(centre - self.low, self.high - centre, rtol=1e-12, atol=0)

    def _cdf(self, value: Floats) -> Floats:
        return probability_between(self.base, self.low, value) / self._mass

    def _sf(self, value: Floats) -> Floats:
        return probability_between(self.base, value, self.high) / self._mass

    def _upper_quantile(self, risk: Floats) -> Floats:
        cut = risk * self._mass
        return self._base_quantile(self.base.cdf(self.high) - cut, self.base.sf(self.high) + cut)

    def _lower_quantile(self, risk: Floats) -> Floats:
        cut = risk * self._mass
        return self._base_quantile(self.base.cdf(self.low) + cut, self.base.sf(self.low) - cut)

    def _base_quantile(self, before: Floats, after: Floats) -> Floats:
        return np.where(before < after, self.base.lower_quantile(before), self.base.upper_quantile(after))

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        """Nodes and weights, a row per entry, in two pieces that meet where the density has its kink."""
        meeting = np.full(self.size, 0.5)
        if (kink := self.base.density_kink()) is not None:
            level = self.cdf(kink)
            meeting = np.where((level > 1e-9) & (level < 1 - 1e-9), level, meeting)
        left = self.lower_quantile(np.outer(_NODES, meeting))
        right = self.upper_quantile(np.outer(_NODES[::-1], 1 - meeting))
        # The outermost nodes stand for all that lies beyond them, so they move to the ends.
        left[0], right[-1] = self.low, self.high
        nodes = np.concatenate([left, right]).T
        weights = np.concatenate([np.outer(_WEIGHTS, meeting), np.outer(_WEIGHTS, 1 - meeting)]).T
        usable = np.isfinite(nodes)
        return np.where(usable, nodes, left[-1][:, None]), np.where(usable, weights, 0.0)

    def _moments(self) -> tuple[Floats, Floats]:
        mean, variance = self._integrated_moments()
        if np.isfinite(variance).all():
            return mean, variance
        # A tail that is too heavy to integrate has the moments of the whole, less those of the part that is cut off.
        cut = Truncated(self.base, self.base.support()[0], self.low)
        cut_mean, cut_variance = (np.where(cut._mass > 0, moment, 0.0) for moment in cut._integrated_moments())
        offset, is_tail = cut_mean - self.base.mean(), self.high == np.inf
        shift = np.where(is_tail, -cut._mass * offset / self._mass, np.nan)
        square = (self.base.variance() - cut._mass * (cut_variance + offset**2)) / self._mass
        mean = np.where(np.isnan(mean), self.base.mean() + shift, mean)
        return mean, np.where(np.isnan(variance), square - shift**2, variance)

    def _integrated_moments(self) -> tuple[Floats, Floats]:
        nodes, weights = self._quadrature
        bounded = np.isfinite(self.low) & np.isfinite(self.high)

        def exists(terms: Floats, untruncated: Floats) -> Bools:
            converged = terms[:, _OUTER].sum(axis=1) <= _OUTER_FRACTION * terms.sum(axis=1)
            return bounded | (np.isfinite(untruncated) & converged)

        middle = nodes[:, len(_NODES)]
        offsets = weights * (nodes - middle[:, None])
        mean = middle + offsets.sum(axis=1)
        squares = weights * (nodes - mean[:, None]) ** 2
        return (
            np.where(exists(np.abs(offsets), self.base.mean()), mean, np.nan),
            np.where(exists(squares, self.base.variance()), squares.sum(axis=1), np.nan),
        )

    def _mgf_domain(self) -> tuple[Floats, Floats]:
        return self.base.mgf_domain()

    def _series_scale(self) -> Floats:
        return np.where(np.isfinite(self.high - self.low), self.high - self.low, np.sqrt(self.variance()))

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        nodes, weights = self._quadrature
        value, proportions = log_sum_exp(np.log(weights) + t[..., None] * nodes)
        value = np.where(
            proportions[..., _OUTER].sum(axis=-1) < _OUTER_FRACTION, value + halving_error(proportions), np.inf
        )
        return self._capped(t, value, np.sum(proportions * nodes, axis=-1))

    def _capped(self, t: Floats, value: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Where the log-MGF could not be computed, the lesser of two upper bounds on it."""
        if np.all(np.isfinite(value) | self._constant):
            return value, slope
        end = np.where(t > 0, self.high, self.low)
        untruncated, untruncated_slope = self.base.log_mgf(t)
        untruncated = untruncated - np.log(self._mass)
        bound, bound_slope = np.fmin(untruncated, t * end), np.where(untruncated < t * end, untruncated_slope, end)
        return np.where(np.isfinite(value), value, bound), np.where(np.isfinite(value), slope, bound_slope)


def _scaled_log_mass(a: Floats, b: Floats) -> Floats:
    """log P(a <= Z <= b) + n^2 / 2, where n is the point of [a, b] nearest zero. It does not underflow."""
    flip = b < -a
    a, b = np.where(flip, -b, a) / np.sqrt(2), np.where(flip, -a, b) / np.sqrt(2)
    one_side = special.erfcx(a) - special.erfcx(b) * np.exp((a - b) * (a + b))
    return np.log(np.maximum(np.where(a > 0, one_side, special.erf(b) - special.erf(a)), 0.0) / 2)


def _log_mass(a: Floats, b: Floats) -> Floats:
    return _scaled_log_mass(a, b) - np.clip(0, a, b) ** 2 / 2


def _end_densities(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The density at each end of a standard normal distribution truncated to [a, b]."""
    nearest, mass = np.clip(0, a, b), _scaled_log_mass(a, b) + np.log(2 * np.pi) / 2
    return np.exp((nearest - a) * (nearest + a) / 2 - mass), np.exp((nearest - b) * (nearest + b) / 2 - mass)


def _normal_quantile(a: Floats, log_cut: Floats) -> Floats:
    """The z with log P(a <= Z <= z) equal to `log_cut`."""
    tail = special.log_ndtr(-np.abs(a))
    right = a > 0
    log_tail = np.where(right, tail + np.log1p(-np.minimum(np.exp(log_cut - tail), 1)), np.logaddexp(tail, log_cut))
    return np.where(right, -1, 1) * special.ndtri_exp(np.minimum(log_tail, 0))


@dataclass(frozen=True, eq=False)
class TruncatedNormal(Truncated):
    """A truncated normal. Its closed forms use logarithms, so the interval may lie any distance from the mean."""

    base: Normal

    def _standard(self, value: Floats) -> Floats:
        return (value - self.base.loc) / self.base.scale

    @cached_property
    def log_mass(self) -> Floats:
        return _log_mass(self._standard(self.low), self._standard(self.high))

    def _cdf(self, value: Floats) -> Floats:
        return np.exp(_log_mass(self._standard(self.low), self._standard(value)) - self.log_mass)

    def _sf(self, value: Floats) -> Floats:
        return np.exp(_log_mass(self._standard(value), self._standard(self.high)) - self.log_mass)

    def _upper_quantile(self, risk: Floats) -> Floats:
        z = _normal_quantile(-self._standard(self.high), np.log(risk) + self.log_mass)
        return self.base.loc - self.base.scale * z

    def _lower_quantile(self, risk: Floats) -> Floats:
        z = _normal_quantile(self._standard(self.low), np.log(risk) + self.log_mass)
        return self.base.loc + self.base.scale * z

    def _moments(self) -> tuple[Floats, Floats]:
        a, b = self._standard(self.low), self._standard(self.high)
        at_a, at_b = _end_densities(a, b)
        standard_variance = 1 + np.where(at_a > 0, a * at_a, 0) - np.where(at_b > 0, b * at_b, 0) - (at_a - at_b) ** 2
        mean, variance = self.base.loc + self.base.scale * (at_a - at_b), self.base.scale**2 * standard_variance
        # On a narrow interval the formula loses the variance to cancellation.
        narrow = np.flatnonzero(~(standard_variance > 1e-3) & ~self._constant)
        if len(narrow):
            mean[narrow], variance[narrow] = self.take(narrow)._integrated_moments()
        return mean, variance

    def _series_scale(self) -> Floats:
        return np.sqrt(self.variance())

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        a, b, s = self._standard(self.low), self._standard(self.high), t * self.base.scale
        peak, untilted = np.clip(s, a, b), np.clip(0, a, b)
        masses = _scaled_log_mass(a - s, b - s) - _scaled_log_mass(a, b)
        value = t * self.base.loc + s * peak - (peak - untilted) * (peak + untilted) / 2 + masses
        at_a, at_b = _end_densities(a - s, b - s)
        return value, self.base.loc + self.base.scale * (s + at_a - at_b)

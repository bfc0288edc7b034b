"""Numerical inversion and integration, for quantiles and generating functions that have no closed form."""

from collections.abc import Callable

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, Ints

_SIGN = np.int64(np.iinfo(np.int64).min)
_NEGLIGIBLE_DROP = 50.0  # in the logarithm of an integrand
_NODES = 257  # odd, so that every other node makes a coarser rule for the error estimate


def forgiving(risk: Floats) -> Floats:
    """The risk plus the rounding that it and a sum of weights may carry: `1 - 0.9` covers ten weights of 0.01."""
    return risk + np.minimum(1e-9 * risk, 1e-13 * risk + np.finfo(float).eps)


def least_float_where(holds: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """The least float in [low, high] at which a monotone condition holds, else `high`.

    Halving the range of bit patterns lands exactly on a jump, at any scale, in 64 steps.
    """

    def reorder(bits: Ints) -> Ints:
        return np.where(bits < 0, -(bits & ~_SIGN), bits)

    def number(rank: Ints) -> Floats:
        return np.copysign(np.asarray(np.abs(rank)).view(float), rank)

    fails, works = reorder(np.array(low, float).view(np.int64)) - 1, reorder(np.array(high, float).view(np.int64))
    while np.any(fails + 1 < works):
        middle = (fails >> 1) + (works >> 1) + ((fails | works) & 1)
        good = holds(number(middle))
        fails, works = np.where(good | (middle == works), fails, middle), np.where(good, middle, works)
    return number(works)


def exponential_power_moments(power: Floats) -> tuple[Floats, Floats]:
    """For Y, a standard exponential variable to this power: `ln E[Y] / power` and `ln(E[Y^2] / E[Y]^2) / power^2`.

    They are NaN where the moment does not exist. Near zero, where the gamma functions cancel, they come from series.
    """
    orders = np.arange(2, 16)
    terms = special.zeta(orders) / orders * (-power[..., None]) ** (orders - 2)
    first, second = (np.where(k * power > -1, special.gammaln(1 + k * power), np.nan) for k in (1, 2))
    is_small = np.abs(power) < 0.02
    return (
        np.where(is_small, power * terms.sum(axis=-1) - np.euler_gamma, first / power),
        np.where(is_small, terms @ (2.0**orders - 2), (second - 2 * first) / power**2),
    )


def log_sum_exp(exponents: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the sum of `exp(exponents)` over the last axis, and each term's proportion of it."""
    largest = exponents.max(axis=-1, keepdims=True)
    terms = np.exp(exponents - largest)
    total = terms.sum(axis=-1, keepdims=True)
    return (largest + np.log(total))[..., 0], terms / total


def halving_error(proportions: Floats) -> Floats:
    """The relative change in a trapezoid sum when every other node is left out, which far exceeds its error."""
    return np.abs(proportions[..., ::2].sum(axis=-1) - proportions[..., 1::2].sum(axis=-1))


def integrated_log_mgf(
    t: Floats,
    outcome: Callable[[Floats], Floats],
    log_density: Callable[[Floats], Floats],
    slope: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """log E exp(t outcome(Y)), rounded up, and its derivative.

    The exponent `t * outcome(y) + log_density(y)` must have one peak, and `slope` the sign of its derivative.
    """

    def exponent(y: Floats) -> Floats:
        return t * outcome(y) + log_density(y)

    left, right = np.full(t.shape, -1024.0), np.full(t.shape, 1024.0)
    for _ in range(52):
        peak = (left + right) / 2
        rising = slope(peak) > 0
        left, right = np.where(rising, peak, left), np.where(rising, right, peak)
    steps = 2.0 ** np.arange(-40, 30).reshape(-1, *[1] * t.ndim)
    drops = [exponent(peak) - exponent(peak + side * steps) for side in (-1, 1)]

    def distance_to(drop: Floats, depth: float) -> Floats:
        return np.where(drop < depth, steps[-1], steps).min(axis=0)

    width = np.minimum(np.minimum(distance_to(drops[0], 0.5), distance_to(drops[1], 0.5)), 1.0)
    before, after = (np.arcsinh(distance_to(drop, _NEGLIGIBLE_DROP) / width) for drop in drops)
    grid = np.linspace(-before, after, _NODES)
    nodes = peak + width * np.sinh(grid)
    terms = exponent(nodes) + np.log(width * np.cosh(grid) * (before + after) / (_NODES - 1))
    value, proportions = log_sum_exp(np.moveaxis(np.where(np.isnan(terms), -np.inf, terms), 0, -1))
    derivative = np.where(proportions > 0, proportions * np.moveaxis(outcome(nodes), 0, -1), 0.0).sum(axis=-1)
    value = value + halving_error(proportions) + 1e-14 * (1 + np.abs(value))
    return np.where(np.isnan(value), np.inf, value), derivative

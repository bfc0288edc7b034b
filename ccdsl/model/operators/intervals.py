"""Interval arithmetic on arrays, in which the operators state their ranges.

An interval is an array whose first axis holds the lower and the upper end. It is empty if they cross. Results hold
every value that is taken where the function is defined. Callers silence floating-point warnings.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ccdsl.arrays import Bools, Floats

Interval = Floats
Range = tuple[float, float]  # a single interval

_HUGE = 1e150  # ends stay within this and its reciprocal, so that no product overflows or underflows inwards
_SMALLEST = np.finfo(float).tiny


class IntervalRule(NamedTuple):
    """One step of propagation, as `Operator.image` and `Operator.preimage`. Those of a power take its exponent last."""

    name: str
    image: Callable[..., Interval]
    preimage: Callable[..., Sequence[Interval]]


class IntervalGraph(Protocol):
    """A graph that is being built for interval propagation. Each method adds a node and returns its number."""

    one: int  # the node of the constant 1

    def total(self, nodes: Sequence[int], weights: Sequence[float]) -> int: ...

    def call(self, rule: IntervalRule, *arguments: int, exponent: float = 0.0) -> int: ...


def is_empty(interval: Interval) -> Bools:
    return (interval[0] > interval[1]) | (interval[0] == np.inf) | (interval[1] == -np.inf)


def intersection(first: Interval, second: Interval) -> Interval:
    """An end that is NaN, as when infinities cancel, says nothing."""
    return np.array([np.fmax(first[0], second[0]), np.fmin(first[1], second[1])])


def outward(interval: Interval, rounding: float) -> Interval:
    """Widened by a relative error. Zero stays zero."""
    least = np.array([interval[0], -interval[1]])
    least = np.where(least == np.inf, least, np.minimum(least - rounding * np.abs(least), _HUGE))
    least = np.where(np.abs(least) < 1 / _HUGE, np.minimum(np.sign(least), 0.0) / _HUGE, least)
    return np.array([least[0], -least[1]])


def hull(first: Interval, second: Interval) -> Interval:
    first, second = (np.where(is_empty(part), _nothing(part), part) for part in (first, second))
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def _nothing(like: Interval) -> Interval:
    return np.array([np.inf, -np.inf]).reshape(2, *[1] * (like.ndim - 1))


def _negated(interval: Interval) -> Interval:
    return -interval[::-1]


def product(left: Interval, right: Interval) -> Interval:
    corners = np.nan_to_num(left[:, None] * right[None], nan=0.0, posinf=np.inf, neginf=-np.inf)
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def quotient(top: Interval, bottom: Interval, within: Interval) -> Interval:
    """The values in `within` that give `top` when multiplied by `bottom`. Each sign of the divisor gives one piece."""
    pieces = []
    for dividend, divisor in ((top, bottom), (_negated(top), _negated(bottom))):
        piece = product(dividend, 1 / np.abs(np.maximum(divisor[::-1], 0.0)))
        # The ends are widened, as the pieces are compared with `within` before the caller rounds them.
        pieces.append(np.where(divisor[1] > 0, intersection(outward(piece, 1e-15), within), _nothing(piece)))
    undetermined = (top[0] <= 0) & (top[1] >= 0) & (bottom[0] <= 0) & (bottom[1] >= 0)
    return np.where(undetermined, within, hull(*pieces))


def _reciprocal(argument: Interval, within: Interval | None = None) -> Interval:
    everything = np.broadcast_to(_nothing(argument)[::-1], argument.shape)
    return quotient(np.ones_like(argument), argument, everything if within is None else within)


def absolute(argument: Interval) -> Interval:
    low, high = argument
    return np.array([np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)])


def _odd_power(base: Interval, exponent: Floats) -> Interval:
    size = np.where(base == 0, 0.0, np.maximum(np.abs(base) ** exponent, _SMALLEST))
    return _without_overflow(np.copysign(size, base))


def exponential(exponent: Interval) -> Interval:
    return _without_overflow(np.maximum(np.exp(exponent), _SMALLEST))


def _without_overflow(interval: Interval) -> Interval:
    """An inner end that overflowed is only very large."""
    return np.array([np.minimum(interval[0], _HUGE), np.maximum(interval[1], -_HUGE)])


def nonnegative(argument: Interval) -> Interval:
    return np.array([np.maximum(argument[0], 0.0), argument[1]])


def logarithm(argument: Interval) -> Interval:
    return np.log(np.maximum(argument, 0.0))


def at_ends(function: Callable[[Floats], Floats], argument: Interval) -> Interval:
    """The range of a monotone function, allowing for overflow and underflow. NaN if an end has no value."""
    values = function(argument)
    margin = _SMALLEST * (argument != 0)
    return _without_overflow(np.array([(values - margin).min(axis=0), (values + margin).max(axis=0)]))


RECIPROCAL = IntervalRule("reciprocal", _reciprocal, lambda value, argument: [_reciprocal(value, argument)])
# sign(x) * |x|^p, for p > 0
ODD_POWER = IntervalRule("odd power", _odd_power, lambda value, _, exponent: [_odd_power(value, 1 / exponent)])
FRACTIONAL_POWER = IntervalRule(  # x^p, for p > 0 and x >= 0
    "fractional power",
    lambda base, exponent: _odd_power(nonnegative(base), exponent),
    lambda value, _, exponent: [_odd_power(nonnegative(value), 1 / exponent)],
)
# Two forms of one function. At a single point they may differ by rounding, so ends that cross are put in order.
EQUAL_FORMS = IntervalRule(
    "equal forms", lambda *forms: np.sort(intersection(*forms), axis=0), lambda value, *_: [value, value]
)

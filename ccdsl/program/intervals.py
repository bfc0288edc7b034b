"""Interval arithmetic on arrays: for each elementary function its image, and the preimage of a range of its values.

An interval is an array whose first axis holds the lower and the upper end. It is empty if they cross. Results hold
every value that is taken where the function is defined. Callers silence floating-point warnings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats

Interval = Floats

_HUGE = 1e150  # ends stay within this and its reciprocal, so that no product overflows or underflows inwards
_SMALLEST = np.finfo(float).tiny


@dataclass(frozen=True)
class Function:
    """Both take the parameter of each node last: the exponent of a power."""

    image: Callable[[Sequence[Interval], Floats], Interval]
    preimage: Callable[[Interval, Sequence[Interval], Floats], Sequence[Interval]]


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


def _hull(first: Interval, second: Interval) -> Interval:
    first, second = (np.where(is_empty(part), _nothing(part), part) for part in (first, second))
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def _nothing(like: Interval) -> Interval:
    return np.array([np.inf, -np.inf]).reshape(2, *[1] * (like.ndim - 1))


def _negated(interval: Interval) -> Interval:
    return -interval[::-1]


def _product(left: Interval, right: Interval) -> Interval:
    corners = np.nan_to_num(left[:, None] * right[None], nan=0.0, posinf=np.inf, neginf=-np.inf)
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def _quotient(top: Interval, bottom: Interval, within: Interval) -> Interval:
    """The values in `within` that give `top` when multiplied by `bottom`. Each sign of the divisor gives one piece."""
    pieces = []
    for dividend, divisor in ((top, bottom), (_negated(top), _negated(bottom))):
        piece = _product(dividend, 1 / np.abs(np.maximum(divisor[::-1], 0.0)))
        # The ends are widened, as the pieces are compared with `within` before the caller rounds them.
        pieces.append(np.where(divisor[1] > 0, intersection(outward(piece, 1e-15), within), _nothing(piece)))
    undetermined = (top[0] <= 0) & (top[1] >= 0) & (bottom[0] <= 0) & (bottom[1] >= 0)
    return np.where(undetermined, within, _hull(*pieces))


def _reciprocal(argument: Interval, within: Interval | None = None) -> Interval:
    everything = np.broadcast_to(_nothing(argument)[::-1], argument.shape)
    return _quotient(np.ones_like(argument), argument, everything if within is None else within)


def _absolute(argument: Interval) -> Interval:
    low, high = argument
    return np.array([np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)])


def _with_absolute(value: Interval, argument: Interval) -> Interval:
    value = np.array([np.maximum(value[0], 0.0), value[1]])
    return _hull(intersection(value, argument), intersection(_negated(value), argument))


def _odd_power(base: Interval, exponent: Floats) -> Interval:
    size = np.where(base == 0, 0.0, np.maximum(np.abs(base) ** exponent, _SMALLEST))
    return _without_overflow(np.copysign(size, base))


def _exponential(exponent: Interval) -> Interval:
    return _without_overflow(np.maximum(np.exp(exponent), _SMALLEST))


def _without_overflow(interval: Interval) -> Interval:
    """An inner end that overflowed is only very large."""
    return np.array([np.minimum(interval[0], _HUGE), np.maximum(interval[1], -_HUGE)])


def _not_negative(argument: Interval) -> Interval:
    return np.array([np.maximum(argument[0], 0.0), argument[1]])


def _logarithm(argument: Interval) -> Interval:
    return np.log(np.maximum(argument, 0.0))


def _under_maximum(value: Interval, own: Interval, other: Interval) -> Interval:
    return np.array([np.where(other[1] < value[0], value[0], own[0]), value[1]])


def _common(arguments: Sequence[Interval], _: Floats) -> Interval:
    """At a single point the two forms may differ by rounding, so ends that cross are put in order."""
    return np.sort(intersection(*arguments), axis=0)


FUNCTIONS = {
    "product": Function(
        lambda arguments, _: _product(*arguments),
        lambda value, arguments, _: [_quotient(value, *pair) for pair in (arguments[::-1], arguments)],
    ),
    "reciprocal": Function(
        lambda arguments, _: _reciprocal(arguments[0]), lambda value, arguments, _: [_reciprocal(value, arguments[0])]
    ),
    "abs": Function(
        lambda arguments, _: _absolute(arguments[0]), lambda value, arguments, _: [_with_absolute(value, arguments[0])]
    ),
    "odd power": Function(  # sign(x) * |x|^p, for p > 0
        lambda arguments, power: _odd_power(arguments[0], power), lambda value, _, power: [_odd_power(value, 1 / power)]
    ),
    "fractional power": Function(  # x^p, for p > 0 and x >= 0
        lambda arguments, power: _odd_power(_not_negative(arguments[0]), power),
        lambda value, _, power: [_odd_power(_not_negative(value), 1 / power)],
    ),
    "exp": Function(lambda arguments, _: _exponential(arguments[0]), lambda value, *_: [_logarithm(value)]),
    "log": Function(lambda arguments, _: _logarithm(arguments[0]), lambda value, *_: [_exponential(value)]),
    "both": Function(_common, lambda value, *_: [value, value]),  # two forms of one function
    "max": Function(
        lambda arguments, _: np.maximum(*arguments),
        lambda value, arguments, _: [_under_maximum(value, *pair) for pair in (arguments, arguments[::-1])],
    ),
}

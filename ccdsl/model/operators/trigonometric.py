"""`sin`, `cos` and `tanh`. `tan` is written `sin / cos`, so that every pass knows its poles as those of a quotient."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model.operators.base import Operator, register
from ccdsl.model.operators.intervals import Interval

_TURN = 2 * math.pi
_ROUNDING = 16 * float(np.finfo(float).eps)  # covers an angle's reduction by a rounded 2 pi, and an inverse function


def _widened(interval: Interval) -> Interval:
    margin = _ROUNDING * (1 + np.abs(interval))
    return np.array([interval[0] - margin[0], interval[1] + margin[1]])


def _first_on_arc(start: Floats, first: Floats, last: Floats) -> Floats:
    """The least angle from `start` on that lies between `first` and `last`, give or take whole turns."""
    return np.fmax(start, first + _TURN * np.ceil((start - last) / _TURN))


class _Wave(Operator):
    """`cos(x - crest)`."""

    codomain = (-1.0, 1.0)
    crest: float

    def image(self, *arguments: Interval) -> Interval:
        ends, (low, high) = self.value(arguments[0]), _widened(arguments[0])

        def misses(angle: float) -> Bools:
            return np.ceil((low - angle) / _TURN) > np.floor((high - angle) / _TURN)

        least = np.where(misses(self.crest + math.pi), ends.min(axis=0), -1.0)
        return np.array([least, np.where(misses(self.crest), ends.max(axis=0), 1.0)])

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        """Each end moves inwards to the first angle, on a rising or a falling arc, whose value is in range."""
        near, far = _widened(np.arccos(np.clip(_widened(value), -1.0, 1.0))[::-1])
        low, high = _widened(arguments[0]) - self.crest
        least, most = (
            np.minimum(_first_on_arc(start, near, far), _first_on_arc(start, -far, -near)) for start in (low, -high)
        )
        return [_widened(np.array([least, -most]) + self.crest)]


@register
class Sine(_Wave):
    name, crest = "sin", math.pi / 2
    value = np.sin

    def slopes(self, value: Any, argument: Any) -> Sequence[Any]:
        return [np.cos(argument)]

    def scip_form(self, scip: Any, argument: Any) -> Any:
        return scip.library.sin(argument)


@register
class Cosine(_Wave):
    name, crest = "cos", 0.0
    value = np.cos

    def slopes(self, value: Any, argument: Any) -> Sequence[Any]:
        return [-np.sin(argument)]

    def scip_form(self, scip: Any, argument: Any) -> Any:
        return scip.library.cos(argument)


@register
class HyperbolicTangent(Operator):
    name, monotonicity, codomain = "tanh", 1, (-1.0, 1.0)
    value = np.tanh

    def slopes(self, value: Any, argument: Any) -> Sequence[Any]:
        return [1 / np.cosh(argument) ** 2]

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        return [np.arctanh(np.clip(_widened(value), -1.0, 1.0))]

    def scip_form(self, scip: Any, argument: Any) -> Any:
        """In exponentials of the positive and the negative part, which cannot overflow as `exp(2 x)` would."""
        rising, falling = (
            scip.library.exp(-scip.variable_for(abs(argument) - sign * argument, 0.0)) for sign in (1.0, -1.0)
        )
        return scip.variable_for((rising - falling) / scip.variable_for(rising + falling, 1.0, 2.0), -1.0, 1.0)

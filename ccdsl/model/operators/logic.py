"""The operators of an event that is no conjunction. Each is at most zero exactly where its condition holds.

So such an event is still one inequality, and what is true of any nonlinear inequality stays true of it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ccdsl.model.operators.base import FAMILIES, Measured, Operator

LEAST_VIOLATION = float(np.finfo(float).tiny)  # the value of a strict comparison that ties

_AT_LEAST, _CLOSED, _STRICT = "at least", "inequality", "strict inequality"


class _Selector(Operator):
    """Its value is that of one of its arguments."""

    monotonicity, has_kinks = 1, True

    def slopes(self, value: Any, *arguments: Any) -> Sequence[Any]:
        chosen = np.array(np.broadcast_arrays(*(argument == value for argument in arguments)))
        return list(chosen / np.maximum(chosen.sum(axis=0), 1))

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        pairs = zip(arguments, sizes, strict=True)
        return reduce(np.maximum, (np.where(argument == value, size, 0) for argument, size in pairs))

    def measure(self, *arguments: Measured) -> Measured:
        value = float(self.value(*(np.float64(value) for value, _ in arguments)))
        return value, max((size for given, size in arguments if given == value), default=0.0)

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        return {}


@dataclass(frozen=True)
class Inequality(_Selector):
    """Marks one comparison of the event. Where its argument is undefined it is false, and the others still count."""

    text: str  # as written, with its index values
    is_strict: bool

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{_STRICT if self.is_strict else _CLOSED}: {self.text}"

    def value(self, argument: Any) -> Any:
        tie = LEAST_VIOLATION if self.is_strict else 0.0
        return np.where(np.isnan(argument), math.inf, np.where(argument == 0, tie, argument))


@dataclass(frozen=True)
class AtLeast(_Selector):
    """The `needed`-th smallest of its arguments: the least for `or`, and the greatest for `and`."""

    needed: int
    arity = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{_AT_LEAST}: {self.needed}"

    def value(self, *arguments: Any) -> Any:
        if self.needed in (1, len(arguments)):
            return reduce(np.minimum if self.needed == 1 else np.maximum, arguments)
        return np.partition(np.stack(np.broadcast_arrays(*arguments), axis=-1), self.needed - 1)[..., self.needed - 1]


FAMILIES[_AT_LEAST] = lambda needed: AtLeast(int(needed))
FAMILIES[_CLOSED] = lambda text: Inequality(text, is_strict=False)
FAMILIES[_STRICT] = lambda text: Inequality(text, is_strict=True)

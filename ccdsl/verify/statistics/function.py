"""A form made ready for many outcomes at once. It sees the random variables only through its linear combinations."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints
from ccdsl.verify.statistics.forms import Call, Form

_MOST_PIECES = 6  # of a maximum whose kinks are listed; more are left to adaptive quadrature
_MOST_KINKS = 64
_DENSE = 2**16  # loadings


def _signed(divisor: Form) -> Form:
    """What changes sign where a divisor is zero: the base of a power, or the argument of an absolute value."""
    while len(divisor) == len(divisor.calls) == 1 and not divisor.constant:
        (call,) = divisor.calls
        if not (call.exponent > 0 or call.operator.name == "abs"):
            break
        divisor = call.arguments[0]
    return divisor


class Function:
    """Its input has a row for each linear combination, and a column for each outcome."""

    def __init__(self, root: Form) -> None:
        self.ids = root.ids
        self._steps: list[tuple[Any, ...]] = []  # (operator, arguments), or (None, constant, combination, terms)
        self._kinks: list[tuple[int, ...]] = []  # a step that is zero there, or two that are equal
        self._divisors: list[int] = []
        place, linear = dict[Form | Call, int](), list[dict[int, float]]()
        for form in root.within:
            for call in form.calls:
                if call not in place:
                    place[call] = self._add_call(call, [place[argument] for argument in call.arguments])
                    self._divisors += [place[_signed(call.arguments[-1])]] if call.operator.divisor_exponent else []
            terms = [(weight, place[call]) for call, weight in form.calls.items()]
            place[form] = len(self._steps)
            self._steps.append((None, form.constant, len(linear) if form.linear else None, terms))
            linear += [form.linear] if form.linear else []
        self.combinations, self.cost = len(linear), len(self._steps)
        self._kinks = list(dict.fromkeys(self._kinks))[:_MOST_KINKS]
        rows = np.repeat(np.arange(len(linear)), list(map(len, linear)))
        columns = np.searchsorted(self.ids, [number for weights in linear for number in weights])
        weights, shape = [weight for weights in linear for weight in weights.values()], (len(linear), len(self.ids))
        if shape[0] * shape[1] > _DENSE:
            self._loadings = sparse.csc_array((weights, (rows, columns)), shape=shape)
        else:
            self._loadings = np.zeros(shape)
            self._loadings[rows, columns] = weights

    def _add_call(self, call: Call, arguments: list[int]) -> int:
        if call.operator.selects and len(arguments) <= _MOST_PIECES:
            self._kinks += combinations(arguments, 2)
        elif call.operator.has_kinks and len(arguments) == 1:
            self._kinks.append((arguments[0],))
        self._steps.append((call.operator, arguments))
        return len(self._steps) - 1

    @property
    def has_kinks(self) -> bool:
        return bool(self._kinks)

    def loadings(self, positions: Ints) -> Any:
        """The weights of some of `ids` in each combination; a sparse matrix if there are very many."""
        return self._loadings[:, positions]

    def dense_loadings(self, positions: Ints) -> Floats:
        chosen = self.loadings(positions)
        return np.asarray(chosen if isinstance(chosen, np.ndarray) else chosen.toarray())

    def __call__(self, combinations: Floats) -> Floats:
        return self._values(combinations)[-1] + np.zeros(combinations.shape[1])

    def switches(self, combinations: Floats, level: float | None) -> Floats:
        """Functions that change sign at its kinks, and where it crosses the level: a row for each."""
        values = self._values(combinations)
        rows = [values[kink[0]] - values[kink[1]] if len(kink) == 2 else values[kink[0]] for kink in self._kinks]
        rows += [] if level is None else [values[-1] - level]
        return np.array(np.broadcast_arrays(combinations[0], *rows)[1:])

    def has_pole(self, combinations: Floats) -> bool:
        """Whether a divisor takes both signs."""
        values = self._values(combinations) if self._divisors else []
        return any(np.min(values[step]) < 0 < np.max(values[step]) for step in self._divisors)

    def _values(self, combinations: Floats) -> list[Any]:
        values: list[Any] = []
        for operator, *details in self._steps:
            if operator is not None:
                values.append(operator.value(*(values[step] for step in details[0])))
                continue
            constant, row, terms = details
            value = np.float64(constant) if row is None else combinations[row] + constant
            for weight, step in terms:
                value = value + weight * values[step]
            values.append(value)
        return values

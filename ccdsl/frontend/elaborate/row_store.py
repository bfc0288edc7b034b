"""Expressions that are found a few at a time and in any order, and linear combinations of them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccdsl.arrays import Floats, Ints, distinct
from ccdsl.model import Expr, Rows
from ccdsl.model.rows import runs

_FEWEST_FOR_DENSE = 2_000  # products; below this, setting up the matrices takes longer than merging terms
_MOST_DENSE = 30_000_000  # cells


class RowStore:
    """A numbered slot for each expression. Storing and fetching cost only the terms that are concerned."""

    def __init__(self, slots: int) -> None:
        self.slots, self.terms = slots, 0
        self.nonlinear: dict[int, Expr] = {}
        self._starts, self._lengths = np.zeros(slots, np.int64), np.zeros(slots, np.int64)
        self._columns: list[NDArray[Any]] = [np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)]

    def lengths(self, slots: Ints) -> Ints:
        return self._lengths[slots]

    def put(self, slots: Ints, rows: Rows) -> None:
        ends, stop = np.searchsorted(rows.row, np.arange(len(rows) + 1)), self.terms + len(rows.row)
        self._starts[slots], self._lengths[slots] = self.terms + ends[:-1], ends[1:] - ends[:-1]
        for at, values in enumerate((rows.random, rows.variable, rows.coefficient)):
            self._columns[at] = _with_room(self._columns[at], self.terms, stop)
            self._columns[at][self.terms : stop] = values
        self.terms = stop
        self.nonlinear.update((int(slots[row]), node) for row, node in rows.nonlinear.items())

    def append(self, rows: Rows) -> Ints:
        """Store the rows in new slots, and return those."""
        first, self.slots = self.slots, self.slots + len(rows)
        self._starts, self._lengths = (_with_room(old, first, self.slots) for old in (self._starts, self._lengths))
        self.put(slots := np.arange(first, self.slots), rows)
        return slots

    def take(self, slots: Ints) -> Rows:
        lengths = self._lengths[slots]
        nonlinear = {}
        if self.nonlinear:
            nonlinear = {row: self.nonlinear[slot] for row, slot in enumerate(slots.tolist()) if slot in self.nonlinear}
        random, variable, coefficient = runs(self._columns, self._starts[slots], lengths)
        return Rows(len(slots), np.repeat(np.arange(len(slots)), lengths), random, variable, coefficient, nonlinear)

    def dense_combination(self, row: Ints, slots: Ints, weights: Floats, plain: Rows, rounding: float) -> Rows | None:
        """The terms of `plain`, with `weights[k]` times those of `slots[k]` added to `row[k]`, by a matrix product.

        None unless the slots share most of their terms, as the states of a dense system do.
        """
        products = int(self._lengths[slots].sum())
        if products < _FEWEST_FOR_DENSE or products < 2 * self._lengths[used := distinct(slots)].sum():
            return None
        stored = self.take(used)
        width = max(stored.variable.max(initial=0), plain.variable.max(initial=0)) + 2
        stored_keys, plain_keys = ((rows.random + 1) * width + rows.variable + 1 for rows in (stored, plain))
        keys = np.sort(np.append(stored_keys, plain_keys), kind="stable")  # which merges the sorted runs
        keys = keys[np.append(True, keys[1:] != keys[:-1])]
        if (len(used) + len(plain)) * len(keys) + len(used) * len(plain) > min(4 * products, _MOST_DENSE):
            return None
        left, right = np.zeros((len(plain), len(used))), np.zeros((len(used), len(keys)))
        np.add.at(left, (row, np.searchsorted(used, slots)), weights)
        right.ravel()[stored.row * len(keys) + np.searchsorted(keys, stored_keys)] = stored.coefficient
        total, size = left @ right, np.abs(left) @ np.abs(right)
        places = plain.row, np.searchsorted(keys, plain_keys)
        total[places] += plain.coefficient
        size[places] += np.abs(plain.coefficient)
        kept = ~(np.abs(total) <= rounding * size) | np.isinf(total)
        random, variable = (np.broadcast_to(ids - 1, kept.shape)[kept] for ids in np.divmod(keys, width))
        return Rows(len(plain), np.repeat(np.arange(len(plain)), kept.sum(axis=1)), random, variable, total[kept])


def _with_room(values: NDArray[Any], filled: int, needed: int) -> NDArray[Any]:
    if needed <= len(values):
        return values
    larger = np.empty(4 * needed, values.dtype)  # memory that is never written costs nothing
    larger[:filled] = values[:filled]
    return larger

"""Finds equal rows in matrices of integers by sorting, so that no product of their sizes is ever formed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccdsl.arrays import Ints, distinct, stable_order
from ccdsl.frontend.elaborate.labels import first_occurrences, insertion_points, search

_MOST_KEYS = 2**62


class RowKeys:
    """Gives each row of positions one integer. Those of the `rows` given here differ, and sort in row-major order.

    `sizes` has the number of positions in each column. Where their product is too large for an integer, the leading
    columns are numbered by the combinations that occur in `rows`.
    """

    def __init__(self, rows: Ints, sizes: Sequence[int]) -> None:
        self._sizes = sizes
        self._prefixes: dict[int, Ints] = {}
        count = 1
        for column, size in enumerate(sizes):
            if count * size > _MOST_KEYS:
                self._prefixes[column] = distinct(self.of(list(rows.T[:column]), len(rows)))
                count = len(self._prefixes[column]) + 1
            count *= size
        self.keys = self.of(list(rows.T), len(rows))

    def of(self, columns: Sequence[Ints], count: int) -> Ints:
        keys = np.zeros(count, np.int64)
        for column, positions in enumerate(columns):
            if (prefixes := self._prefixes.get(column)) is not None:
                keys = search(prefixes, np.arange(len(prefixes)), keys).astype(np.int64) + 1
            keys *= self._sizes[column]
            keys += positions
        return keys

    @cached_property
    def _order(self) -> Ints:
        return stable_order(self.keys)

    def find(self, keys: Ints) -> Ints:
        """The row with each key, or MISSING."""
        return search(self.keys, self._order, keys)


def row_ids(rows: Ints) -> Ints:
    """An integer for each row, which equal rows share."""
    if rows.shape[1] == 1:
        return rows[:, 0]
    positions, sizes = np.zeros(rows.shape, np.int64), []
    for column, values in enumerate(rows.T if len(rows) else ()):
        low, high = int(values.min()), int(values.max())
        is_compact = high - low < 2**31
        positions[:, column] = values - low if is_compact else np.searchsorted(distinct(values), values)
        sizes.append(high - low + 1 if is_compact else len(rows))
    return RowKeys(positions[:, : len(sizes)], sizes).keys


def first_rows(rows: Ints) -> Ints:
    """The rows, ascending, that repeat no earlier row."""
    return first_occurrences(row_ids(rows))


def equal_rows(wanted: Ints, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """Starts, lengths and an order: those of `rows` that equal `wanted[i]` are `lengths[i]` from `order[starts[i]]` on.

    They keep their order.
    """
    ids = row_ids(np.vstack([wanted, rows]))
    order = stable_order(ids[len(wanted) :])
    ascending, ids = ids[len(wanted) :][order], ids[: len(wanted)]
    starts = insertion_points(ascending, ids)
    return starts, insertion_points(ascending, ids, "right") - starts, order


def find_rows(wanted: Ints, rows: Ints) -> Ints:
    """The first of `rows` that equals each wanted one, or MISSING."""
    ids = row_ids(np.vstack([wanted, rows]))
    return search(ids[len(wanted) :], stable_order(ids[len(wanted) :]), ids[: len(wanted)])

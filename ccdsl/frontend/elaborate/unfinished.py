"""The entries of a recurrence while it is being worked out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.row_store import RowStore
from ccdsl.frontend.elaborate.schedule import Schedule
from ccdsl.frontend.elaborate.shape import Shape


class EntryProgress:
    """What is known so far of the entries of some declarations that use each other, numbered end to end."""

    def __init__(self, count: int) -> None:
        self.schedule = Schedule(count)
        self.rows = RowStore(count)  # of the entries that are not text
        self.is_data, self.is_text = np.zeros(count, bool), np.zeros(count, bool)
        self.numbers: NDArray[Any] = np.zeros(count)
        self.labels: NDArray[Any] = np.zeros(count, np.int64)
        self.first_placeholder: int | None = None  # while it is set, each entry is a variable, from this id on


@dataclass(frozen=True, eq=False)
class Unfinished:
    """A `param` or `let` that is part of a recurrence. Its entries have the numbers from `start` on."""

    shape: Shape
    start: int
    progress: EntryProgress


class NotReady(Exception):
    """An expression needs entries that have no value yet.

    `needed[k]` is wanted where the indexes are `bound[name][k]`, for `entry[k]` of `shape`.
    """

    def __init__(self, needed: Ints, shape: Shape, entry: Ints, bound: dict[str, Ints], span: Span) -> None:
        super().__init__()
        self.needed, self.shape, self.entry, self.bound, self.span = needed, shape, entry, bound, span

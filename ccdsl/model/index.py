"""The labels of the entries of an indexed statement, kept as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ccdsl.arrays import Ints

Label = int | str


class TupleAxes(NamedTuple):
    """The positions of an index that one set of tuples stands for."""

    name: str
    start: int
    width: int


@dataclass(frozen=True, eq=False)
class Index:
    """Entry `i` has, in position `k`, the label `sets[k][codes[i, k]]`. A scalar has one entry and no positions."""

    names: tuple[str, ...]  # of each position: its index name, or else its set's
    sets: tuple[tuple[Label, ...], ...]
    codes: Ints
    tuples: tuple[TupleAxes, ...] = ()

    @staticmethod
    def scalar() -> Index:
        return Index((), (), np.zeros((1, 0), int))

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, entries: Ints) -> Index:
        return Index(self.names, self.sets, self.codes[entries], self.tuples)

    def labels(self, entry: int) -> tuple[Label, ...]:
        return tuple(labels[code] for labels, code in zip(self.sets, self.codes[entry].tolist(), strict=True))

    def subscripted(self, name: str, entry: int) -> str:
        """`blend[s1, type2]`"""
        return f"{name}[{', '.join(map(str, self.labels(entry)))}]" if self.sets else name

    def bindings(self, entry: int) -> str:
        """`s = s1, p = type2`"""
        return ", ".join(f"{name} = {label}" for name, label in zip(self.names, self.labels(entry), strict=True))

    def in_order(self, nested: Any) -> list[Any] | None:
        """The item for each entry, from lists that are nested once for each set and hold just the entries that exist.

        None if the lists are not of that form.
        """
        inside = {position for _, start, width in self.tuples for position in range(start + 1, start + width)}
        ends = [end for end in range(1, len(self.sets) + 1) if end not in inside]
        items: list[Any] = []

        def fits(given: Any, entries: Sequence[list[int]], depth: int) -> bool:
            is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
            if depth == len(ends) or not is_list:
                items.append(given)
                return depth == len(ends) and not is_list
            parts = [list(part) for _, part in groupby(entries, lambda codes: codes[: ends[depth]])]
            if len(given) != len(parts) and depth == 0 and ends[0] == 1 and len(given) == len(self.sets[0]):
                # A label without entries may have an empty list.
                given = [inner for inner in given if not isinstance(inner, list | tuple) or len(inner)]
            return len(given) == len(parts) and all(map(fits, given, parts, [depth + 1] * len(parts)))

        return items if fits(nested, self.codes.tolist(), 0) else None

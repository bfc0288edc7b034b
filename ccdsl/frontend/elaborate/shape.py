"""The entries of a declaration, and the lookup of an entry by its labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate.labels import LabelSet
from ccdsl.frontend.elaborate.matching import RowKeys, find_rows, first_rows
from ccdsl.frontend.elaborate.tuple_sets import Component, TupleSet
from ccdsl.model import Index
from ccdsl.model.index import TupleAxes


@dataclass(frozen=True, eq=False)
class Shape:
    """The entries of a declaration.

    Entry `i` has the position `codes[i, k]` in the set of axis `k`. A set of tuples gives a block of axes, one
    for each of its components, and any other axis is a block by itself. Entries that share their first blocks are
    adjacent.
    """

    names: tuple[str | None, ...]  # None for an index without a name; a name for a tuple is repeated
    sets: tuple[LabelSet, ...]
    codes: Ints

    @staticmethod
    def over(labels: LabelSet) -> Shape:
        return Shape((None,), (labels,), np.arange(len(labels))[:, None])

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.sets)))

    @property
    def unnamed(self) -> tuple[int, ...]:
        return tuple(axis for axis, name in enumerate(self.names) if name is None)

    def blocks(self, axes: Sequence[int] | None = None) -> list[tuple[int, ...]]:
        """These axes, or all, in blocks. Some of the components of a set of tuples make no block."""
        rest, blocks = tuple(self.axes if axes is None else axes), []
        while rest:
            labels = self.sets[rest[0]]
            whole = labels.whole.components if isinstance(labels, Component) else ()
            width = len(whole) if whole and tuple(self.sets[axis] for axis in rest[: len(whole)]) == whole else 1
            blocks.append(rest[:width])
            rest = rest[width:]
        return blocks

    def set_of(self, block: Sequence[int]) -> LabelSet | TupleSet:
        labels = self.sets[block[0]]
        return labels.whole if isinstance(labels, Component) and len(block) > 1 else labels

    def tuple_blocks(self) -> list[tuple[tuple[int, ...], TupleSet]]:
        return [(block, whole) for block in self.blocks() if isinstance(whole := self.set_of(block), TupleSet)]

    @property
    def written(self) -> str:
        """The sets as they stand in the brackets of a declaration: `Arc, Period`."""
        return ", ".join(self.set_of(block).name for block in self.blocks())

    @cached_property
    def index(self) -> Index:
        names = tuple(
            name if name and self.names.count(name) == 1 else labels.index_name
            for name, labels in zip(self.names, self.sets, strict=True)
        )
        tuples = tuple(TupleAxes(whole.name, block[0], len(block)) for block, whole in self.tuple_blocks())
        return Index(names, tuple(labels.labels for labels in self.sets), self.codes, tuples)

    def part(self, entries: Ints, axes: Sequence[int]) -> Shape:
        """Some of the entries, projected onto some of the axes."""
        codes = self.codes[entries][:, list(axes)]
        return Shape(tuple(self.names[axis] for axis in axes), tuple(self.sets[axis] for axis in axes), codes)

    def times(self, other: Shape) -> Shape:
        """The Cartesian product of two shapes."""
        codes = np.hstack([np.repeat(self.codes, len(other), axis=0), np.tile(other.codes, (len(self), 1))])
        return Shape(self.names + other.names, self.sets + other.sets, codes)

    @cached_property
    def _keys(self) -> RowKeys:
        return RowKeys(self.codes, list(map(len, self.sets)))

    def key(self, positions: Sequence[Ints], count: int) -> Ints:
        """One integer for each combination of positions. No other combination has the key of an entry."""
        return self._keys.of(positions, count)

    @property
    def keys(self) -> Ints:
        return self._keys.keys

    @cached_property
    def full(self) -> bool:
        """Whether every combination is there, in order, so that a key is an entry."""
        return len(self) == prod(map(len, self.sets)) and bool(np.all(np.diff(self.keys) > 0))

    def find(self, keys: Ints) -> Ints:
        """The entry with each key, or MISSING."""
        return keys if self.full else self._keys.find(keys)

    def positions_in(self, block: Sequence[int]) -> Ints:
        """The position of each entry in the set of a block."""
        whole = self.set_of(block)
        if isinstance(whole, TupleSet):
            return whole.find_positions([self.codes[:, axis] for axis in block])
        return self.codes[:, block[0]]

    def ranks(self, block: Sequence[int]) -> tuple[Ints, Ints]:
        """For each entry: its place among the members that a block takes after the same prefix, and their number."""
        if tuple(block) not in self._ranks:
            codes = self.codes[:, : block[-1] + 1]
            members = codes[first_rows(codes)]
            prefix = find_rows(members[:, : block[0]], members[:, : block[0]])
            order, rank = np.argsort(prefix, kind="stable"), np.empty(len(members), np.int64)
            rank[order] = np.arange(len(members)) - np.searchsorted(prefix[order], prefix[order])
            member = find_rows(codes, members)
            self._ranks[tuple(block)] = rank[member], np.bincount(prefix)[prefix][member]
        return self._ranks[tuple(block)]

    @cached_property
    def _ranks(self) -> dict[tuple[int, ...], tuple[Ints, Ints]]:
        return {}


SCALAR = Shape((), (), np.zeros((1, 0), np.int64))

"""The entries of a declaration, and the lookup of an entry by its labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate.labels import LabelSet, search
from ccdsl.model import Index


@dataclass(frozen=True, eq=False)
class Shape:
    """The entries of a declaration.

    Entry `i` has the position `codes[i, k]` in the set of axis `k`. Entries that share a prefix are adjacent.
    """

    names: tuple[str | None, ...]  # None for an index written without a name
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

    @cached_property
    def index(self) -> Index:
        names = tuple(name or labels.name for name, labels in zip(self.names, self.sets, strict=True))
        return Index(names, tuple(labels.labels for labels in self.sets), self.codes)

    def part(self, entries: Ints, axes: Sequence[int]) -> Shape:
        """Some of the entries, projected onto some of the axes."""
        codes = self.codes[entries][:, list(axes)]
        return Shape(tuple(self.names[axis] for axis in axes), tuple(self.sets[axis] for axis in axes), codes)

    def times(self, other: Shape) -> Shape:
        """The Cartesian product of two shapes."""
        codes = np.hstack([np.repeat(self.codes, len(other), axis=0), np.tile(other.codes, (len(self), 1))])
        return Shape(self.names + other.names, self.sets + other.sets, codes)

    def key(self, positions: Sequence[Ints], count: int) -> Ints:
        """One integer for each combination of positions, in row-major order."""
        keys = np.zeros(count, np.int64)
        for labels, position in zip(self.sets, positions, strict=True):
            keys *= len(labels)
            keys += position
        return keys

    @cached_property
    def keys(self) -> Ints:
        return self.key(list(self.codes.T), len(self))

    @cached_property
    def full(self) -> bool:
        """Whether every combination is there, in order, so that a key is an entry."""
        return len(self) == prod(map(len, self.sets)) and bool(np.all(np.diff(self.keys) > 0))

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.keys)

    def find(self, keys: Ints) -> Ints:
        """The entry with each key, or MISSING."""
        return keys if self.full else search(self.keys, self._order, keys)

    def ranks(self, axis: int) -> tuple[Ints, Ints]:
        """For each entry: its place among the labels that the axis takes after the same prefix, and their number."""
        changed = np.ones((len(self), axis + 1), bool)
        changed[1:] = np.diff(self.codes[:, : axis + 1], axis=0) != 0
        starts_prefix = changed[:, :axis].any(axis=1) | (np.arange(len(self)) == 0)
        prefix, label = np.cumsum(starts_prefix) - 1, np.cumsum(changed.any(axis=1)) - 1
        first = label[starts_prefix]
        return label - first[prefix], np.diff(first, append=label[-1] + 1)[prefix]


SCALAR = Shape((), (), np.zeros((1, 0), np.int64))

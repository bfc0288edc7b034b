"""The value of a set expression: a set for each row of a frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Ints, ranges
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.errors import check_size
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.matching import equal_rows, find_rows, first_rows
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_sets import TupleSet


@dataclass(frozen=True, eq=False)
class Members:
    """A set for each row of a frame. A member is a row of codes: one for a label, more for a tuple.

    Row `i` has the `lengths[i]` members from `storage[starts[i]]` on. Where nothing is stored, it has that many
    integers from `starts[i]` on.
    """

    starts: Ints
    lengths: Ints
    storage: Ints | None = None
    titles: tuple[str, ...] = ()  # of the columns that the members were read from

    @staticmethod
    def shared(codes: Ints, count: int, titles: tuple[str, ...] = ()) -> Members:
        """The same set for each of `count` rows."""
        return Members(np.zeros(count, np.int64), np.full(count, len(codes)), codes, titles)

    @staticmethod
    def of(declared: LabelSet | TupleSet, count: int) -> Members:
        if isinstance(declared, TupleSet):
            return Members.shared(declared.codes, count, declared.titles)
        return Members.shared(declared.codes[:, None], count)

    @staticmethod
    def grouped(owner: Ints, codes: Ints, count: int, titles: tuple[str, ...] = ()) -> Members:
        """The sets of `count` rows, where `codes[k]` belongs to the row `owner[k]`."""
        lengths = np.bincount(owner, minlength=count)
        return Members(np.cumsum(lengths) - lengths, lengths, codes[np.argsort(owner, kind="stable")], titles)

    @staticmethod
    def without_repeats(owner: Ints, codes: Ints, count: int, titles: tuple[str, ...] = ()) -> Members:
        firsts = first_rows(np.column_stack([owner, codes]))
        return Members.grouped(owner[firsts], codes[firsts], count, titles)

    @property
    def width(self) -> int:
        return 1 if self.storage is None else self.storage.shape[1]

    @property
    def total(self) -> float:
        return float(self.lengths.sum(dtype=float))

    @property
    def is_shared(self) -> bool:
        """Whether all rows are known to have the same set."""
        return bool((self.starts == self.starts[:1]).all() and (self.lengths == self.lengths[:1]).all())

    def fits(self, width: int) -> bool:
        """Whether the members have this many labels each. `{}` fits any number."""
        return self.width == width or (self.width == 1 and self.storage is not None and not len(self.storage))

    def widened(self, width: int) -> Members:
        """The same sets at a width that they fit."""
        return self if self.width == width else Members(self.starts, self.lengths, np.zeros((0, width), np.int64))

    def take(self, rows: Ints) -> Members:
        return replace(self, starts=self.starts[rows], lengths=self.lengths[rows])

    def flat(self, span: Span, rows: slice = slice(None)) -> tuple[Ints, Ints]:
        """The row and the codes of every member."""
        lengths = self.lengths[rows]
        check_size(lengths.sum(dtype=float), "combinations of labels", span)
        places = ranges(self.starts[rows], lengths)
        return np.repeat(np.arange(len(lengths)) + (rows.start or 0), lengths), self._stored(places)

    def at(self, places: Ints) -> Ints:
        """The member at one place in the set of each row."""
        return self._stored(self.starts + places)

    def places(self, codes: Ints, span: Span) -> Ints:
        """The place of one member in the set of each row, or MISSING."""
        if self.storage is None:
            offsets = codes[:, 0] - self.starts
            return np.where((offsets >= 0) & (offsets < self.lengths), offsets, MISSING)
        which, owner, stored = self._distinct_sets(span)
        matched = find_rows(np.column_stack([which, codes]), np.column_stack([owner, stored]))
        return np.where(matched == MISSING, MISSING, matched - np.searchsorted(owner, which))

    def having(self, columns: list[int], codes: Ints, span: Span) -> Members:
        """For each row, the members that have its `codes` in these columns."""
        which, owner, stored = self._distinct_sets(span)
        wanted, offered = np.column_stack([which, codes]), np.column_stack([owner, stored[:, columns]])
        starts, lengths, order = equal_rows(wanted, offered)
        return Members(starts, lengths, stored[order], self.titles)

    def columns(self, kept: list[int]) -> Members:
        """Some of the labels of each member. Members that become equal all stay."""
        if self.storage is None:
            return self
        titles = tuple(self.titles[column] for column in kept) if self.titles else ()
        return Members(self.starts, self.lengths, self.storage[:, kept], titles)

    def _stored(self, places: Ints) -> Ints:
        return places[:, None] if self.storage is None else self.storage[places]

    def _distinct_sets(self, span: Span) -> tuple[Ints, Ints, Ints]:
        """The number of each row's set, and `flat` for those sets. Rows that share their storage share a number."""
        if self.is_shared:
            return np.zeros(len(self.starts), np.int64), *self.flat(span, slice(0, 1))
        extents = np.column_stack([self.starts, self.lengths])
        firsts = first_rows(extents)
        return find_rows(extents, extents[firsts]), *self.take(firsts).flat(span)


@dataclass(frozen=True, eq=False)
class IndexedSet:
    """A `set` statement with indexes, which has a set for each entry."""

    shape: Shape
    members: Members


DeclaredSet = LabelSet | TupleSet | IndexedSet

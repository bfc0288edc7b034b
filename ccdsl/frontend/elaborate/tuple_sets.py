"""Ordered sets of tuples, and the sets of labels that stand at each place of their tuples."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate.labels import FIRST_TEXT, MISSING, Labels, LabelSet, first_occurrences
from ccdsl.frontend.elaborate.matching import RowKeys

_TUPLES_LISTED = 4  # in a hint


@dataclass(frozen=True, eq=False)
class TupleSet:
    """An ordered set of tuples of one length."""

    name: str
    codes: Ints  # a distinct row for each tuple, in set order
    registry: Labels
    titles: tuple[str, ...] = ()  # of the columns that it was read from
    declared: tuple[LabelSet, ...] = ()  # the sets whose order its components follow where they can

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    @cached_property
    def components(self) -> tuple[Component, ...]:
        titles = self.titles or ("",) * self.width
        return tuple(
            Component(self.name, in_usual_order(codes, self.declared), self.registry, title, whole=self, place=place)
            for place, (codes, title) in enumerate(zip(self.codes.T, titles, strict=True))
        )

    @cached_property
    def _keys(self) -> RowKeys:
        return RowKeys(np.stack(self._positions(self.codes), axis=1), list(map(len, self.components)))

    def _positions(self, codes: Ints) -> list[Ints]:
        return [labels.find(column) for labels, column in zip(self.components, codes.T, strict=True)]

    def find(self, codes: Ints) -> Ints:
        """The position of each tuple, or MISSING."""
        return self.find_positions(self._positions(codes))

    def find_positions(self, positions: Sequence[Ints]) -> Ints:
        """The same for tuples that are given by their positions in the components, any of which may be MISSING."""
        places = self._keys.find(self._keys.of(positions, len(positions[0])))
        return np.where(np.min(positions, axis=0) == MISSING, MISSING, places)

    def hint(self, unknown: Ints) -> str:
        """The hint for a tuple that is not in the set: its reverse, a similar label, or some of the tuples."""
        if self.find(unknown[None, ::-1])[0] != MISSING:
            return f"`{self.name}` holds {self.registry.shown(unknown[::-1])}, and the order in a tuple matters"
        for labels, label in zip(self.components, map(self.registry.label, unknown), strict=True):
            if not self.has_label(label) and (close := labels.hint(label)).endswith("?"):
                return close
        shown = [self.registry.shown(codes) for codes in self.codes[:_TUPLES_LISTED]]
        more = ", ..." if len(self) > _TUPLES_LISTED else ""
        return f"`{self.name}` holds {', '.join(shown)}{more}" if shown else f"`{self.name}` is empty"

    def stray_label(self) -> tuple[int | str, LabelSet] | None:
        """A label that no declared set holds, with a set that holds most of the others.

        A misspelt end of an arc would otherwise be left out of every node's balance.
        """
        # A range may hold the numbers of some nodes by chance.
        likely = [labels for labels in self.declared if labels.title or (labels.codes >= FIRST_TEXT).any()]
        for column in self.codes.T:
            held = [labels for labels in likely if 4 * (labels.find(column) != MISSING).sum() >= 3 * len(column) > 0]
            for labels in self.declared if held else ():
                column = column[labels.find(column) == MISSING]
            if held and len(column):
                return self.registry.label(column[0]), held[0]
        return None

    def has_label(self, label: int | str) -> bool:
        """Whether the label is in any tuple, or in a set that was declared before."""
        return any(label in labels.positions for labels in (*self.components, *self.declared))


@dataclass(frozen=True, eq=False, kw_only=True)
class Component(LabelSet):
    """The labels that stand at one place of the tuples of a set."""

    whole: TupleSet
    place: int  # from 0

    @property
    def index_name(self) -> str:
        return self.title or f"{self.name}.{self.place + 1}"

    def hint(self, unknown: int | str) -> str:
        hint = super().hint(unknown)
        return hint if hint.endswith("?") or not len(self) else f"at place {self.place + 1} of its tuples, {hint}"

    def may_omit(self, label: int | str) -> bool:
        """Whether a label that is not here may still title a row or a column of a matrix, and is no slip."""
        return isinstance(label, int) or self.whole.has_label(label)


def in_usual_order(codes: Ints, declared: Iterable[LabelSet]) -> Ints:
    """Each label once: integers ascending, and others in the order of a declared set that has them all, if one does."""
    codes = codes[first_occurrences(codes)]
    if (codes < FIRST_TEXT).all():
        return np.sort(codes)
    for labels in declared:
        if len(labels) >= len(codes) and ((positions := labels.find(codes)) != MISSING).all():
            return labels.codes[np.sort(positions)]
    return codes


def described(width: int) -> str:
    """What a set of this width holds, for a message."""
    return {1: "single labels", 2: "pairs", 3: "triples"}.get(width, f"tuples of {width} labels")


def pattern_for(width: int) -> str:
    """Index names for a hint: `i`, or `(i, j)`."""
    names = [*"ijklmn"[:width], *(f"i{place}" for place in range(7, width + 1))]
    return names[0] if width == 1 else f"({', '.join(names)})"

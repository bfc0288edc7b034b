"""Labels as integer codes, and ordered sets of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ccdsl.arrays import Ints, stable_order
from ccdsl.diagnostics import did_you_mean
from ccdsl.frontend.data import folded
from ccdsl.model import Label

FIRST_TEXT = 2**61  # an integer label is its own code; the codes of text labels start here
MISSING = -1  # a position or an entry that does not exist
_UNKNOWN = 2 * FIRST_TEXT  # the code of no label
_CACHED = 20_000  # integers
_LABELS_LISTED = 8  # in a hint
_LABELS_SEARCHED = 5000  # for a similar spelling, which is slow


class Labels:
    """The registry that gives each text label an integer code."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._codes: dict[str, int] = {}

    def __contains__(self, text: str) -> bool:
        return text in self._codes

    def code(self, label: Label) -> int:
        if isinstance(label, int) and abs(label) < FIRST_TEXT:
            return label
        text = str(label)
        if text not in self._codes:
            self._codes[text] = FIRST_TEXT + len(self.texts)
            self.texts.append(text)
        return self._codes[text]

    def codes(self, labels: Iterable[Label]) -> Ints:
        return np.fromiter(map(self.code, labels), np.int64)

    def known_codes(self, labels: Sequence[Label]) -> Ints:
        """The codes of a table's labels, without adding any. A text that has none gets one that no set holds."""
        code_of = self._codes.get
        return np.array([code_of(label, _UNKNOWN) if isinstance(label, str) else label for label in labels], np.int64)

    def label(self, code: int) -> Label:
        return int(code) if code < FIRST_TEXT else self.texts[code - FIRST_TEXT]

    def shown(self, codes: Ints) -> str:
        """A label or a tuple, for a message: `a`, or `(a, b)`."""
        labels = ", ".join(str(self.label(code)) for code in np.atleast_1d(codes).tolist())
        return labels if np.size(codes) == 1 else f"({labels})"


@dataclass(frozen=True, eq=False)
class LabelSet:
    """An ordered set of labels."""

    name: str
    codes: Ints  # distinct, in set order
    registry: Labels
    title: str = ""  # of the column that it was read from

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def index_name(self) -> str:
        """What results call an index over it that has no name."""
        return self.name

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        codes = self.codes.tolist()
        return tuple(codes if np.all(self.codes < FIRST_TEXT) else map(self.registry.label, codes))

    @cached_property
    def positions(self) -> dict[Label, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def _consecutive(self) -> bool:
        return bool(np.all(np.diff(self.codes) == 1))

    @cached_property
    def _order(self) -> Ints:
        return stable_order(self.codes)

    @cached_property
    def _by_offset(self) -> Ints | None:
        """If the codes lie close together: the position of each by its distance from the least, and then MISSING."""
        if not len(self) or (extent := int(np.ptp(self.codes))) > 8 * len(self):
            return None
        positions = np.full(extent + 2, MISSING)
        positions[self.codes - self.codes.min()] = np.arange(len(self))
        return positions

    @cached_property
    def _folded(self) -> dict[str, int]:
        positions: dict[str, int] = {}
        for position, text in enumerate(map(folded, self.labels)):
            positions[text] = MISSING if text in positions else position
        return positions

    def match(self, written: Label) -> int:
        """The position of a label from a table, or MISSING. Its letter case may differ, if only one label fits."""
        position = self.positions.get(written)
        return self._folded.get(folded(written), MISSING) if position is None else position

    def match_all(self, written: Sequence[Label]) -> Ints:
        """`match` for many labels."""
        positions = self.find(self.registry.known_codes(written))
        for at in np.flatnonzero(positions == MISSING).tolist():
            positions[at] = self.match(written[at])
        return positions

    def has_text(self, text: str) -> bool:
        return text in self.registry and text in self.positions

    def find(self, codes: Ints) -> Ints:
        """The position of each label, or MISSING."""
        if len(self) and self._consecutive:
            offsets = codes - self.codes[0]
            return np.where((offsets >= 0) & (offsets < len(self)), offsets, MISSING)
        if self._by_offset is not None:
            offsets = codes - self.codes[self._order[0]]
            return self._by_offset[np.where((offsets >= 0) & (offsets < len(self._by_offset)), offsets, -1)]
        return search(self.codes, self._order, codes)

    def hint(self, unknown: Label) -> str:
        """The hint for a label that is not in the set: a similar label, or a list of them."""
        close = did_you_mean(unknown, self.labels[:_LABELS_SEARCHED]) if isinstance(unknown, str) else ""
        if close or not len(self):
            return close or f"`{self.name}` is empty"
        shown = [str(label) for label in self.labels[:_LABELS_LISTED]]
        if len(self) > _LABELS_LISTED:
            shown[-2:] = ["...", str(self.labels[-1])]
        return f"`{self.name}` holds {', '.join(shown)}"


def search(keys: Ints, order: Ints, wanted: Ints) -> Ints:
    """Where each wanted key is, or MISSING. `order` sorts the keys."""
    if not len(keys):
        return np.full(len(wanted), MISSING)
    places: Ints
    if len(wanted) < len(keys) // 16:
        places = np.searchsorted(keys, wanted, sorter=order)
    elif np.array_equal(keys, wanted) and (np.diff(keys[order]) != 0).all():
        return np.arange(len(keys))
    else:
        places = insertion_points(keys[order], wanted)
    places = order[np.minimum(places, len(keys) - 1)]
    return np.where(keys[places] == wanted, places, MISSING)


def insertion_points(ascending: Ints, wanted: Ints, side: Literal["left", "right"] = "left") -> Ints:
    """`np.searchsorted`, which on arrays larger than the processor's cache is quicker with `wanted` in order."""
    if len(ascending) < _CACHED:
        return np.searchsorted(ascending, wanted, side)
    order, places = stable_order(wanted), np.empty(len(wanted), np.int64)
    places[order] = np.searchsorted(ascending, wanted[order], side)
    return places


def first_occurrences(*columns: Ints) -> Ints:
    """The rows, ascending, that repeat no earlier row."""
    order = np.lexsort(columns) if len(columns) > 1 else stable_order(columns[0])
    is_first = np.arange(len(order)) == 0
    for column in columns:
        is_first[1:] |= np.diff(column[order]) != 0
    return np.sort(np.minimum.reduceat(order, np.flatnonzero(is_first))) if len(order) else order


def groups(keys: Ints) -> list[Ints]:
    """The rows that share each key, in the order of the keys."""
    order = stable_order(keys)
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []

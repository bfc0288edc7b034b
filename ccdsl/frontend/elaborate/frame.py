"""A table of index values, for all of whose rows an expression is evaluated at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ccdsl.arrays import Bools, Ints
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.scope import Scope, names_in
from ccdsl.frontend.elaborate.shape import SCALAR, Shape
from ccdsl.frontend.syntax import tree
from ccdsl.model import Index


@dataclass(frozen=True)
class Place:
    """Where an expression stands, which decides what it may contain."""

    name: str  # completes "in ..."
    permits: int = 0  # which of RANDOM, VARIABLE and RECOURSE may occur; none for data
    whole_arrays: bool = False  # whether a param's bare name stands for all its entries
    averaged: bool = False  # inside a statistic
    takes_labels: bool = False  # whether `read` may give labels


@dataclass(frozen=True, eq=False)
class Frame:
    """The index values for which an expression is evaluated.

    Row `i` binds each index name to the label code `bound[name][i]`, and belongs to `entry[i]` of a declaration. `open`
    lists the axes of that declaration which a list, a table or a file would run along. A name that stands for a tuple
    has a row of codes.
    """

    scope: Scope
    place: Place
    shape: Shape
    entry: Ints
    bound: Mapping[str, Ints] = field(default_factory=dict)
    open: tuple[int, ...] = ()

    @staticmethod
    def single(scope: Scope, place: Place) -> Frame:
        """A frame of one row, with no index bound."""
        return Frame(scope, place, SCALAR, np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.entry)

    def take(self, rows: Ints) -> Frame:
        bound = {name: codes[rows] for name, codes in self.bound.items()}
        return Frame(self.scope, self.place, self.shape, self.entry[rows], bound, self.open)

    def at(self, place: Place) -> Frame:
        """The same rows in another place, with no axis open."""
        return Frame(self.scope, place, self.shape, self.entry, self.bound)

    def along(self, axes: tuple[int, ...]) -> Frame:
        """The same rows with these axes open."""
        return replace(self, open=axes)

    def binding(self, more: Mapping[str, Ints]) -> Frame:
        """The same rows with more indexes bound."""
        return replace(self, bound={**self.bound, **more})

    def over_shape(self, shape: Shape) -> Frame:
        """A frame over all entries of another shape, in which the indexes keep their values from the first row."""
        held = self.take(np.zeros(len(shape), np.int64))
        return Frame(self.scope, self.place, shape, np.arange(len(shape)), held.bound, shape.axes)

    def positions(self, axis: int) -> Ints:
        return self.shape.codes[self.entry, axis]

    def labels(self, axis: int) -> Ints:
        return self.shape.sets[axis].codes[self.positions(axis)]

    def members(self, axes: Sequence[int]) -> Ints:
        """The labels of some axes, in a column for each."""
        return np.array([self.labels(axis) for axis in axes], np.int64).reshape(len(axes), len(self)).T

    def varies(self, node: tree.Node) -> bool:
        """Whether a node uses any index that is bound here."""
        return bool(self.bound) and any(name in self.bound for name in names_in(node))

    def where(self, row: int) -> str:
        """The index values of a row, for a message: "t = 1, s = north"."""
        one = self.take(np.array([row]))
        values = [
            (self.shape.set_of(block).name, one.members(block)[0]) for block in self.shape.blocks(self.shape.unnamed)
        ]
        values += [(name, codes[row]) for name, codes in self.bound.items()]
        return ", ".join(f"{name} = {self.scope.labels.shown(codes)}" for name, codes in values)

    def inner_index(self) -> Index:
        """The values of the indexes that are bound here, but not by the declaration."""
        columns = {
            name if codes.ndim == 1 else f"{name}.{place + 1}": column
            for name, codes in self.bound.items()
            if name not in self.shape.names
            for place, column in enumerate([codes] if codes.ndim == 1 else codes.T)
        }
        sets, positions = [], np.zeros((len(self), len(columns)), np.int64)
        for axis, column in enumerate(columns.values()):
            distinct, positions[:, axis] = np.unique(column, return_inverse=True)
            sets.append(tuple(map(self.scope.labels.label, distinct.tolist())))
        return Index(tuple(columns), tuple(sets), positions)

    def error(self, row: int, code: str, message: str, span: Span, hint: str = "") -> InputError:
        return error(code, message, span, hint, self.where(row))

    def refuse(self, faulty: Bools, code: str, message: str, span: Span, hint: str = "") -> None:
        """Raise an error for the first faulty row, if there is one."""
        if faulty.any():
            raise self.error(int(faulty.argmax()), code, message, span, hint)

"""Evaluates what may be a tuple: `(i, j)`, an index that stands for one, or a member that `first` or `next` picks."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate import expressions, set_functions, sets
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.scope import Data
from ccdsl.frontend.syntax import tree


def parts(node: tree.Expression) -> Iterator[tree.Expression]:
    """The items of a tuple, with those of any tuple inside it; any other node by itself."""
    if isinstance(node, tree.Tuple):
        for item in node.items:
            yield from parts(item)
    else:
        yield node


def columns(node: tree.Expression, frame: Frame, single: Callable[[tree.Expression, int], Data]) -> list[Data]:
    """A column of values for each place of a tuple, or one column. `single` evaluates an item, given its place."""
    values: list[Data] = []
    for part in parts(node):
        if isinstance(part, tree.Name) and part.name in frame.bound and frame.bound[part.name].ndim > 1:
            values += list(frame.bound[part.name].T)
        elif isinstance(part, tree.Call) and part.function.name in set_functions.PICKING:
            values += list(set_functions.picked(part, frame).T)
        else:
            values.append(single(part, len(values)))
    return values


def width(node: tree.Expression | tree.Slice, frame: Frame) -> int:
    """How many labels a node stands for."""
    if isinstance(node, tree.Tuple):
        return sum(width(item, frame) for item in node.items)
    if isinstance(node, tree.Name) and node.name in frame.bound and frame.bound[node.name].ndim > 1:
        return frame.bound[node.name].shape[1]
    if isinstance(node, tree.Call) and node.function.name in set_functions.PICKING and node.arguments:
        return sets.members(node.arguments[-1], frame.take(np.arange(min(len(frame), 1)))).width
    return 1


def member(node: tree.Expression, frame: Frame) -> Ints:
    """A label or a tuple for each row, as a row of codes. A name that is not declared may be a known label."""

    def label(part: tree.Expression, _: int) -> Ints:
        if isinstance(part, tree.Name) and part.name not in frame.bound and is_bare_label(part, frame):
            return expressions.written_labels(part, frame)
        return expressions.labels(part, frame)

    return np.column_stack(columns(node, frame, label))


def is_bare_label(name: tree.Name, frame: Frame) -> bool:
    """Whether a name is a label that has been met, and is declared nowhere."""
    return name.name in frame.scope.labels and name.name not in frame.scope.declarations

"""Evaluating a distribution's arguments, each to the form of its `ArgumentKind`."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.frontend.elaborate import expressions, layouts, references, sources
from ccdsl.frontend.elaborate.errors import check_size, counted, error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import LabelSet
from ccdsl.frontend.elaborate.observations import observations
from ccdsl.frontend.elaborate.scope import Param
from ccdsl.frontend.elaborate.shape import SCALAR, Shape
from ccdsl.frontend.elaborate.values import holds_labels
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows

_NAMED_INDEX_HINT = "a multivariate distribution covers the indexes written without a name, as in `random w[I]`"


class UnevenArguments(Exception):
    """The entries need lists of different lengths, or different components, so each needs its own distribution."""


def per_entry(node: tree.Expression, frame: Frame) -> Floats:
    """A number for each entry."""
    return expressions.numbers(node, along_entries(node, frame))


def along_entries(node: tree.Expression, frame: Frame) -> Frame:
    """An array runs along the indexes without a name, or else along all of them."""
    depth = array_depth(node, frame)
    choices = [tuple(axis for axis in frame.open if axis in frame.shape.unnamed), frame.open, frame.shape.axes]
    # A list is nested once for a set of tuples, but a param has an index for each of their labels.
    count = (lambda axes: len(frame.shape.blocks(axes))) if isinstance(node, layouts.Listing) else len
    fitting = [axes for axes in choices if count(axes) == depth > 0]
    return frame.along(fitting[0] if fitting else choices[0] or frame.open)


def vector(node: tree.Expression, frame: Frame) -> Floats:
    """A number for each entry of one copy of a multivariate distribution."""
    shape = _covered_shape(frame)
    if not shape.sets and layouts.is_array(node, frame) and array_depth(node, frame):
        values = lists(node, frame)
        if values.size != 1:
            message = f"this distribution covers one random variable, but is given {counted(values.size, 'value')}"
            raise error("array-shape", message, node.span, _NAMED_INDEX_HINT)
        return values
    if len(shape.sets) > 1 and array_depth(node, frame) == 1:
        shape = _positions(len(frame), frame)
    return expressions.numbers(node, frame.over_shape(shape))


def matrix(node: tree.Expression, frame: Frame) -> Floats:
    check_size(len(frame) ** 2, "values", node.span)
    shape, size = _covered_shape(frame), len(frame)
    if size > 1 and not layouts.is_array(node, frame):
        expressions.numbers(node, frame.along(()))
        raise error("array-shape", f"a {size} by {size} matrix is needed here, but this is one number", node.span)
    if len(shape.sets) != 1 and array_depth(node, frame) == 2:
        shape = _positions(size, frame)
    return expressions.numbers(node, frame.over_shape(shape.times(shape))).reshape(size, size)


def lists(node: tree.Expression, frame: Frame) -> Floats:
    """One list for all the entries, or a row for each."""
    if isinstance(node, layouts.Choice):
        return lists(*only_branch(node, frame))
    if isinstance(node, tree.Range):
        node = _as_comprehension(node)
    if (depth := array_depth(node, frame)) > 1:
        hint = "for a list per entry, name the index and take a slice, as in `values = v[i, :]`"
        raise error("array-shape", f"one list is needed here, but this array has {depth} indexes", node.span, hint)
    if not frame.varies(node):
        frame = frame.take(np.arange(1))
    owner, values, _ = layouts.elements(node, frame)
    assert not isinstance(values, Rows)
    if np.ptp(np.bincount(owner, minlength=len(frame))):
        raise UnevenArguments
    return values if len(frame) == 1 else values.reshape(len(frame), len(values) // len(frame))


def table(node: tree.Expression, named: sources.Named, frame: Frame) -> Floats:
    """A row for each observation, and a column for each entry of one copy."""
    shape, first = _covered_shape(frame), frame.take(np.arange(1))
    if _names_file(node, frame):
        return observations(node, named, shape, first)
    if name := next((option for option in sources.FILE_ARGUMENTS if option in named), None):
        raise error("law-argument", f"`{name}` applies only to a table in a file", named[name].span, "leave it out")
    if isinstance(node, tree.Call) and node.function.name == "read" and node.arguments:
        hint = f"leave out `read`: write {node.span.text.partition('(')[2][:-1]}"
        raise error("expected-array", "a distribution takes the name of its file directly", node.span, hint)
    if (free := references.free_axes(node, frame)) is not None:
        param, axes = free
        if len(axes) != len(shape.sets) + 1:
            message = f"this table needs {counted(len(shape.sets) + 1, 'index')}, but has {len(axes)}"
            hint = f"the first index runs over the observations, and {_NAMED_INDEX_HINT}"
            raise error("array-shape", message, node.span, hint)
        labels = param.shape.sets[axes[0]]
        observed = Shape.over(labels).part(np.unique(param.shape.codes[:, axes[0]]), (0,))
    elif isinstance(node, layouts.Listing):
        count = expressions.numbers(tree.Call(node.span, tree.Name(node.span, "size"), (node,), ()), first)
        observed = _positions(int(count[0]), frame)
        if len(shape.sets) != 1 and array_depth(node, frame) == 2:
            shape = _positions(len(frame), frame)
    else:
        expressions.evaluate(node, first)
        hint = "give a file name in quotes, or a param whose first index runs over the observations"
        raise error("expected-array", "a table of observations is needed here", node.span, hint)
    check_size(len(observed) * len(shape), "values", node.span)
    return expressions.numbers(node, frame.over_shape(observed.times(shape))).reshape(len(observed), len(shape))


def word(node: tree.Expression, frame: Frame) -> str | float:
    """A keyword or a number. A bare word is its text, unless it names an index or a param."""
    scope = frame.scope
    if isinstance(node, tree.Name) and node.name not in frame.bound:
        symbol = scope.lookup(node) if scope.declares(node.name) else None
        if not isinstance(symbol, Param) or symbol.shape.sets:
            return node.name
    values = expressions.data(node, frame.along(()))
    if (values != values[0]).any():
        raise UnevenArguments
    return scope.labels.label(values[0]) if holds_labels(values) else float(values[0])


def only_branch(node: tree.Expression, frame: Frame) -> tuple[tree.Expression, Frame]:
    """The branch of a conditional that all the entries take."""
    (_, branch, inner), *others = layouts.branches(node, frame)
    if others:
        raise UnevenArguments
    return branch, inner.along(frame.open)


def _covered_shape(frame: Frame) -> Shape:
    """The shape of one copy of a multivariate distribution: the indexes without a name."""
    return frame.shape.part(frame.entry, frame.shape.unnamed) if frame.shape.unnamed else SCALAR


def _positions(count: int, frame: Frame) -> Shape:
    return Shape.over(LabelSet(f"1..{count}", np.arange(1, count + 1), frame.scope.labels))


def _as_comprehension(node: tree.Range) -> tree.ListComprehension:
    name = tree.Name(node.span, "the value")
    return tree.ListComprehension(node.span, name, tree.Domain(node.span, (tree.Binding(node.span, name, node),), None))


def array_depth(node: tree.Expression, frame: Frame) -> int:
    """How many indexes a list, a bare name or a slice runs along."""
    if isinstance(node, tree.ListComprehension):
        return 1 + array_depth(node.element, frame)
    if isinstance(node, tree.ListLiteral):
        return 1 + (array_depth(node.items[0], frame) if node.items else 0)
    free = references.free_axes(node, frame)
    return len(free[1]) if free else 0


def _names_file(node: tree.Expression, frame: Frame) -> bool:
    if not isinstance(node, references.Reference):
        return isinstance(node, tree.String)
    symbol = frame.scope.symbols.get(references.base_of(node).name)
    return isinstance(symbol, Param) and holds_labels(symbol.values) and references.free_axes(node, frame) is None

"""Resolves names and subscripts to the entries of a declaration."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError
from ccdsl.frontend.elaborate import expressions, tuples
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.members import DeclaredSet, IndexedSet, Members
from ccdsl.frontend.elaborate.scope import IndexedSymbol
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_sets import Component, pattern_for
from ccdsl.frontend.syntax import tree

Reference = tree.Name | tree.Subscript
_SUBSCRIPT = Place("a subscript")


def base_of(node: Reference) -> tree.Name:
    return node if isinstance(node, tree.Name) else node.base


def free_axes(node: tree.Expression, frame: Frame) -> tuple[IndexedSymbol, tuple[int, ...]] | None:
    """For a bare name that has indexes, or a slice: its declaration, and the axes that it leaves free."""
    if not isinstance(node, Reference) or base_of(node).name in frame.bound:
        return None
    if not frame.scope.declares(base_of(node).name):
        return None
    symbol = frame.scope.lookup(base_of(node))
    if isinstance(symbol, DeclaredSet):
        return None
    free = symbol.shape.axes
    if isinstance(node, tree.Subscript):
        written = _by_axis(node, symbol.shape, frame)
        free = tuple(axis for axis, index in enumerate(written) if isinstance(index, tree.Slice))
    return (symbol, free) if free else None


def bare_value(name: tree.Name, frame: Frame) -> Ints | None:
    """The value of an index, or of a known label in the value of a param. None for any other name."""
    if (codes := frame.bound.get(name.name)) is None:
        is_label = frame.place.takes_labels and tuples.is_bare_label(name, frame)
        return expressions.written_labels(name, frame) if is_label else None
    if codes.ndim > 1:
        raise _is_tuple(name, codes.shape[1])
    return codes


def _is_tuple(name: tree.Name, width: int) -> InputError:
    hint = f"use it as a subscript, `x[{name.name}]`, or name its labels: `{pattern_for(width)} in ...`"
    return error("expected-value", f"one value is needed here, but `{name.name}` is a tuple", name.span, hint)


def indexed_symbol(name: tree.Name, frame: Frame) -> IndexedSymbol:
    if name.name in frame.bound:
        codes = frame.bound[name.name]
        hint = f"name the labels of the tuple: `{pattern_for(codes.shape[1])} in ...`" if codes.ndim > 1 else ""
        raise error("subscript-count", f"`{name.name}` is an index here, and takes no subscript", name.span, hint)
    symbol = frame.scope.lookup(name, tuple(frame.bound))
    if isinstance(symbol, DeclaredSet):
        written = name.name + "[...]" * isinstance(symbol, IndexedSet)
        hint = f"name an index that runs over it, `i in {written}`, or count it with `size({written})`"
        raise error("expected-value", f"a value is needed here, but `{name.name}` is a set", name.span, hint)
    return symbol


def _by_axis(node: tree.Subscript, shape: Shape, frame: Frame) -> list[tree.Expression | tree.Slice]:
    """What is written for each axis. A tuple is there once for each of its labels."""
    written = [index for index in node.indexes for _ in range(tuples.width(index, frame))]
    if len(written) != len(shape.sets):
        # The length of the tuples of an empty set is not always known.
        may_be_tuple = any(isinstance(index, tree.Name) and index.name in frame.bound for index in node.indexes)
        if len(frame) or not (may_be_tuple and (len(written) < len(shape.sets) or not len(shape))):
            raise _wrong_count(node, shape, len(written))
    return written


def _wrong_count(node: Reference, shape: Shape, given: int) -> InputError:
    name, sets = base_of(node).name, shape.sets
    message = f"`{name}` takes {counted(len(sets), 'subscript')}, but has {given or 'none'} here"
    hint = f"it is declared as `{name}[{shape.written}]`" if sets else f"write `{name}` alone"
    for _, whole in shape.tuple_blocks()[:1]:
        hint += f", and `{whole.name}` stands for {whole.width} indexes"
    if sets and not given:
        indexes = ", ".join(("i", "j", "k", "...")[: len(sets)])
        hint += f"; write `{name}[{indexes}]` in a `sum(... for ...)` or an indexed statement"
    return error("subscript-count", message, node.span, hint)


def _subscripts(node: Reference, shape: Shape, frame: Frame) -> list[Ints]:
    """The labels in each position. Slices, and the axes of a bare name, follow the frame's open axes."""
    sets = shape.sets
    if isinstance(node, tree.Name):
        if sets and not (frame.place.whole_arrays and len(sets) == len(frame.open)):
            raise _wrong_count(node, shape, 0)
        return [frame.labels(axis) for axis in frame.open[: len(sets)]]
    if len(_by_axis(node, shape, frame)) != len(sets):
        return [frame.entry] * len(sets)
    slices = sum(isinstance(index, tree.Slice) for index in node.indexes)
    if slices and slices != len(frame.open):
        wanted = f"an array with {counted(len(frame.open), 'index')}" if frame.open else "one value"
        message = f"{wanted} is needed here, but this slice leaves {counted(slices, 'index')} free"
        raise error("array-shape", message, node.span)
    axes, written = iter(frame.open), _written_labels(node, shape, frame)
    return [written[axis] if axis in written else frame.labels(next(axes)) for axis in shape.axes]


def _written_labels(node: tree.Subscript, shape: Shape, frame: Frame) -> dict[int, Ints]:
    """The labels for each axis that is no slice."""
    inner, axis, labels = frame.at(_SUBSCRIPT), 0, dict[int, Ints]()

    def single(index: tree.Expression, place: int) -> Ints:
        return subscript(index, shape.sets[axis + place], inner)

    for index in node.indexes:
        columns = [] if isinstance(index, tree.Slice) else tuples.columns(index, inner, single)
        labels |= enumerate(columns, axis)
        axis += len(columns) or 1
    return labels


def subscript(index: tree.Expression, labels: LabelSet, frame: Frame) -> Ints:
    """The labels that one subscript gives, in a position that runs over `labels`."""
    if isinstance(index, tree.Name) and index.name not in frame.bound:
        if labels.has_text(index.name):
            return expressions.written_labels(index, frame)
        if not frame.scope.declares(index.name):
            if not len(frame):
                return frame.entry
            if isinstance(labels, Component) and labels.whole.has_label(index.name):
                return expressions.written_labels(index, frame)
            message = f"`{index.name}` is not an index, a label of `{labels.name}` or a param"
            hint = labels.hint(index.name)
            if len(index.name) <= 2 and not hint.endswith("?"):
                names = pattern_for(labels.whole.width) if isinstance(labels, Component) else index.name
                hint = f"bind it with `{names} in {labels.name}`, after `for` or in the statement's brackets"
            raise error("unknown-label", message, index.span, hint)
    return expressions.labels(index, frame)


def entries_of(node: Reference, symbol: IndexedSymbol | IndexedSet, frame: Frame) -> Ints:
    """The entry of the declaration that each row refers to."""
    shape = symbol.shape
    subscripts = _subscripts(node, shape, frame)
    positions = [labels.find(codes) for labels, codes in zip(shape.sets, subscripts, strict=True)]
    for axis, position in enumerate(positions):
        if (outside := position == MISSING).any():
            raise _no_entry(node, shape, subscripts, int(outside.argmax()), axis, frame)
    entries = shape.find(shape.key(positions, len(frame)))
    if not shape.full and (outside := entries == MISSING).any():
        raise _no_entry(node, shape, subscripts, int(outside.argmax()), None, frame)
    return entries


def _no_entry(
    node: Reference, shape: Shape, subscripts: list[Ints], row: int, axis: int | None, frame: Frame
) -> InputError:
    """The error for a row whose label is not in the set of `axis`, or whose combination of labels is left out."""
    name, registry, codes = base_of(node).name, frame.scope.labels, np.array([codes[row] for codes in subscripts])
    cause, span, hint = f"the declaration of `{name}` leaves it out", node.span, "skip it with an `if`"
    if axis is not None:
        unknown, labels = registry.label(codes[axis]), shape.sets[axis]
        cause, hint = f"{unknown} is not in `{labels.name}`", labels.hint(unknown)
        span = node.span if isinstance(node, tree.Name) else _by_axis(node, shape, frame)[axis].span
    for block, whole in shape.tuple_blocks():
        if (axis is None or axis in block) and whole.find(codes[None, list(block)])[0] == MISSING:
            cause, span = f"{registry.shown(codes[list(block)])} is not in `{whole.name}`", node.span
            hint = whole.hint(codes[list(block)])
            if isinstance(node, tree.Subscript) and frame.varies(node) and whole.name in frame.scope.symbols:
                written = _by_axis(node, shape, frame)[block[0] : block[-1] + 1]
                texts = [index.span.text for at, index in enumerate(written) if not at or index is not written[at - 1]]
                member = texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
                hint += f"; to skip it, add `if {member} in {whole.name}`"
            break
    entry = ", ".join(str(registry.label(code)) for code in codes)
    return frame.error(row, "label-out-of-set", f"`{name}[{entry}]` does not exist: {cause}", span, hint)


def sliced_entries(node: tree.Subscript, shape: Shape, frame: Frame) -> Members:
    """For each row, the entries of a declaration with gaps that a slice such as `flow[n, :]` covers."""
    written, positions = _written_labels(node, shape, frame), []
    for axis, codes in written.items():
        labels = shape.sets[axis]
        positions.append(labels.find(codes))
        for row in np.flatnonzero(positions[-1] == MISSING).tolist():
            unknown = frame.scope.labels.label(codes[row])
            if not (isinstance(labels, Component) and labels.may_omit(unknown)):
                message = f"{unknown} is not in `{labels.name}`"
                raise frame.error(row, "label-out-of-set", message, node.span, labels.hint(unknown))
    entries = Members.shared(np.column_stack([shape.codes[:, list(written)], np.arange(len(shape))]), len(frame))
    if written:
        entries = entries.having(list(range(len(written))), np.column_stack(positions), node.span)
    return entries.columns([len(written)])

"""Resolves names and subscripts to the entries of a declaration."""

from __future__ import annotations

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError
from ccdsl.frontend.elaborate import expressions
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.scope import IndexedSymbol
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
    if isinstance(symbol, LabelSet):
        return None
    free = symbol.shape.axes
    if isinstance(node, tree.Subscript):
        _check_count(node, symbol)
        free = tuple(axis for axis in free if isinstance(node.indexes[axis], tree.Slice))
    return (symbol, free) if free else None


def indexed_symbol(name: tree.Name, frame: Frame) -> IndexedSymbol:
    if name.name in frame.bound:
        raise error("subscript-count", f"`{name.name}` is an index here, and takes no subscript", name.span)
    symbol = frame.scope.lookup(name, tuple(frame.bound))
    if isinstance(symbol, LabelSet):
        hint = f"name an index that runs over it, `i in {name.name}`, or count it with `size({name.name})`"
        raise error("expected-value", f"a value is needed here, but `{name.name}` is a set", name.span, hint)
    return symbol


def _check_count(node: tree.Subscript, symbol: IndexedSymbol) -> None:
    if len(node.indexes) != len(symbol.shape.sets):
        raise _wrong_count(node, symbol, len(node.indexes))


def _wrong_count(node: Reference, symbol: IndexedSymbol, given: int) -> InputError:
    name, sets = base_of(node).name, symbol.shape.sets
    message = f"`{name}` takes {counted(len(sets), 'subscript')}, but has {given or 'none'} here"
    hint = (
        f"it is declared as `{name}[{', '.join(labels.name for labels in sets)}]`" if sets else f"write `{name}` alone"
    )
    if sets and not given:
        indexes = ", ".join(("i", "j", "k", "...")[: len(sets)])
        hint += f"; write `{name}[{indexes}]` in a `sum(... for ...)` or an indexed statement"
    return error("subscript-count", message, node.span, hint)


def _subscripts(node: Reference, symbol: IndexedSymbol, frame: Frame) -> list[Ints]:
    """The labels in each position. Slices, and the axes of a bare name, follow the frame's open axes."""
    sets = symbol.shape.sets
    if isinstance(node, tree.Name):
        if sets and not (frame.place.whole_arrays and len(sets) == len(frame.open)):
            raise _wrong_count(node, symbol, 0)
        return [frame.labels(axis) for axis in frame.open[: len(sets)]]
    _check_count(node, symbol)
    slices = sum(isinstance(index, tree.Slice) for index in node.indexes)
    if slices and slices != len(frame.open):
        wanted = f"an array with {counted(len(frame.open), 'index')}" if frame.open else "one value"
        message = f"{wanted} is needed here, but this slice leaves {counted(slices, 'index')} free"
        raise error("array-shape", message, node.span)
    axes, inner = iter(frame.open), frame.at(_SUBSCRIPT)
    return [
        frame.labels(next(axes)) if isinstance(index, tree.Slice) else subscript(index, labels, inner)
        for index, labels in zip(node.indexes, sets, strict=True)
    ]


def subscript(index: tree.Expression, labels: LabelSet, frame: Frame) -> Ints:
    if isinstance(index, tree.Name) and index.name not in frame.bound:
        if labels.has_text(index.name):
            return expressions.written_labels(index, frame)
        if not frame.scope.declares(index.name):
            if not len(frame):
                return frame.entry
            message = f"`{index.name}` is not an index, a label of `{labels.name}` or a param"
            hint = labels.hint(index.name)
            if len(index.name) <= 2 and not hint.endswith("?"):
                hint = f"bind it with `{index.name} in {labels.name}`, after `for` or in the statement's brackets"
            raise error("unknown-label", message, index.span, hint)
    return expressions.labels(index, frame)


def entries_of(node: Reference, symbol: IndexedSymbol, frame: Frame) -> Ints:
    """The entry of the declaration that each row refers to."""
    shape, name, label = symbol.shape, base_of(node).name, frame.scope.labels.label
    subscripts = _subscripts(node, symbol, frame)

    def entry_name(row: int) -> str:
        return f"{name}[{', '.join(str(label(codes[row])) for codes in subscripts)}]"

    positions = [labels.find(codes) for labels, codes in zip(shape.sets, subscripts, strict=True)]
    for axis, position in enumerate(positions):
        if (outside := position == MISSING).any():
            row, labels = int(outside.argmax()), shape.sets[axis]
            unknown = label(subscripts[axis][row])
            message = f"`{entry_name(row)}` does not exist: {unknown} is not in `{labels.name}`"
            span = node.span if isinstance(node, tree.Name) else node.indexes[axis].span
            raise frame.error(row, "label-out-of-set", message, span, labels.hint(unknown))
    entries = shape.find(shape.key(positions, len(frame)))
    if not shape.full and (outside := entries == MISSING).any():
        row = int(outside.argmax())
        message = f"`{entry_name(row)}` does not exist: the declaration of `{name}` leaves it out"
        raise frame.error(row, "label-out-of-set", message, node.span, "skip it with an `if`")
    return entries

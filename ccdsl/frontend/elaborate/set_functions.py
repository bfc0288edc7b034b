"""The functions that take a set and give a value: its size, and its labels by their order."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.frontend.elaborate import domains, layouts, references
from ccdsl.frontend.elaborate.errors import counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.syntax import tree

_ARGUMENTS = {"size": ("S",), "first": ("S",), "last": ("S",)} | dict.fromkeys(
    ("position", "next", "previous"), ("t", "S")
)
NAMES = tuple(_ARGUMENTS)


def call(node: tree.Call, frame: Frame) -> Value:
    name = node.function.name
    _check_call(node)
    if name == "size":
        return _size(node.arguments[0], frame)
    frame = frame.at(Place(f"the argument of `{name}`"))
    written = node.arguments[-1]
    elements = domains.members(written, frame)
    if name in ("first", "last"):
        message = f"{quoted(written.span)} is empty, so it has no {name} label"
        frame.refuse(elements.lengths == 0, "empty-extreme", message, node.span, "skip it with `if size(...) > 0`")
        return elements.at(np.zeros(len(frame), np.int64) if name == "first" else elements.lengths - 1)
    places = _places(node, elements, frame)
    return places + 1.0 if name == "position" else _neighbour(node, elements, places, frame)


def _check_call(node: tree.Call) -> None:
    name = node.function.name
    wanted, given = _ARGUMENTS[name], len(node.arguments)
    for argument in node.named:
        if name not in ("next", "previous"):
            raise error("bad-call", f"`{name}` takes no named argument", argument.span)
        if argument.name.name != "cyclic":
            message = f"`{name}` has no argument `{argument.name.name}`"
            raise error("bad-call", message, argument.name.span, f"write `{name}(t, S, cyclic = true)`")
    if given != len(wanted):
        message = f"`{name}` takes {counted(len(wanted), 'argument')}, but has {given}"
        raise error("bad-call", message, node.span, f"write `{name}({', '.join(wanted)})`" * (name != "size"))


def _size(node: tree.Expression, frame: Frame) -> Floats:
    if isinstance(node, tree.Generator | tree.ListComprehension):
        owner = domains.expand(node.domain, frame)[1]
    elif isinstance(node, tree.ListLiteral):
        return np.full(len(frame), float(len(node.items)))
    elif isinstance(node, tree.Name | tree.Subscript) and layouts.is_array(node, frame):
        owner = layouts.elements(node, frame.at(Place("`size`", permits=-1, averaged=True)))[0]
    else:
        return domains.members(node, frame).lengths.astype(float)
    return np.bincount(owner, minlength=len(frame)).astype(float)


def _places(node: tree.Call, elements: domains.Members, frame: Frame) -> Ints:
    """Where the label of each row stands in its set, from 0."""
    label, written = node.arguments
    named = domains.named_set(written, frame)
    labels = named or LabelSet(quoted(written.span).strip("`"), frame.entry[:0], frame.scope.labels)
    codes = references.subscript(label, labels, frame)
    places = elements.places(codes, node.span) if named is None else named.find(codes)
    if (outside := places == MISSING).any():
        row = int(outside.argmax())
        unknown = frame.scope.labels.label(codes[row])
        message = f"{unknown} is not in `{labels.name}`"
        raise frame.error(row, "label-out-of-set", message, label.span, named.hint(unknown) if named else "")
    return places


def _neighbour(node: tree.Call, elements: domains.Members, places: Ints, frame: Frame) -> Ints:
    forward = node.function.name == "next"
    moved = places + (1 if forward else -1)
    if (beyond := ((moved < 0) | (moved >= elements.lengths)) & ~_is_cyclic(node, frame)).any():
        row, end = int(beyond.argmax()), "last" if forward else "first"
        label, written = (argument.span.text for argument in node.arguments)
        message = (
            f"`{frame.scope.labels.label(elements.at(places)[row])}` is the {end} label of "
            f"{quoted(node.arguments[1].span)}, so it has no {node.function.name} one"
        )
        hint = f"skip it with `if {label} != {end}({written})`, or wrap round with `cyclic = true`"
        raise frame.error(row, "label-out-of-set", message, node.span, hint)
    return elements.at(moved % np.maximum(elements.lengths, 1))


def _is_cyclic(node: tree.Call, frame: Frame) -> np.bool_:
    value = node.named[0].value if node.named else None
    if value is None or (isinstance(value, tree.Name) and value.name in ("true", "false")):
        return np.bool_(value is not None and value.name == "true")
    raise error("bad-call", "`cyclic` is `true` or `false`", value.span)

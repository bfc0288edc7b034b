"""The functions that take a set and give a value: its size, and its members by their order."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.frontend.elaborate import domains, expressions, layouts, references, sets, tuples
from ccdsl.frontend.elaborate.errors import counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.members import Members
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.tuple_sets import TupleSet, pattern_for
from ccdsl.frontend.syntax import tree

PICKING = ("first", "last", "next", "previous")  # these give a member
NAMES = ("size", "position", *PICKING, "union", "intersection", "difference")


def call(node: tree.Call, frame: Frame) -> Value:
    name = node.function.name
    if name in sets.OPERATIONS:
        hint = f"run over it, `for i in {name}(...)`, or count it with `size({name}(...))`"
        raise error("expected-value", f"a value is needed here, but `{name}(...)` is a set", node.span, hint)
    if name in PICKING:
        codes = picked(node, frame)
        if codes.shape[1] > 1:
            hint = f"use it as a subscript, or compare it with `{pattern_for(codes.shape[1])} == {name}(...)`"
            raise error(
                "expected-value", f"a value is needed here, but {quoted(node.span)} is a tuple", node.span, hint
            )
        return codes[:, 0]
    _check_call(node)
    if name == "size":
        return _size(node.arguments[0], frame)
    frame = frame.at(Place("the argument of `position`"))
    return _places(node, sets.members(node.arguments[1], frame), frame) + 1.0


def picked(node: tree.Call, frame: Frame) -> Ints:
    """The member that `first`, `last`, `next` or `previous` gives for each row, as a row of codes."""
    _check_call(node)
    name, written = node.function.name, node.arguments[-1]
    frame = frame.at(Place(f"the argument of `{name}`"))
    elements = sets.members(written, frame)
    if name in ("next", "previous"):
        return _neighbour(node, elements, frame)
    message = f"{quoted(written.span)} is empty, so it has no {name} member"
    hint = f"skip it with `if size({written.span.text}) > 0`"
    frame.refuse(elements.lengths == 0, "empty-extreme", message, node.span, hint)
    return elements.at(np.zeros(len(frame), np.int64) if name == "first" else elements.lengths - 1)


def _check_call(node: tree.Call) -> None:
    name = node.function.name
    wanted, given = ("S",) if name in ("size", "first", "last") else ("t", "S"), len(node.arguments)
    for argument in node.named:
        if name not in ("next", "previous"):
            raise error("bad-call", f"`{name}` takes no named argument", argument.span)
        if argument.name.name != "cyclic":
            message = f"`{name}` has no argument `{argument.name.name}`"
            raise error("bad-call", message, argument.name.span, f"write `{name}(t, S, cyclic = true)`")
    if given != len(wanted):
        message = f"`{name}` takes {counted(len(wanted), 'argument')}, but has {given}"
        hint = "" if name == "size" else f"write `{name}({', '.join(wanted)})`, where `S` is a set"
        raise error("bad-call", message, node.span, hint)


def _size(node: tree.Expression, frame: Frame) -> Floats:
    if isinstance(node, tree.Generator | tree.ListComprehension):
        owner = domains.expand(node.domain, frame)[1]
    elif isinstance(node, tree.ListLiteral):
        return np.full(len(frame), float(len(node.items)))
    elif isinstance(node, tree.Name | tree.Subscript) and layouts.is_array(node, frame):
        owner = layouts.elements(node, frame.at(Place("`size`", permits=-1, averaged=True)))[0]
    else:
        return sets.members(node, frame).lengths.astype(float)
    return np.bincount(owner, minlength=len(frame)).astype(float)


def _places(node: tree.Call, elements: Members, frame: Frame) -> Ints:
    """Where the member of each row stands in its set, from 0."""
    member, written = node.arguments
    named = sets.named_set(written, frame)
    if isinstance(named, LabelSet) and tuples.width(member, frame) == 1:
        codes = references.subscript(member, named, frame)[:, None]
    else:
        codes = tuples.member(member, frame)
    places = sets.places(written, elements, codes, member.span, frame)
    if (outside := places == MISSING).any():
        row, labels = int(outside.argmax()), frame.scope.labels
        hint = f"skip it with `if {member.span.text} in {written.span.text}`"
        if named is not None:
            hint = named.hint(codes[row]) if isinstance(named, TupleSet) else named.hint(labels.label(codes[row, 0]))
        message = f"`{labels.shown(codes[row])}` is not in {quoted(written.span)}"
        raise frame.error(row, "label-out-of-set", message, member.span, hint)
    return places


def _neighbour(node: tree.Call, elements: Members, frame: Frame) -> Ints:
    name, places = node.function.name, _places(node, elements, frame)
    moved = places + (1 if name == "next" else -1)
    if (beyond := ((moved < 0) | (moved >= elements.lengths)) & ~_is_cyclic(node, frame)).any():
        row, end = int(beyond.argmax()), "last" if name == "next" else "first"
        member, written = node.arguments
        shown = frame.scope.labels.shown(elements.at(places)[row])
        message = f"`{shown}` is the {end} of {quoted(written.span)}, so it has no {name} one"
        test = f"{member.span.text} != {end}({written.span.text})"
        hint = f"skip it with `if {test}`; if the set is a cycle, add `cyclic = true`"
        raise frame.error(row, "label-out-of-set", message, node.span, hint)
    return elements.at(moved % np.maximum(elements.lengths, 1))


def _is_cyclic(node: tree.Call, frame: Frame) -> Bools:
    """`cyclic` is `true`, `false`, or data that is 1 or 0."""
    if not node.named:
        return np.zeros(len(frame), bool)
    value = node.named[0].value
    if isinstance(value, tree.Name) and value.name not in frame.bound and not frame.scope.declares(value.name):
        flags = np.full(len(frame), {"true": 1.0, "false": 0.0}.get(value.name.lower(), np.nan))
    else:
        flags = expressions.numbers(value, frame)
    frame.refuse((flags != 0) & (flags != 1), "bad-call", "`cyclic` is `true` or `false`", value.span)
    return flags == 1

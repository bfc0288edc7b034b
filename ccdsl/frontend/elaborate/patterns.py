"""One binding of a domain: the indexes that it names, and the members that they run over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate import sets, tuples
from ccdsl.frontend.elaborate.errors import counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.members import Members
from ccdsl.frontend.elaborate.scope import Param
from ccdsl.frontend.elaborate.tuple_sets import TupleSet, described, pattern_for
from ccdsl.frontend.syntax import tree

_IGNORED = "_"  # in a pattern, it matches anything


@dataclass(frozen=True, eq=False)
class NewIndexes:
    """The indexes that a binding adds: a name for each label of a member, or one name for them all."""

    names: tuple[str, ...]
    members: Members

    def bound_to(self, codes: Ints) -> dict[str, Ints]:
        if len(self.names) != codes.shape[1]:
            return {self.names[0]: codes}
        return {name: np.ascontiguousarray(column) for name, column in zip(self.names, codes.T, strict=True)}


def new_indexes(binding: tree.Binding, position: int, frame: Frame) -> NewIndexes:
    """`position` is that of the binding in its domain."""
    if binding.name and binding.name.name in frame.bound:
        message = f"the index `{binding.name.name}` is already in use here"
        raise error("repeated-index", message, binding.name.span, "give this one another name")
    elements = sets.members(binding.set, frame)
    if binding.pattern is None:
        return NewIndexes((binding.name.name if binding.name else f"index {position + 1}",), elements)
    return _matched(binding.pattern, binding.set, elements, position, frame)


def new_names(binding: tree.Binding, frame: Frame) -> set[str]:
    """The names that a binding would add to the frame."""
    written = tuples.parts(binding.pattern) if binding.pattern else [binding.name]
    return {part.name for part in written if isinstance(part, tree.Name) and part.name not in frame.bound}


def _matched(pattern: tree.Tuple, node: tree.Expression, elements: Members, position: int, frame: Frame) -> NewIndexes:
    """The members that match a pattern. A new name takes any label; anything else is a label to be equal to."""
    width = tuples.width(pattern, frame)
    if not elements.fits(width):
        message = f"{quoted(node.span)} holds {described(elements.width)}, but this has {counted(width, 'label')}"
        hint = f"write `{pattern_for(elements.width)} in {quoted(node.span)[1:]}"
        if elements.width == 1:
            hint = f"give each index its set: `i in {node.span.text}, j in {node.span.text}`"
        raise error("subscript-count", message, pattern.span, hint)
    elements, place = elements.widened(width), 0
    free: dict[str, int] = {}
    fixed: dict[int, Ints] = {}
    for part in tuples.parts(pattern):
        if not isinstance(part, tree.Name) or (part.name in frame.bound and part.name != _IGNORED):
            fixed |= enumerate(tuples.member(part, frame.at(sets.SET)).T, place)
        elif part.name == _IGNORED:
            free[f"index {position + 1}.{place + 1}"] = place
        elif part.name in free:
            owner, codes = elements.flat(pattern.span)
            equal = codes[:, place] == codes[:, free[part.name]]
            elements = Members.grouped(owner[equal], codes[equal], len(frame), elements.titles)
        else:
            free[part.name] = place
        place += tuples.width(part, frame)
    _warn_of_labels(pattern, free, sets.named_set(node, frame), frame)
    if fixed:
        elements = elements.having(list(fixed), np.column_stack(list(fixed.values())), pattern.span)
    return NewIndexes(tuple(free), elements if len(free) == width else elements.columns(list(free.values())))


def _warn_of_labels(pattern: tree.Tuple, free: dict[str, int], named: LabelSet | TupleSet | None, frame: Frame) -> None:
    """Warn of `(source, j) in Arc`, which runs over every arc, where `source` is also a label or a param."""
    if not isinstance(named, TupleSet):
        return
    scope, doubtful = frame.scope, []
    for part in tuples.parts(pattern):
        if isinstance(part, tree.Name) and part.name in free:
            labels, symbol = named.components[free[part.name]], scope.symbols.get(part.name)
            is_scalar = isinstance(symbol, Param) and not symbol.shape.sets
            if part.name in scope.labels and named.has_label(part.name):
                doubtful.append((part, "label", f'"{part.name}"'))
            elif isinstance(symbol, Param) and is_scalar and labels.find(symbol.values)[0] != MISSING:
                doubtful.append((part, "param", part.name))
    if 0 < len(doubtful) < len(free):
        name, kind, value = doubtful[0]
        message = f"`{name.name}` is a new index here, which takes every label, although a {kind} has that name too"
        hint = f"give the index another name, such as `k`; to keep only that label, add `if k == {value}`"
        scope.warn("label-or-index", message, name.span, hint)

"""Expands `for` clauses and a declaration's brackets into frames of index values, and declares sets."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import conditions, joins, layouts, patterns, reading_sets, sets
from ccdsl.frontend.elaborate.errors import MAX_CANDIDATES, check_size, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.labels import LabelSet, groups
from ccdsl.frontend.elaborate.matching import first_rows
from ccdsl.frontend.elaborate.members import DeclaredSet, IndexedSet, Members
from ccdsl.frontend.elaborate.patterns import NewIndexes
from ccdsl.frontend.elaborate.scope import Scope
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_sets import TupleSet, in_usual_order
from ccdsl.frontend.syntax import tree

_FILTERED_AT_ONCE = 1_000_000  # limits the memory of one batch


def expand(domain: tree.Domain, frame: Frame) -> tuple[Frame, Ints]:
    """A frame with a row for each combination of labels, and for each the row of `frame` that it extends, ascending."""
    return _expanded(domain, frame)[:2]


def declaration(domain: tree.Domain | None, scope: Scope, place: Place) -> Frame:
    """A frame with a row for each entry of a declaration, and every axis open."""
    single = Frame.single(scope, place)
    if domain is None:
        return single
    frame, _, added = _expanded(domain, single)
    names: list[str | None] = []
    axes: list[LabelSet] = []
    positions: list[Ints] = [np.zeros((len(frame), 0), np.int64)]
    for binding, indexes in zip(domain.bindings, added, strict=True):
        if indexes.names:
            codes = np.column_stack([frame.bound[name] for name in indexes.names])
            whole = _set_of(binding, indexes, codes, frame)
            components = whole.components if isinstance(whole, TupleSet) else (whole,)
            names += (indexes.names if binding.is_named else (None,)) * (len(components) // len(indexes.names))
            axes += components
            positions += [labels.find(column) for labels, column in zip(components, codes.T, strict=True)]
    shape = Shape(tuple(names), tuple(axes), np.column_stack(positions))
    scope.reserve(len(shape), domain.span)
    bound = {name: frame.bound[name] for name in names if name}
    return Frame(scope, place, shape, np.arange(len(shape)), bound, shape.axes)


def declare_set(statement: tree.SetStatement, scope: Scope) -> DeclaredSet:
    frame = declaration(statement.domain, scope, sets.SET)
    if statement.domain is not None:
        elements = _by_entry(statement.value, frame)
        scope.reserve(0 if elements.storage is None else len(elements.storage), statement.span)
        return IndexedSet(frame.shape, elements)
    elements = sets.members(statement.value, frame)
    codes = elements.flat(statement.value.span)[1]
    scope.reserve(len(codes), statement.span)
    declared, value = _as_set(statement.name.name, codes, elements.titles, scope), statement.value
    is_data = isinstance(value, tree.SetLiteral) or (isinstance(value, tree.Call) and value.function.name == "read")
    if isinstance(declared, TupleSet) and is_data and (stray := declared.stray_label()):
        label, labels = stray
        message = f"`{label}` in `{declared.name}` is in no set, although `{labels.name}` holds most of the others"
        scope.warn("stray-label", message, value.span, labels.hint(label))
    return declared


def _by_entry(node: tree.Expression, frame: Frame) -> Members:
    """The set of each entry of a declaration, which a table, a list or a file may give."""
    if isinstance(node, layouts.Choice):
        parts = [(rows, _by_entry(branch, inner), branch.span) for rows, branch, inner in layouts.branches(node, frame)]
        return sets.merged(parts, frame)
    if isinstance(node, tree.ListLiteral) and frame.open and len(frame):
        chosen, inner = layouts.places_in_list(node, np.full(len(frame), len(node.items)), frame)
        items = [(rows, node.items[chosen[rows[0]]]) for rows in groups(chosen)]
        return sets.merged([(rows, _by_entry(item, inner.take(rows)), item.span) for rows, item in items], frame)
    if isinstance(node, tree.Call) and node.function.name == "read" and frame.open and len(frame):
        return reading_sets.read_indexed_set(node, frame)
    return sets.members(node, frame)


def _expanded(domain: tree.Domain, frame: Frame) -> tuple[Frame, Ints, list[NewIndexes]]:
    inner, owner, added = frame.along(()), np.arange(len(frame)), []
    _check_product(domain, frame)
    pending = [] if domain.condition is None else conditions.conjuncts(domain.condition)
    for position, binding in enumerate(domain.bindings):
        indexes, later = patterns.new_indexes(binding, position, inner), domain.bindings[position + 1 :]
        added.append(indexes)
        candidates, tests = joins.narrowed(pending, indexes, later, inner, domain.span)
        if tests:
            rows, codes = _filtered(NewIndexes(indexes.names, candidates), tests, inner, domain.span)
            pending = [conjunct for conjunct in pending if not any(conjunct is test for test in tests)]
        else:
            rows, codes = candidates.flat(domain.span)
        inner, owner = inner.take(rows).binding(indexes.bound_to(codes)), owner[rows]
    return inner, owner, added


def _set_of(binding: tree.Binding, indexes: NewIndexes, taken: Ints, frame: Frame) -> LabelSet | TupleSet:
    """The set of one binding of a declaration. If it depends on earlier indexes, it is the union over their values."""
    node, elements, scope = binding.set, indexes.members, frame.scope
    named = sets.named_set(node, frame)
    if named is not None and Members.of(named, 0).width == elements.width:
        return named
    name = quoted(node.span if named is None else binding.span).strip("`")
    if binding.pattern is None and not frame.varies(node):
        whole = sets.members(node, Frame.single(scope, sets.SET))
        if whole.width == elements.width:
            return _as_set(name, whole.flat(node.span)[1], whole.titles, scope)
    if binding.pattern is not None and elements.is_shared and len(elements.starts):
        return _as_set(name, elements.flat(node.span, slice(0, 1))[1], elements.titles, scope)
    if elements.width > 1:
        return _as_set(name, taken[first_rows(taken)], elements.titles, scope)
    declared = _label_sets(scope) if binding.pattern or isinstance(node, tree.Subscript | tree.Call) else ()
    return _as_set(name, in_usual_order(taken[:, 0], declared)[:, None], elements.titles, scope)


def _as_set(name: str, codes: Ints, titles: tuple[str, ...], scope: Scope) -> LabelSet | TupleSet:
    if codes.shape[1] == 1:
        return LabelSet(name, codes[:, 0], scope.labels, *titles)
    return TupleSet(name, codes, scope.labels, titles, _label_sets(scope))


def _label_sets(scope: Scope) -> tuple[LabelSet, ...]:
    return tuple(symbol for symbol in scope.symbols.values() if isinstance(symbol, LabelSet))


def _check_product(domain: tree.Domain, frame: Frame) -> None:
    """Refuse a huge product of named sets before any of it is built."""
    named = [None if binding.pattern else sets.named_set(binding.set, frame) for binding in domain.bindings]
    if domain.condition is None and None not in named:
        count = len(frame) * prod(float(len(whole or ())) for whole in named)
        check_size(count, "combinations of labels", domain.span)


def _filtered(indexes: NewIndexes, tests: Sequence[tree.Expression], frame: Frame, span: Span) -> tuple[Ints, Ints]:
    """The members that pass all the tests, taken in batches so that a sparse selection needs little memory."""
    elements, condition = indexes.members, tests[0] if len(tests) == 1 else tree.And(span, tuple(tests))
    check_size(elements.total, "combinations of labels", span, MAX_CANDIDATES)
    cuts = (np.flatnonzero(np.diff(np.cumsum(elements.lengths) // _FILTERED_AT_ONCE)) + 1).tolist()
    owners, code_parts, count = [], [], 0
    for start, stop in zip([0, *cuts], [*cuts, len(frame)], strict=True):
        owner, codes = elements.flat(span, slice(start, stop))
        kept = conditions.holds(condition, frame.take(owner).binding(indexes.bound_to(codes)))
        check_size(count := count + int(kept.sum()), "or more combinations of labels", span)
        owners.append(owner[kept])
        code_parts.append(codes[kept])
    return np.concatenate(owners), np.concatenate(code_parts)

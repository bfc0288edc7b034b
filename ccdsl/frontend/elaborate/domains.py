"""Evaluates sets, and expands `for` clauses and a declaration's brackets into frames of index values."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ccdsl.arrays import Bools, Ints, any_by, ranges
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import conditions, expressions, layouts, reading
from ccdsl.frontend.elaborate.errors import MAX_CANDIDATES, check_size, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.hints import instead_of_function
from ccdsl.frontend.elaborate.labels import FIRST_TEXT, MISSING, LabelSet, first_occurrences
from ccdsl.frontend.elaborate.scope import Scope
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.values import as_labels, is_whole
from ccdsl.frontend.syntax import tree

_SET = Place("a set")
_FILTERED_AT_ONCE = 1_000_000  # limits the memory of one batch


@dataclass(frozen=True, eq=False)
class Members:
    """A set for each row of a frame.

    Row `i` has the `lengths[i]` codes from `storage[starts[i]]` on. Where nothing is stored, it has that many
    integers from `starts[i]` on.
    """

    starts: Ints
    lengths: Ints
    storage: Ints | None = None

    @staticmethod
    def shared(codes: Ints, count: int) -> Members:
        """The same set for each of `count` rows."""
        return Members(np.zeros(count, np.int64), np.full(count, len(codes)), codes)

    @staticmethod
    def grouped(owner: Ints, codes: Ints, count: int) -> Members:
        """The sets of `count` rows, where `codes[k]` belongs to the row `owner[k]`."""
        lengths = np.bincount(owner, minlength=count)
        return Members(np.cumsum(lengths) - lengths, lengths, codes[np.argsort(owner, kind="stable")])

    def flat(self, span: Span, rows: slice = slice(None)) -> tuple[Ints, Ints]:
        """The row and the code of every member."""
        lengths = self.lengths[rows]
        check_size(lengths.sum(dtype=float), "combinations of labels", span)
        places = ranges(self.starts[rows], lengths)
        owner = np.repeat(np.arange(len(lengths)) + (rows.start or 0), lengths)
        return owner, places if self.storage is None else self.storage[places]

    def at(self, places: Ints) -> Ints:
        """The code at one place in the set of each row."""
        return self.starts + places if self.storage is None else self.storage[self.starts + places]

    def places(self, codes: Ints, span: Span) -> Ints:
        """The place of one code in the set of each row, or MISSING."""
        owner, candidates = self.flat(span)
        places, equal = np.full(len(codes), MISSING), np.flatnonzero(candidates == codes[owner])
        places[owner[equal]] = equal - (np.cumsum(self.lengths) - self.lengths)[owner[equal]]
        return places


def named_set(node: tree.Expression, frame: Frame) -> LabelSet | None:
    """The declared set that a node names, or None if it is any other expression."""
    if not isinstance(node, tree.Name) or node.name in frame.bound or not frame.scope.declares(node.name):
        return None
    symbol = frame.scope.lookup(node)
    return symbol if isinstance(symbol, LabelSet) else None


def members(node: tree.Expression, frame: Frame) -> Members:
    """Evaluate a set expression for each row of the frame."""
    frame = frame.at(_SET)
    if (named := named_set(node, frame)) is not None:
        return Members.shared(named.codes, len(frame))
    if len(frame) > 1 and not frame.varies(node):
        return Members.shared(members(node, frame.take(np.arange(1))).flat(node.span)[1], len(frame))
    match node:
        case tree.Range():
            low, high = _end(node.low, frame), _end(node.high, frame)
            return Members(low, np.maximum(high - low + 1, 0))
        case tree.SetLiteral():
            return _literal(node, frame)
        case tree.SetComprehension():
            inner, owner = expand(node.domain, frame)
            codes = expressions.labels(node.element, inner)
            firsts = first_occurrences(owner, codes)
            return Members.grouped(owner[firsts], codes[firsts], len(frame))
        case tree.Conditional():
            owners, code_parts = [frame.entry[:0]], [frame.entry[:0]]
            for rows, branch, inner in layouts.branches(node, frame):
                owner, codes = members(branch, inner).flat(node.span)
                owners.append(rows[owner])
                code_parts.append(codes)
            return Members.grouped(np.concatenate(owners), np.concatenate(code_parts), len(frame))
        case tree.Call(function=tree.Name(name="read")):
            return Members.shared(reading.read_set(node, frame), len(frame))
        case tree.Name() if node.name not in frame.bound:
            frame.scope.lookup(node)
    hint = "a set is a set's name, a range such as 1..n, or labels in braces such as {a, b}"
    if isinstance(node, tree.Call):
        hint = instead_of_function(node.function.name) or hint
    elif isinstance(node, tree.ListLiteral) and len(node.span.text) < 50:
        hint = f"a set has braces: `{{{node.span.text[1:-1]}}}`"
    elif isinstance(node, tree.Number) or (isinstance(node, tree.Name) and node.name not in frame.bound):
        hint = f"to count up to it, write `1..{node.span.text}`"
    raise error("expected-set", f"a set is needed here, but {quoted(node.span)} is not one", node.span, hint)


def declare_set(statement: tree.SetStatement, scope: Scope) -> LabelSet:
    labels = label_set(statement.name.name, statement.value, scope)
    scope.reserve(len(labels), statement.span)
    return labels


def label_set(name: str, node: tree.Expression, scope: Scope) -> LabelSet:
    return LabelSet(name, members(node, Frame.single(scope, _SET)).flat(node.span)[1], scope.labels)


def contains(node: tree.Expression, codes: Ints, frame: Frame) -> Bools:
    """For each row of the frame, whether its label in `codes` is in the set `node`."""
    if (named := named_set(node, frame)) is not None:
        return named.find(codes) != MISSING
    elements = members(node, frame)
    if elements.storage is None:
        return (codes >= elements.starts) & (codes < elements.starts + elements.lengths)
    if (elements.lengths == len(elements.storage)).all():
        return np.isin(codes, elements.storage)
    owner, candidates = elements.flat(node.span)
    return any_by(owner, candidates == codes[owner], len(frame))


def expand(domain: tree.Domain, frame: Frame) -> tuple[Frame, Ints]:
    """A frame with a row for each combination of labels, and for each the row of `frame` that it extends, ascending."""
    inner, owner = frame.along(()), np.arange(len(frame))
    _check_product(domain, frame)
    for position, binding in enumerate(domain.bindings):
        name = _key(binding, position)
        if binding.name and name in inner.bound:
            message = f"the index `{name}` is already in use here"
            raise error("repeated-index", message, binding.name.span, "give this one another name")
        elements = members(binding.set, inner)
        if domain.condition is not None and position == len(domain.bindings) - 1:
            rows, codes = _filtered(elements, name, domain.condition, inner, domain.span)
        else:
            rows, codes = elements.flat(domain.span)
        inner, owner = inner.take(rows).binding({name: codes}), owner[rows]
    return inner, owner


def declaration(domain: tree.Domain | None, scope: Scope, place: Place) -> Frame:
    """A frame with a row for each entry of a declaration, and every axis open."""
    single = Frame.single(scope, place)
    if domain is None:
        return single
    frame, _ = expand(domain, single)
    columns = [frame.bound[_key(binding, position)] for position, binding in enumerate(domain.bindings)]
    sets = tuple(_axis(binding.set, codes, frame) for binding, codes in zip(domain.bindings, columns, strict=True))
    check_size(prod(float(len(labels)) for labels in sets), "combinations of labels", domain.span, 2**62)
    names = tuple(binding.name.name if binding.name else None for binding in domain.bindings)
    positions = [labels.find(codes) for labels, codes in zip(sets, columns, strict=True)]
    shape = Shape(names, sets, np.stack(positions, axis=1))
    scope.reserve(len(shape), domain.span)
    bound = {name: frame.bound[name] for name in names if name}
    return Frame(scope, place, shape, np.arange(len(shape)), bound, shape.axes)


def _key(binding: tree.Binding, position: int) -> str:
    return binding.name.name if binding.name else f"index {position + 1}"


def _axis(node: tree.Expression, taken: Ints, frame: Frame) -> LabelSet:
    """The set of one index. If it depends on earlier indexes, it is the union over their values."""
    if (named := named_set(node, frame)) is not None:
        return named
    name = quoted(node.span).strip("`")
    if not frame.varies(node):
        return label_set(name, node, frame.scope)
    codes = taken[first_occurrences(taken)]
    return LabelSet(name, np.sort(codes) if (codes < FIRST_TEXT).all() else codes, frame.scope.labels)


def _check_product(domain: tree.Domain, frame: Frame) -> None:
    """Refuse a huge product of named sets before any of it is built."""
    sets = [named_set(binding.set, frame) for binding in domain.bindings]
    if domain.condition is None and None not in sets:
        count = len(frame) * prod(float(len(labels or ())) for labels in sets)
        check_size(count, "combinations of labels", domain.span)


def _filtered(elements: Members, name: str, condition: tree.Expression, frame: Frame, span: Span) -> tuple[Ints, Ints]:
    """The members that meet a condition, tested in batches so that a sparse selection takes little memory."""
    check_size(elements.lengths.sum(dtype=float), "combinations of labels", span, MAX_CANDIDATES)
    cuts = (np.flatnonzero(np.diff(np.cumsum(elements.lengths) // _FILTERED_AT_ONCE)) + 1).tolist()
    owners, code_parts, count = [], [], 0
    for start, stop in zip([0, *cuts], [*cuts, len(frame)], strict=True):
        owner, codes = elements.flat(span, slice(start, stop))
        kept = conditions.holds(condition, frame.take(owner).binding({name: codes}))
        check_size(count := count + int(kept.sum()), "or more combinations of labels", span)
        owners.append(owner[kept])
        code_parts.append(codes[kept])
    return np.concatenate(owners), np.concatenate(code_parts)


def _end(node: tree.Expression, frame: Frame) -> Ints:
    """One end of a range, which must be an integer."""
    values = expressions.numbers(node, frame)
    if not (whole := is_whole(values)).all():
        row = int(whole.argmin())
        message = f"the end of a range must be an integer, but is {values[row]:.10g}"
        hint = "round it with `floor` or `ceil`" if abs(values[row]) < 2**53 else "the limit is 2^53"
        if node.span.source.text.endswith("..", 0, node.span.start) and node.span.text.startswith("."):
            hint = "write a range with two points, as in `1..n`"
        raise frame.error(row, "not-a-label", message, node.span, hint)
    return as_labels(values, frame, node.span)


def _literal(node: tree.SetLiteral, frame: Frame) -> Members:
    check_size(len(frame) * len(node.items), "labels", node.span)
    if len(node.items) == 1 and isinstance(node.items[0], tree.Range):
        raise error(
            "expected-value",
            "a range is a set already",
            node.span,
            f"leave out the braces: {quoted(node.items[0].span)}",
        )
    codes = np.array([expressions.written_labels(item, frame) for item in node.items], np.int64).T.ravel()
    owner = np.repeat(np.arange(len(frame)), len(node.items))
    firsts = first_occurrences(owner, codes)
    if len(firsts) < len(codes) and not frame.varies(node):
        again = int(np.setdiff1d(np.arange(len(codes)), firsts)[0])
        message = f"the label `{frame.scope.labels.label(codes[again])}` is in this set twice"
        raise error("repeated-label", message, node.items[again].span)
    return Members.grouped(owner[firsts], codes[firsts], len(frame))

"""Evaluates a set expression for all the rows of a frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Bools, Ints
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate import domains, expressions, layouts, reading_sets, references, set_literals, tuples
from ccdsl.frontend.elaborate.errors import counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.hints import instead_of_function
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.members import IndexedSet, Members
from ccdsl.frontend.elaborate.tuple_sets import TupleSet, described, pattern_for
from ccdsl.frontend.elaborate.values import as_labels, is_whole
from ccdsl.frontend.syntax import tree

SET = Place("a set")
OPERATIONS = ("union", "intersection", "difference")

_PRODUCT_HINT = "for all the pairs, write `{(i, j) for i in I, j in J}`, or give a declaration both sets: `x[I, J]`"

Part = tuple[Ints, Members, Span]  # some rows of a frame, their sets, and where those are written


def named_set(node: tree.Expression, frame: Frame) -> LabelSet | TupleSet | None:
    """The declared set that a node names, or None if it is any other expression."""
    if not isinstance(node, tree.Name) or node.name in frame.bound or not frame.scope.declares(node.name):
        return None
    symbol = frame.scope.lookup(node)
    return symbol if isinstance(symbol, LabelSet | TupleSet) else None


def members(node: tree.Expression, frame: Frame, is_operand: bool = False) -> Members:
    """The set for each row of the frame. `is_operand` says that it stands in `union` or the like."""
    frame = frame.at(SET)
    if (named := named_set(node, frame)) is not None:
        return Members.of(named, len(frame))
    if len(frame) > 1 and not frame.varies(node):
        one = members(node, frame.take(np.arange(1)), is_operand)
        return Members.shared(one.flat(node.span)[1], len(frame), one.titles)
    match node:
        case tree.Range():
            low, high = _end(node.low, frame), _end(node.high, frame)
            return Members(low, np.maximum(high - low + 1, 0))
        case tree.SetLiteral():
            return set_literals.members(node, frame, is_operand)
        case tree.SetComprehension():
            inner, owner = domains.expand(node.domain, frame)
            return Members.without_repeats(owner, tuples.member(node.element, inner), len(frame))
        case tree.Conditional():
            branches = layouts.branches(node, frame)
            return merged([(rows, members(one, inner, is_operand), one.span) for rows, one, inner in branches], frame)
        case tree.Call(function=tree.Name(name="read")):
            return reading_sets.read_set(node, frame)
        case tree.Call() if node.function.name in OPERATIONS:
            return _operation(node, frame)
        case tree.Name() | tree.Subscript() if references.base_of(node).name not in frame.bound:
            if isinstance(symbol := frame.scope.lookup(references.base_of(node)), IndexedSet):
                return symbol.members.take(references.entries_of(node, symbol, frame))
    raise _not_a_set(node, frame)


def contains(node: tree.Expression, codes: Ints, span: Span, frame: Frame) -> Bools:
    """For each row of the frame, whether its member in `codes`, written at `span`, is in the set `node`."""
    return places(node, members(node, frame), codes, span, frame) != MISSING


def places(node: tree.Expression, elements: Members, codes: Ints, span: Span, frame: Frame) -> Ints:
    """Where each row's member stands in its set, from 0, or MISSING. `elements` is the value of `node`."""
    width = codes.shape[1]
    if not elements.fits(width) and (len(frame) or width > 1):
        message = (
            f"{quoted(node.span)} holds {described(elements.width)}, but {quoted(span)} has {counted(width, 'label')}"
        )
        pattern = pattern_for(elements.width)
        hint = f"to test one place, write `any(i == {span.text} for {pattern} in {node.span.text})`" * (width == 1)
        raise error("subscript-count", message, span, hint)
    if elements.width != width:
        return np.full(len(frame), MISSING)
    if (named := named_set(node, frame)) is not None:
        return named.find(codes if isinstance(named, TupleSet) else codes[:, 0])
    return elements.places(codes, node.span)


def merged(parts: Sequence[Part], frame: Frame) -> Members:
    """The union of what the parts give to each row, in their order."""
    width = _common_width(parts)
    owners: list[Ints] = [frame.entry[:0]]
    code_parts: list[Ints] = [np.zeros((0, width), np.int64)]
    for rows, elements, span in parts:
        owner, codes = elements.widened(width).flat(span)
        owners.append(rows[owner])
        code_parts.append(codes)
    titles = next((elements.titles for _, elements, _ in parts if elements.titles), ())
    return Members.without_repeats(np.concatenate(owners), np.concatenate(code_parts), len(frame), titles)


def _common_width(parts: Sequence[Part]) -> int:
    width = max((elements.width for _, elements, _ in parts), default=1)
    for _, elements, span in parts:
        if not elements.fits(width):
            widest = next(other for _, wide, other in parts if wide.width == width)
            message = f"{quoted(span)} holds {described(elements.width)}, but {quoted(widest)} holds {described(width)}"
            raise error("subscript-count", message, span, "the members of one set must all have the same length")
    return width


def _operation(node: tree.Call, frame: Frame) -> Members:
    """`union`, `intersection` or `difference`, of the sets listed or of those that a `for` runs over."""
    name, arguments = node.function.name, node.arguments
    if len(arguments) == 1 and isinstance(arguments[0], tree.Generator) and name != "difference" and not node.named:
        return _over_domain(name, arguments[0], frame)
    if node.named or len(arguments) < 2:
        raise error("bad-call", f"`{name}` takes two or more sets", node.span, f"write `{name}(A, B)`")
    parts = [(np.arange(len(frame)), members(argument, frame, True), argument.span) for argument in arguments]
    if name == "union":
        return merged(parts, frame)
    width = _common_width(parts)
    first, *others = (elements.widened(width) for _, elements, _ in parts)
    # An intersection is searched from its smallest set, and put back into the order of the first.
    source = min([first, *others], key=lambda elements: elements.total) if name == "intersection" else first
    owner, codes = source.flat(node.span)
    for other in [first, *others]:
        if other is not source:
            kept = (other.take(owner).places(codes, node.span) == MISSING) == (name == "difference")
            owner, codes = owner[kept], codes[kept]
    order = slice(None) if source is first else np.argsort(first.take(owner).places(codes, node.span), kind="stable")
    return Members.grouped(owner[order], codes[order], len(frame), first.titles)


def _over_domain(name: str, generator: tree.Generator, frame: Frame) -> Members:
    inner, owner = domains.expand(generator.domain, frame)
    elements = members(generator.element, inner, True)
    within, codes = elements.flat(generator.span)
    union = Members.without_repeats(owner[within], codes, len(frame), elements.titles)
    if name == "union":
        return union
    counts = np.bincount(owner, minlength=len(frame))
    message = "this `intersection` runs over nothing, so it has no value"
    frame.refuse(counts == 0, "empty-extreme", message, generator.span)
    rows, distinct = union.flat(generator.span)
    member = union.starts[owner[within]] + union.take(owner[within]).places(codes, generator.span)
    kept = np.bincount(member, minlength=len(rows)) == counts[rows]
    return Members.grouped(rows[kept], distinct[kept], len(frame), elements.titles)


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


def _not_a_set(node: tree.Expression, frame: Frame) -> InputError:
    hint, text = "a set is a set's name, a range such as 1..n, or labels in braces such as {a, b}", node.span.text
    match node:
        case tree.Call(function=tree.Name(name="cross" | "product" | "cartesian")) | tree.Product() if _of_sets(
            node, frame
        ):
            hint = _PRODUCT_HINT
        case tree.Call(function=tree.Name(name="intersect" | "inter" | "diff" | "setdiff" | "minus")):
            hint = "write `union(A, B)`, `intersection(A, B)` or `difference(A, B)`"
        case tree.Call():
            hint = instead_of_function(node.function.name) or hint
        case tree.Addition(terms=(left, right)) if _of_sets(node, frame):
            hint = (
                f"write `{'union' if node.operators[1] == '+' else 'difference'}({left.span.text}, {right.span.text})`"
            )
        case tree.Or() | tree.And() if _of_sets(node, frame):
            hint = f"write `{'union' if isinstance(node, tree.Or) else 'intersection'}(A, B)`"
        case tree.ListLiteral() | tree.Tuple():
            hint = f"a set has braces: `{{{text[1:-1] if len(text) < 50 else '...'}}}`"
        case tree.TableLiteral():
            hint = "to give a set for each label, give the set an index: `set After[Task] = {a: {b, c}, else: {}}`"
        case tree.Subscript(base=base) if named_set(base, frame) is not None:
            hint = f"`{base.name}` has no index; declare a set that has one, as in `set Out[n in Node] = ...`"
        case tree.Number():
            hint = f"to count up to it, write `1..{text}`"
        case tree.Name() if node.name not in frame.bound:
            hint = f"to count up to it, write `1..{text}`"
    return error("expected-set", f"a set is needed here, but {quoted(node.span)} is not one", node.span, hint)


def _of_sets(node: tree.Call | tree.Product | tree.Addition | tree.Or | tree.And, frame: Frame) -> bool:
    return any(isinstance(symbol, LabelSet | TupleSet | IndexedSet) for symbol in frame.scope.mentioned(node))

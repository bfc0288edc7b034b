"""Evaluates conditions on data, as in `if` and in the filter of a `for`."""

from __future__ import annotations

import operator

import numpy as np

from ccdsl.arrays import Bools, Ints, any_by
from ccdsl.diagnostics import did_you_mean
from ccdsl.frontend.elaborate import domains, expressions, layouts, sets, tuples
from ccdsl.frontend.elaborate.errors import counted, error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.scope import Data
from ccdsl.frontend.elaborate.values import as_numbers, holds_labels, is_text, is_whole
from ccdsl.frontend.syntax import tree

CONDITION = Place("a condition")
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def holds(node: tree.Expression, frame: Frame) -> Bools:
    """Whether a condition is true, for each row of the frame."""
    frame = frame.at(CONDITION)
    match node:
        case tree.Relation():
            values = [operand(written, frame, is_ordered(node)) for written in node.operands]
            return np.logical_and.reduce([_compare(node, at, values, frame) for at in range(len(node.operators))])
        case tree.Membership():
            codes, is_label = zip(*map(as_codes, operand(node.element, frame)), strict=True)
            contained = sets.contains(node.collection, np.column_stack(codes), node.element.span, frame)
            return np.logical_and.reduce([contained, *is_label]) != node.negated
        case tree.Not():
            return ~holds(node.operand, frame)
        case tree.And() | tree.Or():
            return _short_circuit(node, frame)
        case tree.Conditional():
            result = np.zeros(len(frame), bool)
            for rows, branch, inner in layouts.branches(node, frame):
                result[rows] = holds(branch, inner)
            return result
        case tree.Call(function=tree.Name(name="all" | "any" as name)):
            every, failures = name == "all", np.zeros(len(frame), bool)
            for element, inner, owner in quantified(node, frame):
                failures |= any_by(owner, holds(element, inner) != every, len(frame))
            return failures != every
    message = f"a condition is needed here, but {quoted(node.span)} is not one"
    raise error("expected-condition", message, node.span, "compare it with something, as in `... > 0`")


def conjuncts(node: tree.Expression) -> list[tree.Expression]:
    """The operands of an `and`, in the order in which they are evaluated; any other condition by itself."""
    return [inner for part in node.operands for inner in conjuncts(part)] if isinstance(node, tree.And) else [node]


def is_ordered(node: tree.Relation) -> bool:
    return not _ORDERINGS.keys().isdisjoint(node.operators)


def quantified(node: tree.Call, frame: Frame) -> list[tuple[tree.Expression, Frame, Ints]]:
    """The conditions of `all`, `any` or `count`, each with its frame and the row of `frame` for each row of that."""
    name, items = node.function.name, node.arguments
    if node.named or not items:
        hint = f"write `{name}(... for i in I)`, or list them with commas"
        raise error("bad-call", f"`{name}` takes conditions", node.span, hint)
    if len(items) == 1 and isinstance(items[0], tree.Generator | tree.ListComprehension):
        return [(items[0].element, *domains.expand(items[0].domain, frame))]
    items = items[0].items if len(items) == 1 and isinstance(items[0], tree.ListLiteral) else items
    return [(item, frame, np.arange(len(frame))) for item in items]


def _short_circuit(node: tree.And | tree.Or, frame: Frame) -> Bools:
    """`and` or `or` with short-circuiting: an operand is evaluated only where the earlier ones do not decide."""
    decisive = isinstance(node, tree.Or)
    result, pending = np.full(len(frame), decisive), np.arange(len(frame))
    for part in node.operands:
        pending = pending[holds(part, frame.take(pending)) != decisive]
    result[pending] = not decisive
    return result


def operand(node: tree.Expression, frame: Frame, ordered: bool = False) -> list[Data]:
    """An operand of a comparison: one value for each row, or one for each place of a tuple."""
    return tuples.columns(node, frame, lambda part, _: _single(part, frame, ordered))


def _single(node: tree.Expression, frame: Frame, ordered: bool) -> Data:
    """One value of an operand. An undeclared name is a label, unless the comparison is `ordered`, like `<`."""
    scope = frame.scope
    if isinstance(node, tree.Name) and not (
        node.name in frame.bound or node.name == "inf" or scope.declares(node.name)
    ):
        if node.name not in scope.labels and len(frame):
            if ordered:
                raise scope.unknown(node, tuple(frame.bound))
            # Such a label equals nothing, so a misspelling would silently decide the condition.
            hint = did_you_mean(node.name, [*frame.bound, *scope.symbols, *scope.labels.texts])
            hint = hint or f'for a label that may be absent, use quotes: "{node.name}"'
            if node.name in scope.declarations:
                hint = f"to use its declaration on line {scope.declarations[node.name].line}, move that above this line"
            message = f"`{node.name}` is not declared, so it is read as a label, but no set holds it"
            scope.warn("stray-label", message, node.span, hint)
        return expressions.written_labels(node, frame)
    return expressions.data(node, frame)


def as_codes(value: Data) -> tuple[Ints, Bools]:
    """The values as labels, and which of them can be one."""
    if holds_labels(value):
        return value, np.ones(len(value), bool)
    whole = is_whole(value)
    return np.rint(np.where(whole, value, 0)).astype(np.int64), whole


def _compare(node: tree.Relation, at: int, values: list[list[Data]], frame: Frame) -> Bools:
    sign, sides = node.operators[at], values[at : at + 2]
    spans = [written.span for written in node.operands[at : at + 2]]
    if len(sides[0]) != len(sides[1]) and len(frame):
        message = (
            f"{quoted(spans[0])} has {counted(len(sides[0]), 'label')}, but {quoted(spans[1])} has {len(sides[1])}"
        )
        hint = "to compare one label of a tuple, name each: `for (i, j) in ... if i == ...`"
        raise error("subscript-count", message, node.span, hint)
    if sign in _ORDERINGS:
        if len(sides[0]) > 1:
            hint = "compare their places in a set: `position(a, S) < position(b, S)`"
            raise error("not-a-number", f"tuples cannot be compared with `{sign}`", node.span, hint)
        return _ORDERINGS[sign](*(as_numbers(side[0], frame, span) for side, span in zip(sides, spans, strict=True)))
    equal = [(left == right) & (is_text(left) == is_text(right)) for left, right in zip(*sides, strict=False)]
    return np.logical_and.reduce(equal) == (sign == "==")

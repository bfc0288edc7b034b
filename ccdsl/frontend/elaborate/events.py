"""Turns comparisons joined by `and`, `or`, `not`, `all` and `any` into a conjunction of inequalities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate import algebra, conditions, domains, expressions, layouts, references
from ccdsl.frontend.elaborate.errors import error, quoted
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.scope import Let, Param, Random, Variable
from ccdsl.frontend.elaborate.values import as_rows, finite, holds_labels
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows

Relation = Literal["<=", "<", "==", "!="]
Side = Literal["", "lower", "upper"]

_NEGATIONS = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "==": "!=", "!=": "=="}
_RELATIONS: dict[str, Relation] = {"<=": "<=", ">=": "<=", "<": "<", ">": "<", "==": "==", "!=": "!="}


@dataclass(frozen=True, eq=False)
class EventComparison:
    """One comparison as written: for each row of its frame, `rows` compared with zero by `relation`."""

    node: tree.Expression
    frame: Frame
    rows: Rows
    relation: Relation = "<="
    side: Side = ""
    negated: bool = False
    at_least: bool = False  # it is a lower limit: `>=`, or the lower side of a range


def conjunction(node: tree.Expression, frame: Frame, negated: bool = False) -> Iterator[EventComparison]:
    """The comparisons that must all hold for the node to be true, or if `negated` false. Disjunctions are refused."""
    if _is_condition(node, frame):
        yield from _false(node, frame, np.flatnonzero(conditions.holds(node, frame) == negated))
        return
    match node:
        case tree.Not():
            yield from conjunction(node.operand, frame, not negated)
        case tree.Relation():
            if negated and len(node.operators) > 1:
                raise _disjunction(node.span, frame, 0)
            yield from _compare(node, frame, negated)
        case tree.And() | tree.Or() if isinstance(node, tree.And) != negated:
            for operand in node.operands:
                yield from conjunction(operand, frame, negated)
        case tree.And() | tree.Or():
            yield from _either(node, frame, negated)
        case tree.Conditional():
            for _, branch, inner in layouts.branches(node, frame):
                yield from conjunction(branch, inner, negated)
        case tree.Call(function=tree.Name(name="all" | "any")):
            generator = conditions.quantified(node)
            inner, owner = domains.expand(generator.domain, frame)
            if (node.function.name == "all") == negated:
                lengths = np.bincount(owner, minlength=len(frame))
                if (lengths > 1).any():
                    raise _disjunction(node.span, frame, int(lengths.argmax()))
                yield from _false(node, frame, np.flatnonzero(lengths == 0))
            yield from conjunction(generator.element, inner, negated)
        case _:
            if not isinstance(node, tree.Membership):
                expressions.evaluate(node, frame)
            message = f"a comparison is needed here, but {quoted(node.span)} is not one"
            raise error("expected-comparison", message, node.span, "write `... <= ...`, or `low <= ... <= high`")


def stack(pieces: Sequence[EventComparison], frame: Frame, span: Span) -> tuple[Rows, Ints, Ints]:
    """All the inequalities ordered by entry, the entry of each, and its origin (its piece and its position there)."""
    none = np.zeros(0, np.int64)
    lengths = np.array([len(piece.rows) for piece in pieces], np.int64)
    owner = np.concatenate([none, *(piece.frame.entry for piece in pieces)])
    order = np.argsort(owner, kind="stable")
    targets = np.split(np.argsort(order), np.cumsum(lengths)[:-1])
    parts = [(target, piece.rows) for target, piece in zip(targets, pieces, strict=False)]
    frame.scope.reserve(sum(len(piece.rows.row) for piece in pieces), span)
    rows = algebra.add_rows([*parts, (none, as_rows(np.zeros(0)))], frame.take(owner[order]), span)
    piece = np.repeat(np.arange(len(pieces)), lengths)
    place = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[piece]
    return rows, owner[order], np.stack([piece, place], axis=1)[order]


def _is_data(node: tree.Expression, frame: Frame) -> bool:
    return not any(isinstance(symbol, Variable | Random | Let) for symbol in frame.scope.mentioned(node))


def _is_condition(node: tree.Expression, frame: Frame) -> bool:
    """Whether data alone decides the node.

    Numbers compared by `<=`, `>=` or `==` stay inequalities, with a tolerance.
    """
    closed = isinstance(node, tree.Relation) and set(node.operators) <= {"<=", ">=", "=="}
    if isinstance(node, tree.Relation) and closed and not any(_is_label(operand, frame) for operand in node.operands):
        return False
    return isinstance(node, tree.Relation | tree.Membership | tree.Not | tree.Or) and _is_data(node, frame)


def _is_label(node: tree.Expression, frame: Frame) -> bool:
    if not isinstance(node, references.Reference):
        return isinstance(node, tree.String)
    name = references.base_of(node).name
    symbol = frame.scope.symbols.get(name)
    return name in frame.bound or (isinstance(symbol, Param) and holds_labels(symbol.values))


def _false(node: tree.Expression, frame: Frame, rows: Ints) -> Iterator[EventComparison]:
    """The inequality 1 <= 0 for these rows of the frame, whose event is false on the data alone."""
    if len(rows):
        yield EventComparison(node, frame.take(rows), as_rows(np.ones(len(rows))))


def _either(node: tree.And | tree.Or, frame: Frame, negated: bool) -> Iterator[EventComparison]:
    """A disjunction, which is supported where the data decides all its operands but one."""
    rows, undecided = np.arange(len(frame)), []
    for operand in node.operands:
        if _is_data(operand, frame):
            rows = rows[conditions.holds(operand, frame.take(rows)) == negated]
        else:
            undecided.append(operand)
    if not undecided:
        yield from _false(node, frame, rows)
    elif len(rows):
        if len(undecided) > 1:
            raise _disjunction(node.span, frame, int(rows[0]))
        yield from conjunction(undecided[0], frame.take(rows), negated)


def _disjunction(span: Span, frame: Frame, row: int) -> InputError:
    message = "this asks for one of several inequalities to hold, and such a disjunction is not supported"
    hint = (
        "with negations pushed inward, the inequalities must be joined by `and` or `all`; "
        "`P(a or b) <= risk` is fine, since it means `P(not a and not b) >= 1 - risk`"
    )
    return error("disjunction", message, span, hint, frame.where(row) if len(frame) else "")


def _compare(node: tree.Relation, frame: Frame, negated: bool) -> Iterator[EventComparison]:
    values = [as_rows(expressions.numeric(operand, frame)) for operand in node.operands]
    for value, operand in zip(values, node.operands, strict=True):
        finite(value.coefficient, frame, operand.span, value.row)
    directions = {sign[0] for sign in node.operators}
    if len(directions) > 1:
        hint = "write `low <= ... <= high`, or join separate comparisons with `and`"
        raise error("bad-range", "the comparisons of a range must all point the same way", node.span, hint)
    for at, written in enumerate(node.operators):
        sign = _NEGATIONS[written] if negated else written
        small, large = (values[at + 1], values[at]) if sign[0] == ">" else (values[at], values[at + 1])
        opposite = algebra.scale(large, np.full(len(frame), -1.0), frame, node.span)
        side: Side = ""
        if len(node.operators) == 2 and sign[0] in "<>":
            side = "lower" if (at == 0) == (sign[0] == "<") else "upper"
        difference = algebra.add_rows([(None, small), (None, opposite)], frame, node.span)
        yield EventComparison(
            node, frame, difference, _RELATIONS[sign], side, negated, side == "lower" if side else sign[0] == ">"
        )

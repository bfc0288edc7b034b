"""Turns comparisons joined by `and`, `or`, `not`, `all`, `any` and `count` into a conjunction of inequalities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra, conditions, disjunctions, layouts
from ccdsl.frontend.elaborate.comparisons import EventComparison as EventComparison
from ccdsl.frontend.elaborate.comparisons import (
    compare,
    is_condition,
    is_data,
    not_a_comparison,
    without_random_conditions,
)
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.values import as_rows
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows


def conjunction(node: tree.Expression, frame: Frame, negated: bool = False) -> Iterator[EventComparison]:
    """The comparisons that must all hold for the node to be true, or if `negated` false. A disjunction is one."""
    node = without_random_conditions(node, frame)
    if is_condition(node, frame):
        yield from disjunctions.false(node, frame, np.flatnonzero(conditions.holds(node, frame) == negated))
        return
    match node:
        case tree.Not():
            yield from conjunction(node.operand, frame, not negated)
        case tree.Relation() if not (disjunctions.counts(node) or (negated and len(node.operators) > 1)):
            yield from compare(node, frame, negated)
        case tree.And() | tree.Or() if isinstance(node, tree.And) != negated:
            for operand in node.operands:
                yield from conjunction(operand, frame, negated)
        case tree.And() | tree.Or() if sum(not is_data(operand, frame) for operand in node.operands) == 1:
            yield from _guarded(node, frame, negated)
        case tree.Conditional():
            for _, branch, inner in layouts.branches(node, frame):
                yield from conjunction(branch, inner, negated)
        case tree.Call(function=tree.Name(name="all" | "any")) if (node.function.name == "all") != negated:
            for element, inner, _ in conditions.quantified(node, frame):
                yield from conjunction(element, inner, negated)
        case tree.Relation() | tree.And() | tree.Or() | tree.Call(function=tree.Name(name="all" | "any")):
            yield from disjunctions.inequalities(node, frame, negated)
        case _:
            raise not_a_comparison(node, frame)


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


def _guarded(node: tree.And | tree.Or, frame: Frame, negated: bool) -> Iterator[EventComparison]:
    """A disjunction in which the data decides all operands but one, which is evaluated only where it matters."""
    rows = np.arange(len(frame))
    for operand in node.operands:
        if is_data(operand, frame):
            rows = rows[conditions.holds(operand, frame.take(rows)) == negated]
    if len(rows):
        undecided = next(operand for operand in node.operands if not is_data(operand, frame))
        yield from conjunction(undecided, frame.take(rows), negated)

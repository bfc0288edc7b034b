"""One comparison of an event or a constraint, as an expression that is compared with zero."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError
from ccdsl.frontend.elaborate import algebra, expressions, references
from ccdsl.frontend.elaborate.errors import error, quoted
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.scope import Let, Param, Random, Variable
from ccdsl.frontend.elaborate.values import as_rows, finite, holds_labels
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows

Relation = Literal["<=", "<", "==", "!="]
Side = Literal["", "lower", "upper"]

NEGATIONS = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "==": "!=", "!=": "=="}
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
    measured: Rows | None = None  # the side that holds a statistic

    def take(self, chosen: Ints) -> EventComparison:
        measured = None if self.measured is None else self.measured.take(chosen)
        return replace(self, frame=self.frame.take(chosen), rows=self.rows.take(chosen), measured=measured)

    def opposite(self) -> Rows:
        return as_rows(algebra.negate(self.rows, self.frame, self.node.span))


def is_data(node: tree.Expression, frame: Frame) -> bool:
    return not any(isinstance(symbol, Variable | Random | Let) for symbol in frame.scope.mentioned(node))


def is_condition(node: tree.Expression, frame: Frame) -> bool:
    """Whether data alone decides the node.

    Numbers compared by `<=`, `>=` or `==` stay inequalities, with a tolerance.
    """
    closed = isinstance(node, tree.Relation) and set(node.operators) <= {"<=", ">=", "=="}
    if isinstance(node, tree.Relation) and closed and not any(_is_label(operand, frame) for operand in node.operands):
        return False
    return isinstance(node, tree.Relation | tree.Membership | tree.Not | tree.Or) and is_data(node, frame)


def _is_label(node: tree.Expression, frame: Frame) -> bool:
    if not isinstance(node, references.Reference):
        return isinstance(node, tree.String)
    name = references.base_of(node).name
    symbol = frame.scope.symbols.get(name)
    return name in frame.bound or (isinstance(symbol, Param) and holds_labels(symbol.values))


def compare(node: tree.Relation, frame: Frame, negated: bool) -> Iterator[EventComparison]:
    values = [as_rows(expressions.numeric(operand, frame)) for operand in node.operands]
    for value, operand in zip(values, node.operands, strict=True):
        finite(value.coefficient, frame, operand.span, value.row)
    directions = {sign[0] for sign in node.operators}
    if len(directions) > 1:
        hint = "write `low <= ... <= high`, or join separate comparisons with `and`"
        raise error("bad-range", "the comparisons of a range must all point the same way", node.span, hint)
    for at, written in enumerate(node.operators):
        sign = NEGATIONS[written] if negated else written
        small, large = (values[at + 1], values[at]) if sign[0] == ">" else (values[at], values[at + 1])
        opposite = algebra.scale(large, np.full(len(frame), -1.0), frame, node.span)
        side: Side = ""
        if len(node.operators) == 2 and sign[0] in "<>":
            side = "lower" if (at == 0) == (sign[0] == "<") else "upper"
        difference = algebra.add_rows([(None, small), (None, opposite)], frame, node.span)
        at_least = side == "lower" if side else sign[0] == ">"
        sides = sorted((at, at + 1), key=lambda place: len(node.operators) > 1 and place != 1)
        holding = (
            values[k] for k in sides if frame.scope.graph.sources and frame.scope.mentions_statistic(node.operands[k])
        )
        yield EventComparison(node, frame, difference, _RELATIONS[sign], side, negated, at_least, next(holding, None))


def without_random_conditions(node: tree.Expression, frame: Frame) -> tree.Expression:
    """Between events, `if c then a else b` with a random `c` is `(not c or a) and (c or b)`."""
    if not isinstance(node, tree.Conditional):
        return node
    span, condition = node.span, node.condition
    then, otherwise = (without_random_conditions(branch, frame) for branch in (node.then, node.otherwise))
    if not frame.scope.mentions_random(condition):
        return replace(node, then=then, otherwise=otherwise)
    return tree.And(span, (tree.Or(span, (tree.Not(span, condition), then)), tree.Or(span, (condition, otherwise))))


def not_a_comparison(node: tree.Expression, frame: Frame) -> InputError:
    if not isinstance(node, tree.Membership):
        expressions.evaluate(node, frame)
    message = f"a comparison is needed here, but {quoted(node.span)} is not one"
    hint = "write `... <= ...`, or `low <= ... <= high`; for a state that is 0 or 1, `... == 1`"
    return error("expected-comparison", message, node.span, hint)

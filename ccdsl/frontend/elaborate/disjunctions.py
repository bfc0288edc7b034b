"""Events that are no conjunction: `or`, `any` and `count`. Each becomes a formula, and that one inequality."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.frontend.elaborate import algebra, conditions, expressions, layouts
from ccdsl.frontend.elaborate.comparisons import (
    NEGATIONS,
    EventComparison,
    compare,
    is_condition,
    is_data,
    not_a_comparison,
    without_random_conditions,
)
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.ties import check_relation
from ccdsl.frontend.elaborate.values import as_rows, constants, finite
from ccdsl.frontend.syntax import tree
from ccdsl.model import Expr
from ccdsl.model.formulas import FALSE, TRUE, Formula, Gate, all_of, any_of, at_least, conjuncts
from ccdsl.model.logic import gate_node
from ccdsl.model.operators.logic import Inequality

_THRESHOLD = Place("what a `count` is compared with")
_MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<", "==": "==", "!=": "!="}
_WHOLE = 1e-9  # 0.7 * 10 is a hair over 7 in binary, and must still ask for 7


def counts(node: tree.Relation) -> bool:
    return any(map(_is_count, node.operands))


def _is_count(node: tree.Expression) -> bool:
    return isinstance(node, tree.Call) and node.function.name == "count"


def false(node: tree.Expression, frame: Frame, rows: Ints) -> Iterator[EventComparison]:
    """The inequality 1 <= 0 for these rows of the frame, whose event is false on the data alone."""
    if len(rows):
        yield EventComparison(node, frame.take(rows), as_rows(np.ones(len(rows))))


def inequalities(node: tree.Expression, frame: Frame, negated: bool) -> Iterator[EventComparison]:
    """What the data leaves of the event: plain inequalities where that is a conjunction, and else gates."""
    reader = _FormulaReader()
    formulas = reader.read(node, frame, negated)
    yield from false(node, frame, np.flatnonzero([formula == FALSE for formula in formulas]))
    parts = [(row, part) for row, formula in enumerate(formulas) if formula != FALSE for part in conjuncts(formula)]
    plain = np.array([part for _, part in parts if not isinstance(part, Gate)], int)
    for start, piece in zip(reader.starts, reader.pieces, strict=False):
        if len(positions := plain[(plain >= start) & (plain < start + len(piece.rows))] - start):
            yield piece.take(positions)
    if gates := [(row, part) for row, part in parts if isinstance(part, Gate)]:
        marked = cache(reader.marked)
        nodes = {place: gate_node(gate, marked, frame.scope.graph.apply) for place, (_, gate) in enumerate(gates)}
        rows = replace(as_rows(np.zeros(len(gates))), nonlinear=nodes)
        yield EventComparison(node, frame.take(np.array([row for row, _ in gates])), rows)


class _FormulaReader:
    """Gives a formula for each row of a frame. Its leaves number the rows of `pieces`, which use `<=` or `<`."""

    def __init__(self) -> None:
        self.pieces: list[EventComparison] = []
        self.starts = [0]
        self._nodes: dict[int, list[Expr]] = {}

    def read(self, node: tree.Expression, frame: Frame, negated: bool) -> list[Formula]:
        if not len(frame):
            return []
        node = without_random_conditions(node, frame)
        if is_condition(node, frame) or (isinstance(node, tree.Relation) and is_data(node, frame)):
            return [TRUE if holds != negated else FALSE for holds in conditions.holds(node, frame).tolist()]
        match node:
            case tree.Not():
                return self.read(node.operand, frame, not negated)
            case tree.Relation():
                sides = self._counted(node, frame, negated) if counts(node) else self._compared(node, frame, negated)
                return list(map(any_of if negated else all_of, zip(*sides, strict=True)))
            case tree.And() | tree.Or():
                return self._joined(node, frame, negated)
            case tree.Conditional():
                formulas: list[Formula] = [FALSE] * len(frame)
                for rows, branch, inner in layouts.branches(node, frame):
                    for row, formula in zip(rows.tolist(), self.read(branch, inner, negated), strict=True):
                        formulas[row] = formula
                return formulas
            case tree.Call(function=tree.Name(name="all" | "any" as name)):
                return list(map(all_of if (name == "all") != negated else any_of, self._elements(node, frame, negated)))
        raise not_a_comparison(node, frame)

    def marked(self, leaf: int) -> Expr:
        """The node of one inequality, which carries its text."""
        number = int(np.searchsorted(self.starts, leaf, side="right")) - 1
        piece, row = self.pieces[number], leaf - self.starts[number]
        frame, span = piece.frame, piece.node.span
        if number not in self._nodes:
            frame.scope.reserve(len(piece.rows.row), span)
            self._nodes[number] = algebra.nodes_of(piece.rows, frame, span)
        inner = {name: codes[row] for name, codes in frame.bound.items() if name not in frame.shape.names}
        details = [f"{name} = {frame.scope.labels.shown(code)}" for name, code in inner.items()]
        details += [f"{piece.side} side"] * bool(piece.side)
        text = "not " * piece.negated + " ".join(span.text.split()) + f" ({', '.join(details)})" * bool(details)
        return frame.scope.graph.apply(Inequality(text, piece.relation == "<").name, self._nodes[number][row])

    def _joined(self, node: tree.And | tree.Or, frame: Frame, negated: bool) -> list[Formula]:
        """Conditions on data come first, so that an operand is evaluated only where they leave the matter open."""
        is_or = isinstance(node, tree.Or) != negated
        parts: list[list[Formula]] = [[] for _ in range(len(frame))]
        rows, decisive = list(range(len(frame))), TRUE if is_or else FALSE
        for operand in sorted(node.operands, key=lambda operand: not is_data(operand, frame)):
            for row, formula in zip(rows, self.read(operand, frame.take(np.array(rows, int)), negated), strict=True):
                parts[row].append(formula)
            rows = [row for row in rows if parts[row][-1] != decisive]
        return list(map(any_of if is_or else all_of, parts))

    def _elements(self, node: tree.Call, frame: Frame, negated: bool) -> list[list[Formula]]:
        """For each row, the formulas that `all`, `any` or `count` runs over."""
        elements: list[list[Formula]] = [[] for _ in range(len(frame))]
        for element, inner, owner in conditions.quantified(node, frame):
            for row, formula in zip(owner.tolist(), self.read(element, inner, negated), strict=True):
                elements[row].append(formula)
        return elements

    def _compared(self, node: tree.Relation, frame: Frame, negated: bool) -> Iterator[list[Formula]]:
        for piece in compare(node, frame, negated):
            check_relation(piece, may_bind_recourse=False)
            if piece.relation in ("<=", "<"):
                yield self._leaves(piece)
                continue
            upper = replace(piece, relation="<=" if piece.relation == "==" else "<", side="upper")
            pairs = zip(
                self._leaves(upper), self._leaves(replace(upper, rows=upper.opposite(), side="lower")), strict=True
            )
            yield list(map(all_of if piece.relation == "==" else any_of, pairs))

    def _leaves(self, piece: EventComparison) -> list[Formula]:
        start, values = self.starts[-1], constants(piece.rows)
        self.pieces.append(piece)
        self.starts.append(start + len(piece.rows))
        varies, holds = (
            piece.frame.scope.graph.content(piece.rows) != 0,
            values < 0 if piece.relation == "<" else values <= 0,
        )
        return [start + row if varies[row] else TRUE if holds[row] else FALSE for row in range(len(values))]

    def _counted(self, node: tree.Relation, frame: Frame, negated: bool) -> Iterator[list[Formula]]:
        for left, written, right in zip(node.operands, node.operators, node.operands[1:], strict=False):
            if _is_count(left) == _is_count(right):
                message = "a `count` is compared with a number, or stands between two"
                raise error("bad-range", message, node.span, "write `count(... for i in I) >= 2`")
            call, limit, sign = (left, right, str(written)) if _is_count(left) else (right, left, _MIRRORED[written])
            assert isinstance(call, tree.Call)
            threshold = finite(expressions.numbers(limit, frame.at(_THRESHOLD)), frame, limit.span)
            sign = NEGATIONS[sign] if negated else sign
            signs = {"==": ("<=", ">="), "!=": ("<", ">")}.get(sign, (sign,))
            sides = zip(*(self._bounded(call, frame, one, threshold) for one in signs), strict=True)
            yield list(map(any_of if sign == "!=" else all_of, sides))

    def _bounded(self, call: tree.Call, frame: Frame, sign: str, threshold: Floats) -> list[Formula]:
        """At most k of n conditions hold if at least n - k of their negations do."""
        elements = self._elements(call, frame, negated=sign[0] == "<")
        least = np.array(list(map(len, elements))) - threshold if sign[0] == "<" else threshold
        needed = np.ceil(least - _WHOLE) if sign[-1] == "=" else np.floor(least + _WHOLE) + 1
        return [at_least(int(count), parts) for count, parts in zip(needed.tolist(), elements, strict=True)]

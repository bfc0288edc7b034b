"""Proves that a condition is defined on a whole product of sets, by evaluating its parts on one factor at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, isnan, nan, prod

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import conditions, patterns, references, sets, tuples
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING
from ccdsl.frontend.elaborate.members import Members
from ccdsl.frontend.elaborate.patterns import NewIndexes
from ccdsl.frontend.elaborate.scope import Data, Param, names_in
from ccdsl.frontend.elaborate.unfinished import Unfinished
from ccdsl.frontend.elaborate.values import is_text
from ccdsl.frontend.syntax import tree

OUTER, INNER = 0, 1  # the factors of the rows so far, and of the set that is being added to them


class Unproved(Exception):
    """Evaluation might fail for some combination of the factors."""


@dataclass(frozen=True, eq=False)
class FactorColumn:
    """One value of a comparison. If it depends on one factor only, `values` has it for each row of that factor."""

    factor: int | None
    values: Data
    magnitude: float  # a limit on its absolute value; NaN if it may be text


class Factors:
    """Frames whose product includes every combination of labels that a filter would test."""

    def __init__(self, outer: Frame, indexes: NewIndexes, later: Sequence[tree.Binding], span: Span) -> None:
        self.frames, self.rows = [outer], [np.arange(len(outer))]  # `rows` are those that `restrict` has kept
        self._factor_of = dict.fromkeys(outer.bound, OUTER)
        self.inner_codes = self._add(indexes, span)
        for position, binding in enumerate(later, len(outer.bound) + 1):
            if (factor := self.only_factor(binding)) is None:
                raise Unproved
            frame = self.frames[factor]
            if any(name in self._factor_of for name in patterns.new_names(binding, frame)):
                raise Unproved
            self._add(patterns.new_indexes(binding, position, frame), span)

    def _add(self, indexes: NewIndexes, span: Span) -> Ints:
        codes, outer = _all_members(indexes.members, span), self.frames[OUTER]
        bound = indexes.bound_to(codes)
        self._factor_of |= dict.fromkeys(bound, len(self.frames))
        self.frames.append(replace(outer, entry=np.full(len(codes), outer.entry[0]), bound=bound))
        self.rows.append(np.arange(len(codes)))
        return codes

    def factors_of(self, node: tree.Node) -> set[int]:
        scope, used = self.frames[OUTER].scope, set()
        for name in names_in(node):
            if name in self._factor_of:
                used.add(self._factor_of[name])
            elif isinstance(scope.symbols.get(name), Unfinished):
                raise Unproved  # the entries of a recurrence must not be asked for on trial
        return used

    def only_factor(self, node: tree.Node) -> int | None:
        """The factor on which a node can be evaluated, or None if it needs several."""
        used = self.factors_of(node) or {OUTER}
        return used.pop() if len(used) == 1 else None

    def restrict(self, condition: tree.Expression) -> None:
        """Prove that the next operand of an `and` is defined. If it is on one factor, keep the rows where it holds."""
        if (factor := self.only_factor(condition)) is None:
            self._prove(condition)
        else:
            kept = np.flatnonzero(conditions.holds(condition, self.frames[factor]))
            self.frames[factor], self.rows[factor] = self.frames[factor].take(kept), self.rows[factor][kept]

    def columns(self, node: tree.Expression, ordered: bool = False) -> list[FactorColumn]:
        """The values of an operand: one, or one for each label of a tuple."""
        columns = []
        for part in tuples.parts(node):
            if (factor := self.only_factor(part)) is None:
                columns.append(FactorColumn(None, np.zeros(0), self._magnitude(part)))
            else:
                values = conditions.operand(part, self.frames[factor].at(conditions.CONDITION), ordered)
                columns += [FactorColumn(factor, column, _largest(column)) for column in values]
        return columns

    def collection(self, node: tree.Membership) -> tuple[int, Members]:
        """The factor of the set of an `in`, and the set for each of its rows."""
        if (factor := self.only_factor(node.collection)) is None:
            raise Unproved
        return factor, sets.members(node.collection, self.frames[factor])

    def _prove(self, node: tree.Expression) -> None:
        if (factor := self.only_factor(node)) is not None:
            conditions.holds(node, self.frames[factor])
            return
        match node:
            case tree.Not():
                self._prove(node.operand)
            case tree.And() | tree.Or():
                for operand in node.operands:
                    self._prove(operand)
            case tree.Membership():
                _require(self.collection(node)[1].fits(len(self.columns(node.element))))
            case tree.Relation():
                ordered = conditions.is_ordered(node)
                operands = [self.columns(operand, ordered) for operand in node.operands]
                _require(all(len(columns) == len(operands[0]) for columns in operands))
                _require(not ordered or all(len(one) == 1 and not isnan(one[0].magnitude) for one in operands))
            case _:
                raise Unproved

    def _magnitude(self, node: tree.Expression) -> float:
        """A limit on a value that depends on several factors. Arithmetic within finite limits cannot fail."""
        match node:
            case tree.Subscript():
                return self._of_param(node)
            case tree.Negate(operand=only) | tree.Call(function=tree.Name(name="abs"), arguments=(only,), named=()):
                limit = self._number(only)
            case tree.Addition():
                limit = sum(map(self._number, node.terms))
            case tree.Product() if "/" not in node.operators:
                limit = prod(max(self._number(factor), 1.0) for factor in node.factors)
            case tree.Exponentiation(exponent=tree.Number(value=2)):
                limit = prod([self._number(node.base)] * 2)
            case _:
                limit = inf
        _require(isfinite(limit))
        return limit

    def _number(self, node: tree.Expression) -> float:
        columns = self.columns(node, ordered=True)
        _require(len(columns) == 1 and isfinite(columns[0].magnitude))
        return columns[0].magnitude

    def _of_param(self, node: tree.Subscript) -> float:
        symbol = None if node.base.name in self._factor_of else self.frames[OUTER].scope.symbols.get(node.base.name)
        if not isinstance(symbol, Param) or not symbol.shape.full or len(node.indexes) != len(symbol.shape.sets):
            raise Unproved
        for index, labels in zip(node.indexes, symbol.shape.sets, strict=True):
            if isinstance(index, tree.Slice) or (factor := self.only_factor(index)) is None:
                raise Unproved
            codes = references.subscript(index, labels, self.frames[factor].at(conditions.CONDITION))
            _require(bool((labels.find(codes) != MISSING).all()))
        return _largest(symbol.values)


def _all_members(elements: Members, span: Span) -> Ints:
    """The set that all rows share, or else a list that includes the members of each."""
    if elements.is_shared:
        return elements.flat(span, slice(0, 1))[1]
    if elements.storage is not None:
        return elements.flat(span)[1] if elements.total < len(elements.storage) else elements.storage
    low, high = elements.starts.min(keepdims=True), (elements.starts + elements.lengths).max(keepdims=True)
    _require(high[0] - low[0] <= elements.total)
    return Members(low, high - low).flat(span)[1]


def _largest(values: Data) -> float:
    return nan if is_text(values).any() else float(np.abs(values).max(initial=0))


def _require(is_proved: bool) -> None:
    if not is_proved:
        raise Unproved

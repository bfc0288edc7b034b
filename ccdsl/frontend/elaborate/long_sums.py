"""A fast path for generated models: looks up the simple terms of a long written-out sum without array operations."""

from __future__ import annotations

from math import isfinite

import numpy as np

from ccdsl.frontend.elaborate.errors import check_size
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM
from ccdsl.frontend.elaborate.scope import IndexedSymbol, Param, Random, Variable
from ccdsl.frontend.elaborate.values import as_rows, holds_labels, take
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, Rows

_FEWEST_TERMS = 12  # in a shorter sum the general evaluator is fast enough

Term = tuple[int, int, float]  # the ids of a random variable and a variable, and a coefficient


def split_plain_terms(node: tree.Addition, frame: Frame) -> tuple[Rows | None, list[tuple[str, tree.Expression]]]:
    """The sum of the simple terms, such as `3 * a[1] * x[2]`, and the other terms.

    Any faulty term is among the latter.
    """
    plain: list[Term] = []
    others: list[tuple[str, tree.Expression]] = []
    for operator, written in zip(node.operators, node.terms, strict=True):
        if len(node.terms) >= _FEWEST_TERMS and (term := _term(written, frame)) is not None:
            plain.append((term[0], term[1], term[2] if operator == "+" else -term[2]))
        else:
            others.append((operator, written))
    if not plain:
        return None, others
    check_size(len(plain) * len(frame), "terms", node.span)
    random, variable, coefficient = map(np.array, zip(*plain, strict=True))
    total = Rows.from_terms(1, np.zeros(len(plain), np.int64), random, variable, coefficient)
    return as_rows(take(total, np.zeros(len(frame), np.int64), node.span)), others


def _term(node: tree.Expression, frame: Frame) -> Term | None:
    if isinstance(node, tree.Number):
        return ABSENT, ABSENT, float(node.value)
    if isinstance(node, tree.Negate):
        term = _term(node.operand, frame)
        return term and (term[0], term[1], -term[2])
    if isinstance(node, tree.Product):
        return _product(node, frame)
    if isinstance(node, tree.Subscript):
        return _reference(node.base.name, node.indexes, frame)
    return _reference(node.name, (), frame) if isinstance(node, tree.Name) else None


def _product(node: tree.Product, frame: Frame) -> Term | None:
    random, variable, coefficient = ABSENT, ABSENT, 1.0
    for operator, factor in zip(node.operators, node.factors, strict=True):
        term = _term(factor, frame)
        if term is None or min(random, term[0]) != ABSENT or min(variable, term[1]) != ABSENT:
            return None
        if operator == "/" and (term[:2] != (ABSENT, ABSENT) or not term[2]):
            return None
        random, variable = max(random, term[0]), max(variable, term[1])
        coefficient = coefficient * term[2] if operator == "*" else coefficient / term[2]
    return (random, variable, coefficient) if isfinite(coefficient) else None


def _reference(name: str, indexes: tuple[tree.Node, ...], frame: Frame) -> Term | None:
    symbol = frame.scope.symbols.get(name)
    if (
        name in frame.bound
        or not isinstance(symbol, IndexedSymbol)
        or (entry := _entry(symbol, indexes, frame)) is None
    ):
        return None
    if isinstance(symbol, Variable) and not symbol.content & ~frame.place.permits:
        return ABSENT, symbol.start + entry, 1.0
    if isinstance(symbol, Random) and frame.place.permits & RANDOM:
        return int(symbol.ids[entry]), ABSENT, float(symbol.coefficient[entry])
    if isinstance(symbol, Param) and not holds_labels(symbol.values):
        return ABSENT, ABSENT, float(symbol.values[entry])
    return None


def _entry(symbol: IndexedSymbol, indexes: tuple[tree.Node, ...], frame: Frame) -> int | None:
    if len(indexes) != len(symbol.shape.sets) or not symbol.shape.full:
        return None
    entry = 0
    for index, labels in zip(indexes, symbol.shape.sets, strict=True):
        position = None
        if isinstance(index, tree.Number) and isinstance(index.value, int):
            position = labels.positions.get(index.value)
        elif isinstance(index, tree.Name) and index.name not in frame.bound:
            position = labels.positions.get(index.name)
        if position is None:
            return None
        entry = entry * len(labels) + position
    return entry

"""Arithmetic on values. What is affine stays in terms; the rest becomes nodes or derived random variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints, members, sum_by
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.errors import MAX_NODES, check_size
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import NONLINEAR, RANDOM, VARIABLE
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import (
    as_numbers,
    as_rows,
    constants,
    finite,
    merge_data,
    only_terms,
    simplest,
    take,
)
from ccdsl.model import ABSENT, Affine, Expr, Rows, Sum
from ccdsl.model.rows import ROUNDING

Part = tuple[Ints | None, Value]  # a value, and the row of the result for each of its rows if that is another

_LONG_PART = 5_000  # terms


def add(parts: Iterable[Part], frame: Frame, span: Span) -> Value:
    """The sum of the parts, for every row of the frame."""
    data = np.zeros(len(frame))
    symbolic: list[tuple[Ints | None, Rows]] = []
    terms = largest = 0
    for target, value in parts:
        if isinstance(value, Rows):
            symbolic.append((target, value))
            terms, largest = terms + len(value.row), max(largest, len(value.row))
            if terms > 1.5 * largest:  # a part that has passed the limits may have smaller ones added to it
                check_size(terms, "terms", span)
        else:
            data = data + (value if target is None else sum_by(target, value, len(frame)))
    finite(data, frame, span)
    return add_rows([*symbolic, (None, as_rows(data))], frame, span) if symbolic else data


def add_rows(parts: Sequence[tuple[Ints | None, Rows]], frame: Frame, span: Span, rounding: float = ROUNDING) -> Rows:
    nodes: dict[int, list[tuple[Expr, float]]] = defaultdict(list)
    for target, rows in parts:
        for row, node in rows.nonlinear.items():
            nodes[row if target is None else int(target[row])].append((node, 1.0))
    longest = max(range(len(parts)), key=lambda at: len(parts[at][1].row))
    target, base = parts[longest]
    # Terms are sorted already, so a long part is only searched for the few that are added to it.
    is_long = len(base.row) > _LONG_PART + 20 * (sum(len(rows.row) for _, rows in parts) - len(base.row))
    if is_long := is_long and (target is None or bool((np.diff(target) > 0).all())):
        parts = [*parts[:longest], *parts[longest + 1 :], (None, as_rows(np.zeros(0)))]
    total = Rows.from_terms(
        len(frame),
        np.concatenate([rows.row if places is None else places[rows.row] for places, rows in parts]),
        np.concatenate([rows.random for _, rows in parts]),
        np.concatenate([rows.variable for _, rows in parts]),
        np.concatenate([rows.coefficient for _, rows in parts]),
        weighted_sums(nodes, frame, span),
        rounding,
    )
    if is_long:
        placed = base.row if target is None or len(target) == len(frame) else target[base.row]
        total = replace(base, count=len(frame), row=placed).with_few_added(total, rounding)
    finite(total.coefficient, frame, span, total.row)
    return total


def merge(parts: Sequence[tuple[Ints, Value]], frame: Frame, span: Span) -> Value:
    """One value from those of disjoint rows."""
    data = [(rows, value) for rows, value in parts if not isinstance(value, Rows)]
    if len(data) == len(parts):
        return merge_data(data, frame, span)
    numeric = [
        (rows, value if isinstance(value, Rows) else as_numbers(value, frame.take(rows), span)) for rows, value in parts
    ]
    return add(numeric, frame, span)


def negate(value: Value, frame: Frame, span: Span) -> Value:
    return scale(value, np.full(len(value), -1.0), frame, span) if isinstance(value, Rows) else 0.0 - value


def scale(rows: Rows, factors: Floats, frame: Frame, span: Span) -> Rows:
    is_uniform = len(factors) > 0 and (factors == factors[0]).all()
    if is_uniform and factors[0] == 1 and np.isfinite(rows.coefficient).all():
        return rows
    coefficient = finite(rows.coefficient * (factors[0] if is_uniform else factors[rows.row]), frame, span, rows.row)
    scaled = Rows(len(rows), rows.row, rows.random, rows.variable, coefficient)
    if not coefficient.all():
        scaled = only_terms(scaled, coefficient != 0)
    if not rows.nonlinear:
        return scaled
    nodes = {row: [(node, float(factors[row]))] for row, node in rows.nonlinear.items()}
    return replace(scaled, nonlinear=weighted_sums(nodes, frame, span))


def multiply(left: Value, right: Value, frame: Frame, span: Span) -> Value:
    if not isinstance(left, Rows):
        return scale(right, left, frame, span) if isinstance(right, Rows) else finite(left * right, frame, span)
    if not isinstance(right, Rows):
        return scale(left, right, frame, span)
    first, second = (frame.scope.graph.content(rows) & (RANDOM | VARIABLE | NONLINEAR) for rows in (left, right))
    cases: list[tuple[Callable[[Rows, Rows, Frame, Span], Rows], Rows, Rows]] = [
        (_times_constant, left, right),
        (_times_constant, right, left),
        (_times_random, left, right),
        (_times_random, right, left),
        (product_of_nodes, left, right),
    ]
    tests = [
        first == 0,
        second == 0,
        (first == RANDOM) & (second < NONLINEAR),
        (second == RANDOM) & (first < NONLINEAR),
    ]
    chosen = np.select(tests, range(len(tests)), len(tests))
    parts: list[Part] = []
    for case, (times, one, other) in enumerate(cases):
        rows = np.flatnonzero(chosen == case)
        if len(rows) == len(frame):
            return times(one, other, frame, span)
        if len(rows):
            parts.append((rows, times(one.take(rows), other.take(rows), frame.take(rows), span)))
    return add(parts, frame, span)


def divide(top: Value, bottom: Value, frame: Frame, span: Span) -> Value:
    graph = frame.scope.graph
    above, below = graph.content(as_rows(top)), graph.content(as_rows(bottom))
    constant = below == 0
    divisor = np.where(constant, constants(as_rows(bottom)), 1.0)
    frame.refuse(divisor == 0, "division-by-zero", "this divides by zero", span)

    def quotients(rows: Ints, numerator: Value) -> Rows:
        inner = frame.take(rows)
        pairs = zip(nodes_of(numerator, inner, span), nodes_of(take(bottom, rows, span), inner, span), strict=True)
        return from_nodes([graph.apply("divide", *pair) for pair in pairs], inner, span)

    # Over a random divisor, an affine function of the variables stays one, with derived coefficients.
    inverted = ~constant & (below & VARIABLE == 0) & (above & (VARIABLE | NONLINEAR) == VARIABLE)
    parts: list[Part] = [(None, multiply(top, np.where(constant, 1 / divisor, 0.0), frame, span))]
    if len(rows := np.flatnonzero(inverted)):
        inverse = quotients(rows, np.ones(len(rows)))
        parts.append((rows, multiply(inverse, take(top, rows, span), frame.take(rows), span)))
    if len(rows := np.flatnonzero(~constant & ~inverted)):
        parts.append((rows, quotients(rows, take(top, rows, span))))
    return add(parts, frame, span)


def pointwise(
    value: Value,
    on_data: Callable[[Floats, Ints], Floats],
    on_node: Callable[[Expr, int], Expr],
    frame: Frame,
    span: Span,
) -> Value:
    """A function of one value. Both forms of it are also told the rows that they are applied to."""
    if not isinstance(value, Rows):
        return on_data(value, np.arange(len(frame)))
    content = frame.scope.graph.content(value)
    fixed, varying = np.flatnonzero(content == 0), np.flatnonzero(content)
    inner = frame.take(varying)
    nodes = list(map(on_node, nodes_of(value.take(varying), inner, span), varying.tolist()))
    return add(
        [(fixed, on_data(constants(value)[fixed], fixed)), (varying, from_nodes(nodes, inner, span))], frame, span
    )


def nodes_of(value: Value, frame: Frame, span: Span) -> list[Expr]:
    """Each row as one node of the expression graph."""
    rows = as_rows(value)
    finite(rows.coefficient, frame, span, rows.row)
    check_size(len(frame.scope.graph.contents) + len(rows), "nonlinear terms", span, MAX_NODES)
    return frame.scope.graph.nodes(rows)


def from_nodes(nodes: Sequence[Expr], frame: Frame, span: Span) -> Rows:
    """A row for each node; one without variables becomes a derived random variable."""
    graph = frame.scope.graph
    nonlinear = {row: node for row, node in enumerate(nodes) if graph.contents[node] & VARIABLE}
    row = np.array([row for row in range(len(nodes)) if row not in nonlinear], np.int64)
    random = np.array([graph.derive(nodes[position], span) for position in row.tolist()], np.int64)
    return Rows(len(nodes), row, random, np.full(len(row), ABSENT), np.ones(len(row)), nonlinear)


def rows_of_nodes(nodes: Sequence[Expr]) -> Rows:
    """A row for each node, which is left as it is unless it is a leaf."""
    leaves = {row: node for row, node in enumerate(nodes) if isinstance(node, Affine)}
    none = np.zeros(0, np.int64)
    return Rows(
        len(nodes),
        np.repeat(np.array(list(leaves), np.int64), np.array([len(leaf.random) for leaf in leaves.values()], np.int64)),
        np.concatenate([none, *(leaf.random for leaf in leaves.values())]),
        np.concatenate([none, *(leaf.variable for leaf in leaves.values())]),
        np.concatenate([np.zeros(0), *(leaf.coefficient for leaf in leaves.values())]),
        {row: node for row, node in enumerate(nodes) if row not in leaves},
    )


def weighted_sums(parts: dict[int, list[tuple[Expr, float]]], frame: Frame, span: Span) -> dict[int, Expr]:
    sums = {}
    for row, weighted in parts.items():
        if (node := frame.scope.graph.weighted_sum(weighted)) is not None:
            sums[row] = node
            if isinstance(node, Sum) and not np.isfinite(largest := max(map(abs, node.weights))):
                finite(np.array([largest]), frame, span, np.array([row]))
    return sums


def _times_constant(constant: Rows, other: Rows, frame: Frame, span: Span) -> Rows:
    return scale(other, constants(constant), frame, span)


def product_of_nodes(left: Rows, right: Rows, frame: Frame, span: Span) -> Rows:
    pairs = zip(nodes_of(left, frame, span), nodes_of(right, frame, span), strict=True)
    graph = frame.scope.graph
    nodes = [graph.power(one, 2.0) if one is other else graph.apply("product", one, other) for one, other in pairs]
    return from_nodes(nodes, frame, span)


def _times_random(random: Rows, other: Rows, frame: Frame, span: Span) -> Rows:
    """A product where `random` holds no decision. Coefficients of `other` that were random become derived."""
    if (other.random == ABSENT).all():
        return _multiplied_out(random, other, frame, span)
    pair = other.row * (frame.scope.graph.variables.count + 1) + other.variable + 1
    uncertain = np.isin(pair, pair[other.random != ABSENT])
    terms = only_terms(other, uncertain)
    _, first, group = np.unique(pair[uncertain], return_index=True, return_inverse=True)
    coefficients = Rows.from_terms(len(first), group, terms.random, np.full(len(group), ABSENT), terms.coefficient)
    row = terms.row[first]
    products = product_of_nodes(as_rows(take(random, row, span)), coefficients, frame.take(row), span)
    certain = _multiplied_out(random, only_terms(other, ~uncertain), frame, span)
    return add_rows([(row, replace(products, variable=terms.variable[first])), (None, certain)], frame, span)


def _multiplied_out(random: Rows, certain: Rows, frame: Frame, span: Span) -> Rows:
    lengths = [np.bincount(rows.row, minlength=len(frame)) for rows in (random, certain)]
    check_size(int(lengths[0] @ lengths[1]), "terms", span)
    right, left = members(certain.row, random.row)
    row = random.row[left]
    coefficient = finite(random.coefficient[left] * certain.coefficient[right], frame, span, row)
    # Both factors are sorted and distinct, so their products are too.
    product = Rows(len(frame), row, random.random[left], certain.variable[right], coefficient)
    return product if coefficient.all() else only_terms(product, coefficient != 0)


def product_by(owner: Ints, value: Value, inner: Frame, frame: Frame, span: Span) -> Value:
    """The product of each group, by rounds of pairs. `owner` ascends, and gives the row of `frame` for each factor."""
    while (follows := np.flatnonzero((np.arange(len(owner)) - np.searchsorted(owner, owner)) % 2)).size:
        kept = np.setdiff1d(np.arange(len(owner)), follows, assume_unique=True)
        inner, target = inner.take(kept), np.searchsorted(kept, follows - 1)
        alone = np.ones(len(kept))
        alone[target] = 0
        partner = add([(target, take(value, follows, span)), (None, alone)], inner, span)
        value, owner = multiply(take(value, kept, span), partner, inner, span), owner[kept]
    empty = np.bincount(owner, minlength=len(frame)) == 0
    return simplest(as_rows(add([(owner, value), (None, empty.astype(float))], frame, span)))

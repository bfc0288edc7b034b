"""The statistic of a value. A mean is worked out where sums and independence give it; the rest become nodes."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import DEFERRED, RANDOM, RECOURSE, VARIABLE, Graph, StatisticCall
from ccdsl.frontend.elaborate.labels import groups
from ccdsl.frontend.elaborate.parametric_means import with_parametric_means
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.value_ranges import Facts
from ccdsl.frontend.elaborate.values import as_rows, constants, finite, simplest
from ccdsl.model import ABSENT, DERIVED, Affine, Apply, Expr, Rows, Sum


def statistic_of(value: Value, call: Callable[[int], StatisticCall], frame: Frame) -> Value:
    """`call` gives the statistic for each row. They are all of one kind."""
    if not len(frame):
        return value
    kind, span, graph = call(0).kind, call(0).span, frame.scope.graph
    is_spread = kind in ("variance", "stdev")
    if not isinstance(value, Rows):
        return np.zeros(len(value)) if is_spread else value
    content, parts = graph.content(value), list[algebra.Part]()
    is_open = content & (RANDOM | RECOURSE | DEFERRED) != 0
    if kind == "mean":
        is_open = content & (RECOURSE | DEFERRED) != 0  # until the recourse variables are substituted
        is_open |= graph.keeps_means & (content & (RANDOM | VARIABLE) == RANDOM | VARIABLE)
        now = np.flatnonzero(~is_open)
        mean, is_open[now] = _mean(value.take(now), frame.take(now), span)
        parts.append((now, mean))
    elif not is_spread:
        parts.append((np.flatnonzero(~is_open), value.take(np.flatnonzero(~is_open))))
    rows = np.flatnonzero(is_open)
    arguments = algebra.nodes_of(value.take(rows), frame.take(rows), span)
    nodes = [graph.statistic(call(row), [node]) for row, node in zip(rows.tolist(), arguments, strict=True)]
    return simplest(as_rows(algebra.add([*parts, (rows, algebra.rows_of_nodes(nodes))], frame, span)))


def _mean(value: Rows, frame: Frame, span: Span) -> tuple[Value, Bools]:
    """Exact for sums, and for products of independent factors, such as wealth that earns independent returns.

    Also the rows for which it is not known so, and is left at zero.
    """
    value, graph = as_rows(with_parametric_means(value, frame, span)), frame.scope.graph
    is_derived = graph.source_of[value.random] == DERIVED
    roots = {row: node for row, node in value.nonlinear.items() if graph.contents[node] & RANDOM}
    random = np.where(is_derived, ABSENT, value.random)
    coefficient = value.coefficient * _entry_means(random, graph)
    means, known = _NodeMeans(frame, span) if roots or is_derived.any() else None, dict[int, Rows | None]()
    if means is not None:
        for term in np.flatnonzero(is_derived).tolist():
            mean = means.of(graph.derived[value.random[term]].expression, int(value.row[term]))
            coefficient[term] *= np.nan if mean is None else constants(mean)[0]
        known = {row: means.of(node, row) for row, node in roots.items()}
    is_open = any_by(value.row, np.isnan(coefficient), len(value))
    is_open[[row for row, mean in known.items() if mean is None]] = True
    kept = ~is_open[value.row]
    certain = {row: node for row, node in value.nonlinear.items() if not (row in roots or is_open[row])}
    row, absent = value.row[kept], np.full(kept.sum(), ABSENT)
    terms = finite(coefficient[kept], frame, span, row)
    affine = Rows.from_terms(len(value), row, absent, value.variable[kept], terms, certain)
    parts: list[algebra.Part] = [(np.array([row]), mean) for row, mean in known.items() if mean and not is_open[row]]
    return algebra.add([(None, affine), *parts], frame, span), is_open


class _NodeMeans:
    """The mean of each node if it is known, with the independent blocks of random variables that it holds, as bits."""

    def __init__(self, frame: Frame, span: Span) -> None:
        self._frame, self._span, self._graph = frame, span, frame.scope.graph
        self._blocks = self._graph.randomness().block_of
        self._facts = Facts[tuple[Rows | None, int]](self._graph, self._of_node)
        self._single = frame

    def of(self, node: Expr, row: int) -> Rows | None:
        """`row` is the row of the frame that an error is reported for."""
        self._single = self._frame.take(np.array([row]))
        return self._facts.of([node])[0][0]

    def _of_node(self, node: Expr, parts: list[tuple[Rows | None, int]]) -> tuple[Rows | None, int]:
        frame, span, graph = self._single, self._span, self._graph
        if not graph.contents[node] & RANDOM:
            return algebra.rows_of_nodes([node]), 0
        blocks, means = reduce(or_, (bits for _, bits in parts), 0), [mean for mean, _ in parts if mean is not None]
        if len(means) < len(parts):
            return None, blocks
        if isinstance(node, Affine):
            is_derived = graph.source_of[node.random] == DERIVED
            random = np.where(is_derived, ABSENT, node.random)
            coefficient = node.coefficient * _entry_means(random, graph)
            coefficient[is_derived] *= [constants(mean)[0] for mean in means]
            blocks = reduce(or_, (1 << block for block in self._blocks[random[random != ABSENT]].tolist()), blocks)
            row, absent = np.zeros(len(random), np.int64), np.full(len(random), ABSENT)
            is_known = np.isfinite(coefficient).all()
            return Rows.from_terms(1, row, absent, node.variable, coefficient) if is_known else None, blocks
        if isinstance(node, Sum):
            terms = zip(means, node.weights, strict=True)
            scaled = [(None, algebra.scale(mean, np.array([weight]), frame, span)) for mean, weight in terms]
            return algebra.add_rows(scaled, frame, span), blocks
        if isinstance(node, Apply) and node.function == "product" and not parts[0][1] & parts[1][1]:
            return as_rows(algebra.multiply(means[0], means[1], frame, span)), blocks
        if isinstance(node, Apply) and node.function == "divide" and not parts[1][1]:
            return as_rows(algebra.divide(means[0], means[1], frame, span)), blocks
        return None, blocks


def _entry_means(ids: Ints, graph: Graph) -> Floats:
    """Of random variables that are not derived: 1 for ABSENT, and NaN where there is none, or none is known."""
    means, present = np.ones(len(ids)), np.flatnonzero(ids != ABSENT)
    owners = graph.source_of[ids[present]]
    for group in groups(owners):
        source = graph.sources[owners[group[0]]]
        means[present[group]] = source.distribution.mean()[ids[present[group]] - source.ids[0]]
    return np.where(np.isfinite(means), means, np.nan)

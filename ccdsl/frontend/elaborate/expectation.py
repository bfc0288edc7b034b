"""`E(...)`: replaces each random variable by its mean."""

from __future__ import annotations

from functools import reduce
from operator import or_

import numpy as np

from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import MEAN, RANDOM, RECOURSE
from ccdsl.frontend.elaborate.labels import groups
from ccdsl.frontend.elaborate.parametric_means import with_parametric_means
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.value_ranges import Facts
from ccdsl.frontend.elaborate.values import as_rows, constants, finite, simplest
from ccdsl.model import ABSENT, DERIVED, Affine, Apply, Expr, Rows, Sum


def expectation(value: Value, frame: Frame, span: Span) -> Value:
    """The expectation of a value. Where it holds recourse variables, that is put off until they are substituted."""
    if not isinstance(value, Rows):
        return value
    graph = frame.scope.graph
    if not graph.has_recourse or not (is_put_off := graph.content(value) & (RECOURSE | MEAN) != 0).any():
        return _mean(value, frame, span)
    later, now = np.flatnonzero(is_put_off), np.flatnonzero(~is_put_off)
    means = [graph.mean(node, span) for node in algebra.nodes_of(value.take(later), frame.take(later), span)]
    known = _mean(value.take(now), frame.take(now), span)
    return algebra.add([(later, algebra.rows_of_nodes(means)), (now, known)], frame, span)


def _mean(value: Rows, frame: Frame, span: Span) -> Value:
    """Exact for sums, and for products of independent factors, such as wealth that earns independent returns."""
    value = as_rows(with_parametric_means(value, frame, span))
    graph = frame.scope.graph
    is_derived = graph.source_of[value.random] == DERIVED
    roots = {row: node for row, node in value.nonlinear.items() if graph.contents[node] & RANDOM}
    if not roots and not is_derived.any():
        return _affine_mean(value, frame, span)
    means = _NodeMeans(frame, span)
    derived = np.flatnonzero(is_derived)
    coefficient = value.coefficient.copy()
    for term, row, number in zip(derived, value.row[derived].tolist(), value.random[derived].tolist(), strict=True):
        coefficient[term] *= constants(means.of(graph.derived[number].expression, row))[0]
    certain = {row: node for row, node in value.nonlinear.items() if row not in roots}
    random = np.where(is_derived, ABSENT, value.random)
    affine = _affine_mean(Rows(len(value), value.row, random, value.variable, coefficient, certain), frame, span)
    parts: list[algebra.Part] = [(np.array([row]), means.of(node, row)) for row, node in roots.items()]
    return simplest(as_rows(algebra.add([(None, affine), *parts], frame, span)))


class _NodeMeans:
    """The mean of each node, with the independent blocks of random variables that it depends on, as bits."""

    def __init__(self, frame: Frame, span: Span) -> None:
        self._frame, self._span, self._graph = frame, span, frame.scope.graph
        self._blocks = self._graph.randomness().block_of
        self._facts = Facts[tuple[Rows, int]](self._graph, self._of_node)
        self._single = frame

    def of(self, node: Expr, row: int) -> Rows:
        """`row` is the row of the frame that an error is reported for."""
        self._single = self._frame.take(np.array([row]))
        return self._facts.of([node])[0][0]

    def _of_node(self, node: Expr, parts: list[tuple[Rows, int]]) -> tuple[Rows, int]:
        frame, span, graph = self._single, self._span, self._graph
        blocks = reduce(or_, (bits for _, bits in parts), 0)
        if not graph.contents[node] & RANDOM:
            return algebra.rows_of_nodes([node]), 0
        if isinstance(node, Affine):
            is_derived = graph.source_of[node.random] == DERIVED
            coefficient, random = node.coefficient.copy(), np.where(is_derived, ABSENT, node.random)
            coefficient[is_derived] *= [constants(mean)[0] for mean, _ in parts]
            mean = _affine_mean(
                Rows(1, np.zeros(len(random), np.int64), random, node.variable, coefficient), frame, span
            )
            return as_rows(mean), reduce(
                or_, (1 << block for block in self._blocks[random[random != ABSENT]].tolist()), blocks
            )
        if isinstance(node, Sum):
            terms = zip(parts, node.weights, strict=True)
            scaled = [(None, algebra.scale(mean, np.array([weight]), frame, span)) for (mean, _), weight in terms]
            return algebra.add_rows(scaled, frame, span), blocks
        (left, left_blocks), (right, right_blocks) = parts[0], parts[-1]
        if isinstance(node, Apply) and node.function == "product" and not left_blocks & right_blocks:
            return as_rows(algebra.multiply(left, right, frame, span)), blocks
        if isinstance(node, Apply) and node.function == "divide" and not right_blocks:
            return as_rows(algebra.divide(left, right, frame, span)), blocks
        message = (
            "`E` takes only expressions that are affine in the random variables, or products of independent ones, "
            "and this one is not"
        )
        hint = "do not move `E` inside the function: the mean of a function is not the function of the mean"
        raise error("nonlinear-expectation", message, span, hint, frame.where(0))


def _affine_mean(value: Rows, frame: Frame, span: Span) -> Value:
    graph = frame.scope.graph
    terms = np.flatnonzero(value.random != ABSENT)
    owners = graph.source_of[value.random[terms]]
    coefficient = value.coefficient.copy()
    for group in groups(owners):
        source, chosen = graph.sources[owners[group[0]]], terms[group]
        entries = value.random[chosen] - source.ids[0]
        means = source.distribution.mean()[entries]
        if not (known := np.isfinite(means)).all():
            first = int(known.argmin())
            name = source.index.subscripted(source.name, int(entries[first]))
            lack = "does not have one" if source.distribution.is_fully_known else "does not determine it"
            distribution = f"its distribution, `{source.distribution.name}`"
            message = f"`E` needs the mean of `{name}`, and {distribution}, {lack}"
            hint = "to average over the rows of a table, declare a random variable with `empirical(...)`"
            raise frame.error(
                int(value.row[chosen[first]]),
                "unknown-mean",
                message,
                span,
                "" if source.distribution.is_fully_known else hint,
            )
        coefficient[chosen] *= means
    finite(coefficient, frame, span, value.row)
    absent = np.full(len(coefficient), ABSENT)
    return simplest(Rows.from_terms(len(value), value.row, absent, value.variable, coefficient, value.nonlinear))

"""The means of random variables whose arguments are expressions, as expressions in the decisions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RECOURSE, STATISTIC, Graph
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import only_terms
from ccdsl.model import Affine, Apply, Expr, Power, Rows, Sum
from ccdsl.model.expressions import constant, fold
from ccdsl.model.parametric.means import Means, NoMean
from ccdsl.model.parametric.sources import StandardSource, standard_sources, with_leaves_as_terms


def with_parametric_means(value: Value, frame: Frame, span: Span) -> Value:
    """The rows that are not affine in such random variables are replaced by their means, where formulas give them."""
    graph = frame.scope.graph
    if not isinstance(value, Rows) or not any(isinstance(source, StandardSource) for source in graph.sources):
        return value
    randomness, contents = graph.randomness(), graph.content(value)
    derived = value.row[np.isin(value.random, list(randomness.derived))]
    candidates = (
        row for row in sorted({*value.nonlinear, *derived.tolist()}) if not contents[row] & (RECOURSE | STATISTIC)
    )
    rows = [row for row in candidates if standard_sources(randomness, value.take(np.array([row])))]
    means, nonlinear = Means(randomness), dict(value.nonlinear)
    for row in rows.copy():
        try:
            nonlinear[row] = _entered(means.of(value.expression(row)), graph)
        except NoMean:
            rows.remove(row)
    others = only_terms(value, ~np.isin(value.row, rows))
    means_alone = replace(others, nonlinear={row: nonlinear.pop(row) for row in rows})
    averaged = with_leaves_as_terms(means_alone, lambda parts: graph.weighted_sum(parts.items()))
    return replace(averaged, nonlinear={**nonlinear, **averaged.nonlinear})


def _entered(root: Expr, graph: Graph) -> Expr:
    """An equal expression that is made of the graph's shared nodes."""

    def visit(node: Expr, arguments: list[Expr]) -> Expr:
        if node in graph.contents:
            return node
        match node:
            case Affine():
                row = np.zeros(len(node.random), int)
                return graph.nodes(Rows.from_terms(1, row, node.random, node.variable, node.coefficient))[0]
            case Sum():
                total = graph.weighted_sum(zip(arguments, node.weights, strict=True))
                return total or visit(constant(0.0), [])
            case Power():
                return graph.power(arguments[0], node.exponent)
            case Apply():
                return graph.apply(node.function, *arguments)

    return fold([root], visit)[root]

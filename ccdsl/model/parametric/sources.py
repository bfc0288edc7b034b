"""The standard random variables behind a `random` statement with expressions as arguments, and their nodes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.expressions import Affine, Apply, Expr, Sum, fold, walk, with_children
from ccdsl.model.parametric.family import Family
from ccdsl.model.parametric.quantile import Quantile
from ccdsl.model.randomness import Randomness, Source
from ccdsl.model.rows import Rows


@dataclass(frozen=True, eq=False)
class StandardSource(Source):
    """Standard random variables, of which those that the statement declares are functions."""

    written: str  # the distribution, as it stands in the statement
    family: str  # the name of that distribution
    is_quantile: bool = False  # each is standard normal, and occurs only as the first argument of one `Quantile` node
    least_arguments: Floats | None = None  # of those nodes: a row for each slot, and a column for each entry
    location_and_scale: tuple[Rows, Rows] | None = None  # if a declared one is `location + scale * standard`

    def entry_name(self, entry: int) -> str:
        """A quantile node is shown by the name of its standard variable, so that keeps the declared name."""
        name = self.index.subscripted(self.name, entry)
        return name if self.is_quantile else f"standard {name}" if self.location_and_scale else f"indicator of {name}"


def quantile_nodes(roots: Iterable[Expr]) -> list[Apply]:
    """Inner ones come first."""
    return [node for node in walk(roots) if isinstance(node, Apply) and isinstance(node.operator, Quantile)]


def family_of(node: Apply) -> Family:
    assert isinstance(node.operator, Quantile)
    return node.operator.family


def standard_of(node: Apply) -> int:
    """The id of the standard variable under a quantile node."""
    leaf = node.arguments[0]
    assert isinstance(leaf, Affine)
    return int(leaf.random[0])


def standard_sources(randomness: Randomness, rows: Rows) -> list[StandardSource]:
    sources = (source for source, _, _ in randomness.by_source(randomness.underlying(rows.randoms())))
    return [source for source in sources if isinstance(source, StandardSource)]


def with_quantiles_replaced(roots: list[Expr], change: Callable[[Apply], Expr]) -> list[Expr]:
    """Each quantile node becomes `change(node)`, after the nodes within it have. The rest stays shared."""

    def visit(node: Expr, arguments: list[Expr]) -> Expr:
        if isinstance(node, Affine):
            return node
        if any(new is not old for new, old in zip(arguments, node.arguments, strict=True)):
            node = with_children(node, arguments)
        return change(node) if isinstance(node, Apply) and isinstance(node.operator, Quantile) else node

    rebuilt = fold(roots, visit)
    return [rebuilt[root] for root in roots]


def rows_with_quantiles_replaced(rows: Rows, change: Callable[[Apply], Expr]) -> Rows:
    """What becomes affine moves from the graph to the terms."""
    roots = with_quantiles_replaced(list(rows.nonlinear.values()), change)
    return with_leaves_as_terms(replace(rows, nonlinear=dict(zip(rows.nonlinear, roots, strict=True))))


def summands(root: Expr) -> dict[Expr, float]:
    """The nodes that nested sums add up, each with its total weight."""
    weights = {root: 1.0}
    for node in reversed(walk([root])):
        if isinstance(node, Sum) and node in weights:
            outer = weights.pop(node)
            for weight, term in zip(node.weights, node.arguments, strict=True):
                weights[term] = weights.get(term, 0.0) + outer * weight
    return {node: weight for node, weight in weights.items() if weight}


def _total(parts: dict[Expr, float]) -> Expr:
    """A single node stays as it is, so that a disjunction is still recognised."""
    return next(iter(parts)) if list(parts.values()) == [1.0] else Sum(tuple(parts), tuple(parts.values()))


def with_leaves_as_terms(rows: Rows, total: Callable[[dict[Expr, float]], Expr | None] = _total) -> Rows:
    """`total` makes the node for what is left of a row's graph."""
    terms, nonlinear = [(rows.row, rows.random, rows.variable, rows.coefficient)], {}
    for row, root in rows.nonlinear.items():
        parts = summands(root)
        for leaf in [node for node in parts if isinstance(node, Affine)]:
            terms.append(
                (np.full(len(leaf.random), row), leaf.random, leaf.variable, parts.pop(leaf) * leaf.coefficient)
            )
        if parts and (rest := total(parts)):
            nonlinear[row] = rest
    row_of, random, variable, coefficient = map(np.concatenate, zip(*terms, strict=True))
    return Rows.from_terms(len(rows), row_of, random, variable, coefficient, nonlinear)

"""What can be said of an expression for every outcome and every decision: its range, and whether it is whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, sum_by
from ccdsl.frontend.elaborate.graph import RANDOM, Graph
from ccdsl.frontend.elaborate.values import is_whole
from ccdsl.model import DERIVED, Affine, Expr, Power, Rows, Sum
from ccdsl.model.distributions import Distribution
from ccdsl.model.expressions import children
from ccdsl.model.operators.intervals import product
from ccdsl.model.operators.logic import Inequality

T = TypeVar("T")


class Facts(Generic[T]):
    """A fact about each node, worked out once from those about its children and its derived random variables."""

    def __init__(self, graph: Graph, rule: Callable[[Expr, list[T]], T]) -> None:
        """For a leaf, `rule` is given the facts about its derived random variables, in the order of its terms."""
        self._graph, self._rule = graph, rule
        self._known: dict[Expr, T] = {}

    def derived(self, ids: Ints) -> list[Expr]:
        """The expressions of those random variables that are derived."""
        graph = self._graph
        return [graph.derived[number].expression for number in ids[graph.source_of[ids] == DERIVED].tolist()]

    def of(self, roots: Iterable[Expr]) -> list[T]:
        roots = list(roots)
        pending: list[tuple[Expr, list[Expr] | None]] = [(root, None) for root in roots]
        while pending:
            node, parts = pending.pop()
            if parts is not None:
                self._known[node] = self._rule(node, [self._known[part] for part in parts])
            elif node not in self._known:
                parts = self.derived(node.random) if isinstance(node, Affine) else list(children(node))
                pending += [(node, parts), *((part, None) for part in parts)]
        return [self._known[root] for root in roots]


class ValueRanges:
    """Interval arithmetic over the supports of the random variables and a box of the variables."""

    def __init__(self, graph: Graph, lower: Floats, upper: Floats) -> None:
        self.graph = graph
        self._box = np.array([np.append(lower, 1.0), np.append(upper, 1.0)])  # ABSENT reads the last
        self._supports = np.ones((2, graph.randoms.count + 1))
        for source in graph.sources:
            self._supports[:, source.ids] = source.distribution.support()
        self._nodes = Facts[Floats](graph, self._of_node)

    def of(self, rows: Rows) -> Floats:
        """The least values of the rows, and their greatest. An end that is not known is infinite."""
        terms = self._of_terms(rows, self._nodes.of(self._nodes.derived(rows.random)))
        ends = np.array([sum_by(rows.row, end, len(rows)) for end in terms])
        for row, interval in zip(rows.nonlinear, self._nodes.of(rows.nonlinear.values()), strict=True):
            ends[:, row] += interval
        return _known(ends)

    def _of_terms(self, terms: Rows | Affine, derived: list[Floats]) -> Floats:
        is_derived = self.graph.source_of[terms.random] == DERIVED
        randoms = self._supports[:, np.where(is_derived, -1, terms.random)]
        randoms[:, is_derived] = np.reshape(derived, (-1, 2)).T
        return np.sort(product(randoms, self._box[:, terms.variable]) * terms.coefficient, axis=0)

    def _of_node(self, node: Expr, parts: list[Floats]) -> Floats:
        if isinstance(node, Affine):
            return _known(self._of_terms(node, parts).sum(axis=1))
        if isinstance(node, Sum):
            return _known(np.sort(np.array(parts).T * node.weights, axis=0).sum(axis=1))
        if not node.operator.domain.negative and parts[-1][0] < 0:
            return np.array([-np.inf, np.inf])  # a limit on what may be undefined does not always hold
        if isinstance(node.operator, Inequality) and node.operator.is_strict:
            return np.nextafter(parts[0], np.inf)
        return _known(node.operator.image(*(part[:, None] for part in parts))[:, 0])


def _known(ends: Floats) -> Floats:
    is_known = ends[0] <= ends[1]
    return np.array([np.where(is_known, ends[0], -np.inf), np.where(is_known, ends[1], np.inf)])


def are_affine_in_randoms(rows: Rows, graph: Graph) -> Bools:
    """The rows that are affine functions of underived random variables, whatever they are of the variables."""

    def rule(node: Expr, parts: list[bool]) -> bool:
        if isinstance(node, Affine):
            return not parts
        random = [at for at, child in enumerate(node.arguments) if graph.contents[child] & RANDOM]
        is_linear = isinstance(node, Sum) or (len(random) <= 1 and set(random) <= set(node.operator.linear_in))
        return is_linear and all(parts)

    is_affine = ~any_by(rows.row, graph.source_of[rows.random] == DERIVED, len(rows))
    is_affine[list(rows.nonlinear)] &= np.array(Facts(graph, rule).of(rows.nonlinear.values()), bool)
    return is_affine


def are_whole(rows: Rows, integer: Bools, graph: Graph) -> Bools:
    """The rows that are seen to be whole numbers in every outcome, given which variables are `integer`."""
    variables, randoms = np.append(integer, True), np.ones(graph.randoms.count + 1, bool)
    for source in graph.sources:
        randoms[source.ids] = _takes_whole_values(source.distribution)

    def whole_terms(terms: Rows | Affine, derived: list[bool]) -> Bools:
        whole = randoms[terms.random]
        whole[graph.source_of[terms.random] == DERIVED] = derived
        return whole & variables[terms.variable] & _are_integers(terms.coefficient)

    def rule(node: Expr, parts: list[bool]) -> bool:
        if isinstance(node, Affine):
            return bool(whole_terms(node, parts).all())
        if isinstance(node, Sum):
            return all(parts) and bool(_are_integers(np.array(node.weights)).all())
        if isinstance(node, Power):
            return all(parts) and node.exponent >= 0 and node.exponent % 1 == 0
        return all(parts) and (node.operator.selects or node.function in ("product", "abs"))

    nodes = Facts(graph, rule)
    whole = ~any_by(rows.row, ~whole_terms(rows, nodes.of(nodes.derived(rows.random))), len(rows))
    whole[list(rows.nonlinear)] &= np.array(nodes.of(rows.nonlinear.values()), bool)
    return whole


def _are_integers(values: Floats) -> Bools:
    return is_whole(values) & (np.abs(values) > 0.5)


def _takes_whole_values(distribution: Distribution) -> Bools:
    if (marginals := distribution.marginals()) is not None and marginals.is_whole:
        return np.ones(distribution.size, bool)
    if not distribution.is_discrete or not distribution.is_fully_known:
        return np.zeros(distribution.size, bool)
    atoms = (distribution.take(np.array([entry])).atoms() for entry in range(distribution.size))
    return np.array([outcomes is not None and bool((outcomes.values % 1 == 0).all()) for outcomes in atoms], bool)

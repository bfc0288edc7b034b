"""The range of an expression over the bounds of its variables and the supports of its random variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, sum_by
from ccdsl.model.expressions import ABSENT, Affine, Apply, Expr, Power, Sum, fold
from ccdsl.model.linear import CANCELLED
from ccdsl.model.model import Variables
from ccdsl.model.operators.intervals import Interval, IntervalRule, Range, product
from ccdsl.model.parametric.quantile import Quantile
from ccdsl.model.randomness import Randomness
from ccdsl.model.rows import Rows

_WHOLE = 1e-12  # relative: how far a coefficient may be from a whole number
_KEEP_WHOLE = ("product", "abs", "min", "max")


class _Evaluation:
    """An `IntervalGraph` that works out each node as it is added."""

    def __init__(self) -> None:
        self.ranges: list[Interval] = []
        self.one = self.add(np.ones(2))

    def add(self, interval: Interval) -> int:
        is_known = interval[0] <= interval[1]
        self.ranges.append(interval if is_known else np.array([-np.inf, np.inf]))
        return len(self.ranges) - 1

    def total(self, nodes: Sequence[int], weights: Sequence[float]) -> int:
        ends = np.transpose([self.ranges[node] for node in nodes])
        return self.add(_summed(product(ends, np.array([weights, weights])), np.zeros(len(nodes), int), 1)[:, 0])

    def call(self, rule: IntervalRule, *arguments: int, exponent: float = 0.0) -> int:
        exponents = [np.array([exponent])] if exponent else []
        return self.add(rule.image(*(self.ranges[node][:, None] for node in arguments), *exponents)[:, 0])


def _summed(terms: Interval, row: np.ndarray, count: int) -> Interval:
    """What is left of terms that cancel counts as zero."""
    totals, sizes = (np.array([sum_by(row, end, count) for end in ends]) for ends in (terms, np.abs(terms)))
    return np.where(np.abs(totals) < CANCELLED * sizes, 0.0, totals)


def _are_whole(numbers: Floats) -> Bools:
    return np.abs(numbers - np.rint(numbers)) <= _WHOLE * np.abs(numbers)


@dataclass(frozen=True, eq=False)
class Box:
    """For each variable and random variable: its two ends, and whether it is whole. ABSENT reads the last, a 1."""

    variables: Floats
    randoms: Floats

    @staticmethod
    def of(variables: Variables, randomness: Randomness, bounds: Interval | None = None) -> Box:
        """`bounds` replace those that the variables were declared with."""
        low, high = (variables.lower, variables.upper) if bounds is None else bounds
        whole = variables.integer
        ends = [np.where(whole, np.ceil(low - 1e-9), low), np.where(whole, np.floor(high + 1e-9), high), whole]
        box = Box(np.column_stack([np.array(ends), np.ones(3)]), np.ones((3, randomness.count + 1)))
        for source in randomness.sources:
            marginals = source.distribution.marginals()
            box.randoms[:2, source.ids] = source.distribution.support()
            box.randoms[2, source.ids] = marginals is not None and marginals.is_whole
        return box

    def with_derived(self, randomness: Randomness) -> Box:
        """Until this is called, the derived random variables have no meaningful entry."""
        for number, derived in sorted(randomness.derived.items()):
            self.randoms[:, number] = *self.range_of(derived.expression), self.is_whole(derived.expression)
        return self

    def _terms(self, terms: Affine | Rows) -> Interval:
        factors = product(self.randoms[:2, terms.random], self.variables[:2, terms.variable])
        return product(factors, np.array([terms.coefficient, terms.coefficient]))

    def _whole_terms(self, terms: Affine | Rows) -> Bools:
        factors = self.randoms[2, terms.random] * self.variables[2, terms.variable]
        return (factors == 1) & _are_whole(terms.coefficient)

    @np.errstate(all="ignore")
    def range_of(self, root: Expr) -> Range:
        graph = _Evaluation()

        def visit(node: Expr, arguments: list[int]) -> int:
            if isinstance(node, Affine):
                return graph.add(_summed(self._terms(node), np.zeros(len(node.random), int), 1)[:, 0])
            if isinstance(node, Sum):
                return graph.total(arguments, node.weights)
            # The operators' rules for equal leaves know nothing of random variables.
            is_certain = all((leaf.random == ABSENT).all() for leaf in node.arguments if isinstance(leaf, Affine))
            return node.operator.enclose(graph, arguments, node.arguments if is_certain else ())

        low, high = graph.ranges[fold([root], visit)[root]].tolist()
        return low, high

    def is_whole(self, root: Expr) -> bool:
        """Whether it is a whole number at every point, as far as its form shows."""

        def visit(node: Expr, arguments: list[bool]) -> bool:
            match node:
                case Affine():
                    return bool(self._whole_terms(node).all())
                case Sum():
                    return all(arguments) and bool(_are_whole(np.array(node.weights)).all())
                case Power():
                    return all(arguments) and node.exponent >= 0 and node.exponent % 1 == 0
                case Apply(operator=Quantile(family=family)):
                    return family.is_count
            return all(arguments) and node.function in _KEEP_WHOLE

        return fold([root], visit)[root]

    @np.errstate(all="ignore")
    def ranges_of(self, rows: Rows) -> Interval:
        return _with_nonlinear(_summed(self._terms(rows), rows.row, len(rows)), rows, self.range_of)

    def are_whole(self, rows: Rows) -> Bools:
        return _with_nonlinear(sum_by(rows.row, ~self._whole_terms(rows), len(rows)) == 0, rows, self.is_whole)


def _with_nonlinear(affine: np.ndarray, rows: Rows, ask: Callable[[Expr], object]) -> np.ndarray:
    for row in rows.nonlinear:
        affine[..., row] = ask(rows.expression(row))
    return affine

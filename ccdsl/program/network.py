"""Functions of the variables in factorable form: every node is a linear form or an elementary function of earlier ones.

Nodes of one depth and kind are evaluated together, over many boxes at once. A forward pass gives the range of each
node, and a backward pass what those ranges imply of the arguments (Benhamou, Goualard, Granvilliers and Puget, 1999).
Ranges have three axes: the two ends, the nodes, and the boxes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, max_by
from ccdsl.model.expressions import Affine, Expr, Sum, walk
from ccdsl.model.linear import CANCELLED, Linear
from ccdsl.model.operators import power
from ccdsl.model.operators.intervals import Interval, IntervalRule, intersection, outward
from ccdsl.model.operators.intervals import Range as Range
from ccdsl.program.leaves import leaves_among

_SIGNS = np.array([1.0, -1.0])[:, None, None]  # turns an upper end into a lower end of the negative


class _Intersector:
    """Intersects the ranges of nodes with implied ones, of which one node may have several."""

    def __init__(self, nodes: Ints) -> None:
        self._order = np.argsort(nodes, kind="stable")
        self._starts = np.flatnonzero(np.diff(nodes[self._order], prepend=-1))
        self._nodes = nodes[self._order[self._starts]]

    def tighten(self, ranges: Interval, implied: Interval) -> None:
        tightest = np.fmax.reduceat((implied * _SIGNS)[:, self._order], self._starts, axis=1) * _SIGNS
        ranges[:, self._nodes] = intersection(ranges[:, self._nodes], tightest)


class _SumStep:
    """Each output is the weighted sum of its terms, which are sorted by row. Every row has one at least."""

    def __init__(self, outputs: Ints, row: Ints, nodes: Ints, weights: Floats) -> None:
        self._outputs, self._row, self._nodes, self._weights = outputs, row, nodes, weights[:, None]
        self._starts = np.flatnonzero(np.diff(row, prepend=-1))
        self._intersector = _Intersector(nodes)

    def _least_terms(self, ranges: Interval) -> Floats:
        """The lower bound of each term, and of its negative."""
        ends = ranges[:, self._nodes] * self._weights
        return np.where(self._weights < 0, ends[::-1], ends) * _SIGNS

    def _by_row(self, terms: Floats) -> Floats:
        return np.add.reduceat(terms, self._starts, axis=1)

    def _others(self, terms: Floats, dominant: Bools) -> Floats:
        without_dominant = self._by_row(np.where(dominant, 0.0, terms))[:, self._row]
        return np.where(dominant, without_dominant, self._by_row(terms)[:, self._row] - terms)

    def forward(self, ranges: Interval, rounding: float) -> None:
        terms = self._least_terms(ranges)
        least, size = self._by_row(terms), self._by_row(np.where(np.isfinite(terms), np.abs(terms), 0.0))
        # What is left of terms that cancel must not give a sign to an end that is zero.
        least = np.where(np.abs(least) < CANCELLED * size, 0.0, least - rounding * size)
        ranges[:, self._outputs] = intersection(ranges[:, self._outputs], outward(least * _SIGNS, 0.0))

    def backward(self, ranges: Interval, rounding: float) -> None:
        terms = self._least_terms(ranges)
        infinite = ~np.isfinite(terms)
        terms = np.where(infinite, 0.0, terms)
        # A term that outweighs the rest is left out of the sum, since taking it off again would lose their digits.
        dominant = np.abs(terms) > 0.6 * self._by_row(np.abs(terms))[:, self._row]
        others, size = (self._others(part, dominant) for part in (terms, np.abs(terms)))
        others[self._by_row(infinite.astype(float))[:, self._row] > infinite] = -np.inf
        most = (ranges[::-1, self._outputs] * _SIGNS)[:, self._row]
        ends = (most - others + rounding * (np.abs(most) + size)) * _SIGNS / self._weights
        self._intersector.tighten(ranges, outward(np.where(self._weights < 0, ends, ends[::-1]), 0.0))


class _CallStep:
    """Each output is one function of its arguments."""

    def __init__(self, rule: IntervalRule, outputs: Ints, arguments: Sequence[Ints], exponents: Floats) -> None:
        self._rule, self._outputs, self._arguments = rule, outputs, arguments
        self._exponents = [exponents[:, None]] if exponents.any() else []
        self._intersector = _Intersector(np.concatenate(arguments))

    def forward(self, ranges: Interval, rounding: float) -> None:
        image = self._rule.image(*[ranges[:, nodes] for nodes in self._arguments], *self._exponents)
        ranges[:, self._outputs] = intersection(ranges[:, self._outputs], outward(image, rounding))

    def backward(self, ranges: Interval, rounding: float) -> None:
        arguments = [ranges[:, nodes] for nodes in self._arguments]
        implied = self._rule.preimage(ranges[:, self._outputs], *arguments, *self._exponents)
        self._intersector.tighten(ranges, outward(np.concatenate(implied, axis=1), rounding))


@dataclass(frozen=True, eq=False)
class Network:
    """The graph for interval propagation. The variables are its first nodes, and the constant 1 is the next."""

    width: int
    size: int
    steps: Sequence[_SumStep | _CallStep]

    def over(self, box: Interval) -> Interval:
        """Ranges that say nothing but the variables' bounds."""
        ranges = np.empty((2, self.size, box.shape[2]))
        ranges[0], ranges[1] = -np.inf, np.inf
        ranges[:, : self.width], ranges[:, self.width] = box, 1.0
        return ranges

    @np.errstate(all="ignore")
    def forward(self, ranges: Interval, rounding: float) -> None:
        """Tightens the ranges in place. `rounding` is the relative error that each operation is allowed."""
        for step in self.steps:
            step.forward(ranges, rounding)

    @np.errstate(all="ignore")
    def backward(self, ranges: Interval, rounding: float) -> None:
        for step in reversed(self.steps):
            step.backward(ranges, rounding)


class NetworkBuilder:
    """Builds a `Network`. Each method adds nodes, and returns their numbers."""

    def __init__(self, width: int) -> None:
        self.one = width
        self._depth = [0] * (width + 1)
        self._terms: list[tuple[int, int, float]] = []  # output, node, weight
        self._term_arrays: list[tuple[Ints, Ints, Floats]] = []
        # By depth, rule and number of arguments: the rule, and the exponent, output and arguments of each call.
        self._calls: dict[tuple[int, str, int], tuple[IntervalRule, list[tuple[float, ...]]]] = {}

    def affine(self, rows: Linear) -> Ints:
        outputs, terms = len(self._depth) + np.arange(len(rows)), rows.matrix.tocoo()
        self._depth += [1] * len(rows)
        kept = terms.data != 0
        self._term_arrays.append((outputs[terms.row[kept]], terms.col[kept], terms.data[kept]))
        self._term_arrays.append((outputs, np.full(len(rows), self.one), rows.offset))
        return outputs

    def total(self, nodes: Sequence[int], weights: Sequence[float]) -> int:
        output = self._above(nodes)
        terms = [(output, node, weight) for node, weight in zip(nodes, weights, strict=True) if weight]
        self._terms += terms or [(output, self.one, 0.0)]
        return output

    def call(self, rule: IntervalRule, *arguments: int, exponent: float = 0.0) -> int:
        output = self._above(arguments)
        _, calls = self._calls.setdefault((self._depth[output], rule.name, len(arguments)), (rule, []))
        calls.append((exponent, output, *arguments))
        return output

    def norms(self, components: Linear, owner: Ints, count: int) -> Ints:
        squares = self._powers(self.affine(components), 2.0)
        sums = len(self._depth) + np.arange(count)
        self._depth += [4] * count
        self._term_arrays.append((sums[owner], squares, np.ones(len(owner))))
        self._term_arrays.append((sums, np.full(count, self.one), np.zeros(count)))
        return self._powers(sums, 0.5)

    def _powers(self, bases: Ints, exponent: float) -> Ints:
        return np.array([power(exponent).enclose(self, [base]) for base in bases.tolist()], int)

    def expressions(self, nodes: Sequence[Expr]) -> dict[Expr, int]:
        """The node for each expression. Children come before their parents."""
        leaves, rows = leaves_among(nodes)
        place: dict[Expr, int] = dict(zip(leaves, self.affine(rows).tolist(), strict=True))
        for node in nodes:
            if isinstance(node, Sum):
                place[node] = self.total([place[term] for term in node.arguments], node.weights)
            elif not isinstance(node, Affine):
                place[node] = node.operator.enclose(self, [place[child] for child in node.arguments], node.arguments)
        return place

    def _above(self, arguments: Sequence[int]) -> int:
        self._depth.append(1 + max((self._depth[node] for node in arguments), default=0))
        return len(self._depth) - 1

    def build(self) -> Network:
        steps: list[tuple[int, _SumStep | _CallStep]] = list(self._sums())
        for (depth, _, _), (rule, calls) in self._calls.items():
            exponents, *nodes = np.array(calls).T
            outputs, *arguments = (column.astype(int) for column in nodes)
            steps.append((depth, _CallStep(rule, outputs, arguments, exponents)))
        return Network(self.one, len(self._depth), [step for _, step in sorted(steps, key=lambda pair: pair[0])])

    def _sums(self) -> list[tuple[int, _SumStep]]:
        single = np.array(self._terms).reshape(-1, 3).T
        output, node, weight = (np.concatenate(parts) for parts in zip(single, *self._term_arrays, strict=True))
        output, node = output.astype(int), node.astype(int)
        # A zero weight is kept only where it is the one term.
        kept = (weight != 0) | (max_by(output, np.abs(weight), len(self._depth))[output] == 0)
        depth = np.array(self._depth)[output]
        order = np.flatnonzero(kept)[np.lexsort((output[kept], depth[kept]))]
        steps = []
        for terms in filter(len, np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)):
            outputs, row = np.unique(output[terms], return_inverse=True)
            steps.append((int(depth[terms[0]]), _SumStep(outputs, row, node[terms], weight[terms])))
        return steps


def node_ranges(nodes: Sequence[Expr], lower: Floats, upper: Floats) -> dict[Expr, Range]:
    """A range that holds every value of each node over a box, up to rounding. Children come before their parents."""
    builder = NetworkBuilder(len(lower))
    place = builder.expressions(nodes)
    network = builder.build()
    ranges = network.over(np.array([lower, upper])[:, :, None])
    network.forward(ranges, 0.0)
    low, high = ranges[:, list(place.values()), 0]
    known = (low <= high) & (low < np.inf) & (high > -np.inf)  # a node may be undefined on the whole box
    pairs = zip(np.where(known, low, -np.inf).tolist(), np.where(known, high, np.inf).tolist(), strict=True)
    return dict(zip(place, pairs, strict=True))


def expression_ranges(roots: Sequence[Expr], lower: Floats, upper: Floats) -> Floats:
    """A row for each root: its least and its greatest value."""
    ranges = node_ranges(walk(roots), lower, upper)
    return np.array([ranges[root] for root in roots]).reshape(-1, 2)

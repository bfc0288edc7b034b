"""Ranges of expressions over many intervals of one random variable at once, with the decisions fixed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import ABSENT, Affine, Expr, Randomness, Sum
from ccdsl.model.expressions import values_or_one, walk
from ccdsl.model.operators.intervals import Interval, IntervalRule


class Enclosures:
    """An `IntervalGraph` that works out each node as it is added. A range holds the values where it is defined."""

    one = 0

    def __init__(self, randomness: Randomness, point: Floats, random: int, cells: Interval) -> None:
        self._randomness, self._point = randomness, point
        self._ranges = [np.ones((2, 1, cells.shape[1])), cells[:, None]]
        # For each expression or random variable: its node, where it is surely defined, and where surely not.
        never = np.zeros(cells.shape[1], bool)
        self._known: dict[Expr | int, tuple[int, Bools, Bools]] = {
            ABSENT: (0, ~never, never),
            random: (1, ~never, never),
        }

    def total(self, nodes: Sequence[int], weights: Sequence[float]) -> int:
        terms = (
            weight * self._ranges[node][:: 1 if weight > 0 else -1]
            for node, weight in zip(nodes, weights, strict=True)
            if weight
        )
        return self._added(sum(terms, 0.0 * self._ranges[self.one]))

    def call(self, rule: IntervalRule, *arguments: int, exponent: float = 0.0) -> int:
        exponents = [np.array([[exponent]])] if exponent else []
        return self._added(rule.image(*(self._ranges[node] for node in arguments), *exponents))

    def _added(self, interval: Interval) -> int:
        """An end that is NaN, as when infinities cancel, says nothing."""
        self._ranges.append(np.array([np.fmax(interval[0], -np.inf), np.fmin(interval[1], np.inf)]))
        return len(self._ranges) - 1

    def derive(self, random: int) -> None:
        """Work out a derived random variable, after those that it comes from."""
        self._known[random] = self._of(self._randomness.derived[random].expression)

    def at_most(self, root: Expr, limit: float) -> tuple[Bools, Bools]:
        """Where the expression is surely at most the limit, and where it surely is not. An undefined value is not."""
        node, is_defined, is_undefined = self._of(root)
        low, high = self._ranges[node][:, 0]
        return is_defined & (high <= limit), is_undefined | (low > limit)

    def _of(self, root: Expr) -> tuple[int, Bools, Bools]:
        for node in walk([root]):
            if node not in self._known:
                self._known[node] = self._enclosed(node)
        return self._known[root]

    def _enclosed(self, node: Expr) -> tuple[int, Bools, Bools]:
        if isinstance(node, Affine):
            randoms, place = np.unique(np.append(ABSENT, node.random), return_inverse=True)
            weights = np.bincount(place[1:], node.coefficient * values_or_one(self._point, node.variable), len(randoms))
            parts = [self._known[random] for random in randoms.tolist()]
        else:
            parts = [self._known[child] for child in node.arguments]
        nodes = [part[0] for part in parts]
        is_defined, is_undefined = np.all([part[1] for part in parts], 0), np.any([part[2] for part in parts], 0)
        if isinstance(node, Affine | Sum):
            return (
                self.total(nodes, node.weights if isinstance(node, Sum) else weights.tolist()),
                is_defined,
                is_undefined,
            )
        low, high = self._ranges[nodes[-1]][:, 0]
        if not node.operator.domain.negative:
            is_undefined = is_undefined | (high < 0)
        return node.operator.enclose(self, nodes), is_defined & node.operator.is_defined_on(low, high), is_undefined

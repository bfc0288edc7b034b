"""Inequalities at fixed decisions, as affine functions of the random variables where they are such."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import ABSENT, Affine, Expr, Rows, Samples, Sum
from ccdsl.model.expressions import fold, randoms_in, values_or_one
from ccdsl.verify.tolerances import values_and_sizes


@dataclass(frozen=True, eq=False)
class Terms:
    """The sum of `weight * random variable`, or of `weight` alone where the random variable is ABSENT."""

    random: Ints
    weight: Floats
    size: Floats  # of what was added up to give each weight

    def scaled(self, factor: Floats | float, factor_size: Floats | float) -> Terms:
        size = np.maximum(np.abs(factor) * self.size, factor_size * np.abs(self.weight))
        return Terms(self.random, factor * self.weight, size)

    def merged(self) -> Terms:
        random, place = np.unique(self.random, return_inverse=True)
        return Terms(random, sum_by(place, self.weight, len(random)), sum_by(place, self.size, len(random)))


def _joined(parts: Sequence[Terms]) -> Terms:
    return Terms(
        np.concatenate([np.zeros(0, int), *(part.random for part in parts)]),
        np.concatenate([[], *(part.weight for part in parts)]),
        np.concatenate([[], *(part.size for part in parts)]),
    )


def _leaf(leaf: Affine | Rows, point: Floats) -> Terms:
    weight = leaf.coefficient * values_or_one(point, leaf.variable)
    return Terms(leaf.random, weight, np.abs(weight))


def linearise(rows: Rows, point: Floats) -> tuple[Ints, Terms, Bools]:
    """The row of each term, the terms, and which rows are still nonlinear: their terms omit that part."""
    owners, parts, nonlinear = [rows.row], [_leaf(rows, point)], np.zeros(len(rows), bool)
    graph = _graph_terms(list(rows.nonlinear.values()), point)
    for row, root in rows.nonlinear.items():
        if (terms := graph[root]) is None:
            nonlinear[row] = True
        else:
            owners.append(np.full(len(terms.random), row))
            parts.append(terms)
    return np.concatenate(owners), _joined(parts), nonlinear


def _graph_terms(roots: list[Expr], point: Floats) -> dict[Expr, Terms | None]:
    # A node that is not random has the same value at any outcome, so one outcome gives them all.
    ids = randoms_in(roots)
    values, sizes = values_and_sizes(roots, point, Samples(ids, np.zeros((1, len(ids)))))

    def is_fixed(terms: Terms | None) -> bool:
        return terms is not None and not terms.weight[terms.random != ABSENT].any()

    def visit(node: Expr, arguments: list[Terms | None]) -> Terms | None:
        if isinstance(node, Affine):
            return _leaf(node, point).merged()
        parts = [terms for terms in arguments if terms is not None]
        if len(parts) < len(arguments):
            return None
        if isinstance(node, Sum):
            return _joined([part.scaled(by, 0.0) for by, part in zip(node.weights, parts, strict=True)]).merged()
        varying = [position for position, part in enumerate(parts) if not is_fixed(part)]
        if not varying:
            return Terms(np.array([ABSENT]), np.ravel(values[node]), np.ravel(sizes[node]))
        if len(varying) > 1 or (position := varying[0]) not in node.operator.linear_in:
            return None
        # The factor is the node's value where the varying argument is exactly 1.
        at_one, errors = ([known[child] for child in node.arguments] for known in (values, sizes))
        at_one[position], errors[position] = np.ones(1), np.zeros(1)
        with np.errstate(all="ignore"):
            factor = node.operator.value(*at_one)
            factor_size = np.fmax(node.operator.error_size(factor, at_one, errors), 0.0)
        return parts[position].scaled(factor, factor_size)

    return fold(roots, visit)

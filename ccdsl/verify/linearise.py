"""Rows at a fixed point, as terms `weight * random number`, where their graph is then affine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import ABSENT, Affine, Apply, Expr, Power, Rows, Samples, Sum
from ccdsl.model.expressions import children, fold, randoms_in, values_or_one
from ccdsl.verify.tolerances import values_and_sizes


@dataclass(frozen=True, eq=False)
class Terms:
    """The sum of `weight * random number`, or of `weight` alone where the number is ABSENT."""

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
    """The row of each term, the terms, and which rows are still curved: their terms leave the graph out."""
    owners, parts, curved = [rows.row], [_leaf(rows, point)], np.zeros(len(rows), bool)
    graph = _graph_terms(list(rows.nonlinear.values()), point)
    for row, root in rows.nonlinear.items():
        if (terms := graph[root]) is None:
            curved[row] = True
        else:
            owners.append(np.full(len(terms.random), row))
            parts.append(terms)
    return np.concatenate(owners), _joined(parts), curved


def _graph_terms(roots: list[Expr], point: Floats) -> dict[Expr, Terms | None]:
    # A node without spread has the same value at any outcome, so one outcome gives them all.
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
        fixed = [is_fixed(part) for part in parts]
        if all(fixed):
            return Terms(np.array([ABSENT]), np.ravel(values[node]), np.ravel(sizes[node]))
        if isinstance(node, Power):
            return parts[0] if node.exponent == 1 else None
        return scaling(node, parts, fixed)

    def scaling(node: Apply, parts: list[Terms], fixed: list[bool]) -> Terms | None:
        if node.function == "product" and any(fixed):
            by = children(node)[fixed.index(True)]
            return parts[fixed.index(False)].scaled(values[by], sizes[by])
        if node.function == "divide" and fixed[1]:
            return parts[0].scaled(1 / values[node.arguments[1]], 0.0)
        return None

    return fold(roots, visit)

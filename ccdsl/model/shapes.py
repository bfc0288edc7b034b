"""Recognising derived random variables that are quadratics, norms or maxima of the underived ones."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.expressions import ABSENT, Affine, Expr, Power, Sum, fold
from ccdsl.model.randomness import Derived

Polynomial = dict[tuple[int, int], float]  # by an ascending pair of random variables, ABSENT standing for 1

_ZERO_EIGENVALUE = 1e-11  # of the largest: anything smaller is rounding


@dataclass(frozen=True, eq=False)
class Largest:
    """`factor` times the largest of some affine functions."""

    pieces: tuple[Polynomial, ...]
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class Root:
    """The square root of a polynomial."""

    square: Polynomial


Shape = Polynomial | Largest | Root


def shapes_of(numbers: Iterable[int], derived: Mapping[int, Derived]) -> dict[int, Shape | None]:
    """The shape of each random variable, or None. `numbers` ascend, and include all that they are derived from."""
    known: dict[int, Shape | None] = {ABSENT: {(ABSENT, ABSENT): 1.0}}

    def visit(node: Expr, parts: list[Shape | None]) -> Shape | None:
        if isinstance(node, Affine):
            return weighted([known[number] for number in node.random.tolist()], node.coefficient.tolist())
        if isinstance(node, Sum):
            return weighted(parts, node.weights)
        if isinstance(node, Power) and node.exponent == 0.5:
            return Root(parts[0]) if isinstance(parts[0], dict) else None
        if (factors := node.operator.factors(parts)) is not None:
            return reduce(_product, factors)
        pieces = node.operator.pieces(parts, lambda part: weighted([part], [-1.0]))
        return None if pieces is None else _largest(pieces, float(node.operator.curvature))

    for number in numbers:
        root = derived[number].expression if number in derived else None
        known[number] = {(ABSENT, number): 1.0} if root is None else fold([root], visit)[root]
    return known


def weighted(parts: list[Shape | None], weights: Iterable[float]) -> Shape | None:
    """The shape of a weighted sum."""
    total: Polynomial = {}
    for part, weight in zip(parts, weights, strict=True):
        if isinstance(part, Largest) and len(parts) == 1:
            return Largest(part.pieces, part.factor * weight)
        if not isinstance(part, dict):
            return None
        for pair, coefficient in part.items():
            total[pair] = total.get(pair, 0.0) + weight * coefficient
    return total


def is_affine(shape: Shape | None) -> bool:
    return isinstance(shape, dict) and all(first == ABSENT for first, _ in shape)


def _product(left: Shape | None, right: Shape | None) -> Polynomial | None:
    if not (isinstance(left, dict) and isinstance(right, dict) and is_affine(left) and is_affine(right)):
        return None
    total: Polynomial = {}
    for (_, first), weight in left.items():
        for (_, second), other in right.items():
            pair = min(first, second), max(first, second)
            total[pair] = total.get(pair, 0.0) + weight * other
    return total


def _largest(parts: Iterable[Shape | None], sign: float) -> Largest | None:
    pieces: list[Polynomial] = []
    for part in parts:
        if isinstance(part, Largest) and part.factor * sign > 0:
            inner, by = part.pieces, abs(part.factor)
        elif isinstance(part, dict) and is_affine(part):
            inner, by = (part,), sign
        else:
            return None
        pieces += ({pair: by * value for pair, value in piece.items()} for piece in inner)
    return Largest(tuple(pieces), sign)


def matrix_of(polynomial: Polynomial, ids: Ints, centre: Floats, unit: float = 1.0) -> Floats:
    """The symmetric M for which the polynomial is `[z, 1] @ M @ [z, 1]` at the outcome `centre + unit * z`."""
    pairs, size = np.array(list(polynomial), int).reshape(-1, 2), len(ids)
    first, second = np.where(pairs == ABSENT, size, np.searchsorted(ids, pairs)).T
    matrix = np.zeros((size + 1, size + 1))
    matrix[first, second] = list(polynomial.values())
    matrix = (matrix + matrix.T) / 2
    moved = matrix @ np.append(centre, 1.0)
    matrix[:, -1] = matrix[-1] = moved
    matrix[-1, -1] = moved @ np.append(centre, 1.0)
    units = np.append(np.full(size, unit), 1.0)
    return matrix * units * units[:, None]


def affine_of(polynomial: Polynomial, ids: Ints, centre: Floats, unit: float = 1.0) -> Floats:
    """The v for which an affine polynomial is `v @ [z, 1]`."""
    numbers, vector = np.array([number for _, number in polynomial], int), np.zeros(len(ids) + 1)
    vector[np.where(numbers == ABSENT, len(ids), np.searchsorted(ids, numbers))] = list(polynomial.values())
    return np.append(unit * vector[:-1], vector @ np.append(centre, 1.0))


def root_of(root: Root, ids: Ints, centre: Floats, unit: float = 1.0) -> Floats | None:
    """The F for which the root is `||F @ [z, 1]||`, if it is a norm."""
    return factor_of(matrix_of(root.square, ids, centre, unit))


def factor_of(matrix: Floats) -> Floats | None:
    """An F with `F.T @ F == matrix`, or None if the matrix has a negative eigenvalue."""
    used = np.flatnonzero(matrix.any(axis=0))
    lengths = np.diag(matrix)[used]
    if np.any(lengths <= 0):
        return None
    lengths = np.sqrt(lengths)
    values, vectors = np.linalg.eigh(matrix[np.ix_(used, used)] / lengths / lengths[:, None])
    noise = _ZERO_EIGENVALUE * values.max(initial=0.0)
    if np.any(values < -noise):
        return None
    factor = np.zeros((int((values > noise).sum()), len(matrix)))
    factor[:, used] = (vectors[:, values > noise] * np.sqrt(values[values > noise])).T * lengths
    return factor

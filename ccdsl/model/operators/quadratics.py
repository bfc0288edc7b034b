"""Writing a sum of products of affine functions as a sum of squares, when it is convex or concave."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccdsl.model.affine import ABSENT, Form, combine

Product = tuple[float, Form, Form]  # a weight and two factors
_ROUNDING = 1e-12  # of an eigenvalue, when the diagonal is one
_MOST_VARIABLES = 3000


@dataclass(frozen=True, eq=False)
class Squares:
    """`sign * (the sum of the squares of the roots) + rest`."""

    sign: float
    roots: list[Form]
    rest: Form


def as_squares(products: Sequence[Product]) -> Squares | None:
    """None if the quadratic is indefinite."""
    sign = 1.0 if products[0][0] > 0 else -1.0
    if all(left == right and sign * weight > 0 for weight, left, right in products):
        return Squares(sign, [combine([(abs(weight) ** 0.5, left)]) for weight, left, _ in products], {})
    variables = sorted({variable for _, left, right in products for variable in (*left, *right)} - {ABSENT})
    if len(variables) > _MOST_VARIABLES:
        return None
    place = {variable: position for position, variable in enumerate([*variables, ABSENT])}
    matrix = np.zeros((len(place), len(place)))
    for weight, left, right in products:
        columns, values = [place[variable] for variable in right], weight * np.array(list(right.values()))
        for variable, coefficient in left.items():
            matrix[place[variable], columns] += coefficient * values
    matrix = (matrix + matrix.T) / 2
    rest = dict(zip(place, [*(2 * matrix[-1, :-1]).tolist(), float(matrix[-1, -1])], strict=True))

    sign = 1.0 if np.trace(matrix[:-1, :-1]) >= 0 else -1.0
    curved = sign * matrix[:-1, :-1]
    used = np.flatnonzero(curved.any(axis=0))
    curved = curved[np.ix_(used, used)]
    if np.any(np.diag(curved) <= 0):
        return None
    unit = np.sqrt(np.diag(curved))
    eigenvalues, vectors = np.linalg.eigh(curved / np.outer(unit, unit))
    if np.any(eigenvalues < -_ROUNDING * len(used)):
        return None
    kept = eigenvalues > np.finfo(float).eps * len(used)
    factor = (vectors[:, kept] * np.sqrt(eigenvalues[kept])).T * unit
    ids = [variables[position] for position in used]
    roots = [dict(zip(ids, row, strict=True)) for row in factor.tolist()]
    return Squares(sign, roots, {variable: value for variable, value in rest.items() if value})

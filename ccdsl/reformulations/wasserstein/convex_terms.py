"""Splits an inequality into an affine part less convex terms in xi (Gu and Wang, propositions 2 to 5)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ABSENT, Linear, Rows
from ccdsl.model.shapes import Largest, Root, Shape, affine_of, factor_of, matrix_of, root_of, weighted
from ccdsl.reformulations.base import Context, NotApplicable

REWRITING_HINT = "write `abs(a) <= b` as `-b <= a <= b`, and `max(a, b) <= c` as two inequalities"


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The random variables `ids` are `centre + unit * z`."""

    ids: Ints
    centre: Floats
    unit: float

    def take(self, columns: Ints) -> Coordinates:
        return Coordinates(self.ids[columns], self.centre[columns], self.unit)


@dataclass(frozen=True, eq=False)
class ConvexTerm:
    """A weight times the maximum entry, the Euclidean norm or the squared norm of `matrix @ [z, 1]`.

    A `form` is the quadratic form `z @ W @ z` instead, and has a weight for each entry of W.
    """

    kind: Literal["max", "norm", "square", "form"]
    matrix: Floats

    @property
    def weight_count(self) -> int:
        return (self.matrix.shape[1] - 1) ** 2 if self.kind == "form" else 1


def split_inequality(
    inequality: Rows, name: str, shapes: Mapping[int, Shape | None], coordinates: Coordinates, context: Context
) -> tuple[Linear, tuple[ConvexTerm, ...]]:
    """The coefficients, the constant and the weights of the convex terms, end to end; and those terms."""
    derived, place = context.model.randomness.derived, (coordinates.ids, coordinates.centre, coordinates.unit)
    plain = ~np.isin(inequality.random, list(derived))
    size, random = len(coordinates.ids), inequality.random[plain]
    column = np.where(random == ABSENT, size, np.searchsorted(coordinates.ids, random))
    raw = Linear.from_terms(size + 1, column, inequality.variable[plain], inequality.coefficient[plain])
    affine = Linear.stack([raw[:size] * coordinates.unit, raw.combined(np.append(coordinates.centre, 1.0)[None])])
    convex_terms: list[tuple[ConvexTerm, Linear]] = []
    quadratic = np.zeros(len(plain), bool)
    for random_id in np.unique(inequality.random[~plain]).tolist():
        terms, shape = inequality.random == random_id, shapes[random_id]
        if isinstance(shape, dict):
            quadratic |= terms
            continue
        variables = inequality.variable[terms]
        weight = Linear.from_terms(1, np.zeros(len(variables), int), variables, -inequality.coefficient[terms])
        if isinstance(shape, Largest):
            pieces = np.array([affine_of(piece, *place) for piece in shape.pieces])
            convex_terms.append(_normalised("max", pieces, weight * shape.factor))
        elif isinstance(shape, Root) and (factor := root_of(shape, *place)) is not None:
            convex_terms.append(_normalised("norm", factor, weight))
        else:
            text = context.model.randomness.name(random_id)
            raise NotApplicable(f"`{text}` is not a quadratic, a Euclidean norm, or `abs`, `max` or `min` of sums")
        if convex_terms[-1][1].bounds(context.lower, context.upper)[1][0] <= 0:
            raise _wrong_curvature(name)
    curvatures = {}
    for variable in np.unique(inequality.variable[quadratic]).tolist():
        terms = quadratic & (inequality.variable == variable)
        parts = [shapes[random_id] for random_id in inequality.random[terms].tolist()]
        polynomial = weighted(parts, inequality.coefficient[terms].tolist())
        assert isinstance(polynomial, dict)
        matrix = matrix_of(polynomial, *place)
        affine += _variable(variable).combined(np.append(2 * matrix[-1, :-1], matrix[-1, -1])[:, None])
        curvatures[variable] = -matrix[:-1, :-1]
    convex_terms += _quadratic_terms(curvatures, name, context)
    return Linear.stack([affine, *(weight for _, weight in convex_terms)]), tuple(term for term, _ in convex_terms)


def _variable(variable: int) -> Linear:
    return Linear.from_terms(1, np.zeros(1, int), np.array([variable]), np.ones(1))


def _normalised(kind: Literal["max", "norm", "square"], matrix: Floats, weight: Linear) -> tuple[ConvexTerm, Linear]:
    size = float(np.abs(matrix[:, :-1]).max(initial=0.0)) or 1.0
    return ConvexTerm(kind, matrix / size), weight * (size**2 if kind == "square" else size)


def _quadratic_terms(curvatures: dict[int, Floats], name: str, context: Context) -> Iterator[tuple[ConvexTerm, Linear]]:
    """Squared norms if each variable's sign makes its own part convex; else one form, for a semidefinite cone."""
    lower, upper = np.append(context.lower, 1.0), np.append(context.upper, 1.0)  # ABSENT reads the last
    curvatures = {variable: matrix for variable, matrix in curvatures.items() if matrix.any()}
    signs = {variable: float(lower[variable] >= 0) - float(upper[variable] <= 0) for variable in curvatures}
    factors = {j: factor_of(signs[j] * matrix) if signs[j] else None for j, matrix in curvatures.items()}
    squares = {variable: factor for variable, factor in factors.items() if factor is not None}
    if len(squares) == len(factors):
        for variable, factor in squares.items():
            yield _normalised("square", np.pad(factor, ((0, 0), (0, 1))), _variable(variable) * signs[variable])
        return
    concave = (signs[j] and factor_of(-signs[j] * matrix) is not None for j, matrix in curvatures.items())
    if list(curvatures) == [ABSENT] or all(concave):
        raise _wrong_curvature(name)
    if context.model.variables.integer.any():
        raise NotApplicable(f"`{name}` needs a semidefinite cone, which no solver takes with integer variables")
    entries = np.column_stack([matrix.ravel() for matrix in curvatures.values()])
    form = ConvexTerm("form", np.zeros((0, len(next(iter(curvatures.values()))) + 1)))
    yield form, Linear.stack([_variable(variable) for variable in curvatures]).combined(entries)


def _wrong_curvature(name: str) -> NotApplicable:
    reason = f"in `{name}` the larger side must be convex in the random variables, and the smaller side concave"
    return NotApplicable(reason, hint=REWRITING_HINT)

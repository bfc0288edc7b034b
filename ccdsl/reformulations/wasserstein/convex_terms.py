"""The convex functions of the random numbers that a row `<= 0` may subtract (Gu and Wang, propositions 2 to 5)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ABSENT, Linear, Rows
from ccdsl.model.shapes import Largest, Root, Shape, affine_of, factor_of, matrix_of, root_of, weighted
from ccdsl.reformulations.base import Context, NotApplicable


@dataclass(frozen=True, eq=False)
class Chart:
    """The random numbers `ids` are `centre + unit * z`."""

    ids: Ints
    centre: Floats
    unit: float

    def take(self, columns: Ints) -> Chart:
        return Chart(self.ids[columns], self.centre[columns], self.unit)


@dataclass(frozen=True, eq=False)
class ConvexTerm:
    """A weight times the largest entry, the length or the squared length of `matrix @ [z, 1]`.

    A `form` is `z @ W @ z` instead, and has a weight for each entry of W.
    """

    kind: Literal["largest", "length", "square", "form"]
    matrix: Floats

    @property
    def weights(self) -> int:
        return (self.matrix.shape[1] - 1) ** 2 if self.kind == "form" else 1


def read_row(
    row: Rows, name: str, shapes: Mapping[int, Shape | None], chart: Chart, context: Context
) -> tuple[Linear, tuple[ConvexTerm, ...]]:
    """The row's loadings, its constant and the weights of its bends, end to end; and the bends."""
    derived, place = context.model.randomness.derived, (chart.ids, chart.centre, chart.unit)
    plain = ~np.isin(row.random, list(derived))
    size, random = len(chart.ids), row.random[plain]
    slot = np.where(random == ABSENT, size, np.searchsorted(chart.ids, random))
    raw = Linear.from_terms(size + 1, slot, row.variable[plain], row.coefficient[plain])
    affine = Linear.stack([raw[:size] * chart.unit, raw.combined(np.append(chart.centre, 1.0)[None])])
    convex_terms: list[tuple[ConvexTerm, Linear]] = []
    quadratic = np.zeros(len(plain), bool)
    for number in np.unique(row.random[~plain]).tolist():
        own, shape = row.random == number, shapes[number]
        if isinstance(shape, dict):
            quadratic |= own
            continue
        weight = Linear.from_terms(1, 0 * row.row[own], row.variable[own], -row.coefficient[own])
        if isinstance(shape, Largest):
            pieces = np.array([affine_of(piece, *place) for piece in shape.pieces])
            convex_terms.append(_normalised("largest", pieces, weight * shape.factor))
        elif isinstance(shape, Root) and (factor := root_of(shape, *place)) is not None:
            convex_terms.append(_normalised("length", factor, weight))
        else:
            text = context.model.randomness.name(number)
            raise NotApplicable(f"`{text}` is not a quadratic, a Euclidean norm, or `abs`, `max` or `min` of sums")
        if convex_terms[-1][1].bounds(context.lower, context.upper)[1][0] <= 0:
            raise _wrong_way(name)
    curvatures = {}
    for variable in np.unique(row.variable[quadratic]).tolist():
        own = quadratic & (row.variable == variable)
        polynomial = weighted([shapes[number] for number in row.random[own].tolist()], row.coefficient[own].tolist())
        assert isinstance(polynomial, dict)
        matrix = matrix_of(polynomial, *place)
        affine += _factor(variable).combined(np.append(2 * matrix[-1, :-1], matrix[-1, -1])[:, None])
        curvatures[variable] = -matrix[:-1, :-1]
    convex_terms += _quadratic_bends(curvatures, name, context)
    return Linear.stack([affine, *(weight for _, weight in convex_terms)]), tuple(bend for bend, _ in convex_terms)


def _factor(variable: int) -> Linear:
    return Linear.from_terms(1, np.zeros(1, int), np.array([variable]), np.ones(1))


def _normalised(
    kind: Literal["largest", "length", "square"], matrix: Floats, weight: Linear
) -> tuple[ConvexTerm, Linear]:
    size = float(np.abs(matrix[:, :-1]).max(initial=0.0)) or 1.0
    return ConvexTerm(kind, matrix / size), weight * (size**2 if kind == "square" else size)


def _quadratic_bends(curvatures: dict[int, Floats], name: str, context: Context) -> Iterator[tuple[ConvexTerm, Linear]]:
    """Squares, where each variable's own part is convex by its sign. Else one form, which needs a semidefinite cone."""
    lower, upper = np.append(context.lower, 1.0), np.append(context.upper, 1.0)  # ABSENT reads the last
    curvatures = {variable: matrix for variable, matrix in curvatures.items() if matrix.any()}
    signs = {variable: float(lower[variable] >= 0) - float(upper[variable] <= 0) for variable in curvatures}
    factors = {own: factor_of(signs[own] * matrix) if signs[own] else None for own, matrix in curvatures.items()}
    squares = {variable: factor for variable, factor in factors.items() if factor is not None}
    if len(squares) == len(factors):
        for variable, factor in squares.items():
            yield _normalised("square", np.pad(factor, ((0, 0), (0, 1))), _factor(variable) * signs[variable])
        return
    concave = (signs[own] and factor_of(-signs[own] * matrix) is not None for own, matrix in curvatures.items())
    if list(curvatures) == [ABSENT] or all(concave):
        raise _wrong_way(name)
    if context.model.variables.integer.any():
        raise NotApplicable(f"`{name}` needs a semidefinite cone, which no solver takes with integer variables")
    entries = np.column_stack([matrix.ravel() for matrix in curvatures.values()])
    form = ConvexTerm("form", np.zeros((0, len(next(iter(curvatures.values()))) + 1)))
    yield form, Linear.stack([_factor(variable) for variable in curvatures]).combined(entries)


def _wrong_way(name: str) -> NotApplicable:
    reason = f"in `{name}` the larger side must be convex in the random numbers, and the smaller side concave"
    return NotApplicable(reason, hint="write `abs(a) <= b` as `-b <= a <= b`, and `max(a, b) <= c` as two rows")

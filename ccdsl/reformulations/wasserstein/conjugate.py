"""The most that a row can gain by moving an observation, when each unit of distance has a price.

By duality that is the least total of some linear bounds, one for each bend and each wall, whose slopes bring the
row's loadings within the price (Mohajerin Esfahani and Kuhn's theorem 4.2, which is Gu and Wang's theorem 1). Any
choice of the bounds is valid, so the solver's choice is safe.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.wasserstein.convex_terms import ConvexTerm
from ccdsl.reformulations.wasserstein.event import Row

Bound = tuple[Linear, Linear]  # for each observation: a value there, and a slope for each column


def norms_at_most(builder: Builder, vectors: Linear, limits: Linear, order: float) -> None:
    """`vectors` holds a vector for each limit, end to end."""
    owner = np.repeat(np.arange(len(limits)), len(vectors) // len(limits))
    if order == 2 and len(vectors) > len(limits):
        builder.norm_at_most(vectors, owner, limits)
        return
    sizes = limits[owner]
    if order == 1 and len(vectors) > len(limits):
        sizes = builder.variables(len(vectors), 0.0)
        builder.at_most_zero(sizes.sum_by(owner, len(limits)) - limits)
    builder.at_most_zero(Linear.stack([vectors - sizes, -vectors - sizes]))


def worst_values(builder: Builder, row: Row, price: Linear, copies: Linear | None) -> Linear:
    """For each observation, a bound on the row less the price of the move, over the whole support.

    `copies` holds the row's terms once for each observation, if they have recourse variables.
    """
    ball, (count, size) = row.ball, row.ball.table.shape
    shared = not (row.convex_terms or row.has_support) and (copies is None or row.loadings.is_constant().all())
    if shared:
        norms_at_most(builder, row.loadings, price, ball.dual_norm)
        if copies is None:
            return row.values
    terms = row.terms[np.tile(np.arange(len(row.terms)), count)] if copies is None else copies

    def part(first: int, length: int) -> Linear:
        return terms[(np.arange(count)[:, None] * len(row.terms) + first + np.arange(length)).ravel()]

    slopes = part(0, size)
    values = _dots(slopes, ball.table) + part(size, 1)
    if shared:
        return values
    bounds, first = list(_support_bounds(builder, row)), size + 1
    for bend in row.convex_terms:
        bounds.append(_bend_bound(builder, bend, part(first, bend.weights), ball.table))
        first += bend.weights
    for value, slope in bounds:
        values, slopes = values + value, slopes + slope
    norms_at_most(builder, slopes, price[np.zeros(count, int)], ball.dual_norm)
    return values


def _owners(count: int, length: int) -> Ints:
    return np.repeat(np.arange(count), length)


def _dots(vectors: Linear, others: Floats) -> Linear:
    return (vectors * others.ravel()).sum_by(_owners(*others.shape), len(others))


def _less(multipliers: Linear, matrix: Floats, table: Floats) -> Bound:
    """The function `-multipliers @ matrix @ [z, 1]`."""
    slopes = multipliers.combined(sparse.kron(sparse.eye_array(len(table)), sparse.csr_array(-matrix[:, :-1].T)))
    return _dots(multipliers, -(table @ matrix[:, :-1].T + matrix[:, -1])), slopes


def _support_bounds(builder: Builder, row: Row) -> Iterator[Bound]:
    """On the support, minus any positive multiple of a wall is at least zero."""
    ball, (count, size) = row.ball, row.ball.table.shape
    sides = np.vstack([np.column_stack([np.eye(size), -ball.high]), np.column_stack([-np.eye(size), ball.low])])
    flat = [np.append(wall.slope, wall.constant) for wall in ball.support_constraints if not len(wall.factor)]
    planes = np.vstack([sides[np.isfinite(sides[:, -1])], *flat])
    if len(planes):
        yield _less(builder.variables(count * len(planes), 0.0), planes, ball.table)
    for wall in ball.support_constraints:
        if len(wall.factor):
            weights = builder.variables(count, 0.0)
            yield _less(weights, np.append(wall.slope, wall.constant)[None], ball.table)
            yield _bend_bound(builder, ConvexTerm("square", np.pad(wall.factor, ((0, 0), (0, 1)))), weights, ball.table)


def _bend_bound(builder: Builder, bend: ConvexTerm, weights: Linear, table: Floats) -> Bound:
    if bend.kind == "form":
        return _form_bound(builder, weights, table)
    count, length = len(table), len(bend.matrix)
    multipliers = builder.variables(count * length, 0.0 if bend.kind == "largest" else -np.inf)
    owner = _owners(count, length)
    value, slope = _less(multipliers, bend.matrix, table)
    if bend.kind == "largest":
        builder.equal_to_zero(multipliers.sum_by(owner, count) - weights)
    elif bend.kind == "length":
        builder.norm_at_most(multipliers, owner, weights)
    else:  # -w ||y||^2 <= -u @ y + lift, if ||u||^2 <= 4 w lift
        lift = builder.variables(count, 0.0)
        tails = Linear.stack([multipliers, weights - lift])
        builder.norm_at_most(tails, np.append(owner, np.arange(count)), weights + lift)
        value += lift
    return value, slope


def _form_bound(builder: Builder, weights: Linear, table: Floats) -> Bound:
    """`-z @ W @ z <= -u @ z + lift` for all z, if `[[W, -u/2], [-u/2, lift]]` is semidefinite."""
    count, size = table.shape
    multipliers, lift = builder.variables(count * size), builder.variables(count, 0.0)
    place = np.empty((count, size + 1, size + 1), int)
    place[:, :-1, :-1] = np.arange(len(weights)).reshape(count, size, size)
    place[:, -1, :-1] = place[:, :-1, -1] = len(weights) + np.arange(count * size).reshape(count, size)
    place[:, -1, -1] = len(weights) + count * size + np.arange(count)
    builder.semidefinite(Linear.stack([weights, multipliers * -0.5, lift])[place.ravel()], size + 1)
    return lift - _dots(multipliers, table), -multipliers

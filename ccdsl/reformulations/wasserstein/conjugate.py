"""Conic upper bounds on `sup over the support of g(xi) - multiplier * ||xi - xi_k||`, for each observation xi_k.

By duality the supremum is the least sum of affine bounds, one for each convex term and each support constraint, whose
slopes bring the dual norm of the coefficients within the multiplier (Mohajerin Esfahani and Kuhn's theorem 4.2, which
is Gu and Wang's theorem 1). Any choice of the bounds is valid, so the solver's choice is safe.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.model.distributions import Wasserstein
from ccdsl.program import Builder
from ccdsl.reformulations.wasserstein.convex_terms import ConvexTerm
from ccdsl.reformulations.wasserstein.event import WassersteinInequality

AffineBound = tuple[Linear, Linear]  # for each observation: the value there, and a slope for each column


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


def worst_values(
    builder: Builder, inequality: WassersteinInequality, multiplier: Linear, copies: Linear | None
) -> Linear:
    """The bound for each observation.

    `copies` holds the inequality's terms once for each observation, if they have recourse variables.
    """
    ambiguity_set, (count, size) = inequality.ambiguity_set, inequality.ambiguity_set.table.shape
    fixed = copies is None or inequality.has_constant_coefficients
    shared = fixed and not (inequality.convex_terms or inequality.has_support)
    if shared:
        norms_at_most(builder, inequality.coefficients, multiplier, ambiguity_set.dual_norm)
        if copies is None:
            return inequality.values
    terms = inequality.terms[np.tile(np.arange(len(inequality.terms)), count)] if copies is None else copies

    def part(first: int, length: int) -> Linear:
        return terms[(np.arange(count)[:, None] * len(inequality.terms) + first + np.arange(length)).ravel()]

    slopes = part(0, size)
    values = _dots(slopes, ambiguity_set.table) + part(size, 1)
    if shared:
        return values
    bounds, first = list(_support_bounds(builder, ambiguity_set)), size + 1
    for term in inequality.convex_terms:
        bounds.append(_convex_term_bound(builder, term, part(first, term.weight_count), ambiguity_set.table))
        first += term.weight_count
    for value, slope in bounds:
        values, slopes = values + value, slopes + slope
    norms_at_most(builder, slopes, multiplier[np.zeros(count, int)], ambiguity_set.dual_norm)
    return values


def _dots(vectors: Linear, others: Floats) -> Linear:
    return (vectors * others.ravel()).sum_by(np.repeat(np.arange(len(others)), others.shape[1]), len(others))


def _negated_affine(multipliers: Linear, matrix: Floats, table: Floats) -> AffineBound:
    """The affine function `-multipliers @ matrix @ [z, 1]`."""
    slopes = multipliers.combined(sparse.kron(sparse.eye_array(len(table)), sparse.csr_array(-matrix[:, :-1].T)))
    return _dots(multipliers, -(table @ matrix[:, :-1].T + matrix[:, -1])), slopes


def _support_bounds(builder: Builder, ambiguity_set: Wasserstein) -> Iterator[AffineBound]:
    """On the support, minus any nonnegative multiple of a support constraint is at least zero."""
    table, constraints = ambiguity_set.table, ambiguity_set.support_constraints
    count, axes = len(table), np.eye(table.shape[1])
    box = np.vstack([np.column_stack([axes, -ambiguity_set.high]), np.column_stack([-axes, ambiguity_set.low])])
    linear = [np.append(plane.slope, plane.constant) for plane in constraints if not len(plane.factor)]
    planes = np.vstack([box[np.isfinite(box[:, -1])], *linear])
    if len(planes):
        yield _negated_affine(builder.variables(count * len(planes), 0.0), planes, table)
    for constraint in constraints:
        if len(constraint.factor):
            weights = builder.variables(count, 0.0)
            square = ConvexTerm("square", np.pad(constraint.factor, ((0, 0), (0, 1))))
            yield _negated_affine(weights, np.append(constraint.slope, constraint.constant)[None], table)
            yield _convex_term_bound(builder, square, weights, table)


def _convex_term_bound(builder: Builder, term: ConvexTerm, weights: Linear, table: Floats) -> AffineBound:
    if term.kind == "form":
        return _form_bound(builder, weights, table)
    count, length = len(table), len(term.matrix)
    multipliers = builder.variables(count * length, 0.0 if term.kind == "max" else -np.inf)
    owner = np.repeat(np.arange(count), length)
    value, slope = _negated_affine(multipliers, term.matrix, table)
    if term.kind == "max":
        builder.equal_to_zero(multipliers.sum_by(owner, count) - weights)
    elif term.kind == "norm":
        builder.norm_at_most(multipliers, owner, weights)
    else:  # -w ||y||^2 <= -u @ y + lift, if ||u||^2 <= 4 w lift
        lift = builder.variables(count, 0.0)
        vectors = Linear.stack([multipliers, weights - lift])
        builder.norm_at_most(vectors, np.append(owner, np.arange(count)), weights + lift)
        value += lift
    return value, slope


def _form_bound(builder: Builder, weights: Linear, table: Floats) -> AffineBound:
    """`-z @ W @ z <= -u @ z + lift` for all z, if `[[W, -u/2], [-u/2, lift]]` is semidefinite."""
    count, size = table.shape
    multipliers, lift = builder.variables(count * size), builder.variables(count, 0.0)
    place = np.empty((count, size + 1, size + 1), int)
    place[:, :-1, :-1] = np.arange(len(weights)).reshape(count, size, size)
    place[:, -1, :-1] = place[:, :-1, -1] = len(weights) + np.arange(count * size).reshape(count, size)
    place[:, -1, -1] = len(weights) + count * size + np.arange(count)
    builder.semidefinite(Linear.stack([weights, multipliers * -0.5, lift])[place.ravel()], size + 1)
    return lift - _dots(multipliers, table), -multipliers

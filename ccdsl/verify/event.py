"""A chance constraint at a fixed point: inequalities `loadings . xi + constant <= 0`, in independent groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, sum_by
from ccdsl.model import ABSENT, ChanceConstraint, Model, Randomness, Rows
from ccdsl.model.expressions import randoms_of_each
from ccdsl.verify.linearise import linearise
from ccdsl.verify.properties import RandomProperties, properties_of, row_norms, touches
from ccdsl.verify.tolerances import CANCELLED, CERTAIN, NEAR_TIE, ROUNDING, atom_allowance


@dataclass(frozen=True, eq=False)
class Event:
    """The inequalities whose truth depends on the outcome, sorted by group. An entry's groups are independent.

    Each inequality is a row of `loadings`. An entry is one member of the indexed chance constraint.
    """

    randomness: Randomness
    properties: RandomProperties
    point: Floats
    written: Rows  # all the inequalities of the constraint, as the model has them
    origin: Ints  # of each inequality, in `written`
    loadings: sparse.csr_array  # the coefficients of the random variables
    constant: Floats  # less the allowance at an atom; plus it, if a tie fails
    size: Floats  # of the terms in `constant`
    nonlinear: Bools  # not affine in the random variables: `loadings` then only marks those that it uses
    strict: Bools
    group: Ints  # of each inequality
    entry: Ints  # of each group, ascending
    impossible: Bools  # entries with an inequality that fails whatever the outcome
    ambiguous: Bools  # entries that use `moments` or `bounded`, even in an inequality that is not here
    recourse: Bools  # entries with a recourse variable; none of their inequalities is here

    def groups_with(self, flags: Bools) -> Bools:
        """Which groups depend on a flagged random variable, even through derived ones. Flags cover whole blocks."""
        through = touches(self.properties.blocks, flags)
        return any_by(self.group, touches(self.loadings, through), len(self.entry))

    def rows_of(self, group: int) -> Ints:
        return np.arange(*np.searchsorted(self.group, [group, group + 1]))


def event_at(model: Model, constraint: ChanceConstraint, point: Floats) -> Event:
    """Fix the decision variables, settle the inequalities that no outcome can change, and group the others."""
    properties, rows = properties_of(model.randomness), constraint.rows
    loadings, constant, size, nonlinear, gross_scale = _affine_parts(rows, point, properties)
    if model.variables.integer.any():
        certain = rows.certain_part()
        size = size - (certain.magnitude(point) - certain.uncertain_size(point, model.variables.integer))
    absolute, centre = abs(loadings), np.nan_to_num(properties.mean, posinf=0.0, neginf=0.0)
    scale, at_centre = absolute @ properties.scale, absolute @ np.abs(centre)

    # Dependent random variables can cancel one another, as under a singular covariance.
    deviation = row_norms(loadings @ properties.factor)
    deterministic = deviation <= CANCELLED * row_norms(absolute @ abs(properties.factor))
    deterministic &= ~touches(loadings, ~properties.has_variance) & ~nonlinear
    value, tolerance = constant + loadings @ centre, CERTAIN * (size + scale) + ROUNDING * at_centre
    holds = value <= tolerance
    net_scale = np.where(touches(loadings, ~properties.has_variance), scale, deviation)
    vanishes = (
        (deterministic | (net_scale < NEAR_TIE * gross_scale)) & ~nonlinear & ~touches(loadings, properties.derived)
    )
    tied = constraint.strict & vanishes & (np.abs(value) <= tolerance + NEAR_TIE * gross_scale)
    undefined = ~np.isfinite(constant + absolute.sum(axis=1)) & ~nonlinear
    fails = np.where(undefined, ~((constant == -np.inf) & np.isfinite(absolute.sum(axis=1))), deterministic & ~holds)
    fails |= tied

    # An inequality that must always hold is tight at the edge of the support, as others are at an atom.
    atomic = touches(loadings, properties.atomic)
    tight = (atomic | (constraint.risk[constraint.owner] == 0)) & ~nonlinear
    direction = np.where(constraint.strict & atomic, -1.0, 1.0)
    constant = constant - np.where(tight, direction * atom_allowance(size + at_centre + scale, scale), 0.0)
    always_holds = (constant + greatest(loadings, properties) <= 0) & ~nonlinear

    recourse = any_by(constraint.owner, rows.have_variables(model.variables.recourse), len(constraint))
    impossible = any_by(constraint.owner, fails, len(constraint)) & ~recourse
    kept = np.flatnonzero(~(deterministic | undefined | always_holds | (impossible | recourse)[constraint.owner]))
    group = linked_groups(abs(loadings[kept]) @ properties.blocks, constraint.owner[kept])
    order = np.argsort(group, kind="stable")
    kept, group = kept[order], group[order]
    return Event(
        randomness=model.randomness,
        properties=properties,
        point=point,
        written=rows,
        origin=kept,
        loadings=loadings[kept],
        constant=constant[kept],
        size=size[kept],
        nonlinear=nonlinear[kept],
        strict=constraint.strict[kept],
        group=group,
        entry=constraint.owner[kept[np.flatnonzero(np.diff(group, prepend=-1))]],
        impossible=impossible,
        ambiguous=any_by(
            constraint.owner, touches(loadings, properties.by_moments | properties.by_range), len(constraint)
        ),
        recourse=recourse,
    )


def term_rows(matrix: sparse.csr_array) -> Ints:
    """The row of each stored value."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def greatest(loadings: sparse.csr_array, properties: RandomProperties) -> Floats:
    """The most that `loadings . xi` can be over the box that holds the support."""
    ends = np.where(loadings.data > 0, properties.high[loadings.indices], properties.low[loadings.indices])
    return sum_by(term_rows(loadings), loadings.data * ends, loadings.shape[0])


def _affine_parts(
    rows: Rows, point: Floats, properties: RandomProperties
) -> tuple[sparse.csr_array, Floats, Floats, Bools, Floats]:
    """Loadings, constants, the constants' sizes, which inequalities are nonlinear, and their uncancelled scales."""
    row, terms, nonlinear = linearise(rows, point)
    count, width = len(rows), len(properties.mean)
    certain = terms.random == ABSENT
    constant = sum_by(row[certain], terms.weight[certain], count)
    size = sum_by(row[certain], terms.size[certain], count)

    varying = ~certain & ~nonlinear[row]
    pairs, pair = np.unique(row[varying].astype(np.int64) * width + terms.random[varying], return_inverse=True)
    row, random = np.divmod(pairs, max(width, 1))
    weight, terms_size = sum_by(pair, terms.weight[varying], len(pairs)), sum_by(pair, terms.size[varying], len(pairs))

    # A random variable that is constant, or whose loading is only noise, is replaced by its mean.
    fixed = properties.has_variance[random] & (properties.scale[random] == 0)
    dropped = (fixed | (np.abs(weight) <= CANCELLED * terms_size)) & np.isfinite(weight)
    mean = np.nan_to_num(properties.mean[random], posinf=0.0, neginf=0.0)
    constant += sum_by(row[dropped], (weight * mean)[dropped], count)
    size += sum_by(row[dropped], (terms_size * np.where(fixed, np.abs(mean), properties.scale[random]))[dropped], count)

    gross_scale = sum_by(row, terms_size * properties.scale[random], count)

    used = randoms_of_each(list(map(rows.expression, np.flatnonzero(nonlinear).tolist())))
    row = np.concatenate(
        [row[~dropped], np.repeat(np.flatnonzero(nonlinear), np.array([len(ids) for ids in used], int))]
    )
    random = np.concatenate([random[~dropped], *used])
    weight = np.concatenate([weight[~dropped], np.ones(sum(map(len, used)))])
    loadings = sparse.csr_array((weight, (row, random)), shape=(count, width))
    loadings.sort_indices()
    return loadings, np.where(nonlinear, 0.0, constant), size, nonlinear, gross_scale


def linked_groups(blocks: sparse.csr_array, owner: Ints) -> Ints:
    """The group of each inequality, in the order of the entries: those of an entry that blocks link form one."""
    row, count = term_rows(blocks), len(owner)
    shared, node = np.unique(owner[row].astype(np.int64) * blocks.shape[1] + blocks.indices, return_inverse=True)
    if len(shared) == len(node):
        return np.arange(count)
    from scipy.sparse.csgraph import connected_components

    links = sparse.csr_array((np.ones(len(row)), (row, count + node)), shape=(count + len(shared),) * 2)
    _, first, label = np.unique(connected_components(links, directed=False)[1][:count], True, True)
    return np.unique(first[label], return_inverse=True)[1]

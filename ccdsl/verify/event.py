"""A chance family at a fixed point: each row as `loadings . xi + constant <= 0`, in independent groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, sum_by
from ccdsl.model import ABSENT, ChanceConstraint, Model, Randomness, Rows
from ccdsl.model.expressions import randoms_in, variables_in
from ccdsl.verify.linearise import linearise
from ccdsl.verify.numbers import Numbers, numbers_of, row_norms, touches
from ccdsl.verify.tolerances import CANCELLED, CERTAIN, NEAR_TIE, ROUNDING, atom_allowance


@dataclass(frozen=True, eq=False)
class Event:
    """The rows that may go either way, sorted by group. An entry's groups are independent of one another."""

    randomness: Randomness
    numbers: Numbers
    point: Floats
    written: Rows  # the whole family's
    origin: Ints  # of each row, in `written`
    loadings: sparse.csr_array
    constant: Floats  # less the allowance at an atom; plus it, if a tie fails
    size: Floats  # of the terms in `constant`
    curved: Bools  # not affine in the random numbers: `loadings` then only marks those that it uses
    strict: Bools
    group: Ints  # of each row
    entry: Ints  # of each group, ascending
    impossible: Bools  # entries with a row that fails whatever the outcome
    of_family: Bools  # entries that use a `moments` or `bounded` number, even in a row that is not here
    recourse: Bools  # entries with a recourse variable; none of their rows is here

    def groups_with(self, flags: Bools) -> Bools:
        """Which groups depend on a flagged number, also through derived ones. Flags must cover whole blocks."""
        through = touches(self.numbers.blocks, flags)
        return any_by(self.group, touches(self.loadings, through), len(self.entry))

    def rows_of(self, group: int) -> Ints:
        return np.arange(*np.searchsorted(self.group, [group, group + 1]))


def event_at(model: Model, family: ChanceConstraint, point: Floats) -> Event:
    numbers, rows = numbers_of(model.randomness), family.rows
    loadings, constant, size, curved, gross = _reduced(rows, point, numbers)
    if model.variables.integer.any():
        certain = rows.certain_part()
        size = size - (certain.magnitude(point) - certain.uncertain_size(point, model.variables.integer))
    absolute, centre = abs(loadings), np.nan_to_num(numbers.mean, posinf=0.0, neginf=0.0)
    spread, at_centre = absolute @ numbers.spread, absolute @ np.abs(centre)

    # Dependent numbers can cancel one another, as under a singular covariance.
    deviation = row_norms(loadings @ numbers.factor)
    flat = deviation <= CANCELLED * row_norms(absolute @ abs(numbers.factor))
    flat &= ~touches(loadings, ~numbers.has_variance) & ~curved
    value, tolerance = constant + loadings @ centre, CERTAIN * (size + spread) + ROUNDING * at_centre
    flat_holds = value <= tolerance
    net = np.where(touches(loadings, ~numbers.has_variance), spread, deviation)
    vanishes = (flat | (net < NEAR_TIE * gross)) & ~curved & ~touches(loadings, numbers.derived)
    tied = family.strict & vanishes & (np.abs(value) <= tolerance + NEAR_TIE * gross)
    undefined = ~np.isfinite(constant + absolute.sum(axis=1)) & ~curved
    fails = np.where(undefined, ~((constant == -np.inf) & np.isfinite(absolute.sum(axis=1))), flat & ~flat_holds)
    fails |= tied

    # A row that must always hold is tight at the edge of the support, as others are at an atom.
    atomic = touches(loadings, numbers.atomic)
    tight = (atomic | (family.risk[family.owner] == 0)) & ~curved
    side = np.where(family.strict & atomic, -1.0, 1.0)
    constant = constant - np.where(tight, side * atom_allowance(size + at_centre + spread, spread), 0.0)
    always = (constant + greatest(loadings, numbers) <= 0) & ~curved

    recourse = any_by(family.owner, _has_recourse(model, rows), len(family))
    impossible = any_by(family.owner, fails, len(family)) & ~recourse
    kept = np.flatnonzero(~(flat | undefined | always | (impossible | recourse)[family.owner]))
    group = _groups(abs(loadings[kept]) @ numbers.blocks, family.owner[kept])
    order = np.argsort(group, kind="stable")
    kept, group = kept[order], group[order]
    return Event(
        randomness=model.randomness,
        numbers=numbers,
        point=point,
        written=rows,
        origin=kept,
        loadings=loadings[kept],
        constant=constant[kept],
        size=size[kept],
        curved=curved[kept],
        strict=family.strict[kept],
        group=group,
        entry=family.owner[kept[np.flatnonzero(np.diff(group, prepend=-1))]],
        impossible=impossible,
        of_family=any_by(family.owner, touches(loadings, numbers.moments | numbers.bounded), len(family)),
        recourse=recourse,
    )


def term_rows(matrix: sparse.csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def greatest(loadings: sparse.csr_array, numbers: Numbers) -> Floats:
    """The most that `loadings . xi` can be over the box that holds the support."""
    ends = np.where(loadings.data > 0, numbers.high[loadings.indices], numbers.low[loadings.indices])
    return sum_by(term_rows(loadings), loadings.data * ends, loadings.shape[0])


def _reduced(rows: Rows, point: Floats, numbers: Numbers) -> tuple[sparse.csr_array, Floats, Floats, Bools, Floats]:
    """Loadings, constants, the constants' sizes, which rows are curved, and their spreads if nothing cancelled."""
    row, terms, curved = linearise(rows, point)
    count, width = len(rows), len(numbers.mean)
    certain = terms.random == ABSENT
    constant = sum_by(row[certain], terms.weight[certain], count)
    size = sum_by(row[certain], terms.size[certain], count)

    varying = ~certain & ~curved[row]
    pairs, pair = np.unique(row[varying].astype(np.int64) * width + terms.random[varying], return_inverse=True)
    row, random = np.divmod(pairs, max(width, 1))
    weight, terms_size = sum_by(pair, terms.weight[varying], len(pairs)), sum_by(pair, terms.size[varying], len(pairs))

    # A number without spread, or whose loading is only noise, stands at its mean.
    fixed = numbers.has_variance[random] & (numbers.spread[random] == 0)
    dropped = (fixed | (np.abs(weight) <= CANCELLED * terms_size)) & np.isfinite(weight)
    mean = np.nan_to_num(numbers.mean[random], posinf=0.0, neginf=0.0)
    constant += sum_by(row[dropped], (weight * mean)[dropped], count)
    size += sum_by(row[dropped], (terms_size * np.where(fixed, np.abs(mean), numbers.spread[random]))[dropped], count)

    gross = sum_by(row, terms_size * numbers.spread[random], count)

    used = [randoms_in([rows.expression(curve)]) for curve in np.flatnonzero(curved).tolist()]
    row = np.concatenate([row[~dropped], np.repeat(np.flatnonzero(curved), np.array([len(ids) for ids in used], int))])
    random = np.concatenate([random[~dropped], *used])
    weight = np.concatenate([weight[~dropped], np.ones(sum(map(len, used)))])
    loadings = sparse.csr_array((weight, (row, random)), shape=(count, width))
    loadings.sort_indices()
    return loadings, np.where(curved, 0.0, constant), size, curved, gross


def _has_recourse(model: Model, rows: Rows) -> Bools:
    recourse = np.append(model.variables.recourse, False)  # ABSENT reads the last
    found = any_by(rows.row, recourse[rows.variable], len(rows))
    if recourse.any():
        for row, root in rows.nonlinear.items():
            found[row] |= recourse[variables_in([root])].any()
    return found


def _groups(blocks: sparse.csr_array, owner: Ints) -> Ints:
    """Rows of one entry that share a block, directly or through other rows, get one number. Numbers follow entries."""
    row, count = term_rows(blocks), len(owner)
    shared, node = np.unique(owner[row].astype(np.int64) * blocks.shape[1] + blocks.indices, return_inverse=True)
    if len(shared) == len(node):
        return np.arange(count)
    from scipy.sparse.csgraph import connected_components

    links = sparse.csr_array((np.ones(len(row)), (row, count + node)), shape=(count + len(shared),) * 2)
    _, first, label = np.unique(connected_components(links, directed=False)[1][:count], True, True)
    return np.unique(first[label], return_inverse=True)[1]

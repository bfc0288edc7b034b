"""Which rows of a joint constraint are independent of which, worked out from the model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, members, sum_by
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.individual.inequalities import AffineInequalities


@dataclass(frozen=True, eq=False)
class IndependentGroups:
    """Groups of rows. The groups' probabilities are multiplied; within a group the rows' risks are added."""

    of_row: Ints
    entry: Ints  # per factor
    lossless: Bools  # per factor: one row, or the two sides of one range, which cannot fail together

    def equal_allocation(self, risk: Floats) -> Floats:
        """The risk of each row when factors share alike, and the rows of a factor too. `risk` is per entry."""
        siblings = np.bincount(self.entry)[self.entry]
        whole = risk[self.entry]
        per_factor = np.where(siblings == 1, whole, -np.expm1(np.log1p(-whole) / siblings))
        return (per_factor / np.bincount(self.of_row))[self.of_row]

    def risk_of(self, shares: Floats, count: int) -> Floats:
        """The risk of each of `count` entries when its rows have these."""
        used = np.minimum(sum_by(self.of_row, shares, len(self.entry)), 1 - 1e-16)
        return -np.expm1(sum_by(self.entry, np.log1p(-used), count))

    def filled(self, shares: Floats, risk: Floats) -> Floats:
        """The shares, scaled so that each entry uses all of its risk and no more."""
        entry = self.entry[self.of_row]
        count = np.bincount(entry, minlength=len(risk))
        total = np.maximum(sum_by(entry, shares, len(risk)), 1e-300)
        low, high = risk / total, -np.log1p(-risk) / total
        for _ in range(50):
            middle = (low + high) / 2
            fits = self.risk_of(shares * middle[entry], len(risk)) <= risk
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return np.where(count[entry] == 1, risk[entry], shares * low[entry])

    def costs(self, shares: Floats, options: Floats) -> Floats:
        """What `-ln(1 - risk)` of the entry gains if one row takes an option; to first order in a factor of several."""
        left = 1 - sum_by(self.of_row, shares, len(self.entry))[self.of_row]
        alone = np.bincount(self.of_row)[self.of_row] == 1
        return np.where(alone, np.log1p(-shares) - np.log1p(-options), (options - shares) / left)


def independent_groups(rows: AffineInequalities, combine: str | None) -> IndependentGroups:
    individual = len(np.unique(rows.entry)) == len(rows)
    group = rows.entry if individual or combine == "union" else _linked_rows(rows)
    _, first, of_row = np.unique(group, return_index=True, return_inverse=True)
    sizes = np.bincount(of_row)
    lossless = sizes == 1
    pairs = np.flatnonzero(sizes == 2)
    if len(pairs):
        second = np.argsort(of_row, kind="stable")[np.cumsum(sizes)[pairs] - 1]
        lossless[pairs] = _opposite(rows, first[pairs], second)
    if combine == "product" and not lossless.all():
        shared = _most_shared_slot(rows, np.flatnonzero(of_row == np.argmin(lossless)))
        raise NotApplicable(
            f"its rows are not independent: more than one depends on {rows.describe(shared)}",
            np.unique(rows.entry[first[~lossless]]),
            "`combine = union` holds for any dependence",
        )
    return IndependentGroups(of_row, rows.entry[first], lossless)


def _slot_blocks(rows: AffineInequalities) -> tuple[Ints, Ints]:
    """Pairs of a slot and an independent block that its random number comes from."""
    randomness = rows.context.model.randomness
    slots, blocks = [np.flatnonzero(~rows.derived)], [randomness.block_of[rows.random[~rows.derived]]]
    for slot in np.flatnonzero(rows.derived):
        blocks.append(np.unique(randomness.block_of[randomness.underlying(rows.random[[slot]])]))
        slots.append(np.full(len(blocks[-1]), slot))
    return np.concatenate(slots), np.concatenate(blocks)


def _linked_rows(rows: AffineInequalities) -> Ints:
    """A label per row, equal for rows of one entry that are linked by shared blocks."""
    from scipy.sparse.csgraph import connected_components

    slots, blocks = _slot_blocks(rows)
    row = rows.row[slots]
    keys, node = np.unique(rows.entry[row] * rows.context.model.randomness.count + blocks, return_inverse=True)
    size = len(rows) + len(keys)
    graph = sparse.csr_array((np.ones(len(row)), (row, len(rows) + node)), shape=(size, size))
    return connected_components(graph, directed=False)[1][: len(rows)]


def _most_shared_slot(rows: AffineInequalities, group: Ints) -> int:
    slots, blocks = _slot_blocks(rows)
    inside = np.isin(rows.row[slots], group)
    _, first = np.unique(np.column_stack([rows.row[slots], blocks])[inside], axis=0, return_index=True)
    slots, blocks = slots[inside][first], blocks[inside][first]
    return int(slots[np.argmax(blocks == np.argmax(np.bincount(blocks)))])


def _opposite(rows: AffineInequalities, first: Ints, second: Ints) -> Bools:
    """Whether the random part of each first row is minus that of the second."""
    opposite = rows.slot_counts[first] == rows.slot_counts[second]
    (left, pair), (right, _) = members(rows.row, first[opposite]), members(rows.row, second[opposite])
    residue = rows.loading[left] + rows.loading[right]
    differs = (rows.random[left] != rows.random[right]) | ~residue.is_constant() | (residue.offset != 0)
    opposite[opposite] = ~any_by(pair, differs, int(opposite.sum()))
    return opposite

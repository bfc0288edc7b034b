"""Partitions the inequalities of a joint chance constraint into independent groups."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, members, sum_by
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.individual.inequalities import AffineInequalities


@dataclass(frozen=True, eq=False)
class IndependentGroups:
    """The probabilities of the groups multiply. Within a group, Bonferroni's inequality adds the risks."""

    of_inequality: Ints  # per inequality: its group
    entry: Ints  # per group
    lossless: Bools  # per group: it is one inequality or the two sides of a range, so its risks add up exactly

    def equal_allocation(self, risk: Floats) -> Floats:
        """Equal risks for the groups of an entry, and for the inequalities of a group. `risk` is per entry."""
        siblings = np.bincount(self.entry)[self.entry]
        whole = risk[self.entry]
        per_group = np.where(siblings == 1, whole, -np.expm1(np.log1p(-whole) / siblings))
        return (per_group / np.bincount(self.of_inequality))[self.of_inequality]

    def risk_of(self, allocation: Floats, count: int) -> Floats:
        """The risk of each of `count` entries under this allocation."""
        used = np.minimum(sum_by(self.of_inequality, allocation, len(self.entry)), 1 - 1e-16)
        return -np.expm1(sum_by(self.entry, np.log1p(-used), count))

    def filled(self, allocation: Floats, risk: Floats) -> Floats:
        """The allocation, scaled so that each entry uses exactly its risk."""
        entry = self.entry[self.of_inequality]
        count = np.bincount(entry, minlength=len(risk))
        total = np.maximum(sum_by(entry, allocation, len(risk)), 1e-300)
        low, high = risk / total, -np.log1p(-risk) / total
        for _ in range(50):
            middle = (low + high) / 2
            fits = self.risk_of(allocation * middle[entry], len(risk)) <= risk
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return np.where(count[entry] == 1, risk[entry], allocation * low[entry])

    def costs(self, allocation: Floats, options: Floats) -> Floats:
        """The change in an entry's `-ln(1 - risk)` if one inequality takes an option; linearised in a larger group."""
        left = 1 - sum_by(self.of_inequality, allocation, len(self.entry))[self.of_inequality]
        alone = np.bincount(self.of_inequality)[self.of_inequality] == 1
        return np.where(alone, np.log1p(-allocation) - np.log1p(-options), (options - allocation) / left)


def independent_groups(inequalities: AffineInequalities, combine: str | None) -> IndependentGroups:
    """The finest partition; one group for each entry under `combine = union`. `product` refuses dependence."""
    individual = len(np.unique(inequalities.entry)) == len(inequalities)
    group = inequalities.entry if individual or combine == "union" else _connected_components(inequalities)
    _, first, of_inequality = np.unique(group, return_index=True, return_inverse=True)
    sizes = np.bincount(of_inequality)
    lossless = sizes == 1
    pairs = np.flatnonzero(sizes == 2)
    if len(pairs):
        second = np.argsort(of_inequality, kind="stable")[np.cumsum(sizes)[pairs] - 1]
        lossless[pairs] = _opposite(inequalities, first[pairs], second)
    if combine == "product" and not lossless.all():
        shared = _most_shared_term(inequalities, np.flatnonzero(of_inequality == np.argmin(lossless)))
        raise NotApplicable(
            f"its inequalities are not independent: more than one depends on {inequalities.describe(shared)}",
            np.unique(inequalities.entry[first[~lossless]]),
            "`combine = union` holds for any dependence",
        )
    return IndependentGroups(of_inequality, inequalities.entry[first], lossless)


def _term_blocks(inequalities: AffineInequalities) -> tuple[Ints, Ints]:
    """Pairs of a term and an independent block that its random variable depends on."""
    randomness = inequalities.context.model.randomness
    primary = np.flatnonzero(~inequalities.derived)
    derived = np.flatnonzero(inequalities.derived)
    behind = [sorted(randomness.blocks_behind[number]) for number in inequalities.random[derived].tolist()]
    terms = np.append(primary, np.repeat(derived, list(map(len, behind))))
    return terms, np.append(randomness.block_of[inequalities.random[primary]], np.fromiter(chain(*behind), int))


def _connected_components(inequalities: AffineInequalities) -> Ints:
    """A label per inequality, equal for inequalities of one entry that are connected by shared blocks."""
    from scipy.sparse.csgraph import connected_components

    terms, blocks = _term_blocks(inequalities)
    row, count = inequalities.row[terms], inequalities.context.model.randomness.count
    keys, node = np.unique(inequalities.entry[row] * count + blocks, return_inverse=True)
    size = len(inequalities) + len(keys)
    graph = sparse.csr_array((np.ones(len(row)), (row, len(inequalities) + node)), shape=(size, size))
    return connected_components(graph, directed=False)[1][: len(inequalities)]


def _most_shared_term(inequalities: AffineInequalities, group: Ints) -> int:
    terms, blocks = _term_blocks(inequalities)
    inside = np.isin(inequalities.row[terms], group)
    _, first = np.unique(np.column_stack([inequalities.row[terms], blocks])[inside], axis=0, return_index=True)
    terms, blocks = terms[inside][first], blocks[inside][first]
    return int(terms[np.argmax(blocks == np.argmax(np.bincount(blocks)))])


def _opposite(inequalities: AffineInequalities, first: Ints, second: Ints) -> Bools:
    """Per pair: whether the random part of the first inequality is minus that of the second."""
    opposite = inequalities.term_counts[first] == inequalities.term_counts[second]
    (left, pair), (right, _) = members(inequalities.row, first[opposite]), members(inequalities.row, second[opposite])
    residue = inequalities.coefficients[left] + inequalities.coefficients[right]
    differs = (inequalities.random[left] != inequalities.random[right]) | ~residue.is_constant() | (residue.offset != 0)
    opposite[opposite] = ~any_by(pair, differs, int(opposite.sum()))
    return opposite

"""Sorting the random numbers of rows into independent terms with known moment generating functions."""

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions import Bounded
from ccdsl.reformulations.cumulants.terms import MixtureTerms, NormalTerms, ScalarTerms, Terms
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor
from ccdsl.reformulations.individual.mixture_components import Components, components_of, normal_factor

_MOST_COMPONENTS = 12  # of a single number that gets a cone for each; past that, tangents are cheaper


def two_point_terms(rows: AffineInequalities, slots: Ints, means: Floats) -> MixtureTerms:
    """The law on the two ends of each range: the greatest generating function for that mean and range."""
    low, high = rows.support
    slots = slots[(low[slots] < means[slots]) & (means[slots] < high[slots])]
    below, above = (low - means)[slots], (high - means)[slots]
    term, count = np.tile(np.arange(len(slots)), 2), 2 * len(slots)
    shift = sparse.csr_array((np.append(below, above), (np.arange(count), slots[term])), shape=(count, len(means)))
    weight = np.append(above, -below) / (above - below)[term]
    flat = CovarianceFactor(sparse.csr_array((0, len(means))), np.zeros(0, int), count)
    return MixtureTerms(rows, rows.row[slots], term, weight, shift, flat)


def _mixture_terms(rows: AffineInequalities, blocks: list[tuple[Ints, Components]], means: Floats) -> MixtureTerms:
    shifts, factors, owners = [], [], []
    count = 0
    for slots, parts in blocks:
        placed = sparse.csr_array((np.ones(len(slots)), (np.arange(len(slots)), slots)), (len(slots), len(means)))
        shifts.append(sparse.csr_array(parts.centres - means[slots]) @ placed)
        factors.append(sparse.csr_array(parts.factors) @ placed)
        owners.append(count + parts.owner)
        count += len(parts.weights)
    sizes = [len(parts.weights) for _, parts in blocks]
    return MixtureTerms(
        rows,
        np.array([rows.row[slots[0]] for slots, _ in blocks]),
        np.repeat(np.arange(len(blocks)), sizes),
        np.concatenate([parts.weights for _, parts in blocks]),
        sparse.vstack(shifts, format="csr"),
        CovarianceFactor(sparse.vstack(factors, format="csr"), np.concatenate(owners), count),
    )


def _light_tails(rows: AffineInequalities, terms: ScalarTerms) -> Bools:
    """Whether the tails that can hurt each row have a generating function."""
    (least, most), (left, right) = rows.loading_range, terms.distribution.mgf_domain()
    return ((most[terms.slots] <= 0) | (right > 0)) & ((least[terms.slots] >= 0) | (left < 0))


def gather_terms(rows: AffineInequalities) -> list[Terms]:
    means = rows.per_slot(lambda distribution: distribution.mean())
    known = rows.normal.copy()
    terms: list[Terms] = [NormalTerms(rows, rows.spread(normal_factor))] if known.any() else []
    mixtures: list[tuple[Ints, Components]] = []
    for source, slots, entries in rows.sources():
        if known[slots[0]]:
            continue
        if isinstance(source.distribution, Bounded):
            terms.append(two_point_terms(rows, slots, means))
            known[slots] = True
            continue
        found = components_of(rows, source, slots, entries)
        for own, parts in found:
            if len(own) > 1 or len(parts.weights) <= _MOST_COMPONENTS:
                mixtures.append((own, parts))
                known[own] = True
        left, marginals = ~known[slots] & rows.stands_alone[slots], source.distribution.marginals()
        if left.any() and marginals is not None:
            terms.append(scalar := ScalarTerms(rows, slots[left], marginals.take(entries[left])))
            known[scalar.slots] = _light_tails(rows, scalar)
    claim = "each independent term has a known moment generating function"
    rows.require(known & np.isfinite(means), "{} has no known moment generating function", claim=claim)
    return terms + ([_mixture_terms(rows, mixtures, means)] if mixtures else [])

"""Groups the random variables of inequalities into independent summands with known generating functions."""

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.reformulations.cumulants.terms import MixtureSummands, NormalSummands, ScalarSummands, Summands
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor
from ccdsl.reformulations.individual.mixture_components import Components, components_of, normal_factor

_MOST_COMPONENTS = 12  # of a scalar that gets a cone for each component; with more, tangents are cheaper


def two_point_summands(inequalities: AffineInequalities, terms: Ints, means: Floats) -> MixtureSummands:
    """The distribution on the two ends of each range, which has the greatest generating function for its mean."""
    low, high = inequalities.support
    terms = terms[(low[terms] < means[terms]) & (means[terms] < high[terms])]
    below, above = (low - means)[terms], (high - means)[terms]
    summand, count = np.tile(np.arange(len(terms)), 2), 2 * len(terms)
    shift = sparse.csr_array((np.append(below, above), (np.arange(count), terms[summand])), shape=(count, len(means)))
    weight = np.append(above, -below) / (above - below)[summand]
    no_covariance = CovarianceFactor(sparse.csr_array((0, len(means))), np.zeros(0, int), count)
    return MixtureSummands(inequalities, inequalities.row[terms], summand, weight, shift, no_covariance)


def _mixture_summands(
    inequalities: AffineInequalities, blocks: list[tuple[Ints, Components]], means: Floats
) -> MixtureSummands:
    shifts, factors, owners = [], [], []
    count = 0
    for terms, parts in blocks:
        placed = sparse.csr_array((np.ones(len(terms)), (np.arange(len(terms)), terms)), (len(terms), len(means)))
        shifts.append(sparse.csr_array(parts.centres - means[terms]) @ placed)
        factors.append(sparse.csr_array(parts.factors) @ placed)
        owners.append(count + parts.owner)
        count += len(parts.weights)
    sizes = [len(parts.weights) for _, parts in blocks]
    return MixtureSummands(
        inequalities,
        np.array([inequalities.row[terms[0]] for terms, _ in blocks]),
        np.repeat(np.arange(len(blocks)), sizes),
        np.concatenate([parts.weights for _, parts in blocks]),
        sparse.vstack(shifts, format="csr"),
        CovarianceFactor(sparse.vstack(factors, format="csr"), np.concatenate(owners), count),
    )


def _light_tails(inequalities: AffineInequalities, scalars: ScalarSummands) -> Bools:
    """Per term: whether the generating function is finite on the side that can violate the inequality."""
    (least, most), (left, right) = inequalities.coefficient_range, scalars.distribution.mgf_domain()
    return ((most[scalars.terms] <= 0) | (right > 0)) & ((least[scalars.terms] >= 0) | (left < 0))


def gather_summands(inequalities: AffineInequalities) -> list[Summands]:
    """The summands of the inequalities; a refusal if some generating function is not known."""
    means = inequalities.means
    known = inequalities.normal.copy()
    covariance = inequalities.covariance(normal_factor)
    summands: list[Summands] = [NormalSummands(inequalities, covariance)] if known.any() else []
    mixtures: list[tuple[Ints, Components]] = []
    for source, terms, entries in inequalities.sources():
        if known[terms[0]]:
            continue
        if source.distribution.known_only_by_range:
            summands.append(two_point_summands(inequalities, terms, means))
            known[terms] = True
            continue
        for block, parts in components_of(inequalities, source, terms, entries):
            if len(block) > 1 or len(parts.weights) <= _MOST_COMPONENTS:
                mixtures.append((block, parts))
                known[block] = True
        left, marginals = ~known[terms] & inequalities.is_independent[terms], source.distribution.marginals()
        if left.any() and marginals is not None:
            summands.append(scalar := ScalarSummands(inequalities, terms[left], marginals.take(entries[left])))
            known[scalar.terms] = _light_tails(inequalities, scalar)
    claim = "each independent term has a known moment generating function"
    inequalities.require(known & np.isfinite(means), "{} has no known moment generating function", claim=claim)
    return summands + ([_mixture_summands(inequalities, mixtures, means)] if mixtures else [])

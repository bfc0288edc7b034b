"""What the check needs to know of every random number, as arrays, worked out once for a model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import DERIVED, Randomness
from ccdsl.model.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Numbers:
    """An entry per random number. Of a derived one, and one known only through data, nothing is assumed."""

    mean: Floats  # NaN where there is none
    spread: Floats  # the sd, or else the interquartile range, or else zero: a scale for tolerances only
    typical: Floats  # a positive size, also for those of which nothing is assumed
    low: Floats
    high: Floats
    factor: sparse.csr_array  # of the covariance (for `bounded`, the largest); a zero row where there is none
    factor_block: Ints  # the block of each of the factor's columns
    blocks: sparse.csr_array  # which independent blocks each number depends on
    has_variance: Bools
    symmetric: Bools
    atomic: Bools  # a single value may have positive probability
    is_fully_known: Bools
    derived: Bools
    normal: Bools
    mixed: Bools  # normal, a mixture of normals, or finite
    moments: Bools
    bounded: Bools


_KNOWN: WeakKeyDictionary[Randomness, Numbers] = WeakKeyDictionary()


def numbers_of(randomness: Randomness) -> Numbers:
    if randomness not in _KNOWN:
        with np.errstate(all="ignore"):
            _KNOWN[randomness] = _tabulate(randomness)
    return _KNOWN[randomness]


def touches(matrix: sparse.csr_array, flags: Bools) -> Bools:
    """Which rows have an entry in a flagged column."""
    running = np.concatenate([[0], np.cumsum(flags[matrix.indices])])
    return np.diff(running[matrix.indptr]) > 0


def row_norms(matrix: sparse.csr_array) -> Floats:
    return np.sqrt(matrix.multiply(matrix).sum(axis=1))


def block_distributions(randomness: Randomness, ids: Ints) -> Iterator[tuple[Distribution, Ints]]:
    """For each independent block among the underived `ids`: its law, and its positions in `ids`."""
    for source, positions, entries in randomness.by_source(ids):
        if source.distribution.independent:
            for place in range(len(entries)):
                yield source.distribution.take(entries[place : place + 1]), positions[place : place + 1]
        else:
            yield source.distribution.take(entries), positions


def _tabulate(randomness: Randomness) -> Numbers:
    count = randomness.count
    mean, sd, spread = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    symmetric, atomic, is_fully_known, normal, mixed, moments, bounded = np.zeros((7, count), bool)
    factors, factor_blocks = [sparse.csr_array((count, 0))], [np.zeros(0, int)]
    for source in randomness.sources:
        distribution, ids = source.distribution, source.ids
        if distribution.known_only_by_observations:
            atomic[ids], spread[ids] = True, distribution.observations().std(axis=0)
        by_moments, by_range = distribution.known_only_by_moments, distribution.known_only_by_range
        if not len(ids) or not (distribution.is_fully_known or by_moments or by_range):
            continue
        moments[ids], bounded[ids], is_fully_known[ids] = by_moments, by_range, distribution.is_fully_known
        mean[ids], symmetric[ids], atomic[ids] = (
            distribution.mean(),
            distribution.symmetric(),
            distribution.has_atoms or not distribution.is_fully_known,
        )
        low[ids], high[ids] = distribution.support()
        if distribution.is_fully_known:
            shape, first = distribution.elliptical(), distribution.take(np.zeros(1, int))
            normal[ids] = shape is not None and shape.df == np.inf
            mixed[ids] = first.normal_components() is not None or first.atoms() is not None
        if by_range:  # not `greatest_covariance_factor`, on which the reformulations rest
            under, over = mean[ids] - low[ids], high[ids] - mean[ids]
            factor: Floats | None = np.sqrt(under * over)  # the support of a symmetric entry is symmetric
        else:
            factor = distribution.covariance_factor()
        if factor is not None:
            sd[ids] = np.abs(factor) if factor.ndim == 1 else np.linalg.norm(factor, axis=1)
            factors.append(_placed(factor, ids, np.isfinite(sd[ids]), count))
            blocks = randomness.block_of[ids]
            factor_blocks.append(blocks if factor.ndim == 1 else np.full(factor.shape[1], blocks[0]))
        spread[ids] = (
            sd[ids] if np.isfinite(sd[ids]).all() else np.where(np.isfinite(sd[ids]), sd[ids], _middle(distribution))
        )
    return Numbers(
        mean=mean,
        spread=spread,
        typical=_typical(randomness, np.nan_to_num(mean, posinf=0.0, neginf=0.0), spread),
        low=low,
        high=high,
        factor=sparse.hstack(factors, format="csr"),
        factor_block=np.concatenate(factor_blocks),
        blocks=_blocks(randomness),
        has_variance=np.isfinite(sd) & np.isfinite(mean),
        symmetric=symmetric,
        atomic=atomic,
        is_fully_known=is_fully_known,
        derived=randomness.source_of == DERIVED,
        normal=normal,
        mixed=mixed,
        moments=moments,
        bounded=bounded,
    )


def _typical(randomness: Randomness, mean: Floats, spread: Floats) -> Floats:
    centre, spread = mean.copy(), spread.copy()
    for source in randomness.sources:
        if not source.distribution.is_fully_known and len(table := source.distribution.observations()):
            centre[source.ids], spread[source.ids] = table.mean(axis=0), table.std(axis=0)
    sizes = np.abs(centre) + spread
    if randomness.derived:
        steps = np.array([[-0.7], [0.1], [0.7]])  # standard deviations
        ids = np.array(sorted(randomness.derived))
        values = centre + steps * spread
        outcomes = randomness.outcomes(ids, len(steps), lambda own, entries: values[:, own.ids[entries]])
        sizes[ids] = np.median(np.nan_to_num(np.abs(outcomes.columns(ids)), posinf=0.0), axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _placed(factor: Floats, ids: Ints, finite: Bools, count: int) -> sparse.csr_array:
    if factor.ndim == 1:
        return sparse.csr_array((factor[finite], (ids[finite], np.flatnonzero(finite))), shape=(count, len(ids)))
    row, column = np.nonzero((factor != 0) & finite[:, None])
    return sparse.csr_array((factor[row, column], (ids[row], column)), shape=(count, factor.shape[1]))


def _middle(distribution: Distribution) -> Floats:
    """The interquartile range of each entry, where it is known."""
    marginals, quarter = distribution.marginals(), np.full(distribution.size, 0.25)
    if marginals is None:
        return np.zeros(distribution.size)
    return marginals.upper_quantile(quarter) - marginals.lower_quantile(quarter)


def _blocks(randomness: Randomness) -> sparse.csr_array:
    plain = np.flatnonzero(randomness.source_of != DERIVED)
    rows: list[Ints] = [plain]
    origins: list[Ints] = [plain]
    for number in randomness.derived:
        origins.append(randomness.underlying(np.array([number])))
        rows.append(np.full(len(origins[-1]), number))
    row, block = np.concatenate(rows), randomness.block_of[np.concatenate(origins)]
    return sparse.csr_array((np.ones(len(row)), (row, block)), shape=(randomness.count, randomness.count))

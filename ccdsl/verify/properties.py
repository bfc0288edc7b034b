"""The properties of all random variables that the check needs, as arrays, computed once for a model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, distinct
from ccdsl.model import DERIVED, Randomness
from ccdsl.model.distributions import Distribution


@dataclass(frozen=True, eq=False)
class RandomProperties:
    """An array entry per random variable. Nothing is assumed of a derived one, or of one known only through data."""

    mean: Floats  # NaN where there is none
    scale: Floats  # the sd, or else the interquartile range, or else zero: for tolerances only
    typical: Floats  # a positive magnitude, also for those of which nothing is assumed
    low: Floats
    high: Floats
    factor: sparse.csr_array  # of the covariance (for `bounded`, the largest); a zero row where there is none
    factor_block: Ints  # the block of each of the factor's columns
    blocks: sparse.csr_array  # which independent blocks each random variable depends on
    has_variance: Bools
    symmetric: Bools
    atomic: Bools  # a single value may have positive probability
    is_fully_known: Bools
    derived: Bools  # a nonlinear function of other random variables
    normal: Bools
    student: Bools  # an entry of a multivariate t distribution
    has_score: Bools  # an increasing function of one entry of a multivariate normal or t distribution
    is_mixture: Bools  # a mixture of normals or of points; a single normal is one too
    by_moments: Bools  # known only by its mean and covariance
    by_range: Bools  # known only by its mean and range


_CACHE: WeakKeyDictionary[Randomness, RandomProperties] = WeakKeyDictionary()


def properties_of(randomness: Randomness) -> RandomProperties:
    if randomness not in _CACHE:
        with np.errstate(all="ignore"):
            _CACHE[randomness] = _tabulate(randomness)
    return _CACHE[randomness]


def touches(matrix: sparse.csr_array, flags: Bools) -> Bools:
    """Which rows have an entry in a flagged column."""
    running = np.concatenate([[0], np.cumsum(flags[matrix.indices])])
    return np.diff(running[matrix.indptr]) > 0


def row_norms(matrix: sparse.csr_array) -> Floats:
    return np.sqrt(matrix.multiply(matrix).sum(axis=1))


def block_distributions(randomness: Randomness, ids: Ints) -> Iterator[tuple[Distribution, Ints]]:
    """For each independent block among the underived `ids`: its distribution, and its positions in `ids`."""
    for source, positions, entries in randomness.by_source(ids):
        if source.distribution.independent:
            for place in range(len(entries)):
                yield source.distribution.take(entries[place : place + 1]), positions[place : place + 1]
        else:
            yield source.distribution.take(entries), positions


def _tabulate(randomness: Randomness) -> RandomProperties:
    count = randomness.count
    mean, sd, scale = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    symmetric, atomic, is_fully_known, normal, is_mixture, by_moments, by_range = np.zeros((7, count), bool)
    student, has_score = np.zeros((2, count), bool)
    factors, factor_blocks = [sparse.csr_array((count, 0))], [np.zeros(0, int)]
    for source in randomness.sources:
        distribution, ids = source.distribution, source.ids
        if distribution.known_only_by_observations:
            atomic[ids], scale[ids] = True, distribution.observations().std(axis=0)
        by_moments[ids], by_range[ids] = distribution.known_only_by_moments, distribution.known_only_by_range
        is_fully_known[ids] = distribution.is_fully_known
        if not (is_fully_known[ids] | by_moments[ids] | by_range[ids]).any():
            continue
        mean[ids], symmetric[ids] = distribution.mean(), distribution.symmetric()
        atomic[ids] = distribution.entries_with_atoms() | (not distribution.is_fully_known)
        low[ids], high[ids] = distribution.support()
        if distribution.is_fully_known:
            elliptical, first = distribution.elliptical(), distribution.take(np.zeros(1, int))
            normal[ids] = elliptical is not None and elliptical.df == np.inf
            has_score[ids] = distribution.scores() is not None and not distribution.independent
            student[ids] = has_score[ids] & (elliptical is not None) & ~normal[ids]
            is_mixture[ids] = first.normal_components() is not None or first.atoms() is not None
        if distribution.known_only_by_range:  # not `greatest_covariance_factor`, on which the reformulations rest
            under, over = mean[ids] - low[ids], high[ids] - mean[ids]
            factor: Floats | None = np.sqrt(under * over)  # the support of a symmetric entry is symmetric
        else:
            factor = distribution.covariance_factor()
        if factor is not None:
            sd[ids] = np.abs(factor) if factor.ndim == 1 else np.linalg.norm(factor, axis=1)
            factors.append(_embedded(factor, ids, np.isfinite(sd[ids]), count))
            blocks = randomness.block_of[ids]
            factor_blocks.append(blocks if factor.ndim == 1 else np.full(factor.shape[1], blocks[0]))
        scales = np.sqrt(distribution.variance()) if factor is None else sd[ids]
        has_sd = np.isfinite(scales)
        scale[ids] = scales if has_sd.all() else np.where(has_sd, scales, _interquartile_range(distribution))
    return RandomProperties(
        mean=mean,
        scale=scale,
        typical=_typical_magnitudes(randomness, np.nan_to_num(mean, posinf=0.0, neginf=0.0), scale),
        low=low,
        high=high,
        factor=sparse.hstack(factors, format="csr"),
        factor_block=np.concatenate(factor_blocks),
        blocks=_block_dependence(randomness),
        has_variance=np.isfinite(sd) & np.isfinite(mean),
        symmetric=symmetric,
        atomic=atomic,
        is_fully_known=is_fully_known,
        derived=randomness.source_of == DERIVED,
        normal=normal,
        student=student,
        has_score=has_score,
        is_mixture=is_mixture,
        by_moments=by_moments,
        by_range=by_range,
    )


def _typical_magnitudes(randomness: Randomness, mean: Floats, scale: Floats) -> Floats:
    """The typical magnitude of each random variable. Derived ones are evaluated at a few points near the mean."""
    centre, scale = mean.copy(), scale.copy()
    for source in randomness.sources:
        if not source.distribution.is_fully_known and len(table := source.distribution.observations()):
            centre[source.ids], scale[source.ids] = table.mean(axis=0), table.std(axis=0)
    sizes = np.abs(centre) + scale
    if randomness.derived:
        steps = np.array([[-0.7], [0.1], [0.7]])  # standard deviations
        ids = np.array(sorted(randomness.derived))
        values = centre + steps * scale
        outcomes = randomness.outcomes(ids, len(steps), lambda source, entries: values[:, source.ids[entries]])
        sizes[ids] = np.median(np.nan_to_num(np.abs(outcomes.columns(ids)), posinf=0.0), axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _embedded(factor: Floats, ids: Ints, finite: Bools, count: int) -> sparse.csr_array:
    """A source's covariance factor, in the rows `ids` of a matrix with a row for every random variable."""
    if factor.ndim == 1:
        return sparse.csr_array((factor[finite], (ids[finite], np.flatnonzero(finite))), shape=(count, len(ids)))
    row, column = np.nonzero((factor != 0) & finite[:, None])
    return sparse.csr_array((factor[row, column], (ids[row], column)), shape=(count, factor.shape[1]))


def _interquartile_range(distribution: Distribution) -> Floats:
    """Of each entry; zero where it is not known."""
    marginals, quarter = distribution.marginals(), np.full(distribution.size, 0.25)
    if marginals is None:
        return np.zeros(distribution.size)
    return marginals.upper_quantile(quarter) - marginals.lower_quantile(quarter)


def _block_dependence(randomness: Randomness) -> sparse.csr_array:
    plain = np.flatnonzero(randomness.source_of != DERIVED)
    rows: list[Ints] = [plain]
    origins: list[Ints] = [plain]
    origins_of: dict[int, Ints] = {}
    for random_id, parents in sorted(randomness.parents.items()):
        origins_of[random_id] = distinct(plain[:0], *(origins_of.get(parent, np.array([parent])) for parent in parents))
        origins.append(origins_of[random_id])
        rows.append(np.full(len(origins[-1]), random_id))
    row, block = np.concatenate(rows), randomness.block_of[np.concatenate(origins)]
    return sparse.csr_array((np.ones(len(row)), (row, block)), shape=(randomness.count, randomness.count))

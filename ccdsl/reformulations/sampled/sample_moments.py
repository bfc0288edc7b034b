"""The mean and the standard deviation of each linear inequality, as functions of the variables, from samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model import ABSENT, Linear, Randomness, Rows, Samples

_NOISE = 1e-12  # of an inequality's values: a smaller deviation is none


@dataclass(frozen=True, eq=False)
class SampleMoments:
    means: Linear
    factors: Linear  # the standard deviation of an inequality is the norm of those that it owns
    owner: Ints
    centres: Floats  # the means of the random variables

    @staticmethod
    def of(rows: Rows, randomness: Randomness, samples: Samples) -> SampleMoments:
        is_random, centres = rows.random != ABSENT, samples.values.mean(axis=0)
        row, variable, coefficient = (part[is_random] for part in (rows.row, rows.variable, rows.coefficient))
        column = np.searchsorted(samples.ids, rows.random[is_random])
        means = rows.certain_part() + Linear.from_terms(len(rows), row, variable, coefficient * centres[column])
        if np.all(variable == ABSENT):
            values = random_parts(rows, samples)
            deviations = values.std(axis=0) * (values.std(axis=0) > _NOISE * np.abs(values).max(axis=0))
            return SampleMoments(means, Linear.constant(deviations), np.arange(len(rows)), centres)
        parts, spreads = [], samples.values.std(axis=0)
        ends = np.searchsorted(row, np.arange(len(rows) + 1))
        for terms in map(slice, ends[:-1], ends[1:]):
            used, place = np.unique(column[terms], return_inverse=True)
            loadings = Linear.from_terms(len(used), place, variable[terms], coefficient[terms])
            if _are_independent(randomness, samples.ids[used]):
                parts.append(loadings * spreads[used])
            else:
                centred = (samples.values[:, used] - centres[used]) / np.sqrt(len(samples))
                parts.append(loadings.combined(np.linalg.qr(centred, mode="r")))
        return SampleMoments(
            means, Linear.stack(parts), np.repeat(np.arange(len(rows)), list(map(len, parts))), centres
        )

    @property
    def has_constant_deviations(self) -> bool:
        return not self.factors.matrix.nnz

    def deviations(self, point: Floats) -> Floats:
        return np.sqrt(sum_by(self.owner, self.factors(point) ** 2, len(self.means)))


def random_parts(rows: Rows, samples: Samples, point: Floats | None = None) -> Floats:
    """A row for each sample. The point is needed only if variables multiply the random ones."""
    is_random = rows.random != ABSENT
    weights = rows.coefficient if point is None else rows.coefficient * np.append(point, 1.0)[rows.variable]
    places = (rows.row[is_random], np.searchsorted(samples.ids, rows.random[is_random]))
    loadings = sparse.csr_array((weights[is_random], places), shape=(len(rows), len(samples.ids)))
    loadings = loadings.astype(samples.values.dtype)
    if 16 * loadings.nnz < len(rows) * len(samples.ids):
        return (loadings @ samples.values.T).T
    return samples.values @ loadings.toarray().T


def _are_independent(randomness: Randomness, ids: Ints) -> bool:
    """Whether no two of them come from one block."""
    behind = randomness.blocks_behind
    blocks = [block for number in ids.tolist() for block in behind.get(number, (int(randomness.block_of[number]),))]
    return len(blocks) == len(set(blocks))

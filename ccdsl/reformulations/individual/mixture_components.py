"""One representation for finite distributions and Gaussian mixtures: weighted normal components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Source
from ccdsl.model.distributions import Distribution
from ccdsl.reformulations.individual.inequalities import AffineInequalities


@dataclass(frozen=True, eq=False)
class Components:
    """Component `k` is normal with mean `centres[k]` and covariance `F'F`, where F is its rows of `factors`."""

    weights: Floats  # positive
    centres: Floats
    factors: Floats
    owner: Ints  # the component of each row of `factors`, ascending; a point mass has no row

    @staticmethod
    def of(distribution: Distribution) -> Components | None:
        if (parts := distribution.normal_components()) is not None:
            shapes = [shape for _, shape in parts]
            factors = [np.diag(shape.factor) if shape.factor.ndim == 1 else shape.factor.T for shape in shapes]
            factors = [factor[factor.any(axis=1)] for factor in factors]
            return Components(
                np.array([weight for weight, _ in parts]),
                np.array([shape.centre for shape in shapes]),
                np.vstack(factors),
                np.repeat(np.arange(len(parts)), [len(factor) for factor in factors]),
            )
        if (atoms := distribution.atoms()) is not None:
            kept, no_factors = atoms.weights > 0, np.zeros((0, distribution.size))
            return Components(atoms.weights[kept], atoms.values[kept], no_factors, np.zeros(0, int))
        return None

    def variances(self, coefficients: Floats) -> Floats:
        return np.bincount(self.owner, (self.factors @ coefficients) ** 2, len(self.weights)).astype(float)


def normal_factor(distribution: Distribution) -> Floats | None:
    """A factor of the covariance of a normal distribution; None for any other."""
    shape = distribution.elliptical()
    return shape.factor if shape is not None and shape.df == np.inf else None


def _normal_mixtures(distribution: Distribution, entries: Ints) -> list[Components] | None:
    """A fast path for mixtures of nondegenerate normals, since making a distribution for each entry is slow."""
    if (mixtures := distribution.normal_mixtures()) is None:
        return None
    weights, centres, sds = mixtures.weights[entries], mixtures.means[entries, :, None], mixtures.sds[entries, :, None]
    if not (weights.all() and sds.all()):
        return None
    return [Components(*parts, np.arange(weights.shape[1])) for parts in zip(weights, centres, sds, strict=True)]


def components_of(
    inequalities: AffineInequalities, source: Source, terms: Ints, entries: Ints
) -> list[tuple[Ints, Components]]:
    """Group a source's terms by inequality and independent block; return the groups that are such mixtures."""
    if (plain := _normal_mixtures(source.distribution, entries)) is not None:
        return list(zip(terms[:, None], plain, strict=True))
    starts = np.flatnonzero((np.diff(inequalities.row[terms]) != 0) | source.distribution.independent) + 1
    cache: dict[bytes, Components | None] = {}
    blocks = []
    for block, used in zip(np.split(terms, starts), np.split(entries, starts), strict=True):
        key = used.tobytes()
        if key not in cache:
            cache[key] = Components.of(source.distribution.take(used))
        if (parts := cache[key]) is not None:
            blocks.append((block, parts))
    return blocks

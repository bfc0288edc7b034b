"""Laws that are mixtures of points or of normal laws, in one shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Source
from ccdsl.model.distributions import Distribution, Mixture, Normal
from ccdsl.reformulations.individual.inequalities import AffineInequalities


@dataclass(frozen=True, eq=False)
class Components:
    """Component `k` is normal with mean `centres[k]` and covariance `F'F`, F being its own rows of `factors`."""

    weights: Floats  # positive
    centres: Floats
    factors: Floats
    owner: Ints  # per row of `factors`, ascending; a point owns none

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
            kept = atoms.weights > 0
            return Components(
                atoms.weights[kept], atoms.values[kept], np.zeros((0, distribution.size)), np.zeros(0, int)
            )
        return None

    def variances(self, loadings: Floats) -> Floats:
        return np.bincount(self.owner, (self.factors @ loadings) ** 2, len(self.weights)).astype(float)


def normal_factor(distribution: Distribution) -> Floats | None:
    shape = distribution.elliptical()
    return shape.factor if shape is not None and shape.df == np.inf else None


def _plain_mixtures(distribution: Distribution, entries: Ints) -> list[Components] | None:
    """A short cut where every component is normal, with weight and spread: a law for each entry is slow to make."""
    if not isinstance(distribution, Mixture):
        return None
    normals = [own for own in distribution.components if isinstance(own, Normal)]
    if len(normals) < len(distribution.components):
        return None
    weights, owner = distribution.weights[entries], np.arange(len(normals))
    centres = np.column_stack([own.loc[entries] for own in normals])[..., None]
    sds = np.column_stack([own.scale[entries] for own in normals])[..., None]
    if not (weights.all() and sds.all()):
        return None
    return [Components(*parts, owner) for parts in zip(weights, centres, sds, strict=True)]


def components_of(
    rows: AffineInequalities, source: Source, slots: Ints, entries: Ints
) -> list[tuple[Ints, Components]]:
    """Among a source's slots: those of one row and one independent block, wherever their law is such a mixture."""
    if (plain := _plain_mixtures(source.distribution, entries)) is not None:
        return list(zip(slots[:, None], plain, strict=True))
    starts = (
        np.arange(1, len(slots)) if source.distribution.independent else np.flatnonzero(np.diff(rows.row[slots])) + 1
    )
    known: dict[bytes, Components | None] = {}
    found = []
    for own, used in zip(np.split(slots, starts), np.split(entries, starts), strict=True):
        key = used.tobytes()
        if key not in known:
            known[key] = Components.of(source.distribution.take(used))
        if (parts := known[key]) is not None:
            found.append((own, parts))
    return found

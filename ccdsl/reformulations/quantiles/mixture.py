"""Quantiles of a sum of independent Gaussian mixtures: a mixture over the combinations of components (Yang, 2023)."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model import Linear, Source
from ccdsl.model.distributions import Distribution
from ccdsl.reformulations.derivation import Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import norm_of
from ccdsl.reformulations.quantiles.base import SmoothQuantiles, project_onto_quantile

MOST_COMBINATIONS = 4096  # every step of a bisection evaluates all of them
_BISECTIONS = 48  # enough for double precision


@dataclass(frozen=True, eq=False)
class Components:
    """A finite distribution or a Gaussian mixture, as weighted normal components.

    Component `k` has mean `centres[k]` and covariance `F'F`, where F is its rows of `factors`.
    """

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


Blocks = list[tuple[Ints, Components]]  # the terms of each independent block, and its components


def _normal_mixtures(distribution: Distribution, entries: Ints) -> list[Components] | None:
    """A fast path for mixtures of nondegenerate normals, since making a distribution for each entry is slow."""
    if (mixtures := distribution.normal_mixtures()) is None:
        return None
    weights, centres, sds = mixtures.weights[entries], mixtures.means[entries, :, None], mixtures.sds[entries, :, None]
    if not (weights.all() and sds.all()):
        return None
    return [Components(*parts, np.arange(weights.shape[1])) for parts in zip(weights, centres, sds, strict=True)]


def components_of(inequalities: AffineInequalities, source: Source, terms: Ints, entries: Ints) -> Blocks:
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


def mixture_blocks(inequality: AffineInequalities) -> Blocks | None:
    """The independent blocks of one inequality, if each is normal or a Gaussian mixture."""
    blocks = [block for source in inequality.sources() for block in components_of(inequality, *source)]
    smooth = all(len(parts.factors) or len(parts.weights) == 1 for _, parts in blocks)
    return blocks if smooth and sum(len(terms) for terms, _ in blocks) == len(inequality.row) else None


def is_small(blocks: Blocks) -> bool:
    return prod(len(parts.weights) for _, parts in blocks) <= MOST_COMBINATIONS


@dataclass(frozen=True, eq=False)
class MixtureQuantiles(SmoothQuantiles):
    computed_by = "in closed form"
    blocks: Blocks
    components: Ints  # per block and combination: the component
    weights: Floats  # per combination; those that are left out count as never failing

    @staticmethod
    def of(blocks: Blocks) -> MixtureQuantiles:
        sizes = np.array([len(parts.weights) for _, parts in blocks])
        components = np.arange(sizes.prod(dtype=int)) // (np.cumprod(sizes) // sizes)[:, None] % sizes[:, None]
        weights = np.prod([parts.weights[k] for (_, parts), k in zip(blocks, components, strict=True)], axis=0)
        return MixtureQuantiles(blocks, components, weights)

    def take(self, combinations: Ints) -> MixtureQuantiles:
        return MixtureQuantiles(self.blocks, self.components[:, combinations], self.weights[combinations])

    def centres(self) -> Floats:
        """The mean of each term under each combination."""
        means = np.empty((len(self.weights), sum(len(terms) for terms, _ in self.blocks)))
        for (terms, parts), k in zip(self.blocks, self.components, strict=True):
            means[:, terms] = parts.centres[k]
        return means

    def facts(self, coefficients: Linear) -> tuple[Fact, ...]:
        picked = zip(self.blocks, self.components[:, 0], strict=True)
        first = [coefficients[terms].combined(parts.factors[parts.owner == k]) for (terms, parts), k in picked]
        return (
            Fact("w_k", self.weights, "the weights of the normal components"),
            Fact("m_1", coefficients.combined(self.centres()[:1]).leaf(0), "the mean of the first component"),
            Fact("s_1", norm_of(Linear.stack(first)), "its standard deviation"),
        )

    def moments(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of `a . xi` under each combination."""
        mean, variance = np.zeros(len(self.weights)), np.zeros(len(self.weights))
        for (terms, parts), k in zip(self.blocks, self.components, strict=True):
            mean += (parts.centres @ coefficients[terms])[k]
            variance += parts.variances(coefficients[terms])[k]
        return mean, np.sqrt(variance)

    def upper_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        mean, sd = self.moments(coefficients)
        separate = mean - sd * special.ndtri(np.minimum(risks / self.weights.sum(), 1 - 1e-12))[:, None]
        low, high, sd = separate.min(axis=1), separate.max(axis=1), np.maximum(sd, 1e-150)
        for _ in range(_BISECTIONS if len(mean) > 1 else 0):
            middle = (low + high) / 2
            enough = special.ndtr((mean - middle[:, None]) / sd) @ self.weights <= risks
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def gradient(self, coefficients: Floats, risk: float) -> Floats:
        (mean, sd), quantile = self.moments(coefficients), float(self.quantile(coefficients, np.array([risk]))[0])
        sd = np.maximum(sd, max(1e-6 * (sd.max() + np.ptp(mean)), 1e-100))
        posterior = special.softmax(np.log(self.weights / sd) - ((quantile - mean) / sd) ** 2 / 2)
        shifts = posterior * (quantile - mean) / sd**2
        outcome, scales = np.empty(len(coefficients)), np.empty(len(coefficients))
        for (terms, parts), k in zip(self.blocks, self.components, strict=True):
            probabilities, shift = (np.bincount(k, weights, len(parts.weights)) for weights in (posterior, shifts))
            moves = shift[parts.owner] * (parts.factors @ coefficients[terms])
            outcome[terms] = probabilities @ parts.centres + moves @ parts.factors
            scales[terms] = np.linalg.norm(parts.factors, axis=0) + np.ptp(parts.centres, axis=0)
        return project_onto_quantile(outcome, coefficients, scales, quantile)

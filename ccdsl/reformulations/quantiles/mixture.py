"""Quantiles of a sum of independent Gaussian mixtures: a mixture over the combinations of components (Yang, 2023)."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.mixture_components import Components, components_of
from ccdsl.reformulations.individual.safety_factor import norm_of
from ccdsl.reformulations.quantiles.base import Quantiles, project_onto_quantile

MOST_COMBINATIONS = 4096  # every step of a bisection evaluates all of them
_BISECTIONS = 48  # enough for double precision

Blocks = list[tuple[Ints, Components]]  # the terms of each independent block, and its components


def mixture_blocks(inequality: AffineInequalities) -> Blocks | None:
    """The independent blocks of one inequality, if each is normal or a Gaussian mixture."""
    blocks = [block for source in inequality.sources() for block in components_of(inequality, *source)]
    smooth = all(len(parts.factors) or len(parts.weights) == 1 for _, parts in blocks)
    return blocks if smooth and sum(len(terms) for terms, _ in blocks) == len(inequality.row) else None


def is_small(blocks: Blocks) -> bool:
    return prod(len(parts.weights) for _, parts in blocks) <= MOST_COMBINATIONS


@dataclass(frozen=True, eq=False)
class MixtureQuantiles(Quantiles):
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

    def quantile(self, coefficients: Floats, risks: Floats) -> Floats:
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

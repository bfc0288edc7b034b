"""Exact: a linear form of independent Gaussian mixtures is a mixture with a component per combination (Yang, 2023)."""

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
from ccdsl.reformulations.quantiles.base import Quantiles, through_quantile

MOST_COMBINATIONS = 4096
_HALVINGS = 48

Blocks = list[tuple[Ints, Components]]


def mixture_blocks(row: AffineInequalities) -> Blocks | None:
    """The independent blocks of one row, if each is a normal law or a mixture of them."""
    blocks = [block for source, slots, entries in row.sources() for block in components_of(row, source, slots, entries)]
    smooth = all(len(parts.factors) or len(parts.weights) == 1 for _, parts in blocks)
    return blocks if smooth and sum(len(slots) for slots, _ in blocks) == len(row.row) else None


def combination_count(blocks: Blocks) -> int:
    return prod(len(parts.weights) for _, parts in blocks)


@dataclass(frozen=True, eq=False)
class MixtureQuantiles(Quantiles):
    way = "in closed form"
    blocks: Blocks
    picks: Ints  # per block and combination: the component
    weights: Floats  # per combination; those that are left out count as never failing

    @staticmethod
    def of(blocks: Blocks) -> MixtureQuantiles:
        sizes = np.array([len(parts.weights) for _, parts in blocks])
        picks = np.arange(combination_count(blocks)) // (np.cumprod(sizes) // sizes)[:, None] % sizes[:, None]
        weights = np.prod([parts.weights[pick] for (_, parts), pick in zip(blocks, picks, strict=True)], axis=0)
        return MixtureQuantiles(blocks, picks, weights)

    def only(self, combinations: Ints) -> MixtureQuantiles:
        return MixtureQuantiles(self.blocks, self.picks[:, combinations], self.weights[combinations])

    def centres(self) -> Floats:
        """The mean of each slot under each combination."""
        found = np.empty((len(self.weights), sum(len(slots) for slots, _ in self.blocks)))
        for (slots, parts), pick in zip(self.blocks, self.picks, strict=True):
            found[:, slots] = parts.centres[pick]
        return found

    def facts(self, loading: Linear) -> tuple[Fact, ...]:
        picked = zip(self.blocks, self.picks[:, 0], strict=True)
        first = [loading[slots].combined(parts.factors[parts.owner == pick]) for (slots, parts), pick in picked]
        return (
            Fact("w_k", self.weights, "the weights of the normal components"),
            Fact("m_1", loading.combined(self.centres()[:1]).leaf(0), "the mean of the first; the others are alike"),
            Fact("s_1", norm_of(Linear.stack(first)), "its standard deviation"),
        )

    def moments(self, loadings: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of `a . xi` under each combination."""
        mean, variance = np.zeros(len(self.weights)), np.zeros(len(self.weights))
        for (slots, parts), pick in zip(self.blocks, self.picks, strict=True):
            mean += (parts.centres @ loadings[slots])[pick]
            variance += parts.variances(loadings[slots])[pick]
        return mean, np.sqrt(variance)

    def quantile(self, loadings: Floats, risks: Floats) -> Floats:
        mean, sd = self.moments(loadings)
        own = mean - sd * special.ndtri(np.minimum(risks / self.weights.sum(), 1 - 1e-12))[:, None]
        low, high, sd = own.min(axis=1), own.max(axis=1), np.maximum(sd, 1e-150)
        for _ in range(_HALVINGS if len(mean) > 1 else 0):
            middle = (low + high) / 2
            enough = special.ndtr((mean - middle[:, None]) / sd) @ self.weights <= risks
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def critical(self, loadings: Floats, risk: float) -> Floats:
        (mean, sd), quantile = self.moments(loadings), float(self.quantile(loadings, np.array([risk]))[0])
        sd = np.maximum(sd, max(1e-6 * (sd.max() + np.ptp(mean)), 1e-100))
        posterior = special.softmax(np.log(self.weights / sd) - ((quantile - mean) / sd) ** 2 / 2)
        pull = posterior * (quantile - mean) / sd**2
        found, widths = np.empty(len(loadings)), np.empty(len(loadings))
        for (slots, parts), pick in zip(self.blocks, self.picks, strict=True):
            share, moved = (np.bincount(pick, each, len(parts.weights)) for each in (posterior, pull))
            found[slots] = (
                share @ parts.centres + (moved[parts.owner] * (parts.factors @ loadings[slots])) @ parts.factors
            )
            widths[slots] = np.linalg.norm(parts.factors, axis=0) + np.ptp(parts.centres, axis=0)
        return through_quantile(found, loadings, widths, quantile)

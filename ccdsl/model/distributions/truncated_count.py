"""A count that has no greatest value, on condition that it lies between two whole numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.distributions.base import Atoms
from ccdsl.model.distributions.counts import UnboundedCount
from ccdsl.model.distributions.discrete import MOST_LISTED_VALUES
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.truncated import LEAST_MASS, Truncated, probability_between


def _partial_mean(count: UnboundedCount, low: Floats, high: Floats) -> Floats:
    """E[X - least; low <= X <= high], where `least` starts the support."""
    return (count.mean() - count.support()[0]) * probability_between(count.size_biased(), low - 1, high - 1)


@dataclass(frozen=True, eq=False)
class TruncatedCount(Truncated):
    """Its moments and its MGF are probabilities of the interval under other members of the family."""

    has_atoms = is_whole = True
    base: UnboundedCount

    def _below(self, value: Floats) -> Floats:
        return self._cdf(np.ceil(value) - 1)

    def _sf(self, value: Floats) -> Floats:
        return super()._sf(np.floor(value) + 1)

    def _upper_quantile(self, risk: Floats) -> Floats:
        return Entrywise._upper_quantile(self, risk)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return Entrywise._lower_quantile(self, risk)

    def _moments(self) -> tuple[Floats, Floats]:
        least = self.base.support()[0]
        mean = _partial_mean(self.base, self.low, self.high) / self._mass
        pairs = (self.base.mean() - least) * _partial_mean(self.base.size_biased(), self.low - 1, self.high - 1)
        return least + mean, np.maximum(pairs / self._mass + mean - mean**2, 0.0)

    @np.errstate(all="ignore")
    def _atoms(self) -> Atoms | None:
        if self.high[0] - self.low[0] > MOST_LISTED_VALUES:
            return None
        counts = np.arange(self.low[0], self.high[0] + 1)[:, None]
        weights = probability_between(self.base, counts, counts)[:, 0]
        return Atoms(counts, weights / weights.sum())

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        entries = np.broadcast_to(np.arange(self.size), t.shape).ravel()
        tilted, low, high = self.base.take(entries).tilted(t.ravel()), self.low[entries], self.high[entries]
        mass = probability_between(tilted, low, high).reshape(t.shape)
        value = np.where(mass > LEAST_MASS, self.base.log_mgf(t)[0] + np.log(mass / self._mass), np.inf)
        return self._capped(t, value, self.base.support()[0] + _partial_mean(tilted, low, high).reshape(t.shape) / mass)

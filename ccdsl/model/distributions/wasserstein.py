"""A Wasserstein ball around the rows of a table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions.ambiguity_sets import AmbiguitySet
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.entrywise import is_everything


@dataclass(frozen=True, eq=False)
class SupportConstraint:
    """One row of a support: `||factor @ z||^2 + slope @ z + constant <= 0`, for z measured from the table's mean."""

    factor: Floats  # no rows, if the wall is flat
    slope: Floats
    constant: float

    def at(self, centred: Floats) -> Floats:
        return ((centred @ self.factor.T) ** 2).sum(axis=-1) + centred @ self.slope + self.constant


@dataclass(frozen=True, eq=False)
class Wasserstein(AmbiguitySet):
    """Every law on the support that the rows can be moved to at a mean distance, in `norm`, up to `radius` > 0.

    The support is the box [low, high] within the walls. It holds every row.
    """

    name = "wasserstein"
    table: Floats
    radius: float
    norm: float
    low: Floats
    high: Floats
    support_constraints: tuple[SupportConstraint, ...] = ()
    provisional: bool = False  # `radius = auto`, until the search has chosen

    @property
    def size(self) -> int:
        return self.table.shape[1]

    @property
    def dual_norm(self) -> float:
        return {1.0: np.inf, 2.0: 2.0, np.inf: 1.0}[self.norm]

    def take(self, entries: Ints) -> Wasserstein:
        """Walls tie the entries together, so a part of the ball goes without them, and holds more laws."""
        if is_everything(entries, self.size):
            return self
        return replace(
            self, table=self.table[:, entries], low=self.low[entries], high=self.high[entries], support_constraints=()
        )

    def of_rows(self, kept: Bools) -> Wasserstein:
        """The ball around some of the observations, on the same support."""
        shift = self.table[kept].mean(axis=0) - self.table.mean(axis=0)
        support_constraints = (
            SupportConstraint(own.factor, own.slope + 2 * (own.factor @ shift) @ own.factor, float(own.at(shift)))
            for own in self.support_constraints
        )
        return replace(self, table=self.table[kept], support_constraints=tuple(support_constraints))

    def observations(self) -> Floats:
        return self.table

    def support(self) -> tuple[Floats, Floats]:
        return self.low, self.high


def wasserstein_set(distribution: Distribution) -> Wasserstein | None:
    """The distribution as a Wasserstein ambiguity set, or None if it is not one.

    It is no method of `Distribution`, whose module would then have to import this one.
    """
    return distribution if isinstance(distribution, Wasserstein) else None


def typical_deviation(table: Floats) -> float:
    """A positive length in the units of the table."""
    return float(np.sqrt((table - table[0]).var(axis=0).mean()) or np.abs(table).max() or 1.0)

"""The Wasserstein ambiguity set around the empirical distribution of a table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions.ambiguity_sets import AmbiguitySet
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.empirical import Empirical
from ccdsl.model.distributions.entrywise import selects_all
from ccdsl.model.distributions.errors import invalid
from ccdsl.model.distributions.signature import (
    FILE_OPTIONS,
    TABLE,
    ArgumentKind,
    ArgumentSpec,
    Dimension,
    optional,
    signature,
)

_FEWEST_TO_VALIDATE = 10  # observations: cross-validation of the radius needs some in every fold
_PROVISIONAL_RADIUS = 0.01  # of the typical deviation; it only lets the model be read before a radius is chosen


@dataclass(frozen=True, eq=False)
class SupportConstraint:
    """`||factor @ z||^2 + slope @ z + constant <= 0` on the support, for z measured from the table's mean."""

    factor: Floats  # no rows, if the constraint is linear
    slope: Floats
    constant: float

    def at(self, centred: Floats) -> Floats:
        return ((centred @ self.factor.T) ** 2).sum(axis=-1) + centred @ self.slope + self.constant

    def measured_from(self, origin: Floats) -> SupportConstraint:
        """The same constraint, for z measured from another origin."""
        slope = self.slope + 2 * (self.factor @ origin) @ self.factor
        return SupportConstraint(self.factor, slope, float(self.at(origin)))


@dataclass(frozen=True, eq=False)
class Wasserstein(AmbiguitySet):
    """All distributions on the support within 1-Wasserstein distance `radius` > 0 of the table's rows, in `norm`.

    The support is the part of the box [low, high] that meets the support constraints. It holds every observation.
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
        """Support constraints couple the entries, so they are dropped, which enlarges the set."""
        if selects_all(entries, self.size):
            return self
        return replace(
            self, table=self.table[:, entries], low=self.low[entries], high=self.high[entries], support_constraints=()
        )

    def of_rows(self, kept: Bools) -> Wasserstein:
        """The ambiguity set around some of the observations, on the same support."""
        shift = self.table[kept].mean(axis=0) - self.table.mean(axis=0)
        support_constraints = tuple(constraint.measured_from(shift) for constraint in self.support_constraints)
        return replace(self, table=self.table[kept], support_constraints=support_constraints)

    def observations(self) -> Floats:
        return self.table

    def support(self) -> tuple[Floats, Floats]:
        return self.low, self.high


@signature(
    Wasserstein.name,
    TABLE,
    ArgumentSpec("radius", ArgumentKind.CONSTANT_OR_AUTO),
    optional("norm", 1, ArgumentKind.WORD),
    optional("low", -np.inf, ArgumentKind.VECTOR),
    optional("high", np.inf, ArgumentKind.VECTOR),
    *FILE_OPTIONS,
    ArgumentSpec("where", ArgumentKind.TEXT, named=True, optional=True),
    dimension=Dimension.MANY,
)
def wasserstein(given: ArgumentReader) -> Distribution:
    table, (low, high) = given.table(), given.interval(infinite=True)
    provisional = isinstance(given.values["radius"], str) and given.word("radius", ("auto",)) == "auto"
    if provisional and len(table) < _FEWEST_TO_VALIDATE:
        complaint = f"can be `auto` only with {_FEWEST_TO_VALIDATE} observations or more, and there are {len(table)}"
        raise invalid("radius", complaint, "give a number")
    radius = _PROVISIONAL_RADIUS * typical_deviation(table) if provisional else given.constant("radius")
    if radius < 0:
        raise invalid("radius", f"cannot be negative, but is {radius:.10g}")
    for name, outside in (("low", table < low), ("high", table > high)):
        if outside.any():
            row, entry = np.argwhere(outside)[0].tolist()
            complaint = f"leaves observation {row + 1}, which is {table[row, entry]:.10g}, outside the support"
            raise invalid(name, complaint, "every observation must lie between `low` and `high`", entry)
    norm = float(given.word("norm", ("1", "2", "inf")))
    if radius == 0:
        return Empirical(table, np.full(len(table), 1 / len(table)))
    return Wasserstein(table, radius, norm, low, high, provisional=provisional)


def wasserstein_set(distribution: Distribution) -> Wasserstein | None:
    """The distribution as a Wasserstein ambiguity set, or None if it is not one.

    It is no method of `Distribution`, whose module would then have to import this one.
    """
    return distribution if isinstance(distribution, Wasserstein) else None


def typical_deviation(table: Floats) -> float:
    """The root mean square of the columns' standard deviations, or another positive scale if that is zero."""
    return float(np.sqrt((table - table[0]).var(axis=0).mean()) or np.abs(table).max() or 1.0)

"""The empirical distribution of a table of observations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Atoms
from ccdsl.model.distributions.covariance import compact
from ccdsl.model.distributions.discrete import Discrete
from ccdsl.model.distributions.multivariate import Joint
from ccdsl.model.distributions.signature import (
    FILE_OPTIONS,
    TABLE,
    ArgumentKind,
    Dimension,
    optional,
    signature,
)


@dataclass(frozen=True, eq=False)
class Empirical(Joint):
    """Each row of the table is an outcome. The weights are positive and add up to one."""

    name = "empirical"
    is_discrete = True
    table: Floats
    weights: Floats

    @property
    def size(self) -> int:
        return self.table.shape[1]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        equal = np.all(self.weights == self.weights[0])
        return self.table[rng.choice(len(self.table), count, p=None if equal else self.weights)]

    def covariance_factor(self) -> Floats:
        return compact((self.table - self.mean()).T * np.sqrt(self.weights))

    def observations(self) -> Floats:
        return self.table

    def atoms(self) -> Atoms:
        return Atoms(self.table, self.weights)

    def _take(self, entries: Ints) -> Self:
        return replace(self, table=self.table[:, entries])

    def _marginals(self) -> Discrete:
        return Discrete.of(self.table.T, self.weights)


@signature(Empirical.name, TABLE, optional("weights", kind=ArgumentKind.LIST), *FILE_OPTIONS, dimension=Dimension.MANY)
def empirical(given: ArgumentReader) -> Empirical:
    table = given.table()
    weights = given.weights("weights", len(table), "row of the table", shared=True, relative=True)[0]
    return Empirical(table[weights > 0], weights[weights > 0])

"""Writes the constraints of an `InequalityForm`, and records their positions so that their duals can be read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import Expr, Linear, Sum
from ccdsl.program import Builder


@dataclass(frozen=True, eq=False)
class InequalityWriter:
    """Each method writes `b(x) + bound <= 0` for the chosen inequalities, given a quantile bound for just those."""

    builder: Builder
    certain: Linear
    positions: Ints  # of each inequality in the whole batch
    _inequalities: list[tuple[int, Ints]] = field(default_factory=list)
    _cones: list[tuple[int, Ints]] = field(default_factory=list)

    @staticmethod
    def of(builder: Builder, certain: Linear) -> InequalityWriter:
        return InequalityWriter(builder, certain, np.arange(len(certain)))

    def take(self, chosen: Ints) -> InequalityWriter:
        if len(chosen) == len(self.positions):
            return self
        return replace(self, certain=self.certain[chosen], positions=self.positions[chosen])

    def linear(self, bound: Linear, chosen: Ints | Bools | slice = slice(None)) -> None:
        self._inequalities.append((self.builder.inequality_count, self.positions[chosen]))
        self.builder.at_most_zero(self.certain[chosen] + bound)

    def cone(self, centre: Linear, components: Linear, owner: Ints, chosen: Ints) -> None:
        """The bound is `centre + ||components||`, where `owner` gives the inequality of each component."""
        self._cones.append((self.builder.cone_count, self.positions[chosen]))
        self.builder.norm_at_most(components, owner, -(self.certain[chosen] + centre))

    def nonlinear(self, bound: Expr, row: int) -> None:
        self.builder.nonlinear(Sum((self.certain.leaf(row), bound), (1.0, 1.0)))

    def multipliers(self, inequalities: Floats, cones: Floats) -> Floats:
        """The Lagrange multiplier of each inequality, from the duals of the linear and the conic constraints."""
        total = np.zeros(len(self.certain))
        for places, duals in ((self._inequalities, inequalities), (self._cones, cones)):
            for start, chosen in places:
                total += sum_by(chosen, duals[start : start + len(chosen)], len(total))
        return total

"""Where a form writes its rows. It adds each row's certain part, and remembers the place, so that duals can be read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import Expr, Linear, Sum
from ccdsl.program import Builder


@dataclass(frozen=True, eq=False)
class InequalityWriter:
    """Each call demands `certain + allowance <= 0` of the chosen rows, and gives an allowance for just those."""

    builder: Builder
    certain: Linear
    known_as: Ints  # each row's number among all the rows
    _inequalities: list[tuple[int, Ints]] = field(default_factory=list)
    _cones: list[tuple[int, Ints]] = field(default_factory=list)

    @staticmethod
    def of(builder: Builder, certain: Linear) -> InequalityWriter:
        return InequalityWriter(builder, certain, np.arange(len(certain)))

    def take(self, rows: Ints) -> InequalityWriter:
        if len(rows) == len(self.known_as):
            return self
        return replace(self, certain=self.certain[rows], known_as=self.known_as[rows])

    def linear(self, allowance: Linear, rows: Ints | Bools | slice = slice(None)) -> None:
        self._inequalities.append((self.builder.inequality_count, self.known_as[rows]))
        self.builder.at_most_zero(self.certain[rows] + allowance)

    def cone(self, centre: Linear, tails: Linear, owner: Ints, rows: Ints) -> None:
        """The allowance is `centre + ||tails||`."""
        self._cones.append((self.builder.cone_count, self.known_as[rows]))
        self.builder.norm_at_most(tails, owner, -(self.certain[rows] + centre))

    def nonlinear(self, allowance: Expr, row: int) -> None:
        self.builder.nonlinear(Sum((self.certain.leaf(row), allowance), (1.0, 1.0)))

    def multipliers(self, inequalities: Floats, cones: Floats) -> Floats:
        """How fast the cost rises with each row's allowance."""
        total = np.zeros(len(self.certain))
        for places, duals in ((self._inequalities, inequalities), (self._cones, cones)):
            for start, rows in places:
                total += sum_by(rows, duals[start : start + len(rows)], len(total))
        return total

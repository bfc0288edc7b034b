"""How the loads of an entry's pieces add up.

Independent factors multiply their probabilities, so their `-ln(1 - risk)` add up to the entry's at most. A factor is at
least as likely to fail as each of its rows, and as both sides of a range together. Nothing more is true of dependent
rows: to add their risks would restrict the model.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, ranges
from ccdsl.bounds.relaxations.pieces import Pieces, pieces_of
from ccdsl.bounds.relaxations.tails import Tail
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups


@dataclass(frozen=True, eq=False)
class Budget:
    """All arrays but `risk` are per piece. Entries are numbered afresh."""

    pieces: Pieces
    entry: Ints
    factor: Ints
    group: Ints  # the weighted risks of a group's pieces add up
    risk: Floats  # per entry

    @staticmethod
    def of(rows: AffineInequalities) -> Budget | None:
        """For the entries of which it says more than that each row holds alone; None if there are none."""
        pieces = pieces_of(rows)
        used, row = np.unique(pieces.row, return_inverse=True)
        if not len(used):
            return None
        rows = rows.take(used)
        factors = independent_groups(rows, None)
        # The two sides of a range have different worst laws in a family.
        one_distribution = ~rows.any(rows.per_slot(lambda distribution: distribution.is_fully_known) != 1)
        adds = factors.lossless[factors.of_row] & one_distribution
        group = np.where(adds, factors.of_row, len(factors.entry) + np.arange(len(rows)))[row]
        entry, several = rows.entry[row], np.bincount(factors.entry) > 1
        kept = np.flatnonzero((several | any_by(entry, np.bincount(group)[group] > 1, len(several)))[entry])
        if not len(kept):
            return None
        _, first, entry = np.unique(entry[kept], return_index=True, return_inverse=True)
        return Budget(pieces.take(kept), entry, factors.of_row[row][kept], group[kept], rows.risk[row][kept][first])

    @cached_property
    def _logarithmic(self) -> Bools:
        """The pieces whose load is `-ln(1 - risk)` itself, because no other risk is added to theirs first."""
        return (np.bincount(self.group)[self.group] == 1) & (self.pieces.weight == 1)

    @cached_property
    def most(self) -> Floats:
        """The greatest risk of each piece."""
        return np.minimum(self.risk[self.entry] / self.pieces.weight, 1)

    @cached_property
    def tails(self) -> list[Tail]:
        known: dict[object, Tail] = {}
        keys = list(zip(self.pieces.quantiles, self._logarithmic.tolist(), strict=True))
        for quantiles, logarithmic in dict.fromkeys(keys):
            risks, factors = quantiles()
            loads = -np.log1p(-risks) if logarithmic else risks
            known[quantiles, logarithmic] = Tail.of(factors, loads / loads[0])
        return [known[key] for key in keys]

    def write(self, builder: Builder, chosen: Ints, loads: Linear, volumes: Linear) -> None:
        """Over the chosen pieces, whose loads are multiplied by their entry's volume."""
        _, first, factor = np.unique(self.factor[chosen], return_index=True, return_inverse=True)
        entry, direct = self.entry[chosen], self._logarithmic[chosen]
        spent = builder.variables(len(first), 0.0)
        builder.at_most_zero(spent.sum_by(entry[first], len(volumes)) - volumes)
        builder.at_most_zero(loads[direct] - spent[factor[direct]])

        # Tangents of the convex `-ln(1 - risk)` for the others.
        _, first, group = np.unique(self.group[chosen][~direct], return_index=True, return_inverse=True)
        risks = (loads * (self.most * self.pieces.weight)[chosen])[~direct].sum_by(group, len(first))
        entry, factor = entry[~direct][first], factor[~direct][first]
        whole = -np.log1p(-self.risk[entry])
        counts = np.minimum(4 + 50 * whole, 100).astype(int)
        own = np.repeat(np.arange(len(first)), counts)
        touch = whole[own] * ranges(np.zeros(len(first), int), counts) / (counts[own] - 1)
        tangents = volumes[entry[own]] * (touch - np.expm1(touch)) + risks[own] * np.exp(touch)
        builder.at_most_zero(tangents * (1 / whole[own]) - spent[factor[own]])

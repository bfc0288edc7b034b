"""The constraints that the risks of an entry's pieces must satisfy together.

Independent groups multiply their probabilities, so their `-ln(1 - risk)` add up to at most the entry's. A group is at
least as likely to be violated as each of its inequalities, and as both sides of a range together. Nothing more is true
of dependent inequalities: adding their risks would restrict the model.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, ranges
from ccdsl.bounds.relaxations.pieces import Pieces, pieces_of
from ccdsl.bounds.relaxations.risk_curves import RiskCurve
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups


@dataclass(frozen=True, eq=False)
class RiskBudget:
    """All arrays but `risk` are per piece. The entries are renumbered from zero."""

    pieces: Pieces
    entry: Ints
    group: Ints  # its independent group
    union: Ints  # pieces with the same label are disjoint events, so their weighted risks add up
    risk: Floats  # per entry

    @staticmethod
    def of(inequalities: AffineInequalities) -> RiskBudget | None:
        """For the entries on which it is stronger than each inequality alone; None if there are none."""
        pieces = pieces_of(inequalities)
        used, row = np.unique(pieces.row, return_inverse=True)
        if not len(used):
            return None
        inequalities = inequalities.take(used)
        groups = independent_groups(inequalities, None)
        # Over an ambiguity set the two sides of a range have different worst cases, so their risks do not add up.
        one_distribution = inequalities.all(inequalities.satisfies(lambda distribution: distribution.is_fully_known))
        adds = groups.lossless[groups.of_inequality] & one_distribution
        union = np.where(adds, groups.of_inequality, len(groups.entry) + np.arange(len(inequalities)))[row]
        entry, several = inequalities.entry[row], np.bincount(groups.entry) > 1
        kept = np.flatnonzero((several | any_by(entry, np.bincount(union)[union] > 1, len(several)))[entry])
        if not len(kept):
            return None
        _, first, entry = np.unique(entry[kept], return_index=True, return_inverse=True)
        risk = inequalities.risk[row][kept][first]
        return RiskBudget(pieces.take(kept), entry, groups.of_inequality[row][kept], union[kept], risk)

    @cached_property
    def _logarithmic(self) -> Bools:
        """The pieces whose usage is in terms of `-ln(1 - risk)`, because no other risk is added to theirs first."""
        return (np.bincount(self.union)[self.union] == 1) & (self.pieces.weight == 1)

    @cached_property
    def most(self) -> Floats:
        """The greatest risk of each piece."""
        return np.minimum(self.risk[self.entry] / self.pieces.weight, 1)

    @cached_property
    def curves(self) -> list[RiskCurve]:
        known: dict[object, RiskCurve] = {}
        keys = list(zip(self.pieces.quantiles, self._logarithmic.tolist(), strict=True))
        for quantiles, logarithmic in dict.fromkeys(keys):
            risks, factors = quantiles()
            usages = -np.log1p(-risks) if logarithmic else risks
            known[quantiles, logarithmic] = RiskCurve.of(factors, usages / usages[0])
        return [known[key] for key in keys]

    def write(self, builder: Builder, chosen: Ints, usages: Linear, volumes: Linear) -> None:
        """Write the budget of the chosen pieces, whose usages are multiplied by their entry's volume."""
        _, first, group = np.unique(self.group[chosen], return_index=True, return_inverse=True)
        entry, direct = self.entry[chosen], self._logarithmic[chosen]
        spent = builder.variables(len(first), 0.0)
        builder.at_most_zero(spent.sum_by(entry[first], len(volumes)) - volumes)
        builder.at_most_zero(usages[direct] - spent[group[direct]])

        # Tangents of the convex `-ln(1 - risk)` for the others.
        _, first, union = np.unique(self.union[chosen][~direct], return_index=True, return_inverse=True)
        risks = (usages * (self.most * self.pieces.weight)[chosen])[~direct].sum_by(union, len(first))
        entry, group = entry[~direct][first], group[~direct][first]
        whole = -np.log1p(-self.risk[entry])
        counts = np.minimum(4 + 50 * whole, 100).astype(int)
        owner = np.repeat(np.arange(len(first)), counts)
        point = whole[owner] * ranges(np.zeros(len(first), int), counts) / (counts[owner] - 1)
        tangents = volumes[entry[owner]] * (point - np.expm1(point)) + risks[owner] * np.exp(point)
        builder.at_most_zero(tangents * (1 / whole[owner]) - spent[group[owner]])

"""A level of 1: the row must hold at the worst end of every range. Exact if the numbers are independent."""

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Linear
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter


def riskless_rows(rows: AffineInequalities) -> Bools:
    return rows.risk == 0


class SupportForm(InequalityForm):
    summary = "each random number is replaced by the worst end of its range"
    uses_risk = False

    def __init__(self, rows: AffineInequalities) -> None:
        (low, high), (least, most) = rows.support, rows.loading_range
        self.rows, self.open = rows, (least < 0) & (most > 0)
        self.low, self.high = np.where(least < 0, low, high), np.where((most > 0) | (least >= 0), high, low)
        complaint = "{} has no known limit, so no level of 1 is in reach"
        rows.require(np.isfinite(self.low) & np.isfinite(self.high), complaint, "ask for a level under 1")

    @property
    def exact(self) -> Bools:
        return ~self.rows.any(~self.rows.stands_alone)

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        loadings = self.rows.loading(point)
        return self.rows.total(np.maximum(loadings * self.low, loadings * self.high)) + np.zeros(risks.shape)

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rows, either = self.rows, self.rows.loading[self.open]
        worst = demands.builder.variables(len(either))
        demands.builder.at_most_zero(Linear.stack([either * end[self.open] - worst for end in (self.low, self.high)]))
        demands.linear(rows.weighted(self.high * ~self.open) + worst.sum_by(rows.row[self.open], len(rows)))

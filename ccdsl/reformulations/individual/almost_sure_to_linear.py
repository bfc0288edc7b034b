"""Writes a constraint that must hold almost surely as its worst case over the support.

Source: P(a(x) . xi + b(x) <= 0) >= 1, with low_j <= xi_j <= high_j.
Target: b(x) + sum_j max(a_j(x) * low_j, a_j(x) * high_j) <= 0, with a variable for each max of unknown sign.
Assumptions: every end of a support that the sign of its coefficient makes relevant is finite.
Guarantee: exact for independent random variables, whose joint support reaches every corner of the box; else safe.
Reference: none; it is the definition of the support.
"""

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Linear
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import LOWER_LEVEL_HINT, AffineInequalities


def is_almost_sure(inequalities: AffineInequalities) -> Bools:
    return inequalities.risk == 0


class SupportForm(InequalityForm):
    summary = "each random variable is replaced by the worst end of its range"
    uses_risk = False

    def __init__(self, inequalities: AffineInequalities) -> None:
        super().__init__(inequalities)
        (low, high), (negative, positive) = inequalities.support, inequalities.possible_signs
        self.unsigned, self.exact = negative & positive, inequalities.all(inequalities.is_independent)
        self.low, self.high = np.where(negative, low, high), np.where(positive, high, low)
        complaint = "{} has no known limit, so a level of 1 cannot be reached"
        inequalities.require(np.isfinite(self.low) & np.isfinite(self.high), complaint, LOWER_LEVEL_HINT)

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        coefficients = self.inequalities.coefficients(point)
        worst = np.maximum(coefficients * self.low, coefficients * self.high)
        return self.inequalities.total(worst) + np.zeros(risks.shape)

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        inequalities, builder, unsigned = self.inequalities, writer.builder, self.unsigned
        coefficients = inequalities.coefficients[unsigned]
        worst = builder.variables(len(coefficients))
        builder.at_most_zero(Linear.stack([coefficients * end[unsigned] - worst for end in (self.low, self.high)]))
        signed = inequalities.weighted(self.high * ~unsigned)
        writer.linear(signed + worst.sum_by(inequalities.row[unsigned], len(inequalities)))

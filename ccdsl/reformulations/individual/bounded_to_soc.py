"""Safe for independent numbers with known means and ranges: `mean + sqrt(2 ln(1 / risk)) * ||half-range * a|| <= 0`.

Hoeffding's inequality (1963), as Peng, Maggioni and Lisser (2022, section 2.2.2) use it.
"""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.assumptions import need_independence, need_means, need_ranges, need_risk
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm


def sub_gaussian_factor(risks: Floats) -> Floats:
    return np.sqrt(-2 * np.log(risks))


class HoeffdingForm(SafetyFactorForm):
    summary = "the mean plus sqrt(2 ln(1 / risk)) times the length of the half-ranges"

    def __init__(self, rows: AffineInequalities) -> None:
        need_risk(rows)
        low, high = need_ranges(rows)
        need_independence(rows)
        super().__init__(rows, need_means(rows), rows.diagonal_spread((high - low) / 2))

    def safety_factor(self, risks: Floats) -> Floats:
        return sub_gaussian_factor(risks)

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            "By Hoeffding's inequality, a sum of independent bounded terms exceeds its mean by k * s with "
            "probability at most exp(-k^2 / 2). Set that equal to the risk."
        )
        return self._derived(risks, reason, "sqrt(2 * ln(1 / risk))", "spread, from half the range of each term")

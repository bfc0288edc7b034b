"""Bounds the risk by Hoeffding's inequality.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, where xi_j has mean mu_j and a range of half-width h_j.
Target: the second-order cone constraint b(x) + mu . a(x) + sqrt(2 ln(1 / risk)) * ||h * a(x)|| <= 0.
Assumptions: independent random variables with known means and bounded supports; risk > 0.
Guarantee: safe, since a . xi exceeds its mean by k * ||h * a|| with probability at most exp(-k^2 / 2).
Reference: Hoeffding (1963); Peng, Maggioni and Lisser (2022), section 2.2.2.
"""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm


def sub_gaussian_factor(risks: Floats) -> Floats:
    return np.sqrt(-2 * np.log(risks))


class HoeffdingForm(SafetyFactorForm):
    summary = "the mean plus sqrt(2 ln(1 / risk)) times the norm of the half-ranges"
    reason = (
        "By Hoeffding's inequality, a sum of independent bounded terms exceeds its mean by k * s with "
        "probability at most exp(-k^2 / 2). Set that equal to the risk."
    )
    factor_formula = "sqrt(2 * ln(1 / risk))"
    norm_name = "scale, from the half-ranges of the terms"

    def __init__(self, inequalities: AffineInequalities) -> None:
        inequalities.require_positive_risk()
        low, high = inequalities.require_ranges()
        inequalities.require_independence()
        super().__init__(inequalities, inequalities.require_means(), inequalities.diagonal_covariance((high - low) / 2))

    def safety_factor(self, risks: Floats) -> Floats:
        return sub_gaussian_factor(risks)

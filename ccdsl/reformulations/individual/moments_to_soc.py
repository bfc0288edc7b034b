"""Bounds the risk by the one-sided Chebyshev (Cantelli) inequality.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, where xi has mean mu and covariance F F'.
Target: the second-order cone constraint b(x) + mu . a(x) + sqrt((1 - risk) / risk) * ||F' a(x)|| <= 0.
Assumptions: known means; a known covariance, or ranges that bound the variances; risk > 0.
Guarantee: safe for every distribution with these moments. Exact for one `moments` source: one of them attains it.
Reference: Peng, Maggioni and Lisser (2022), section 2.1.1; Calafiore and El Ghaoui (2006).
"""

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm


def has_only_moments(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether only the means and covariances of its random variables are known."""
    return inequalities.all(inequalities.satisfies(lambda distribution: distribution.known_only_by_moments))


def has_one_moment_set(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether they also belong to one ambiguity set, in which the bound is attained."""
    return has_only_moments(inequalities) & inequalities.one_block


def cantelli_factor(risks: Floats) -> Floats:
    return np.sqrt((1 - risks) / risks)


class ChebyshevForm(SafetyFactorForm):
    summary = "the mean plus sqrt((1 - risk) / risk) standard deviations"
    reason = (
        "By Cantelli's (one-sided Chebyshev) inequality, any random variable exceeds its mean by k standard "
        "deviations with probability at most 1 / (1 + k^2). Set that equal to the risk."
    )
    factor_formula = "sqrt((1 - risk) / risk)"

    def __init__(self, inequalities: AffineInequalities) -> None:
        inequalities.require_positive_risk()
        covariance = inequalities.require_covariance()
        super().__init__(inequalities, inequalities.require_means(), covariance)
        self.exact = has_one_moment_set(inequalities)

    def safety_factor(self, risks: Floats) -> Floats:
        return cantelli_factor(risks)

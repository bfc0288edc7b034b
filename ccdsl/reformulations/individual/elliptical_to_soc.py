"""Writes a chance constraint on normal or multivariate t variables as a second-order cone.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, with xi jointly normal or t, of centre mu and scale matrix F F'.
Target: b(x) + mu . a(x) + k * ||F' a(x)|| <= 0, where k is the (1 - risk)-quantile of the standard distribution.
Assumptions: the variables are all normal, or all of one t distribution; risk > 0. It is nonconvex if risk > 1/2.
Guarantee: exact, since a . xi is again normal or t.
Reference: Kataoka (1963).
"""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, max_by
from ccdsl.model.distributions import Distribution, Elliptical
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm


def _shape(distribution: Distribution) -> Elliptical:
    shape = distribution.elliptical()
    assert shape is not None
    return shape


def standard_quantile(df: float, risks: Floats | float) -> Floats:
    """The (1 - risk)-quantile of Student's t distribution, which is normal for infinite `df`."""
    return -special.ndtri(risks) if df == np.inf else -special.stdtrit(df, risks)


class EllipticalForm(SafetyFactorForm):
    summary = "the mean plus a quantile times the standard deviation"
    reason = (
        "A weighted sum of normal variables is normal. So the random part stays under its mean plus k standard "
        "deviations with probability Phi(k), where Phi is the standard normal distribution function."
    )
    factor_formula = "Phi^-1(1 - risk)"

    def __init__(self, inequalities: AffineInequalities) -> None:
        inequalities.require_positive_risk()
        centres = inequalities.per_term(lambda distribution: _shape(distribution).centre)
        complaint = "the inequality with {} is not normal or t"
        claim = "the random variables of an inequality are jointly normal, or of one t distribution"
        inequalities.require(inequalities.is_elliptical[inequalities.row], complaint, claim=claim, centre=centres)
        covariance = inequalities.covariance(lambda distribution: _shape(distribution).factor)
        super().__init__(inequalities, centres, covariance)
        self.df = max_by(inequalities.row, inequalities.degrees_of_freedom, len(inequalities))
        self.exact[:] = True
        # Above one half, a standard deviation that depends on the variables makes the constraint nonconvex.
        self.max_risks = np.where(inequalities.has_constant_coefficients, 1.0, 0.5)
        if np.isfinite(self.df).any():
            self.summary = "the centre plus a quantile times the scale"
            self.reason = (
                f"The random part has a t distribution with {self.df[0]:g} degrees of freedom, and distribution "
                "function T. So it stays under m + k * s with probability T(k)."
            )
            self.factor_formula, self.centre_name, self.norm_name = "T^-1(1 - risk)", "centre", "scale"

    def safety_factor(self, risks: Floats) -> Floats:
        factor = -special.ndtri(risks)
        heavy = np.isfinite(self.df)
        factor[..., heavy] = -special.stdtrit(self.df[heavy], risks[..., heavy])
        return np.where(risks == 0.5, 0.0, factor)

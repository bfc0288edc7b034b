"""Writes a chance constraint on normal or multivariate t variables as a second-order cone.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, with xi jointly normal or t, of centre mu and scale matrix F F'.
Target: b(x) + mu . a(x) + k * ||F' a(x)|| <= 0, where k is the (1 - risk)-quantile of the standard distribution.
Assumptions: the variables are all normal, or all of one t distribution; risk > 0. It is nonconvex if risk > 1/2.
Guarantee: exact, since a . xi is again normal or t.
Reference: Kataoka (1963).
"""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, max_by
from ccdsl.model.distributions import Distribution, Elliptical
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.assumptions import require_positive_risk
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm


def _shape(distribution: Distribution) -> Elliptical:
    shape = distribution.elliptical()
    assert shape is not None
    return shape


def standard_quantile(df: float, risks: Floats | float) -> Floats:
    """The (1 - risk)-quantile of Student's t distribution, which is normal for infinite `df`."""
    return -special.ndtri(risks) if df == np.inf else -special.stdtrit(df, risks)


def is_normal(inequalities: AffineInequalities) -> Bools:
    return inequalities.all(inequalities.normal)


def is_elliptical(inequalities: AffineInequalities) -> Bools:
    elliptical = ~inequalities.any(np.isnan(inequalities.degrees_of_freedom))
    return is_normal(inequalities) | (inequalities.one_block & elliptical)


class EllipticalForm(SafetyFactorForm):
    summary = "the mean plus a quantile times the standard deviation"

    def __init__(self, inequalities: AffineInequalities) -> None:
        require_positive_risk(inequalities)
        centres = inequalities.per_term(lambda distribution: _shape(distribution).centre)
        complaint = "the inequality with {} is not normal or t"
        claim = "the random variables of an inequality are jointly normal, or of one t distribution"
        inequalities.require(is_elliptical(inequalities)[inequalities.row], complaint, claim=claim, centre=centres)
        covariance = inequalities.covariance(lambda distribution: _shape(distribution).factor)
        super().__init__(inequalities, centres, covariance)
        self.df = max_by(inequalities.row, inequalities.degrees_of_freedom, len(inequalities))
        if np.isfinite(self.df).any():
            self.summary = "the centre plus a quantile times the scale"

    @property
    def exact(self) -> Bools:
        return np.ones(len(self.inequalities), bool)

    @property
    def max_risks(self) -> Floats:
        # Above one half, a standard deviation that depends on the variables makes the constraint nonconvex.
        return np.where(self.inequalities.has_constant_coefficients, 1.0, 0.5)

    def safety_factor(self, risks: Floats) -> Floats:
        factor = -special.ndtri(risks)
        heavy = np.isfinite(self.df)
        factor[..., heavy] = -special.stdtrit(self.df[heavy], risks[..., heavy])
        return np.where(risks == 0.5, 0.0, factor)

    def derivation(self, risks: Floats) -> Derivation:
        if np.isfinite(self.df[0]):
            reason = (
                f"The random part has a t distribution with {self.df[0]:g} degrees of freedom, and distribution "
                "function T. So it stays under m + k * s with probability T(k)."
            )
            return self._derivation(risks, reason, "T^-1(1 - risk)", "centre", "scale")
        reason = (
            "A weighted sum of normal variables is normal. So the random part stays under its mean plus k standard "
            "deviations with probability Phi(k), where Phi is the standard normal distribution function."
        )
        return self._derivation(risks, reason, "Phi^-1(1 - risk)")

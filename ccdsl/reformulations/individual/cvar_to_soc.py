"""Writes the CVaR approximation of an inequality in normal or multivariate t variables as a second-order cone.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, with xi jointly normal or t, of centre mu and scale matrix F F'.
Target: b(x) + mu . a(x) + k * ||F' a(x)|| <= 0, where k is the mean of the standard distribution over its worst `risk`.
Assumptions: those of the exact form, and more than one degree of freedom, so that there is a mean.
Guarantee: safe, since the CVaR is never under the quantile. It is convex at every level.
Reference: Rockafellar and Uryasev (2000); Norton, Khokhlov and Uryasev (2021).
"""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities


class EllipticalCvarForm(EllipticalForm):
    def __init__(self, inequalities: AffineInequalities) -> None:
        super().__init__(inequalities)
        inequalities.require_means()
        self.exact[:], self.max_risks = False, np.ones(len(inequalities))
        self.summary = "the conditional value at risk (CVaR), in closed form, must be at most zero"
        self.reason = (
            "The conditional value at risk (CVaR) is the mean over the worst outcomes, of probability `risk` in all, "
            "and is never under the quantile. For a normal or t variable it is the centre plus k times the scale."
        )
        is_normal = np.isinf(self.df).all()
        self.factor_formula = "phi(Phi^-1(1 - risk)) / risk" if is_normal else "E(T; T > T^-1(1 - risk)) / risk"

    def safety_factor(self, risks: Floats) -> Floats:
        quantile, heavy = super().safety_factor(risks), np.isfinite(self.df)
        tail = np.exp(-(quantile**2) / 2) / np.sqrt(2 * np.pi)
        df, square = self.df[heavy], quantile[..., heavy] ** 2
        tail[..., heavy] = np.sqrt(df) * (1 + square / df) ** ((1 - df) / 2) / ((df - 1) * special.beta(df / 2, 0.5))
        return tail / risks

"""Exact: a linear form of normal numbers, or of one multivariate t, is again normal or t (Kataoka, 1963).

The row holds with probability 1 - risk exactly when `centre + z * ||F' a(x)|| <= 0`, z being that law's quantile.
"""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, max_by
from ccdsl.model.distributions import Distribution, Elliptical
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.assumptions import need_risk
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm


def _shape(distribution: Distribution) -> Elliptical:
    shape = distribution.elliptical()
    assert shape is not None
    return shape


def degrees_of_freedom(rows: AffineInequalities) -> Floats:
    """Per slot: infinite for a normal number, NaN if the law is not elliptical."""
    return rows.per_slot(lambda distribution: np.nan if (shape := distribution.elliptical()) is None else shape.df)


def normal_rows(rows: AffineInequalities) -> Bools:
    return ~rows.any(~rows.normal)


def elliptical_rows(rows: AffineInequalities) -> Bools:
    return normal_rows(rows) | (rows.one_block & ~rows.any(np.isnan(degrees_of_freedom(rows))))


class EllipticalForm(SafetyFactorForm):
    summary = "the mean plus a quantile times the spread"

    def __init__(self, rows: AffineInequalities) -> None:
        need_risk(rows)
        centres, df = rows.per_slot(lambda distribution: _shape(distribution).centre), degrees_of_freedom(rows)
        claim = "the random numbers of a row are jointly normal, or of one t law"
        rows.require(elliptical_rows(rows)[rows.row], "the row of {} is not normal or t", claim=claim, centre=centres)
        super().__init__(rows, centres, rows.spread(lambda distribution: _shape(distribution).factor))
        self.df = max_by(rows.row, df, len(rows))

    @property
    def exact(self) -> Bools:
        return np.ones(len(self.rows), bool)

    @property
    def loosest(self) -> Floats:
        # Past one half a spread that depends on the variables makes the row nonconvex.
        return np.where(self.rows.any(~self.rows.loading.is_constant()), 0.5, 1.0)

    def safety_factor(self, risks: Floats) -> Floats:
        factor = -special.ndtri(risks)
        heavy = np.isfinite(self.df)
        factor[..., heavy] = -special.stdtrit(self.df[heavy], risks[..., heavy])
        return np.where(risks == 0.5, 0.0, factor)

    def derivation(self, risks: Floats) -> Derivation:
        if np.isfinite(self.df[0]):
            reason = (
                f"The random part has a t law with {self.df[0]:g} degrees of freedom, and distribution function T. "
                "So it stays under m + k * s with probability T(k)."
            )
            return self._derived(risks, reason, "T^-1(1 - risk)", "scale")
        reason = (
            "A weighted sum of normal numbers is normal. So the random part stays under its mean plus k standard "
            "deviations with probability Phi(k), where Phi is the standard normal distribution function."
        )
        return self._derived(risks, reason, "Phi^-1(1 - risk)")

"""Safe for any law with this mean and covariance: `mean + sqrt((1 - risk) / risk) * sd <= 0`.

This is the one-sided Chebyshev (Cantelli) inequality, as Peng, Maggioni and Lisser (2022, section 2.1.1) use it. Some
law with those moments attains it, so it is exact for one `moments` source (Calafiore and El Ghaoui, 2006).
"""

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model.distributions import Moments
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.assumptions import need_covariance, need_means, need_risk
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm


def moments_rows(rows: AffineInequalities) -> Bools:
    return ~rows.any(rows.per_slot(lambda distribution: isinstance(distribution, Moments)) != 1)


def cantelli_factor(risks: Floats) -> Floats:
    return np.sqrt((1 - risks) / risks)


class ChebyshevForm(SafetyFactorForm):
    summary = "the mean plus sqrt((1 - risk) / risk) standard deviations"

    def __init__(self, rows: AffineInequalities) -> None:
        need_risk(rows)
        spread = need_covariance(rows)
        super().__init__(rows, need_means(rows), spread)

    @property
    def exact(self) -> Bools:
        return moments_rows(self.rows) & self.rows.one_block

    def safety_factor(self, risks: Floats) -> Floats:
        return cantelli_factor(risks)

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            "By Cantelli's (one-sided Chebyshev) inequality, any random number exceeds its mean by k standard "
            "deviations with probability at most 1 / (1 + k^2). Set that equal to the risk."
        )
        return self._derived(risks, reason, "sqrt((1 - risk) / risk)")

"""Checks of the assumptions that reformulations share. Each refuses by naming the random variable at fault."""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.distributions import Distribution
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor

LOWER_LEVEL_HINT = "ask for a level under 1"


def require_means(inequalities: AffineInequalities) -> Floats:
    means = inequalities.means
    inequalities.require(np.isfinite(means), "{} has no known mean", claim="each mean is known", mean=means)
    return means


def greatest_deviations(inequalities: AffineInequalities) -> Floats:
    """Per term: the standard deviation, or its maximum over an ambiguity set; NaN if there is none."""

    def deviations(distribution: Distribution) -> Floats | float:
        factor = distribution.greatest_covariance_factor()
        return np.nan if factor is None else np.abs(factor) if factor.ndim == 1 else np.linalg.norm(factor, axis=1)

    return inequalities.per_term(deviations)


def require_deviations(inequalities: AffineInequalities) -> Floats:
    deviations = greatest_deviations(inequalities)
    claim = "each standard deviation is finite, and known or bounded"
    inequalities.require(np.isfinite(deviations), "{} has no known, finite variance", claim=claim, sd=deviations)
    return deviations


def greatest_covariance(inequalities: AffineInequalities) -> CovarianceFactor:
    return inequalities.covariance(lambda distribution: distribution.greatest_covariance_factor())


def require_covariance(inequalities: AffineInequalities) -> CovarianceFactor:
    require_deviations(inequalities)
    return greatest_covariance(inequalities)


def require_ranges(inequalities: AffineInequalities) -> tuple[Floats, Floats]:
    low, high = inequalities.support
    hint = "`truncated(law, low, high)` gives a distribution a range"
    complaint, claim = "{} is not bounded: it has no known range", "each random variable has a known range"
    inequalities.require(np.isfinite(low) & np.isfinite(high), complaint, hint, claim=claim, low=low, high=high)
    return low, high


def require_independence(inequalities: AffineInequalities) -> None:
    complaint, claim = "the distribution of {} is not known", "no random variable is a function of others"
    inequalities.require(~inequalities.derived, complaint, claim=claim)
    complaint = "{} is not independent of the other random variables in its inequality"
    claim = "the random variables in an inequality are independent"
    inequalities.require(inequalities.is_independent, complaint, claim=claim)


def require_signs(inequalities: AffineInequalities) -> Floats:
    """Per term: +1 or -1, the sign that its coefficient has at all feasible points."""
    least, most = inequalities.coefficient_range
    complaint, hint = "the coefficient of {} has no known sign", "bound the variables, as in `var x >= 0`"
    signs, claim = np.where(least >= 0, 1.0, -1.0), "each coefficient keeps one sign at all feasible points"
    inequalities.require((least >= 0) | (most <= 0), complaint, hint, claim=claim, sign=signs)
    return signs


def require_positive_risk(inequalities: AffineInequalities) -> None:
    complaint, claim = "it cannot reach a level of 1 for {}", "the level is under 100%"
    inequalities.require(inequalities.risk[inequalities.row] > 0, complaint, LOWER_LEVEL_HINT, claim=claim)

"""The assumptions that methods share. Each returns what it has proved, or refuses and names the number at fault."""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.distributions import Bounded, Distribution
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor


def need_means(rows: AffineInequalities) -> Floats:
    means = rows.per_slot(lambda distribution: distribution.mean())
    rows.require(np.isfinite(means), "{} has no known mean", claim="each mean is known", mean=means)
    return means


def _greatest_factor(distribution: Distribution) -> Floats | None:
    if isinstance(distribution, Bounded):
        low, high = distribution.support()
        return np.sqrt((distribution.mean() - low) * (high - distribution.mean()))  # Bhatia and Davis, 2000
    return distribution.covariance_factor()


def greatest_deviations(rows: AffineInequalities) -> Floats:
    """Per slot: the standard deviation, or the most that it can be in a family. NaN if there is none."""

    def deviations(distribution: Distribution) -> Floats | float:
        factor = _greatest_factor(distribution)
        return np.nan if factor is None else np.abs(factor) if factor.ndim == 1 else np.linalg.norm(factor, axis=1)

    return rows.per_slot(deviations)


def need_deviations(rows: AffineInequalities) -> Floats:
    deviations = greatest_deviations(rows)
    claim = "each standard deviation is finite, and known or bounded"
    rows.require(np.isfinite(deviations), "{} has no known, finite variance", claim=claim, sd=deviations)
    return deviations


def greatest_spread(rows: AffineInequalities) -> CovarianceFactor:
    return rows.spread(_greatest_factor)


def need_covariance(rows: AffineInequalities) -> CovarianceFactor:
    need_deviations(rows)
    return greatest_spread(rows)


def need_ranges(rows: AffineInequalities) -> tuple[Floats, Floats]:
    low, high = rows.support
    hint = "`truncated(law, low, high)` gives a law a range"
    complaint, claim = "{} is not bounded: it has no known range", "each random number has a known range"
    rows.require(np.isfinite(low) & np.isfinite(high), complaint, hint, claim=claim, low=low, high=high)
    return low, high


def need_independence(rows: AffineInequalities) -> None:
    rows.require(~rows.derived, "the law of {} is not known", claim="no random number is a function of others")
    complaint = "{} is not independent of the other random numbers in its row"
    rows.require(rows.stands_alone, complaint, claim="the random numbers in a row are independent")


def need_signs(rows: AffineInequalities) -> Floats:
    """Per slot: +1 or -1, the sign that its loading keeps over all feasible points."""
    least, most = rows.loading_range
    hint = "bound the variables, as in `var x >= 0`"
    signs, claim = np.where(least >= 0, 1.0, -1.0), "each coefficient keeps one sign at all feasible points"
    rows.require((least >= 0) | (most <= 0), "the coefficient of {} has no known sign", hint, claim=claim, sign=signs)
    return signs


def need_risk(rows: AffineInequalities) -> None:
    complaint, hint = "it cannot reach a level of 1 for {}", "ask for a level under 1"
    rows.require(rows.risk[rows.row] > 0, complaint, hint, claim="the level is under 100%")

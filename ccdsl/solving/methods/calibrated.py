"""Where `auto` calibrates safety factors: in events that are too large for the smoothed quantile or for integration."""

import numpy as np

from ccdsl.algorithms.factor_calibration import Calibration
from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.safety_factors import SafetyFactors
from ccdsl.arrays import Bools, any_by
from ccdsl.model import ChanceConstraint
from ccdsl.model.observations import available_observations
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.normal_to_log_concave import entries_that_fit
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import affine_rows

MANY_VARIABLES = 50
_MOST_ENTRIES = 8  # each keeps samples of its own


def normal_side_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    """The joint entries in which only the right-hand sides are random, and those are normal."""

    def fits(inequalities: AffineInequalities) -> Bools:
        return inequalities.is_normal & inequalities.has_constant_coefficients & (inequalities.term_counts > 0)

    return entries_that_fit(fits, constraint, context)


def has_many_variables(constraint: ChanceConstraint, context: Context) -> Bools:
    randomness, rows = context.model.randomness, constraint.rows
    sources = randomness.by_source(randomness.underlying(rows.randoms()))
    if any(source.distribution.has_atoms and source.distribution.elliptical() is None for source, _, _ in sources):
        return np.zeros(len(constraint), bool)
    pairs = np.unique(constraint.owner[rows.row] * (context.width + 1) + rows.variable + 1)
    counts = np.bincount(pairs // (context.width + 1), pairs % (context.width + 1) > 0, len(constraint))
    return (counts > MANY_VARIABLES) & ~any_by(constraint.owner, ~affine_rows(constraint, context), len(constraint))


def calibrated_factors(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    ids = constraint.rows.randoms()
    scenario_sets.require_samplable(context, ids)
    if len(constraint) > _MOST_ENTRIES or available_observations(context.model.randomness, ids) is not None:
        raise NotApplicable("it has too many entries, or is known only by a table")
    if (is_low := constraint.risk >= 0.5).any():
        raise NotApplicable("at such a low level the factor would be negative", np.flatnonzero(is_low))
    pairs = zip(scenario_sets.each_entry(constraint), normal_side_entries(constraint, context).tolist(), strict=True)
    calibrations = [Calibration(entry, context, is_normal) for entry, is_normal in pairs]
    if not all(len(one.rows) and one.shows_failures for one in calibrations):
        raise NotApplicable("its risk is too small to show in the samples that fit in memory")
    return list(map(SafetyFactors.of, calibrations))

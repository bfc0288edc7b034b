"""Relaxes a joint chance constraint by giving each of its inequalities the whole risk."""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.bounds.relaxations.pieces import is_right_hand_side_sum, mixture_pieces, sum_pieces
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.individual.closed_forms import exact_form, rows_with_closed_form
from ccdsl.reformulations.individual.form import InequalityWriter
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.parametric.relaxation import write_parametric_relaxation
from ccdsl.reformulations.quantiles.choice import has_convex_quantile
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, is_convolvable
from ccdsl.reformulations.sampled.copies import affine_rows, write_deterministic_part

_MOST_ROUNDS = 8  # each is a solve, and later ones gain little
_MOST_TERMS_CUT = 600  # in all rounds together; each takes a few long transforms
_LEAST_VIOLATION = 5e-3  # in standard deviations, for a cut to be worth its transforms


def affine_inequalities(constraint: ChanceConstraint, context: Context) -> AffineInequalities:
    """The inequalities that are affine in their random variables, have no recourse, and have a positive risk."""
    usable = affine_rows(constraint, context) & constraint.rows_with_randomness()
    usable &= constraint.risk[constraint.owner] > 0
    return AffineInequalities.of(constraint.only_rows(np.flatnonzero(usable)), context)


def individual_relaxation(constraint: ChanceConstraint, context: Context) -> Program:
    """Each inequality must reach the level by itself. Those with no known convex or exact form are left out."""
    builder = Builder(context.width)
    write_deterministic_part(builder, constraint, context)
    write_parametric_relaxation(builder, constraint, context)
    inequalities = affine_inequalities(constraint, context)
    closed = rows_with_closed_form(inequalities)
    if len(exact := inequalities.where(closed)):
        exact_form(exact).write(InequalityWriter.of(builder, exact.certain), exact.risk)
    sums = np.flatnonzero(is_right_hand_side_sum(inequalities))
    builder.at_most_zero(-sum_pieces(inequalities.take(sums), sums).slack)

    # A mixture component of weight w may have a risk of at most risk / w, which is a cone up to one half.
    pieces = mixture_pieces(inequalities, ~closed)
    heavy = pieces.take(np.flatnonzero(pieces.weight >= 2 * inequalities.risk[pieces.row]))
    if len(heavy):
        factor = -special.ndtri(inequalities.risk[heavy.row] / heavy.weight)
        builder.norm_at_most(heavy.components * factor[heavy.owner], heavy.owner, heavy.slack)
    return builder.build()


def quantile_cuts(constraint: ChanceConstraint, context: Context, near: Floats) -> Program | None:
    """Outer cuts, first at `near`, for sums of independent, symmetric, log-concave variables. None if there are none.

    Their quantile is convex in the coefficients: it is the support function of the distribution's floating body. The
    centroid of any section that cuts off at least the risk lies in that body (Meyer and Reisner, 1991), so a feasible
    point satisfies the inequality there.
    """
    inequalities = affine_inequalities(constraint, context)
    suitable = has_convex_quantile(inequalities) & is_convolvable(inequalities) & ~inequalities.is_elliptical
    inequalities = inequalities.where(suitable & (inequalities.term_counts > 1))
    if not len(inequalities):
        return None
    variances = inequalities.per_term(lambda distribution: distribution.variance())
    covariance = inequalities.diagonal_covariance(np.sqrt(variances))
    rounds, terms_left = iter(range(_MOST_ROUNDS)), _MOST_TERMS_CUT
    at_means = inequalities.certain + inequalities.weighted(inequalities.means)

    def cuts(point: Floats, tolerance: float) -> Linear:
        nonlocal terms_left
        coefficients, new_cuts = inequalities.coefficients(point), []
        deviations = covariance.norms(coefficients)
        slack = -at_means(point) / np.maximum(deviations, 1e-300)
        # By Chebyshev's inequality the others hold. Those with the least slack come first.
        candidates = np.flatnonzero((deviations > 0) & (slack < np.sqrt(1 / inequalities.risk)))
        for row in candidates[np.argsort(slack[candidates])].tolist():
            if terms_left <= 0:
                break
            inequality, a = inequalities.take(np.array([row])), coefficients[inequalities.terms_of(row)]
            quantiles, risk = ConvolvedQuantiles(inequality), inequality.risk
            if inequality.certain(point)[0] + quantiles.quantile(a, risk)[0] > tolerance * deviations[row]:
                terms_left -= len(a)
                new_cuts.append(inequality.certain + inequality.weighted(quantiles.inner_gradient(a, float(risk[0]))))
        return Linear.stack(new_cuts)

    builder = Builder(context.width)
    builder.at_most_zero(Linear.stack([at_means, cuts(near, -1.0)]))
    builder.lazily(lambda point: Linear.stack([] if next(rounds, None) is None else [cuts(point, _LEAST_VIOLATION)]))
    return builder.build()

"""Outer cuts for sums of independent, symmetric, log-concave variables, whose quantile is convex in the coefficients.

That quantile is the support function of the distribution's floating body, and the centroid of any section that cuts off
at least the risk lies in the body (Meyer and Reisner, 1991). So a feasible point satisfies the inequality there.
"""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.bounds.relaxations.individual import affine_inequalities
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.individual.elliptical_to_soc import is_elliptical
from ccdsl.reformulations.quantiles.choice import has_convex_quantile
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, is_convolvable

_MOST_ROUNDS = 8  # each is a solve, and later ones gain little
_MOST_TERMS_CUT = 600  # in all rounds together; each takes a few long transforms
_LEAST_VIOLATION = 5e-3  # in standard deviations, for a cut to be worth its transforms


def quantile_cuts(constraint: ChanceConstraint, context: Context, near: Floats) -> Program | None:
    """Each such inequality alone at the whole risk, cut first at `near`. None if there is no such inequality."""
    inequalities = affine_inequalities(constraint, context)
    suitable = has_convex_quantile(inequalities) & is_convolvable(inequalities) & ~is_elliptical(inequalities)
    inequalities = inequalities.take(np.flatnonzero(suitable & (inequalities.term_counts > 1)))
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

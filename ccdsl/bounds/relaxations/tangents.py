"""Outer cuts for rows of independent, symmetric, log-concave numbers, whose quantile is convex in the loadings.

That quantile is the support function of the law's floating body, and the centre of mass of any slice that cuts off at
least the risk lies in the body (Meyer and Reisner, 1991). So a feasible point satisfies the row at every such centre.
"""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.individual.elliptical_to_soc import elliptical_rows
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.choice import convex_rows
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, convolvable_rows

_MOST_ROUNDS = 8
_MOST_SLOTS_CUT = 600  # in all rounds together; each takes a few long transforms
_WORTH_CUTTING = 5e-3  # of the row's spread


def tangent_rows(constraint: ChanceConstraint, context: Context, near: Floats) -> Program | None:
    """Each such row alone at the whole risk, cut first at `near`. None if there are no such rows."""
    linear = constraint.rows_with_randomness() & ~constraint.rows_with_recourse(context.model.variables)
    linear[list(constraint.rows.nonlinear)] = False
    rows = AffineInequalities.of(constraint.only_rows(np.flatnonzero(linear)), context)
    rows = rows.take(
        np.flatnonzero(convex_rows(rows) & convolvable_rows(rows) & ~elliptical_rows(rows) & (rows.slot_counts > 1))
    )
    if not len(rows):
        return None
    means, deviations = (
        rows.per_slot(lambda distribution: distribution.mean()),
        rows.per_slot(lambda distribution: np.sqrt(distribution.variance())),
    )
    rounds, slots_left = iter(range(_MOST_ROUNDS)), [_MOST_SLOTS_CUT]
    at_means = rows.certain + rows.weighted(means)

    def cuts(point: Floats, tolerance: float) -> Linear:
        loadings, found = rows.loading(point), []
        spread = rows.diagonal_spread(deviations).norms(loadings)
        room = -at_means(point) / np.maximum(spread, 1e-300)
        # By Chebyshev's inequality the others hold. Those with least room come first.
        suspects = np.flatnonzero((spread > 0) & (room < np.sqrt(1 / rows.risk)))
        for row in suspects[np.argsort(room[suspects])].tolist():
            own, slots = rows.take(np.array([row])), rows.slots_of(row)
            if slots_left[0] <= 0:
                break
            quantiles = ConvolvedQuantiles(own)
            if own.certain(point)[0] + quantiles.quantile(loadings[slots], own.risk)[0] <= tolerance * spread[row]:
                continue
            slots_left[0] -= len(own.row)
            found.append(own.certain + own.weighted(quantiles.inner(loadings[slots], float(own.risk[0]))))
        return Linear.stack(found)

    builder = Builder(context.width)
    builder.at_most_zero(Linear.stack([at_means, cuts(near, -1.0)]))
    builder.lazily(lambda point: Linear.stack([] if next(rounds, None) is None else [cuts(point, _WORTH_CUTTING)]))
    return builder.build()

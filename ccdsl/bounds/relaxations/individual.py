"""Relaxes a joint chance constraint by giving each of its inequalities the whole risk."""

import numpy as np

from ccdsl import special
from ccdsl.bounds.relaxations.pieces import is_right_hand_side_sum, mixture_pieces, sum_pieces
from ccdsl.model import ChanceConstraint
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import write_deterministic
from ccdsl.reformulations.individual.closed_forms import exact_form, rows_with_closed_form
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter


def affine_inequalities(constraint: ChanceConstraint, context: Context) -> AffineInequalities:
    """The inequalities that are affine in their random variables, have no recourse, and have a positive risk."""
    usable = constraint.rows_with_randomness() & ~constraint.rows_with_recourse(context.model.variables)
    usable &= constraint.risk[constraint.owner] > 0
    usable[list(constraint.rows.nonlinear)] = False
    return AffineInequalities.of(constraint.only_rows(np.flatnonzero(usable)), context)


def individual_relaxation(constraint: ChanceConstraint, context: Context) -> Program:
    """Each inequality must reach the level by itself. Those with no known convex or exact form are left out."""
    builder = Builder(context.width)
    certain = ~constraint.rows_with_randomness() & ~constraint.rows_with_recourse(context.model.variables)
    write_deterministic(builder, constraint.rows, constraint.equality, certain)
    inequalities = affine_inequalities(constraint, context)
    closed = rows_with_closed_form(inequalities)
    if len(exact := inequalities.take(np.flatnonzero(closed))):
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

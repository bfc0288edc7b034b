"""Outer approximations: rows that every point which meets a chance constraint satisfies."""

import numpy as np

from ccdsl import special
from ccdsl.bounds.relaxations.pieces import fixed_sums, mixture_pieces, sum_pieces
from ccdsl.model import ChanceConstraint
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import write_certain_rows
from ccdsl.reformulations.individual.closed_forms import exact_form, rows_with_closed_form
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter


def linear_random_rows(constraint: ChanceConstraint, context: Context) -> AffineInequalities:
    """The rows that are linear in their random numbers, wait for no recourse, and may take some risk."""
    usable = constraint.rows_with_randomness() & ~constraint.rows_with_recourse(context.model.variables)
    usable &= constraint.risk[constraint.owner] > 0
    usable[list(constraint.rows.nonlinear)] = False
    return AffineInequalities.of(constraint.only_rows(np.flatnonzero(usable)), context)


def individual_relaxation(constraint: ChanceConstraint, context: Context) -> Program:
    """Each row must reach the level by itself. Rows whose law is not known well enough are left out."""
    builder = Builder(context.width)
    certain = ~constraint.rows_with_randomness() & ~constraint.rows_with_recourse(context.model.variables)
    write_certain_rows(builder, constraint.rows, constraint.equality, certain)
    rows = linear_random_rows(constraint, context)
    closed = rows_with_closed_form(rows)
    if len(own := rows.take(np.flatnonzero(closed))):
        exact_form(own).write(InequalityWriter.of(builder, own.certain), own.risk)
    sums = np.flatnonzero(fixed_sums(rows))
    builder.at_most_zero(-sum_pieces(rows.take(sums), sums).room)

    # A combination of weight w fails with probability risk / w at most, which is a cone up to one half.
    pieces = mixture_pieces(rows, ~closed)
    heavy = pieces.take(np.flatnonzero(pieces.weight >= 2 * rows.risk[pieces.row]))
    if len(heavy):
        factor = -special.ndtri(rows.risk[heavy.row] / heavy.weight)
        builder.norm_at_most(heavy.components * factor[heavy.owner], heavy.owner, heavy.room)
    return builder.build()

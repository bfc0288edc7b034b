"""Which strict inequalities can hold with equality on outcomes of positive probability."""

import numpy as np

from ccdsl.arrays import Bools, any_by
from ccdsl.model import ABSENT, ChanceConstraint, Model
from ccdsl.model.expressions import randoms_of_each
from ccdsl.model.logic import comparisons_of, gate_rows
from ccdsl.verify.properties import properties_of


def may_tie(model: Model, constraint: ChanceConstraint) -> Bools:
    """For each inequality. An added continuous random variable that nothing can cancel rules a tie out."""
    flags = _may_tie(model, constraint)
    for row in gate_rows(constraint.rows):
        flags[row] = _may_tie(model, comparisons_of(constraint.only_rows(np.array([row])))).any()
    return flags


def _may_tie(model: Model, constraint: ChanceConstraint) -> Bools:
    if not constraint.strict.any():
        return constraint.strict.copy()
    randomness, rows, properties = model.randomness, constraint.rows, properties_of(model.randomness)
    random = rows.random != ABSENT
    row, ids = rows.row[random], rows.random[random]
    breaks_ties = (rows.variable[random] == ABSENT) & (properties.scale[ids] > 0) & ~properties.derived[ids]
    breaks_ties &= properties.normal[ids] | ~properties.atomic[ids]
    with_others, first = np.unique(row[~breaks_ties], return_index=True)
    others = list(zip(with_others.tolist(), np.split(ids[~breaks_ties], first[1:]), strict=False))
    others += zip(rows.nonlinear, randoms_of_each(list(rows.nonlinear.values())), strict=True)
    for inequality, used in others:
        terms = slice(*np.searchsorted(row, [inequality, inequality + 1]))
        breaks_ties[terms] &= ~np.isin(
            randomness.block_of[ids[terms]], randomness.block_of[randomness.underlying(used)]
        )
    return constraint.strict & constraint.rows_with_randomness() & ~any_by(row, breaks_ties, len(rows))

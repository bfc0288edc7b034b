"""Which strict inequalities can hold with equality on outcomes of positive probability."""

import numpy as np

from ccdsl.arrays import Bools, any_by
from ccdsl.model import ABSENT, ChanceConstraint, Model
from ccdsl.model.expressions import randoms_in
from ccdsl.verify.numbers import numbers_of


def may_tie(model: Model, family: ChanceConstraint) -> Bools:
    """By row. A continuous random variable that is simply added, and that nothing else can cancel, rules a tie out."""
    if not family.strict.any():
        return family.strict
    randomness, rows, numbers = model.randomness, family.rows, numbers_of(model.randomness)
    random = rows.random != ABSENT
    row, ids = rows.row[random], rows.random[random]
    is_smooth = (rows.variable[random] == ABSENT) & (numbers.spread[ids] > 0) & ~numbers.derived[ids]
    is_smooth &= numbers.normal[ids] | ~numbers.atomic[ids]
    rough, first = np.unique(row[~is_smooth], return_index=True)
    others = list(zip(rough.tolist(), np.split(ids[~is_smooth], first[1:]), strict=False))
    others += [(own, randoms_in([root])) for own, root in rows.nonlinear.items()]
    for own, used in others:
        terms = slice(*np.searchsorted(row, [own, own + 1]))
        is_smooth[terms] &= ~np.isin(randomness.block_of[ids[terms]], randomness.block_of[randomness.underlying(used)])
    return family.strict & family.rows_with_randomness() & ~any_by(row, is_smooth, len(rows))

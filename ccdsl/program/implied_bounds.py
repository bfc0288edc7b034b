"""Bounds on the variables that follow from the linear constraints, so that signs and ranges are proved, not assumed."""

import numpy as np

from ccdsl.arrays import Floats, sum_by
from ccdsl.model import Linear
from ccdsl.program import Program

_ROUNDS = 5  # each carries a bound through one more constraint


def implied_bounds(program: Program) -> tuple[Floats, Floats]:
    rows = Linear.stack([program.inequalities, program.equalities, -program.equalities])
    terms = rows.matrix.tocoo()
    row, column, data = (part[terms.data != 0] for part in (terms.row, terms.col, terms.data))
    lower, upper = program.lower, program.upper
    for _ in range(_ROUNDS):
        least = data * np.where(data > 0, lower[column], upper[column])
        open_ended = np.isinf(least)
        least[open_ended] = 0
        others = (sum_by(row, least, len(rows)) + rows.offset)[row] - least
        others_finite = sum_by(row, open_ended, len(rows))[row] == open_ended
        rounding = 1e-14 * (sum_by(row, np.abs(least), len(rows)) + np.abs(rows.offset))[row]
        limit = (rounding * (others != 0) - others) / data
        new_lower, new_upper = lower.copy(), upper.copy()
        np.minimum.at(new_upper, column[others_finite & (data > 0)], limit[others_finite & (data > 0)])
        np.maximum.at(new_lower, column[others_finite & (data < 0)], limit[others_finite & (data < 0)])
        settled = np.array_equal(new_lower, lower) and np.array_equal(new_upper, upper)
        # Crossed bounds mean an infeasible model, which is the solver's to report.
        if settled or np.any(new_lower > new_upper):
            break
        lower, upper = new_lower, new_upper
    return lower, upper

"""Presolve: rounding integer bounds, and settling constant constraints before any solver runs."""

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.linear import Linear
from ccdsl.program.big_m import with_covers
from ccdsl.program.feasibility import ROUNDING
from ccdsl.program.program import Program

_INTEGER_TOLERANCE = 1e-9  # a bound this near an integer is that integer


def presolve(program: Program) -> Program | None:
    """The program with its constant constraints made trivial, or None if it is plainly infeasible."""
    lower = np.where(program.integer, np.ceil(program.lower - _INTEGER_TOLERANCE), program.lower)
    upper = np.where(program.integer, np.floor(program.upper + _INTEGER_TOLERANCE), program.upper)
    if np.any(np.isposinf(lower) | np.isneginf(upper)):
        return None
    if np.any(lower - upper > ROUNDING * np.minimum(np.abs(lower), np.abs(upper))):
        return None
    inequalities, equalities = program.inequalities, program.equalities
    if len(inequalities) and (decided := inequalities.is_constant() | np.isinf(inequalities.offset)).any():
        if np.any(inequalities.offset[decided] > ROUNDING):
            return None
        inequalities = Linear(inequalities.matrix, np.where(decided, 0.0, inequalities.offset))
        inequalities = inequalities * (1.0 - decided) - 1.0 * decided
    if len(equalities) and (decided := equalities.is_constant() | np.isinf(equalities.offset)).any():
        if np.any(np.abs(equalities.offset[decided]) > ROUNDING):
            return None
        equalities = Linear(equalities.matrix, np.where(decided, 0.0, equalities.offset))
    objective = _without_fixed(program.objective, np.where(lower >= upper, upper, np.nan))
    reduced = replace(
        program,
        lower=np.minimum(lower, upper),
        upper=upper,
        objective=objective,
        inequalities=inequalities,
        equalities=equalities,
    )
    return with_covers(reduced)


def _without_fixed(objective: Linear, values: Floats) -> Linear:
    """Moves fixed variables' costs to the constant, so that they do not set the unit. NaN marks the others."""
    matrix, fixed = objective.matrix.copy(), values[objective.matrix.indices]
    offset = objective.offset + np.nansum(matrix.data * fixed)
    matrix.data[~np.isnan(fixed)] = 0.0
    return Linear(matrix, offset)

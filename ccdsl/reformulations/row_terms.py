"""Adding one term to each of many expressions."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ABSENT, Rows


def with_terms_added(rows: Rows, coefficients: Floats, variable: Ints | int = ABSENT) -> Rows:
    """Each row gains its coefficient times a variable, or by default as a constant."""
    added = np.arange(len(rows)), np.full(len(rows), ABSENT), np.full(len(rows), variable), coefficients
    terms = zip((rows.row, rows.random, rows.variable, rows.coefficient), added, strict=True)
    row, random, variables, coefficient = (np.append(old, new[coefficients != 0]) for old, new in terms)
    return Rows.from_terms(len(rows), row, random, variables, coefficient, rows.nonlinear)

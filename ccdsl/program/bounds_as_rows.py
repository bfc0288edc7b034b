"""For solvers that take no bounds on variables."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.linear import Linear
from ccdsl.program.program import Program


def with_bounds_as_rows(program: Program) -> tuple[Linear, Linear]:
    """The inequalities and the equalities, each followed by the bounds of its kind."""
    lower, upper = program.lower, program.upper

    def above(ids: Ints, ends: Floats) -> Linear:
        return Linear.variables(ids) - ends[ids]

    floors, caps = (np.flatnonzero(np.isfinite(end) & (lower != upper)) for end in (lower, upper))
    at_most = Linear.stack([program.inequalities, -above(floors, lower), above(caps, upper)])
    return at_most, Linear.stack([program.equalities, above(np.flatnonzero(lower == upper), lower)])

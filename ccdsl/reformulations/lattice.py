"""A strict inequality in whole numbers alone is a weak one with a margin: `d < x` is `d + 1 <= x`."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ccdsl.arrays import Bools
from ccdsl.model import ABSENT, ChanceConstraint, Model
from ccdsl.model.logic import for_each_comparison, gate_rows
from ccdsl.model.rows import Rows
from ccdsl.reformulations.row_terms import with_terms_added

_LARGEST_DENOMINATOR = 1000
_SMALLEST_STEP = 1e-5  # of the largest coefficient; a solver's tolerance would blur less
_WHOLE = 1e-9


def _whole_randoms(model: Model) -> Bools:
    """With one more place, for ABSENT."""
    is_whole = np.append(np.zeros(model.randomness.count, bool), True)
    for source in model.randomness.sources:
        distribution = source.distribution
        if distribution.is_fully_known and distribution.has_atoms:
            marginals = distribution.marginals()
            atoms = None if distribution.independent else distribution.atoms()
            is_whole[source.ids] = (
                (atoms.values % 1 == 0).all(axis=0) if atoms else bool(marginals and marginals.is_whole)
            )
    return is_whole


def _margin(row: Rows, is_whole: Bools, is_integer: Bools) -> float | None:
    """What to add to one row so that `<= 0` says what `< 0` did. None unless its values lie on a lattice."""
    varies = (row.random != ABSENT) | (row.variable != ABSENT)
    if row.nonlinear or not (varies.any() and is_whole[row.random].all() and is_integer[row.variable].all()):
        return None
    sizes = np.unique(np.abs(row.coefficient[varies]))
    ratios = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in (sizes / sizes[0]).tolist()]
    step = sizes[0] / math.lcm(*(ratio.denominator for ratio in ratios))
    if step < _SMALLEST_STEP * sizes[-1] or not np.allclose(np.array(ratios, float) * sizes[0], sizes, 1e-14, 0.0):
        return None
    steps = float(row.coefficient[~varies].sum() / step)
    return float(step * (math.floor(steps + _WHOLE) + 1 - steps))


def without_lattice_ties(model: Model) -> Model:
    """The equivalent model."""
    if not any(constraint.strict.any() or gate_rows(constraint.rows) for constraint in model.chances):
        return model
    is_whole, is_integer = _whole_randoms(model), np.append(model.variables.integer, True)

    def weakened(constraint: ChanceConstraint) -> ChanceConstraint:
        margins = np.zeros(len(constraint.rows))
        for row in np.flatnonzero(constraint.strict).tolist() if is_whole[:-1].any() else ():
            margins[row] = _margin(constraint.rows.take(np.array([row])), is_whole, is_integer) or 0.0
        if not margins.any():
            return constraint
        rows = with_terms_added(constraint.rows, margins)
        return replace(constraint, rows=rows, strict=constraint.strict & (margins == 0))

    return replace(model, chances=tuple(for_each_comparison(constraint, weakened) for constraint in model.chances))

"""Free variables that sparse equalities determine, such as the angles of a power grid, as functions of the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, max_by
from ccdsl.model.expressions import variables_in
from ccdsl.model.linear import Linear
from ccdsl.program.program import Program
from ccdsl.program.restriction import over_variables

_WORTHWHILE = 3  # eliminated variables for each that is kept, since the constraints become dense
_MOST_NUMBERS = 4e7  # in a dense array
_MOST_SPARE = 300  # equalities beyond those that determine the variables
_CANCELLED = 1e-11  # of its terms: a coefficient that is smaller is rounding
_DRIFT = 1e-9  # the relative error of a trial solve, past which the equalities are too ill-conditioned


@dataclass(frozen=True, eq=False)
class Elimination:
    eliminated: Bools
    defining: Ints  # the equalities that are used up
    rule: Floats  # the eliminated variables are `rule @ [*kept, 1]`
    factors: Any  # of the defining equalities' matrix in the eliminated variables, with its rows times `row_scales`
    row_scales: Floats

    @staticmethod
    def of(program: Program) -> Elimination | None:
        """None if there are too few such variables, or they are not determined accurately."""
        from scipy.sparse.csgraph import maximum_bipartite_matching
        from scipy.sparse.linalg import splu

        matrix = program.equalities.widened(program.width).copy()
        matrix.eliminate_zeros()
        is_free = np.isinf(program.lower) & np.isinf(program.upper)
        is_free[variables_in(program.expressions)] = False
        free, eliminated = np.flatnonzero(is_free), np.zeros(program.width, bool)
        if not (len(free) and len(program.equalities)):
            return None
        eliminated[free[maximum_bipartite_matching(matrix[:, free], perm_type="row") >= 0]] = True
        count, kept = int(eliminated.sum()), int((~eliminated).sum())
        rows = np.flatnonzero(np.diff(matrix[:, eliminated].indptr))
        if (
            not 0 < _WORTHWHILE * kept <= count <= _MOST_NUMBERS / (kept + _MOST_SPARE)
            or len(rows) - count > _MOST_SPARE
        ):
            return None
        tall = matrix[rows][:, eliminated].tocoo()
        scales = 1 / max_by(tall.row, np.abs(tall.data), len(rows))
        tall = sparse.csr_array(sparse.diags_array(scales) @ tall)
        try:
            chosen = _independent_rows(tall)
            factors = splu(sparse.csc_array(square := tall[chosen]))
        except RuntimeError:  # singular
            return None
        trial = np.random.default_rng(0).uniform(1, 2, count)
        if not np.abs(factors.solve(square @ trial) - trial).max() <= _DRIFT:
            return None
        defining = rows[chosen]
        sides = np.column_stack([matrix[defining][:, ~eliminated].toarray(), program.equalities.offset[defining]])
        rule = factors.solve(sides * -scales[chosen, None])
        return Elimination(eliminated, defining, np.ascontiguousarray(rule), factors, scales[chosen])

    def _spare(self, program: Program) -> Ints:
        return np.setdiff1d(np.arange(len(program.equalities)), self.defining)

    def applied(self, program: Program) -> Program:
        spare = replace(program, equalities=program.equalities[self._spare(program)])
        return over_variables(spare, ~self.eliminated, self._substituted)

    def _substituted(self, rows: Linear) -> Linear:
        matrix = rows.widened(len(self.eliminated))
        inner, direct = matrix[:, self.eliminated], matrix[:, ~self.eliminated]
        touched, used = np.flatnonzero(np.diff(inner.indptr)), np.unique(inner.indices)
        weights, rule = inner[touched][:, used], self.rule[used]
        own = np.column_stack([direct[touched].toarray(), rows.offset[touched]])
        dense = own + weights @ rule
        dense[np.abs(dense) <= _CANCELLED * (np.abs(own) + abs(weights) @ np.abs(rule))] = 0.0
        others = np.setdiff1d(np.arange(len(rows)), touched)
        parts = [Linear(sparse.csr_array(dense[:, :-1]), dense[:, -1]), Linear(direct[others], rows.offset[others])]
        return Linear.stack(parts)[np.argsort(np.append(touched, others))]

    def whole_point(self, kept: Floats) -> Floats:
        point = np.empty(len(self.eliminated))
        point[~self.eliminated], point[self.eliminated] = kept, self.rule @ np.append(kept, 1.0)
        return point

    def whole_duals(self, program: Program, spare_duals: Floats, gradient: Floats) -> Floats:
        """Of all the equalities. `gradient` is that of the Lagrangian without them."""
        duals = np.zeros(len(program.equalities))
        duals[self._spare(program)] = spare_duals
        rest = gradient + duals @ program.equalities.widened(program.width)
        duals[self.defining] = -self.factors.solve(rest[self.eliminated], "T") * self.row_scales
        return duals


def _independent_rows(tall: sparse.csr_array) -> Ints:
    """As many rows as there are columns. The others are those that the matrix's left null space weighs most."""
    from scipy.linalg import qr
    from scipy.sparse.linalg import splu

    count, width = tall.shape
    if count == width:
        return np.arange(count)
    # The residuals of least squares on random right-hand sides span that space.
    augmented = splu(sparse.block_array([[1e-4 * sparse.eye_array(count), tall], [tall.T, None]], format="csc"))
    sides = np.vstack([np.random.default_rng(0).normal(size=(count, count - width)), np.zeros((width, count - width))])
    null_space = qr(augmented.solve(sides)[:count], mode="economic")[0]
    return np.sort(qr(null_space.T, mode="r", pivoting=True)[1][count - width :])

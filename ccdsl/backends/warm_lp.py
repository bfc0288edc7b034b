"""A linear program in this process, for the many small changes of a search. Its numbers should be of order one."""

from typing import Literal

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.linear import Linear

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "simplex_scale_strategy": 0,
}
_STEPS_PER_LINE = 20  # of the simplex method for each row and column, so that no solve goes on for long


class WarmLp:
    """Each solve begins at the basis of the last."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        import highspy

        self._highs, self._width = highspy.Highs(), len(lower)
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(len(lower), lower, upper)

    @property
    def row_count(self) -> int:
        return int(self._highs.getNumRow())

    def add_rows(self, rows: Linear, equal: bool = False) -> None:
        """`rows <= 0`, or `== 0`."""
        matrix, lower = rows.widened(self._width), -rows.offset if equal else np.full(len(rows), -np.inf)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(rows), lower, -rows.offset, matrix.nnz, starts, columns, matrix.data)

    def set_costs(self, costs: Floats) -> None:
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def set_limits(self, limits: Floats) -> None:
        """The right-hand sides of the first rows, which are inequalities."""
        rows = np.arange(len(limits), dtype=np.int32)
        self._highs.changeRowsBounds(len(limits), rows, np.full(len(limits), -np.inf), limits)

    def solve(self) -> Literal["optimal", "unbounded", "other"]:
        self._highs.setOptionValue("simplex_iteration_limit", _STEPS_PER_LINE * (self._width + self.row_count))
        self._highs.run()
        status = self._highs.getModelStatus().name
        return "optimal" if status == "kOptimal" else "unbounded" if status.startswith("kUnbounded") else "other"

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def point_and_reduced_costs(self) -> tuple[Floats, Floats]:
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.col_dual)

    def duals(self) -> Floats:
        """Not negative for an inequality."""
        return -np.array(self._highs.getSolution().row_dual)

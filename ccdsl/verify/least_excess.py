"""The least excess of a recourse problem for one right-hand side after another, each from the basis of the last."""

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats


class LeastExcess:
    """Minimises the last variable, where `rows @ variables + side <= 0`."""

    def __init__(self, rows: Floats, bounds: Floats, tolerance: float) -> None:
        import highspy

        matrix, self._highs = sparse.csr_array(rows), highspy.Highs()
        options = {"output_flag": False, "threads": 1, "presolve": "off", "dual_feasibility_tolerance": 1e-9}
        for name, value in (options | {"primal_feasibility_tolerance": tolerance}).items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(len(bounds), *bounds.T.copy())
        self._highs.changeColCost(len(bounds) - 1, 1.0)
        self._all, self._no_floor = np.arange(len(rows), dtype=np.int32), np.full(len(rows), -np.inf)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(rows), self._no_floor, np.zeros(len(rows)), matrix.nnz, starts, columns, matrix.data)
        self._highs.setOptionValue("simplex_iteration_limit", 20 * sum(rows.shape))

    def __call__(self, side: Floats) -> float | None:
        """None if the solver finds no optimum."""
        self._highs.changeRowsBounds(len(side), self._all, self._no_floor, -side)
        self._highs.run()
        return float(self._highs.getObjectiveValue()) if self._highs.getModelStatus().name == "kOptimal" else None

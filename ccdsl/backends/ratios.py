"""Many linear-fractional objectives over one conic set. Clarabel is called directly, as cvxpy would cost more."""

import clarabel
import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints, max_by
from ccdsl.model.linear import Linear
from ccdsl.program import Program

_MAX_FACTOR_ENTRIES = 200_000  # a solve cannot be interrupted, and one of this size takes about half a second
_MARGIN = 1e-5  # a hundred times the tolerances, for numbers of order one
_TOLERANCE = 1e-7
_MAX_VALUE = 1e4  # for a solution beyond this, the margin would not cover the tolerances


class Ratios:
    """Proved lower bounds on `function / denominator` for a positive denominator, by the Charnes-Cooper transform.

    Only the program's bounds, linear constraints and cones count, so the results are those over a relaxation of it.
    """

    def __init__(self, program: Program, denominator: Linear, sizes: Floats) -> None:
        self._sizes = np.append(sizes, 1.0)  # the last variable is one over the denominator
        variables = Linear.variables(np.arange(program.width))
        floors, caps = np.isfinite(program.lower), np.isfinite(program.upper)
        bounds = [variables[floors] - program.lower[floors], program.upper[caps] - variables[caps]]
        at_least = Linear.stack([-program.inequalities, *bounds, Linear.constant(np.ones(1))])
        cones, triples = program.cones, program.exponential_cones
        owner = np.append(np.arange(len(cones.heads)), cones.owner)
        order = np.argsort(owner, kind="stable")
        triple = np.tile(np.arange(len(triples.limit)), 3)
        blocks = [
            self._columns(denominator),
            self._normalised(program.equalities, np.arange(len(program.equalities))),
            self._normalised(at_least, np.arange(len(at_least))),
            self._normalised(Linear.stack([cones.heads, cones.tails]), owner)[order],
            self._normalised(Linear.stack([triples.exponent, triples.scale, triples.limit]), triple)[
                np.argsort(triple, kind="stable")
            ],
        ]
        self._matrix = sparse.csc_matrix(-sparse.vstack(blocks))
        self._constants = -np.eye(1, self._matrix.shape[0])[0]
        self._cones = [
            clarabel.ZeroConeT(1 + len(program.equalities)),
            clarabel.NonnegativeConeT(len(at_least)),
            *map(clarabel.SecondOrderConeT, np.bincount(owner).tolist()),
            *(clarabel.ExponentialConeT() for _ in range(len(triples.limit))),
        ]
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose, self._settings.max_threads = False, 1
        self._settings.tol_gap_abs = self._settings.tol_gap_rel = self._settings.tol_feas = _TOLERANCE
        self._settings.iterative_refinement_enable = False
        self._has_given_up = False  # the set seems empty, or is too large

    def _columns(self, rows: Linear) -> sparse.csr_array:
        whole = sparse.hstack(
            [rows.widened(len(self._sizes) - 1), sparse.csr_array(rows.offset[:, None])], format="csr"
        )
        return sparse.csr_array(whole * self._sizes)

    def _normalised(self, rows: Linear, group: Ints) -> sparse.csr_array:
        matrix = self._columns(rows)
        terms = matrix.tocoo()
        largest = max_by(group[terms.row], np.abs(terms.data), len(group))
        return sparse.csr_array(matrix / np.where(largest > 0, largest, 1.0)[group, None])

    def least(self, function: Linear) -> float:
        """Minus infinity if nothing was proved."""
        costs = self._columns(function).toarray()[0]
        unit = np.abs(costs).max()
        if not unit or self._has_given_up:
            return -np.inf if unit else 0.0
        no_quadratic = sparse.csc_matrix((len(costs), len(costs)))
        problem = (no_quadratic, costs / unit, self._matrix, self._constants, self._cones, self._settings)
        solver = clarabel.DefaultSolver(*problem)
        if solver.get_info().linsolver.nnzL > _MAX_FACTOR_ENTRIES:
            self._has_given_up = True
            return -np.inf
        solution = solver.solve()
        status, largest = str(solution.status), np.abs(solution.x).max()
        self._has_given_up = status == "PrimalInfeasible"
        if status not in ("Solved", "AlmostSolved") or not largest < _MAX_VALUE:
            return -np.inf
        # By duality, the least value is the dual's, less what the dual's residual can be worth.
        residual = np.abs(self._matrix.T @ np.array(solution.z) + costs / unit) @ np.maximum(np.abs(solution.x), 1)
        value = min(solution.obj_val, solution.obj_val_dual)
        return float(unit * (value - 10 * residual - _MARGIN * (1 + abs(value))))

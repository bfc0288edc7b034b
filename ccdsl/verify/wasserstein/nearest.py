"""The nearest failure of a concave inequality on any support, by a small conic program."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats
from ccdsl.model.distributions import Wasserstein
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.verify.wasserstein.inequalities import ConcaveInequality

_ACCURACY = 1e-10  # well under the tolerance with which a risk is judged


class NearestFailure:
    """The conic program for the distance from an outcome to the failure of one inequality.

    Its variables are the outcome in units of the table's typical deviation, the distance, the inequality's value, and
    auxiliary ones. Each block is a matrix whose product with `[variables, 1]` must lie in a cone.
    """

    def __init__(self, inequality: ConcaveInequality, distribution: Wasserstein, centre: Floats) -> None:
        self._size, self._norm, self._unit = distribution.size, distribution.norm, typical_deviation(distribution.table)
        values, slopes = inequality.tangents(distribution.table - centre)
        self._scale = float(np.abs(slopes).max() * self._unit or np.abs(values).max() or 1.0)
        self._allowance = inequality.allowance / self._scale
        convex_terms = 1 + len(inequality.lengths) + len(inequality.largests)
        self._basis = np.eye(distribution.size + 2 + convex_terms + distribution.size * (distribution.norm == 1) + 1)
        self._absolutes = self._basis[distribution.size + 2 + convex_terms : -1]
        one, value = self._basis[-1], self._basis[distribution.size + 1]
        square, *others = self._basis[distribution.size + 2 :][:convex_terms]
        self._nonnegative = [self._over_variables(inequality.affine) / self._scale - square - sum(others) - value]
        self._second_order = [
            _under_square(self._over_variables(inequality.square) / np.sqrt(self._scale), square, one)
        ]
        for matrix, auxiliary in zip(inequality.lengths, others, strict=False):
            self._second_order.append(np.vstack([auxiliary, self._over_variables(matrix) / self._scale]))
        for matrix, auxiliary in zip(inequality.largests, others[len(inequality.lengths) :], strict=True):
            self._nonnegative.append(auxiliary - self._over_variables(matrix) / self._scale)
        for sign, ends in ((1.0, distribution.high - centre), (-1.0, distribution.low - centre)):
            for column in np.flatnonzero(np.isfinite(ends)).tolist():
                self._nonnegative.append(sign * (ends[column] / self._unit * one - self._basis[column])[None])
        for constraint in distribution.support_constraints:
            factor = self._over_variables(np.pad(constraint.factor, ((0, 0), (0, 1))))
            plane = self._over_variables(np.append(constraint.slope, constraint.constant))
            size = np.linalg.norm(factor) ** 2 + np.linalg.norm(plane)
            if len(factor):
                self._second_order.append(_under_square(factor / np.sqrt(size), -plane[0] / size, one))
            else:
                self._nonnegative.append(-plane / size)

    def _over_variables(self, matrix: Floats) -> Floats:
        """Functions of `[z, 1]`, over the variables."""
        matrix = np.atleast_2d(matrix)
        return self._unit * matrix[:, :-1] @ self._basis[: self._size] + matrix[:, -1:] * self._basis[-1]

    def never_fails(self) -> bool:
        """Whether the inequality is proved to hold on the whole support."""
        value, one = self._basis[self._size + 1], self._basis[-1]
        solution = self._solve(-value, [(one - value)[None]], [])
        return solution is not None and -solution[0] <= self._allowance

    def move_from(self, start: Floats) -> tuple[float, Floats] | None:
        """The distance and the move; None if the solver did not settle them."""
        distance, value = self._basis[self._size : self._size + 2]
        move = self._over_variables(np.column_stack([np.eye(self._size), -start])) / self._unit
        nonnegative, cones = [value[None]], []
        if self._norm == 2:
            cones.append(np.vstack([distance, move]))
        elif self._norm == 1:
            nonnegative += [
                self._absolutes - move,
                self._absolutes + move,
                (distance - self._absolutes.sum(axis=0))[None],
            ]
        else:
            nonnegative += [distance - move, distance + move]
        solution = self._solve(distance, nonnegative, cones)
        return solution and (max(solution[0], 0.0) * self._unit, solution[1][: self._size] * self._unit - start)

    def _solve(self, cost: Floats, nonnegative: list[Floats], cones: list[Floats]) -> tuple[float, Floats] | None:
        import clarabel

        rows, cones = np.vstack([*self._nonnegative, *nonnegative]), [*self._second_order, *cones]
        kinds: list[Any] = [
            clarabel.NonnegativeConeT(len(rows)),
            *(clarabel.SecondOrderConeT(len(cone)) for cone in cones),
        ]
        whole, width, settings = np.vstack([rows, *cones]), len(cost) - 1, clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e3 * _ACCURACY
        matrix, no_squares = sparse.csc_matrix(-whole[:, :-1]), sparse.csc_matrix((width, width))
        solution = clarabel.DefaultSolver(no_squares, cost[:-1], matrix, whole[:, -1], kinds, settings).solve()
        if str(solution.status) not in ("Solved", "AlmostSolved"):
            return None
        return min(solution.obj_val, solution.obj_val_dual), np.array(solution.x)


def _under_square(factor: Floats, limit: Floats, one: Floats) -> Floats:
    """`||factor||^2 <= limit`, as a second-order cone."""
    return np.vstack([limit + one, limit - one, 2 * factor])

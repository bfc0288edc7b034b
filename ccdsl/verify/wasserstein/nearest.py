"""The nearest failure of a concave row on any support, by a small conic program."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats
from ccdsl.model.distributions import Wasserstein
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.verify.wasserstein.sides import Side

_ACCURACY = 1e-10


class Nearest:
    """The variables: the outcome in units of the table's spread, the distance, the row's value, then helpers.

    Each block is a matrix whose product with `[variables, 1]` must lie in a cone.
    """

    def __init__(self, side: Side, distribution: Wasserstein, centre: Floats) -> None:
        self._size, self._norm, self._unit = distribution.size, distribution.norm, typical_deviation(distribution.table)
        values, slopes = side.tangents(distribution.table - centre)
        self._scale = float(np.abs(slopes).max() * self._unit or np.abs(values).max() or 1.0)
        self._allowance = side.allowance / self._scale
        convex_terms = 1 + len(side.lengths) + len(side.largests)
        self._each = np.eye(distribution.size + 2 + convex_terms + distribution.size * (distribution.norm == 1) + 1)
        self._helpers = self._each[distribution.size + 2 + convex_terms : -1]
        one, value, (square, *others) = (
            self._each[-1],
            self._each[distribution.size + 1],
            self._each[distribution.size + 2 :][:convex_terms],
        )
        self._signed = [self._of(side.affine) / self._scale - square - sum(others) - value]
        self._round = [_under_square(self._of(side.square) / np.sqrt(self._scale), square, one)]
        for matrix, helper in zip(side.lengths, others, strict=False):
            self._round.append(np.vstack([helper, self._of(matrix) / self._scale]))
        for matrix, helper in zip(side.largests, others[len(side.lengths) :], strict=True):
            self._signed.append(helper - self._of(matrix) / self._scale)
        for sign, ends in ((1.0, distribution.high - centre), (-1.0, distribution.low - centre)):
            for column in np.flatnonzero(np.isfinite(ends)).tolist():
                self._signed.append(sign * (ends[column] / self._unit * one - self._each[column])[None])
        for wall in distribution.support_constraints:
            factor, plane = (
                self._of(np.pad(wall.factor, ((0, 0), (0, 1)))),
                self._of(np.append(wall.slope, wall.constant)),
            )
            size = np.linalg.norm(factor) ** 2 + np.linalg.norm(plane)
            if len(factor):
                self._round.append(_under_square(factor / np.sqrt(size), -plane[0] / size, one))
            else:
                self._signed.append(-plane / size)

    def _of(self, matrix: Floats) -> Floats:
        """Functions of `[z, 1]`, over the variables."""
        matrix = np.atleast_2d(matrix)
        return self._unit * matrix[:, :-1] @ self._each[: self._size] + matrix[:, -1:] * self._each[-1]

    def never_fails(self) -> bool:
        value, one = self._each[self._size + 1], self._each[-1]
        found = self._solve(-value, [(one - value)[None]], [])
        return found is not None and -found[0] <= self._allowance

    def way_from(self, start: Floats) -> tuple[float, Floats] | None:
        """The distance and the move; None if the solver did not settle them."""
        distance, value = self._each[self._size : self._size + 2]
        move = self._of(np.column_stack([np.eye(self._size), -start])) / self._unit
        signed, cones = [value[None]], []
        if self._norm == 2:
            cones.append(np.vstack([distance, move]))
        elif self._norm == 1:
            signed += [self._helpers - move, self._helpers + move, (distance - self._helpers.sum(axis=0))[None]]
        else:
            signed += [distance - move, distance + move]
        found = self._solve(distance, signed, cones)
        return found and (max(found[0], 0.0) * self._unit, found[1][: self._size] * self._unit - start)

    def _solve(self, cost: Floats, signed: list[Floats], cones: list[Floats]) -> tuple[float, Floats] | None:
        import clarabel

        rows, cones = np.vstack([*self._signed, *signed]), [*self._round, *cones]
        kinds: list[Any] = [
            clarabel.NonnegativeConeT(len(rows)),
            *(clarabel.SecondOrderConeT(len(own)) for own in cones),
        ]
        whole, width, settings = np.vstack([rows, *cones]), len(cost) - 1, clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e3 * _ACCURACY
        matrix, no_squares = sparse.csc_matrix(-whole[:, :-1]), sparse.csc_matrix((width, width))
        found = clarabel.DefaultSolver(no_squares, cost[:-1], matrix, whole[:, -1], kinds, settings).solve()
        if str(found.status) not in ("Solved", "AlmostSolved"):
            return None
        return min(found.obj_val, found.obj_val_dual), np.array(found.x)


def _under_square(factor: Floats, limit: Floats, one: Floats) -> Floats:
    """`||factor||^2 <= limit`, as a second-order cone."""
    return np.vstack([limit + one, limit - one, 2 * factor])

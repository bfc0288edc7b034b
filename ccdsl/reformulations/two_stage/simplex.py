"""The simplex method on many small linear programs at once, each from a basis that was optimal for one like it.

A basis that is still optimal costs one product. Any other takes a few dual steps, on costs that are shifted so that it
is dual feasible, and then primal steps on the true costs. What does not end at an optimum is left to a solver.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints

_PRIMAL, _DUAL, _PIVOT = 1e-10, 1e-9, 1e-7  # tolerances, relative to the sizes of sides, costs and coefficients
_ROUNDING = 1e-14
_SHIFT = 1e4  # times the tolerance on costs
_STEPS_PER_ROW = 6
_ONE_THREAD = 250_000  # multiplications


@dataclass(frozen=True, eq=False)
class Bases:
    """A row for each program."""

    basic: Ints
    at_upper: Bools

    def take(self, chosen: Ints | slice) -> Bases:
        return Bases(self.basic[chosen], self.at_upper[chosen])

    def put(self, places: Ints | slice, other: Bases) -> None:
        self.basic[places], self.at_upper[places] = other.basic, other.at_upper


@dataclass(frozen=True, eq=False)
class Programs:
    """Minimise `costs @ y` where `matrix @ y == sides` and `lower <= y <= upper`, for each row of `sides`.

    The last columns of the matrix are those of the identity: a slack variable for each row.
    """

    matrix: Floats  # one for all, or one for each
    costs: Floats
    sides: Floats
    sizes: Floats  # the sum of the absolute terms of each side
    lower: Floats
    upper: Floats


class Simplex:
    def __init__(self, programs: Programs, bases: Bases) -> None:
        """Raises `LinAlgError` if a basis is singular."""
        self._programs, self._all = programs, np.arange(len(programs.sides))
        self.bases = Bases(bases.basic.astype(np.intp), bases.at_upper.copy())
        self._inverse = _inverses(programs.matrix, self.bases.basic)
        self._lengths = np.einsum("nij,nij->ni", self._inverse, self._inverse)  # of its rows, squared
        lower, upper = programs.lower, programs.upper
        self._resting = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        self.values = np.where(self.bases.at_upper, upper, self._resting)
        np.put_along_axis(self.values, self.bases.basic, 0.0, axis=1)
        basic = _times(self._inverse, programs.sides - self._product(self.values))
        np.put_along_axis(self.values, self.bases.basic, basic, axis=1)
        self._cost_tolerance = (
            _DUAL * np.abs(programs.costs) + _DUAL * 1e-3 * np.abs(programs.costs).max(axis=1)[:, None]
        )
        self.duals, self._reduced = self._prices(self._all)
        # Where a program has no solution, this is positive, and `duals` are its slopes in the sides (Farkas's lemma).
        self.shortfalls = np.zeros(len(self._all))

    def solve(self) -> Bools:
        """Which programs are at an optimum afterwards."""
        programs, most = self._programs, _STEPS_PER_ROW * self._inverse.shape[1] + 20
        was_shifted = (wrong := self._gains(self._all) > 0).any(axis=1)
        self._reduced[wrong] *= -1e-3
        # Ties among the reduced costs would make the dual steps stall, so each is moved a little to its safe side.
        rises, falls = self._freedom(self._all)
        shifts = _SHIFT * np.random.default_rng(0).uniform(1, 2, rises.shape[1])
        self._reduced += self._cost_tolerance * shifts * (rises.view(np.int8) - falls.view(np.int8))
        active: Ints = self._all
        is_changed = np.array(was_shifted)
        is_done = np.ones(len(active), bool)
        for _ in range(most):
            if not len(active := self._dual_step(active)):
                break
            is_changed[active] = True
        is_done[active] = False
        active = changed = np.flatnonzero(is_changed & is_done & (self.shortfalls == 0))
        self.duals[changed], self._reduced[changed] = self._prices(changed)
        for _ in range(most):
            if not len(active := self._primal_step(active)):
                break
        self.duals[changed], self._reduced[changed] = self._prices(changed)
        is_done[changed] &= ~(self._gains(changed) > 0).any(axis=1) & ~(self._excess(changed)[0] > 0).any(axis=1)
        # The inverses have been updated step by step, so their rounding is measured.
        scale = programs.sizes.max(axis=1) + np.abs(self.values).max(axis=1)
        is_done &= np.abs(self._product(self.values) - programs.sides).max(axis=1) <= _PRIMAL * scale
        is_done &= np.abs(np.take_along_axis(self._reduced, self.bases.basic, 1)).max(
            axis=1
        ) <= self._cost_tolerance.max(1)
        return is_done & (self.shortfalls == 0)

    def _product(self, values: Floats) -> Floats:
        matrix = self._programs.matrix
        return in_blocks(values, matrix.T) if matrix.ndim == 2 else _times(matrix, values)

    def _combined(self, weights: Floats, active: Ints) -> Floats:
        matrix = self._programs.matrix
        return in_blocks(weights, matrix) if matrix.ndim == 2 else (weights[:, None] @ matrix[active])[:, 0]

    def _prices(self, active: Ints) -> tuple[Floats, Floats]:
        costs = self._programs.costs[active]
        duals = (np.take_along_axis(costs, self.bases.basic[active], axis=1)[:, None] @ self._inverse[active])[:, 0]
        return duals, costs - self._combined(duals, active)

    def _freedom(self, active: Ints) -> tuple[Bools, Bools]:
        """Which variables outside the basis can rise, and which can fall."""
        values = self.values[active]
        flags = values < self._programs.upper, values > self._programs.lower
        for part in flags:
            np.put_along_axis(part, self.bases.basic[active], False, axis=1)
        return flags

    def _gains(self, active: Ints) -> Floats:
        reduced, (rises, falls) = self._reduced[active], self._freedom(active)
        return np.abs(reduced) * np.where(reduced < 0, rises, falls) - self._cost_tolerance[active]

    def _excess(self, active: Ints) -> tuple[Floats, Floats]:
        """How far each basic variable is out of its bounds beyond the tolerance, and its signed distance."""
        basic, programs = self.bases.basic[active], self._programs
        values, sizes = self.values[active[:, None], basic], programs.sizes[active]
        distance = values - np.clip(values, programs.lower[basic], programs.upper[basic])
        return np.abs(distance) - _PRIMAL * np.maximum(sizes.mean(axis=1), np.abs(values).mean(axis=1))[
            :, None
        ], distance

    def _dual_step(self, active: Ints) -> Ints:
        excess, distance = self._excess(active)
        leaving = (excess * np.abs(excess) / self._lengths[active]).argmax(axis=1)  # the steepest edge
        at = np.flatnonzero(excess[np.arange(len(active)), leaving] > 0)
        active, leaving, distance = active[at], leaving[at], distance[at, leaving[at]]
        slopes = self._combined(self._inverse[active, leaving], active)
        helpful, (rises, falls) = slopes * np.sign(distance)[:, None], self._freedom(active)
        is_open = (rises & (helpful > _PIVOT)) | (falls & (helpful < -_PIVOT))
        ratios = np.full(slopes.shape, np.inf)
        # With the tolerance added, a tie goes to the largest pivot.
        np.divide(
            np.abs(self._reduced[active]) + self._cost_tolerance[active] / 10 + 1e-100,
            np.abs(slopes),
            ratios,
            where=is_open,
        )
        entering = ratios.argmin(axis=1)
        is_found = is_open[np.arange(len(active)), entering]
        if not is_found.all():
            stuck, ray = active[~is_found], self._inverse[active[~is_found], leaving[~is_found]]
            length = np.abs(ray).max(axis=1) * np.sign(distance[~is_found])
            self.shortfalls[stuck], self.duals[stuck] = distance[~is_found] / length, ray / length[:, None]
            active, leaving, entering, slopes, distance = (
                part[is_found] for part in (active, leaving, entering, slopes, distance)
            )
        column = self._column(active, entering)
        self._move(active, entering, column, distance / column[np.arange(len(active)), leaving])
        self._exchange(active, entering, leaving, column, slopes, distance > 0)
        return active

    def _primal_step(self, active: Ints) -> Ints:
        gains, programs = self._gains(active), self._programs
        entering = gains.argmax(axis=1)
        at = np.flatnonzero(gains[np.arange(len(active)), entering] > 0)
        active, entering = active[at], entering[at]
        sign, column, basic = (
            -np.sign(self._reduced[active, entering]),
            self._column(active, entering),
            self.bases.basic[active],
        )
        rates, values = -column * sign[:, None], self.values[active[:, None], basic]
        room = np.maximum(np.where(rates > 0, programs.upper[basic] - values, values - programs.lower[basic]), 0.0)
        ratios = np.divide(room, np.abs(rates), np.full(room.shape, np.inf), where=np.abs(rates) > _PIVOT)
        leaving, each = ratios.argmin(axis=1), np.arange(len(active))
        blocked, reach = ratios[each, leaving], (programs.upper - programs.lower)[entering]
        is_bounded = np.isfinite(length := np.minimum(blocked, reach))
        self._move(active, entering, column, sign * np.where(is_bounded, length, 0.0))
        flips = np.flatnonzero(is_bounded & (reach <= blocked))
        self._rest(active[flips], entering[flips], sign[flips] > 0)
        at = np.flatnonzero(blocked < reach)
        slopes = self._combined(self._inverse[active[at], leaving[at]], active[at])
        self._exchange(active[at], entering[at], leaving[at], column[at], slopes, rates[at, leaving[at]] > 0)
        return active[is_bounded]

    def _column(self, active: Ints, entering: Ints) -> Floats:
        matrix = self._programs.matrix
        columns = matrix.T[entering] if matrix.ndim == 2 else matrix[active, :, entering]
        owner, row = np.nonzero(columns)
        terms = self._inverse[active[owner], :, row] * columns[owner, row][:, None]
        starts = np.append(0, np.cumsum(np.bincount(owner, minlength=len(active))))
        return sparse.csr_array((np.ones(len(row)), np.arange(len(row)), starts), (len(active), len(row))) @ terms

    def _move(self, active: Ints, entering: Ints, column: Floats, step: Floats) -> None:
        self.values[active[:, None], self.bases.basic[active]] -= step[:, None] * column
        self.values[active, entering] += step

    def _rest(self, active: Ints, variable: Ints, is_high: Bools) -> None:
        self.bases.at_upper[active, variable] = is_high
        self.values[active, variable] = np.where(is_high, self._programs.upper[variable], self._resting[variable])

    def _exchange(
        self, active: Ints, entering: Ints, leaving: Ints, column: Floats, slopes: Floats, is_high: Bools
    ) -> None:
        each = np.arange(len(active))
        pivot = column[each, leaving]
        self._reduced[active] -= (self._reduced[active, entering] / pivot)[:, None] * slopes
        self._rest(active, self.bases.basic[active, leaving], is_high)
        self.bases.basic[active, leaving], self.bases.at_upper[active, entering] = entering, False
        row = self._inverse[active, leaving] / pivot[:, None]
        owner, changed = np.nonzero(np.abs(column) > _ROUNDING)  # few, where the programs are sparse
        rows = self._inverse[active[owner], changed] - column[owner, changed][:, None] * row[owner]
        for places, values in (((active[owner], changed), rows), ((active, leaving), row)):
            self._inverse[places], self._lengths[places] = values, np.einsum("ij,ij->i", values, values)


def in_blocks(left: Floats, right: Floats) -> Floats:
    """Their product, in pieces too small for BLAS to use threads, which stall on a busy machine and round otherwise."""
    size = max(_ONE_THREAD // max(right.size, 1), 1)
    whole, product = len(left) // size * size, np.empty((len(left), right.shape[1]))
    shape = whole // size, size
    np.matmul(left[:whole].reshape(*shape, len(right)), right, out=product[:whole].reshape(*shape, right.shape[1]))
    product[whole:] = left[whole:] @ right
    return product


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _inverses(matrix: Floats, basic: Ints) -> Floats:
    """Sorts the bases. Those that are the same are inverted once, and only in the rows whose slack is not basic."""
    basic.sort(axis=1)
    height, first_slack = basic.shape[1], matrix.shape[-1] - basic.shape[1]
    first = same = np.arange(len(basic))
    if matrix.ndim == 2:
        keys = basic.astype(np.uint64) @ np.random.default_rng(0).integers(0, 2**63, height, np.uint64)
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    basic, each = basic[first], np.arange(len(first))[:, None]
    size = max(int((basic < first_slack).sum(axis=1).max()), 1)
    # The first columns of a basis, in the rows that the slacks among its last columns do not cover, are a square block.
    covered = basic[:, size:] - first_slack
    is_open = np.ones(basic.shape, bool)
    is_open[each, covered] = False
    rows = np.nonzero(is_open)[1].reshape(len(basic), size)
    columns = matrix.T[basic[:, :size]] if matrix.ndim == 2 else matrix[each, :, basic[:, :size]]
    block = np.linalg.inv(columns.transpose(0, 2, 1)[each, rows])
    inverses = np.zeros((len(basic), height, height))
    inverses[each, :, rows] = np.hstack([block, -columns[each, :, covered] @ block]).transpose(0, 2, 1)
    inverses[each, np.arange(size, height), covered] = 1.0
    return inverses[same]

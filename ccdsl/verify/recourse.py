"""Whether some value of the recourse variables satisfies an event's rows, outcome by outcome.

On an outcome the rows are `matrix @ y + side <= 0`, and a linear program finds the least excess. While the matrix is
the same on every outcome, each solve leaves two certificates that settle other outcomes at once: its duals give a
lower bound on the excess, and its basis gives a rule for y, which is believed only where it is seen to satisfy the
rows. Otherwise the values of y that served earlier outcomes are tried first.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.budget import Budget
from ccdsl.model import ABSENT, ChanceConstraint, Rows, Samples, Variables
from ccdsl.model.expressions import variables_in

_TOLERANCE = 1e-8  # of a row's size
_TIE = 5e-8  # of its size: a strict row must hold by more
_FLOOR = -1.0  # the excess is not pushed below this
_MOST_CERTIFICATES = 1000
_MOST_REMEMBERED = 40
_MOST_MOVING, _LARGEST_BASIS = 300, 1000  # variables in a rule
STOPPED_AT_LIMIT = 1  # the status of `linprog` and `milp` when time runs out


@dataclass(eq=False)
class _Certificate:
    multipliers: Floats  # the excess is at least `multipliers @ side + floor`
    floor: float
    rule: Floats  # y = origin + rule @ side
    origin: Floats
    settled: int = 0


class Recourse:
    """One entry at a fixed point. An equality stands as two rows, and each row is divided by its size."""

    @staticmethod
    def of(entry: ChanceConstraint, variables: Variables, point: Floats) -> Recourse | None:
        """None if the rows are not linear in the recourse variables."""
        if variables.recourse[variables_in(entry.rows.nonlinear.values())].any():
            return None
        return Recourse(entry, variables, point)

    def __init__(self, entry: ChanceConstraint, variables: Variables, point: Floats) -> None:
        importlib.import_module("scipy.optimize")  # now, so that it does not count as the time that an outcome takes
        rows = self._rows = entry.rows
        used = rows.variables()
        own = used[variables.recourse[used]]
        self._own = own
        self._served: list[Floats] = []  # points, with the recourse variables filled in
        self.randoms, self.solves = rows.randoms(), 0
        self._point = np.where(variables.recourse, 0.0, point)
        self._lower, self._upper, self._integer = variables.lower[own], variables.upper[own], variables.integer[own]
        terms = np.isin(rows.variable, own)
        self._terms = rows.row[terms], np.searchsorted(own, rows.variable[terms])
        self._random, self._coefficient = rows.random[terms], rows.coefficient[terms]
        self._copied = np.append(np.arange(len(rows)), np.flatnonzero(entry.equality))
        self._soft = np.append(~entry.equality, np.zeros(entry.equality.sum(), bool))
        self._margins = _TIE * entry.strict[self._copied]
        self.reuses = bool(np.all(self._random == ABSENT) and not self._integer.any())
        self._certificates: list[_Certificate] = []
        self._factors: Floats = np.zeros(0)  # chosen on the first outcomes
        self._unit = 1.0

    def failures(self, samples: Samples, budget: Budget) -> tuple[Bools, Bools]:
        """The outcomes that fail, and those that there was no time to settle. An undefined value fails."""
        with np.errstate(all="ignore"):
            sides = self._rows.evaluate(self._point, samples)[:, self._copied]
        failed: Bools = np.any(~np.isfinite(np.hstack([sides, samples.columns(self.randoms)])), axis=1)
        waiting: Ints = np.flatnonzero(~failed)
        unsettled = np.zeros(len(failed), bool)
        if not len(waiting):
            return failed, unsettled
        if not len(self._factors):
            self._choose_units(samples.take(waiting))
        sides = sides * self._factors + self._margins
        self._certificates.sort(key=lambda own: -own.settled)
        matrix = self._matrix(samples, int(waiting[0]))
        for certificate in self._certificates:
            if len(waiting):
                waiting = self._left_open(certificate, matrix, sides, waiting, failed)
        for point in self._served:
            if len(waiting):
                values = self._rows.evaluate(point, samples.take(waiting))[:, self._copied] * self._factors
                waiting = waiting[~(values + self._margins <= _TOLERANCE).all(axis=1)]
        while len(waiting) and budget.has_time():
            draw, waiting = int(waiting[0]), waiting[1:]
            matrix = matrix if self.reuses else self._matrix(samples, draw)
            fails, found = self._solve(matrix, sides[draw], budget)
            failed[draw], unsettled[draw] = bool(fails), fails is None
            if found is not None and len(self._certificates) < _MOST_CERTIFICATES:
                self._certificates.append(found)
                waiting = self._left_open(found, matrix, sides, waiting, failed)
        unsettled[waiting] = True
        return failed, unsettled

    def _choose_units(self, samples: Samples) -> None:
        rows = self._rows
        absolute = Rows(len(rows), rows.row, rows.random, rows.variable, np.abs(rows.coefficient))
        sizes = absolute.evaluate(np.abs(self._point), Samples(samples.ids, np.abs(samples.values)))
        sizes = np.median(np.maximum(sizes, np.abs(rows.evaluate(self._point, samples))), axis=0)[self._copied]
        self._factors = np.ones(len(sizes))
        widest = np.abs(self._matrix(samples, 0)).max(axis=1, initial=0.0)
        telling = (sizes > 0) & (widest > 0)
        self._unit = float(np.median(sizes[telling] / widest[telling])) if telling.any() else 1.0
        sizes = np.where(sizes > 0, sizes, np.where(widest > 0, widest * self._unit, 1.0))
        self._factors = np.where(np.arange(len(sizes)) < len(rows), 1.0, -1.0) / sizes
        self._unit = 1.0 if self._integer.any() else self._unit
        self._lower, self._upper = self._lower / self._unit, self._upper / self._unit

    def _matrix(self, samples: Samples, draw: int) -> Floats:
        weights, random = self._coefficient.copy(), self._random != ABSENT
        weights[random] *= samples.values[draw, np.searchsorted(samples.ids, self._random[random])]
        matrix = np.zeros((len(self._rows), len(self._lower)))
        np.add.at(matrix, self._terms, weights)
        return matrix[self._copied] * (self._factors[:, None] * self._unit)

    def _left_open(self, own: _Certificate, matrix: Floats, sides: Floats, waiting: Ints, failed: Bools) -> Ints:
        side = sides[waiting]
        fails = side @ own.multipliers + own.floor > _TOLERANCE
        chosen = np.clip(own.origin + side @ own.rule.T, self._lower, self._upper)
        holds = (chosen @ matrix.T + side <= _TOLERANCE).all(axis=1)
        failed[waiting[fails & ~holds]] = True
        own.settled += int((fails | holds).sum())
        return waiting[~(fails | holds)]

    def _solve(self, matrix: Floats, side: Floats, budget: Budget) -> tuple[bool | None, _Certificate | None]:
        """Whether the outcome fails; None if time ran out. One that the solver gives up on fails."""
        from scipy.optimize import linprog

        self.solves += 1
        # Equalities are met if they can be, so that the others keep all the room there is.
        rows = np.column_stack([matrix, -1.0 * self._soft])
        bounds = np.column_stack([np.append(self._lower, _FLOOR), np.append(self._upper, np.inf)])
        cost, integer = np.append(np.zeros(len(self._integer)), 1.0), np.append(self._integer, False)
        if integer.any():
            bounds[-1] = 0.0  # any choice that holds will do, and to prove which has the most room can take hours
        options = {"primal_feasibility_tolerance": _TOLERANCE / 2, "dual_feasibility_tolerance": 1e-9}
        options["time_limit"] = budget.left
        found = linprog(cost, rows, -side, bounds=bounds, integrality=integer, options=options)
        if found.status == STOPPED_AT_LIMIT:
            budget.record_cut()
            return None, None
        if found.status != 0:
            return True, None
        if not self.reuses:
            if found.fun <= _TOLERANCE and len(self._served) < _MOST_REMEMBERED:
                self._served.append(self._point.copy())
                self._served[-1][self._own] = np.where(self._integer, found.x[:-1].round(), found.x[:-1] * self._unit)
            return bool(found.fun > _TOLERANCE), None
        multipliers = -found.ineqlin.marginals
        moving = np.ones(len(cost), bool)
        if len(cost) > _MOST_MOVING:  # a basis costs the cube of its size, so variables at a bound stay there
            moving[:-1] = np.minimum(found.x - bounds[:, 0], bounds[:, 1] - found.x)[:-1] > _TOLERANCE
        rule = np.zeros((len(cost), len(side)))
        if moving.sum() <= _LARGEST_BASIS:
            eye = np.eye(int(moving.sum()))
            normals = np.vstack([rows[:, moving], -eye, eye])
            slack = np.concatenate([found.slack, (found.x - bounds[:, 0])[moving], (bounds[:, 1] - found.x)[moving]])
            prices = np.abs(np.concatenate([multipliers, found.lower.marginals[moving], found.upper.marginals[moving]]))
            basis = _independent(normals, np.flatnonzero(slack <= _TOLERANCE), prices)
            rule[moving] = -np.linalg.pinv(normals[basis]) @ np.eye(len(normals), len(side))[basis]
        rule = rule[:-1]
        certificate = _Certificate(multipliers, found.fun - multipliers @ side, rule, found.x[:-1] - rule @ side)
        return bool(found.fun > _TOLERANCE), certificate


def _independent(normals: Floats, tight: Ints, prices: Floats) -> Ints:
    """As many of the tight rows as are linearly independent, those with a price first."""
    from scipy.linalg import qr

    lengths = np.linalg.norm(normals[tight], axis=1)
    tight, lengths = tight[lengths > 0], lengths[lengths > 0]
    weighted = normals[tight] * (np.where(prices[tight] > 1e-12, 1.0, 1e-4) / lengths)[:, None]
    _, triangle, order = qr(weighted.T, mode="economic", pivoting=True)
    return tight[order[: int((np.abs(np.diag(triangle)) > 1e-11).sum())]]

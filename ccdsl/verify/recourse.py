"""Whether some value of the recourse variables satisfies an event's inequalities, sample by sample.

On a sample they are `matrix @ y + side <= 0`, and a linear program finds the least excess. While the matrix is the
same on every sample, each solve leaves two certificates that settle other samples at once: its duals give a lower
bound on the excess, and its basis gives an affine rule for y, which is trusted only where it is seen to be feasible.
Where certificates settle few, each sample is solved from the basis of the last. If the matrix varies, the values of y
that were feasible on earlier samples are tried first.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.budget import Budget
from ccdsl.model import ABSENT, ChanceConstraint, Rows, Samples, Variables
from ccdsl.model.expressions import variables_in
from ccdsl.verify.least_excess import LeastExcess

_TOLERANCE = 1e-8  # of an inequality's size
_TIE = 5e-8  # of its size: a strict inequality must hold by more
_FLOOR = -1.0  # the excess is not pushed below this
_MOST_CERTIFICATES = 1000  # trying more on a sample costs as much as solving it
_TRIAL_CERTIFICATES, _SOLVES_PER_CERTIFICATE = 8, 20
_MOST_REMEMBERED = 40  # feasible values of y; each one costs an evaluation of the inequalities
_MOST_MOVING, _LARGEST_BASIS = 300, 1000  # variables in a rule; a basis costs the cube of its size
STOPPED_AT_LIMIT = 1  # the status of `linprog` and `milp` when time runs out


@dataclass(eq=False)
class _Certificate:
    """What one solve proves about other samples with the same matrix."""

    multipliers: Floats  # the excess is at least `multipliers @ side + floor`
    floor: float
    rule: Floats  # y = origin + rule @ side
    origin: Floats
    settled: int = 0


class Recourse:
    """The recourse problem of one entry at a fixed point. An equality is two rows; each is divided by its size."""

    @staticmethod
    def of(entry: ChanceConstraint, variables: Variables, point: Floats) -> Recourse | None:
        """None if the inequalities are not linear in the recourse variables."""
        if variables.recourse[variables_in(entry.rows.nonlinear.values())].any():
            return None
        return Recourse(entry, variables, point)

    def __init__(self, entry: ChanceConstraint, variables: Variables, point: Floats) -> None:
        importlib.import_module("scipy.optimize")  # now, so that it does not count as the time that a sample takes
        rows = self._rows = entry.rows
        used = rows.variables()
        ids = self._recourse_ids = used[variables.recourse[used]]
        self._feasible_points: list[Floats] = []  # points, with the recourse variables filled in
        self.randoms, self.solves = rows.randoms(), 0
        self._point = np.where(variables.recourse, 0.0, point)
        self._lower, self._upper, self._integer = variables.lower[ids], variables.upper[ids], variables.integer[ids]
        terms = np.isin(rows.variable, ids)
        self._terms = rows.row[terms], np.searchsorted(ids, rows.variable[terms])
        self._random, self._coefficient = rows.random[terms], rows.coefficient[terms]
        self._row_origin = np.append(np.arange(len(rows)), np.flatnonzero(entry.equality))
        self._is_inequality = np.append(~entry.equality, np.zeros(entry.equality.sum(), bool))
        self._margins = _TIE * entry.strict[self._row_origin]
        self.reuses = bool(np.all(self._random == ABSENT) and not self._integer.any())
        self._certificates: list[_Certificate] = []
        self._factors: Floats = np.zeros(0)  # chosen on the first samples
        self._unit = 1.0
        self._warm: LeastExcess | None = None

    def failures(self, samples: Samples, budget: Budget) -> tuple[Bools, Bools]:
        """The samples that fail, and those that there was no time to settle. An undefined value fails."""
        with np.errstate(all="ignore"):
            sides = self._rows.evaluate(self._point, samples)[:, self._row_origin]
        failed: Bools = np.any(~np.isfinite(np.hstack([sides, samples.columns(self.randoms)])), axis=1)
        waiting: Ints = np.flatnonzero(~failed)
        unsettled = np.zeros(len(failed), bool)
        if not len(waiting):
            return failed, unsettled
        if not len(self._factors):
            self._choose_units(samples.take(waiting))
        sides = sides * self._factors + self._margins
        self._certificates.sort(key=lambda certificate: -certificate.settled)
        matrix = self._matrix(samples, int(waiting[0]))
        for certificate in self._certificates:
            if len(waiting):
                waiting = self._left_open(certificate, matrix, sides, waiting, failed)
        for point in self._feasible_points:
            if len(waiting):
                values = self._rows.evaluate(point, samples.take(waiting))[:, self._row_origin] * self._factors
                waiting = waiting[~(values + self._margins <= _TOLERANCE).all(axis=1)]
        while len(waiting) and budget.has_time():
            sample, waiting = int(waiting[0]), waiting[1:]
            if self.reuses and not self._is_certificate_worthwhile(len(waiting)):
                self._warm = self._warm or LeastExcess(*self._program(matrix), _TOLERANCE / 2)
                if (excess := self._warm(sides[sample])) is not None:
                    self.solves, failed[sample] = self.solves + 1, excess > _TOLERANCE
                    continue
            matrix = matrix if self.reuses else self._matrix(samples, sample)
            fails, refined = self._solve(matrix, sides[sample], budget)
            failed[sample], unsettled[sample] = bool(fails), fails is None
            if refined is not None and len(self._certificates) < _MOST_CERTIFICATES:
                self._certificates.append(refined)
                waiting = self._left_open(refined, matrix, sides, waiting, failed)
        unsettled[waiting] = True
        return failed, unsettled

    def _is_certificate_worthwhile(self, waiting: int) -> bool:
        """Whether it is likely to settle more samples than could be solved in the time that it takes."""
        latest = self._certificates[-_TRIAL_CERTIFICATES:]
        has_paid = (
            len(latest) < _TRIAL_CERTIFICATES or np.mean([one.settled for one in latest]) >= _SOLVES_PER_CERTIFICATE
        )
        return bool(has_paid) and waiting >= _TRIAL_CERTIFICATES * _SOLVES_PER_CERTIFICATE

    def _program(self, matrix: Floats) -> tuple[Floats, Floats]:
        """The rows and the bounds, with the excess as the last variable.

        Equalities are met if they can be, so that the others keep all the slack there is.
        """
        bounds = np.column_stack([np.append(self._lower, _FLOOR), np.append(self._upper, np.inf)])
        return np.column_stack([matrix, -1.0 * self._is_inequality]), bounds

    def _choose_units(self, samples: Samples) -> None:
        """Scale the rows and the variables to about one, so that the solver's tolerances are relative."""
        rows = self._rows
        absolute = Rows(len(rows), rows.row, rows.random, rows.variable, np.abs(rows.coefficient))
        sizes = absolute.evaluate(np.abs(self._point), Samples(samples.ids, np.abs(samples.values)))
        sizes = np.median(np.maximum(sizes, np.abs(rows.evaluate(self._point, samples))), axis=0)[self._row_origin]
        self._factors = np.ones(len(sizes))
        widest = np.abs(self._matrix(samples, 0)).max(axis=1, initial=0.0)
        informative = (sizes > 0) & (widest > 0)
        self._unit = float(np.median(sizes[informative] / widest[informative])) if informative.any() else 1.0
        sizes = np.where(sizes > 0, sizes, np.where(widest > 0, widest * self._unit, 1.0))
        self._factors = np.where(np.arange(len(sizes)) < len(rows), 1.0, -1.0) / sizes
        self._unit = 1.0 if self._integer.any() else self._unit
        self._lower, self._upper = self._lower / self._unit, self._upper / self._unit

    def _matrix(self, samples: Samples, sample: int) -> Floats:
        weights, random = self._coefficient.copy(), self._random != ABSENT
        weights[random] *= samples.values[sample, np.searchsorted(samples.ids, self._random[random])]
        matrix = np.zeros((len(self._rows), len(self._lower)))
        np.add.at(matrix, self._terms, weights)
        return matrix[self._row_origin] * (self._factors[:, None] * self._unit)

    def _left_open(
        self, certificate: _Certificate, matrix: Floats, sides: Floats, waiting: Ints, failed: Bools
    ) -> Ints:
        """The waiting samples that the certificate does not settle. Those that it refutes are marked `failed`."""
        side = sides[waiting]
        fails = side @ certificate.multipliers + certificate.floor > _TOLERANCE
        chosen = np.clip(certificate.origin + side @ certificate.rule.T, self._lower, self._upper)
        holds = (chosen @ matrix.T + side <= _TOLERANCE).all(axis=1)
        failed[waiting[fails & ~holds]] = True
        certificate.settled += int((fails | holds).sum())
        return waiting[~(fails | holds)]

    def _solve(self, matrix: Floats, side: Floats, budget: Budget) -> tuple[bool | None, _Certificate | None]:
        """Whether the sample fails; None if time ran out. One that the solver gives up on fails."""
        from scipy.optimize import linprog

        self.solves += 1
        rows, bounds = self._program(matrix)
        cost, integer = np.append(np.zeros(len(self._integer)), 1.0), np.append(self._integer, False)
        if integer.any():
            bounds[-1] = 0.0  # any choice that holds will do, and to prove which has the most slack can take hours
        options = {"primal_feasibility_tolerance": _TOLERANCE / 2, "dual_feasibility_tolerance": 1e-9}
        options["time_limit"] = budget.left
        solution = linprog(cost, rows, -side, bounds=bounds, integrality=integer, options=options)
        if solution.status == STOPPED_AT_LIMIT:
            budget.record_cut()
            return None, None
        if solution.status != 0:
            return True, None
        if not self.reuses:
            if solution.fun <= _TOLERANCE and len(self._feasible_points) < _MOST_REMEMBERED:
                self._feasible_points.append(self._point.copy())
                self._feasible_points[-1][self._recourse_ids] = np.where(
                    self._integer, solution.x[:-1].round(), solution.x[:-1] * self._unit
                )
            return bool(solution.fun > _TOLERANCE), None
        multipliers = -solution.ineqlin.marginals
        moving = np.ones(len(cost), bool)
        if len(cost) > _MOST_MOVING:  # variables at a bound stay there
            moving[:-1] = np.minimum(solution.x - bounds[:, 0], bounds[:, 1] - solution.x)[:-1] > _TOLERANCE
        rule = np.zeros((len(cost), len(side)))
        if moving.sum() <= _LARGEST_BASIS:
            eye = np.eye(int(moving.sum()))
            normals = np.vstack([rows[:, moving], -eye, eye])
            slack = np.concatenate(
                [solution.slack, (solution.x - bounds[:, 0])[moving], (bounds[:, 1] - solution.x)[moving]]
            )
            prices = np.abs(
                np.concatenate([multipliers, solution.lower.marginals[moving], solution.upper.marginals[moving]])
            )
            basis = _independent_rows(normals, np.flatnonzero(slack <= _TOLERANCE), prices)
            rule[moving] = -np.linalg.pinv(normals[basis]) @ np.eye(len(normals), len(side))[basis]
        rule = rule[:-1]
        certificate = _Certificate(multipliers, solution.fun - multipliers @ side, rule, solution.x[:-1] - rule @ side)
        return bool(solution.fun > _TOLERANCE), certificate


def _independent_rows(normals: Floats, tight: Ints, prices: Floats) -> Ints:
    """As many of the tight rows as are linearly independent, those with a dual price first."""
    from scipy.linalg import qr

    lengths = np.linalg.norm(normals[tight], axis=1)
    tight, lengths = tight[lengths > 0], lengths[lengths > 0]
    weighted = normals[tight] * (np.where(prices[tight] > 1e-12, 1.0, 1e-4) / lengths)[:, None]
    _, triangle, order = qr(weighted.T, mode="economic", pivoting=True)
    return tight[order[: int((np.abs(np.diag(triangle)) > 1e-11).sum())]]

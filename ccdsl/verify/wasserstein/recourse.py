"""Limits on the distance to failure for an event with recourse variables.

Any one choice of them for an observation gives a distance within which the event surely holds. The check makes its
own: the choice with the most slack at the observation and at the nearest failures of the choices before it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints
from ccdsl.budget import Budget
from ccdsl.model import ABSENT, ChanceConstraint, Variables
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.verify.recourse import STOPPED_AT_LIMIT
from ccdsl.verify.tolerances import CERTAIN
from ccdsl.verify.wasserstein.distances import FailureDistances, worst_risk
from ccdsl.verify.wasserstein.inequalities import WassersteinInequalities

_MOST_ROUNDS = 25  # each adds a failure point to the linear programs; the limits are valid after any round
_GAIN = 1e-4  # a round that lowers the risk by a smaller fraction is idle
_PATIENCE = 3  # rounds over which that gain is measured
_BATCH = 100  # observations in one linear program, which saves the overhead of a solve for each


class RecourseDistances:
    """Chooses the recourse for each observation. `event` holds the entry's inequalities with random variables."""

    def __init__(
        self, entry: ChanceConstraint, event: WassersteinInequalities, variables: Variables, point: Floats
    ) -> None:
        used = entry.rows.variables()
        self._recourse_ids, self._event, self._variables = used[variables.recourse[used]], event, variables
        self._point = np.where(variables.recourse, 0.0, point)
        deterministic = np.flatnonzero(entry.rows_with_recourse(variables) & ~entry.rows_with_randomness())
        rows = entry.rows.take(deterministic)
        matrix = rows.certain_part().widened(len(point))[:, self._recourse_ids].toarray()
        limits = -rows.evaluate(self._point)
        sizes = np.maximum(np.abs(matrix).max(axis=1, initial=0.0), 1e-300)
        self._deterministic, self._limits = np.pad(matrix / sizes[:, None], ((0, 0), (0, 1))), limits / sizes
        self._floors = np.where(entry.equality[deterministic], self._limits, -np.inf)
        matrix, constants = self._at(event.observed)
        sizes = np.abs(constants).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, np.maximum(np.abs(matrix).max(axis=(0, 2)), 1e-300))
        self._most_useful_slack = 10 * (
            1 + event.distribution.radius / typical_deviation(event.distribution.table) / max(entry.risk[0], 1e-3)
        )

    def _at(self, points: Floats) -> tuple[Floats, Floats]:
        """The inequalities at each outcome, as a matrix over the recourse variables and constants."""
        rows, samples = self._event.rows, self._event.outcomes(points)
        terms = np.flatnonzero(np.isin(rows.variable, self._recourse_ids))
        weights, random = np.tile(rows.coefficient[terms], (len(points), 1)), rows.random[terms]
        weights[:, random != ABSENT] *= samples.columns(random[random != ABSENT])
        matrix = np.zeros((len(points), len(rows), len(self._recourse_ids)))
        outcome = np.arange(len(points))[:, None]
        column = np.searchsorted(self._recourse_ids, rows.variable[terms])
        np.add.at(matrix, (outcome, rows.row[terms], column), weights)
        return matrix, rows.evaluate(self._point, samples)

    def _most_slack(self, outcomes: list[list[Floats]], budget: Budget) -> Floats | None:
        """For each list of outcomes: the choice with the least relative excess over them, followed by that excess."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        blocks, floors, limits, count = [], [], [], len(outcomes)
        for points in outcomes:
            matrix, constants = self._at(np.array(points))
            matrix = (matrix / self._sizes[:, None]).reshape(-1, len(self._recourse_ids))
            with_excess = np.column_stack([matrix, -np.ones(len(matrix))])
            blocks.append(sparse.csr_array(np.vstack([with_excess, self._deterministic])))
            floors += [np.full(len(matrix), -np.inf), self._floors]
            limits += [-(constants / self._sizes).ravel(), self._limits]

        def tiled(values: Floats, last: float) -> Floats:
            return np.tile(np.append(values[self._recourse_ids], last), count)

        variables = self._variables
        solution = milp(
            tiled(np.zeros(len(variables)), 1.0),
            constraints=LinearConstraint(sparse.block_diag(blocks), np.concatenate(floors), np.concatenate(limits)),
            integrality=tiled(variables.integer.astype(float), 0.0),
            bounds=Bounds(tiled(variables.lower, -self._most_useful_slack), tiled(variables.upper, np.inf)),
            options={"time_limit": budget.left},
        )
        if solution.status == STOPPED_AT_LIMIT:
            budget.record_cut()
        return solution.x.reshape(count, -1) if solution.success else None

    def distances(self, budget: Budget) -> tuple[Floats, Floats]:
        """A lower and an upper limit for each observation."""
        observed, radius = self._event.observed, self._event.distribution.radius
        low, high = np.zeros(len(observed)), np.full(len(observed), np.inf)
        outcomes, finished = [[start] for start in observed], np.zeros(len(observed), bool)
        waiting: Ints = np.arange(len(observed))
        risks = [np.inf] * _PATIENCE
        for round_number in range(_MOST_ROUNDS):
            for batch in np.array_split(waiting, -(-len(waiting) // _BATCH)):
                choices = self._most_slack([outcomes[start] for start in batch], budget) if budget.has_time() else None
                if choices is None:
                    return low, high
                for start, (*choice, excess) in zip(batch.tolist(), choices, strict=True):
                    if not round_number and excess > CERTAIN:
                        high[start] = 0.0
                    distance, failure = (
                        self._distance_under(start, np.array(choice), budget) if excess < 0 else (0.0, None)
                    )
                    low[start], finished[start] = max(low[start], distance), failure is None
                    outcomes[start] += [] if failure is None else [failure]
            risk, deciding = worst_risk(low, radius)
            waiting, risks = deciding[~finished[deciding]], [*risks, risk]
            if not len(waiting) or risk > (1 - _GAIN) * risks[-1 - _PATIENCE]:
                break
        return low, high

    def _distance_under(self, start: int, choice: Floats, budget: Budget) -> tuple[float, Floats | None]:
        """An observation's distance to failure under one choice of recourse, and the nearest failure."""
        point = self._point.copy()
        point[self._recourse_ids] = choice
        if (inequalities := self._event.at_point(point)) is None:
            return 0.0, None
        distances = FailureDistances(self._event, inequalities, self._event.observed[start : start + 1])
        while distances.settle(np.zeros(1, int), budget.has_time):
            pass
        distance = float(distances.low[0])
        return distance, distances.nearest_failure(0) if np.isfinite(distance) else None

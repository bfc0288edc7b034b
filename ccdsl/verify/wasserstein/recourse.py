"""Limits on the distance to failure when some variables are chosen after the outcome is seen.

Any one choice of them for an observation gives a distance within which the event surely holds. The check finds its
own: the choice with the most room at the observation and at the nearest failures of the choices before it.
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
from ccdsl.verify.wasserstein.distances import Distances, worst_risk
from ccdsl.verify.wasserstein.sides import Reader

_MOST_ROUNDS = 25
_GAIN = 1e-4  # a round that lowers the risk by a smaller share is idle
_PATIENCE = 3
_BATCH = 100  # observations in one linear program


class Choices:
    """`reader` holds the entry's rows that have random numbers."""

    def __init__(self, entry: ChanceConstraint, reader: Reader, variables: Variables, point: Floats) -> None:
        used = entry.rows.variables()
        self._own, self._reader, self._variables = used[variables.recourse[used]], reader, variables
        self._point = np.where(variables.recourse, 0.0, point)
        sure = np.flatnonzero(entry.rows_with_recourse(variables) & ~entry.rows_with_randomness())
        rows = entry.rows.take(sure)
        matrix, limits = rows.certain_part().widened(len(point))[:, self._own].toarray(), -rows.evaluate(self._point)
        sizes = np.maximum(np.abs(matrix).max(axis=1, initial=0.0), 1e-300)
        self._sure, self._limits = np.pad(matrix / sizes[:, None], ((0, 0), (0, 1))), limits / sizes
        self._floors = np.where(entry.equality[sure], self._limits, -np.inf)
        matrix, constants = self._at(reader.observed)
        sizes = np.abs(constants).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, np.maximum(np.abs(matrix).max(axis=(0, 2)), 1e-300))
        self._deepest = 10 * (
            1 + reader.distribution.radius / typical_deviation(reader.distribution.table) / max(entry.risk[0], 1e-3)
        )

    def _at(self, points: Floats) -> tuple[Floats, Floats]:
        """The rows at each outcome, as a matrix over the recourse variables and constants."""
        rows, samples = self._reader.rows, self._reader.outcomes(points)
        terms = np.flatnonzero(np.isin(rows.variable, self._own))
        weights, random = np.tile(rows.coefficient[terms], (len(points), 1)), rows.random[terms]
        weights[:, random != ABSENT] *= samples.columns(random[random != ABSENT])
        matrix = np.zeros((len(points), len(rows), len(self._own)))
        each = np.arange(len(points))[:, None]
        np.add.at(matrix, (each, rows.row[terms], np.searchsorted(self._own, rows.variable[terms])), weights)
        return matrix, rows.evaluate(self._point, samples)

    def _roomiest(self, outcomes: list[list[Floats]], budget: Budget) -> Floats | None:
        """For each list of outcomes: a choice, and then the greatest row over them, relative to its size."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        blocks, floors, limits, count = [], [], [], len(outcomes)
        for points in outcomes:
            matrix, constants = self._at(np.array(points))
            matrix = (matrix / self._sizes[:, None]).reshape(-1, len(self._own))
            blocks.append(sparse.csr_array(np.vstack([np.column_stack([matrix, -np.ones(len(matrix))]), self._sure])))
            floors += [np.full(len(matrix), -np.inf), self._floors]
            limits += [-(constants / self._sizes).ravel(), self._limits]

        def each(values: Floats, last: float) -> Floats:
            return np.tile(np.append(values[self._own], last), count)

        variables = self._variables
        found = milp(
            each(np.zeros(len(variables)), 1.0),
            constraints=LinearConstraint(sparse.block_diag(blocks), np.concatenate(floors), np.concatenate(limits)),
            integrality=each(variables.integer.astype(float), 0.0),
            bounds=Bounds(each(variables.lower, -self._deepest), each(variables.upper, np.inf)),
            options={"time_limit": budget.left},
        )
        if found.status == STOPPED_AT_LIMIT:
            budget.record_cut()
        return found.x.reshape(count, -1) if found.success else None

    def distances(self, budget: Budget) -> tuple[Floats, Floats]:
        """A lower and an upper limit for each observation."""
        observed, radius = self._reader.observed, self._reader.distribution.radius
        low, high = np.zeros(len(observed)), np.full(len(observed), np.inf)
        outcomes, finished = [[start] for start in observed], np.zeros(len(observed), bool)
        waiting: Ints = np.arange(len(observed))
        risks = [np.inf] * _PATIENCE
        for turn in range(_MOST_ROUNDS):
            for batch in np.array_split(waiting, -(-len(waiting) // _BATCH)):
                found = self._roomiest([outcomes[start] for start in batch], budget) if budget.has_time() else None
                if found is None:
                    return low, high
                for start, (*choice, excess) in zip(batch.tolist(), found, strict=True):
                    if not turn and excess > CERTAIN:
                        high[start] = 0.0
                    distance, failure = self._way(start, np.array(choice), budget) if excess < 0 else (0.0, None)
                    low[start], finished[start] = max(low[start], distance), failure is None
                    outcomes[start] += [] if failure is None else [failure]
            risk, deciding = worst_risk(low, radius)
            waiting, risks = deciding[~finished[deciding]], [*risks, risk]
            if not len(waiting) or risk > (1 - _GAIN) * risks[-1 - _PATIENCE]:
                break
        return low, high

    def _way(self, start: int, choice: Floats, budget: Budget) -> tuple[float, Floats | None]:
        point = self._point.copy()
        point[self._own] = choice
        if (sides := self._reader.sides(point)) is None:
            return 0.0, None
        distances = Distances(self._reader, sides, self._reader.observed[start : start + 1])
        while distances.settle(np.zeros(1, int), budget.has_time):
            pass
        distance = float(distances.low[0])
        return distance, distances.nearest_failure(0) if np.isfinite(distance) else None

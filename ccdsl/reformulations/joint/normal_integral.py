"""The probability that correlated standard normal numbers stay under their limits, and its gradient.

Genz's separation of variables (1992) on fixed Sobol points. The gradient in one limit is the density there times the
probability that the other rows hold given that this one just does (Prekopa, 1995).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints

_REPLICATES = 8
_STANDARD_ERRORS = 5.0  # Student's t at 99.92% for so many replicates
_WORK = 2**19  # points times rows times dimensions
_NEGLIGIBLE = 1e-6  # of the riskiest row


@dataclass(frozen=True, eq=False)
class Integral:
    """`-ln(probability)`, how fast it falls with each limit, and the most that either may be wrong by."""

    cost: float
    cost_error: float
    slopes: Floats
    slope_errors: Floats


class _Sweep:
    """Rows in an orthonormal basis that begins with one of them, in which each ends as early as it can."""

    def __init__(self, normals: Floats, first: int) -> None:
        left, columns, pivot = normals.copy(), list[Floats](), first
        self.ends = np.zeros(len(normals), int)
        while (lengths := np.linalg.norm(left, axis=1)).max() > 1e-7:
            if columns:
                # The row that is most nearly decided is the sharpest, so it is integrated rather than sampled.
                pivot = int(np.where(lengths > 0.05 * lengths.max(), lengths, np.inf).argmin())
            self.ends[lengths > 1e-7] = len(columns)
            axis = left[pivot] / lengths[pivot]
            columns.append(left @ axis)
            left -= np.outer(columns[-1], axis)
        self.factor = np.column_stack(columns)

    def held(self, rows: Ints, limits: Floats, leading: Floats, points: Floats) -> Floats:
        """Per replicate: the probability that the rows hold, given the values that the first row takes."""
        ends = self.ends[rows]
        values = np.empty((ends.max(initial=0) + 1, points.shape[1]))
        values[0], decided = leading, rows[ends == 0]
        mass = (self.factor[decided, :1] * values[0] <= limits[decided, None]).all(axis=0).astype(float)
        for step in range(1, len(values)):
            own = rows[ends == step]
            slopes = self.factor[own, step]
            stops = (limits[own, None] - self.factor[own, :step] @ values[:step]) / slopes[:, None]
            floor = special.ndtr(stops[slopes < 0].max(axis=0)) if (slopes < 0).any() else 0.0
            ceiling = special.ndtr(stops[slopes > 0].min(axis=0)) if (slopes > 0).any() else 1.0
            between = np.maximum(ceiling - floor, 0)
            mass *= between
            if step + 1 < len(values):
                values[step] = special.ndtri(np.clip(floor + points[step] * between, 1e-300, 1 - 1e-16))
        return mass.reshape(_REPLICATES, -1).mean(axis=1)


class NormalIntegral:
    """For `normals @ z <= limits`, the normals being distinct and of length one."""

    def __init__(self, normals: Floats, rng: np.random.Generator) -> None:
        self._normals, self._rng = normals, rng

    @cached_property
    def _sweeps(self) -> list[_Sweep]:
        return [_Sweep(self._normals, row) for row in range(len(self._normals))]

    @cached_property
    def _points(self) -> Floats:
        from scipy.stats import qmc

        rank = max(sweep.factor.shape[1] for sweep in self._sweeps)
        power = int(np.clip(np.log2(_WORK / _REPLICATES / rank / len(self._normals)), 8, 10))
        return np.hstack([qmc.Sobol(rank, seed=self._rng).random_base2(power).T for _ in range(_REPLICATES)])

    def at(self, limits: Floats) -> Integral | None:
        """None where the probability is too small to be told from zero."""
        points, alone = self._points, special.ndtr(-limits)
        if alone.max() > 0.5:
            return self._unlikely(limits)
        matters = alone >= _NEGLIGIBLE * alone.max()
        rows, neglected = np.flatnonzero(matters), alone[~matters].sum()
        # The failure is summed over the last row to fail, so that its error is relative however rare it is.
        failure, given = np.zeros(_REPLICATES), np.full((len(limits), _REPLICATES), 0.5)
        for row in rows.tolist():
            sweep, beyond = self._sweeps[row], -special.ndtri(np.maximum(points[0] * alone[row], 1e-300))
            failure += alone[row] * sweep.held(rows[rows > row], limits, beyond, points)
            given[row] = sweep.held(rows[rows != row], limits, np.full(1, limits[row]), points)
        chance = 1 - failure.mean()
        error = float(self._error(failure)) + neglected
        if chance < 3 * error + 1e-9:
            return None
        density = np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi) / chance
        slopes, relative = density * given.mean(axis=1), error / (chance - error)
        doubts = np.where(matters, self._error(given) + 1e-4 * (len(points) > 1), 0.5)
        return Integral(-np.log1p(-failure.mean()), relative, slopes, density * doubts + slopes * relative)

    def _unlikely(self, limits: Floats) -> Integral | None:
        """Integrated where the tightest row holds, so that the error is relative to the probability itself."""
        points, rows, first = self._points, np.arange(len(limits)), int(limits.argmin())
        tightest = special.ndtr(limits[first])
        within = special.ndtri(np.maximum(points[0] * tightest, 1e-300))
        replicates = tightest * self._sweeps[first].held(rows[rows != first], limits, within, points)
        chance, error = float(replicates.mean()), float(self._error(replicates))
        if chance < 3 * error + 1e-30:
            return None
        given = np.array([self._sweeps[row].held(rows[rows != row], limits, limits[[row]], points) for row in rows])
        density = np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi) / chance
        slopes, relative = density * given.mean(axis=1), error / (chance - error)
        doubts = self._error(given) + 1e-4 * given.mean(axis=1)
        return Integral(-np.log(chance), relative, slopes, density * doubts + slopes * relative)

    @staticmethod
    def _error(replicates: Floats) -> Floats:
        return _STANDARD_ERRORS * replicates.std(axis=-1, ddof=1) / np.sqrt(_REPLICATES)

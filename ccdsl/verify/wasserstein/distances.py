"""Limits on each observation's distance to failure, and the risk that follows from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.verify.wasserstein.half_spaces import moves_to_half_spaces
from ccdsl.verify.wasserstein.inequalities import ConcaveInequality, WassersteinInequalities
from ccdsl.verify.wasserstein.nearest import NearestFailure


def worst_risk(distances: Floats, radius: float) -> tuple[float, Ints]:
    """The worst-case risk, and the observations that decide it: the radius moves the nearest ones to failure."""
    order = np.argsort(distances, kind="stable")
    spent, allowed = np.cumsum(np.append(0.0, distances[order])), radius * len(distances)
    moved = int(np.searchsorted(spent, allowed, side="right")) - 1
    part = (allowed - spent[moved]) / distances[order[moved]] if moved < len(order) else 0.0
    return float(moved + part) / len(order), order[: moved + 1]


class FailureDistances:
    """Lower and upper limits on the distance from some observations to the failure of any of some inequalities.

    An inequality's tangent within the box gives a first lower limit, and `settle` computes the exact distance.
    """

    def __init__(
        self, event: WassersteinInequalities, inequalities: Sequence[ConcaveInequality], starts: Floats
    ) -> None:
        distribution = event.distribution
        self._starts, self._inequalities = starts, inequalities
        self._to_box = (
            np.maximum(starts + event.centre - distribution.low, 0),
            np.maximum(distribution.high - event.centre - starts, 0),
        )
        self._norm, self._moves = distribution.norm, dict[tuple[int, int], Floats]()
        self._low, self._high = np.full((2, len(starts), len(inequalities)), np.inf)
        for column, inequality in enumerate(inequalities):
            values, self._low[:, column], _ = self._to_tangent(inequality, np.arange(len(starts)))
            known = (inequality.is_affine and not distribution.support_constraints) | (values > inequality.allowance)
            self._high[known, column] = self._low[known, column]
        self._tried = self._low == self._high

        @cache
        def nearest(column: int) -> NearestFailure | None:
            program = NearestFailure(inequalities[column], distribution, event.centre)
            return None if program.never_fails() else program

        self._nearest = nearest

    def _to_tangent(self, inequality: ConcaveInequality, chosen: Ints) -> tuple[Floats, Floats, Floats]:
        (values, slopes), (below, above) = inequality.tangents(self._starts[chosen]), self._to_box
        return values, *moves_to_half_spaces(
            -values, slopes, below[chosen], above[chosen], self._norm, inequality.allowance
        )

    @property
    def low(self) -> Floats:
        return self._low.min(axis=1, initial=np.inf)

    @property
    def high(self) -> Floats:
        return self._high.min(axis=1, initial=np.inf)

    def settle(self, chosen: Ints, has_time: Callable[[], bool]) -> bool:
        """Compute each chosen observation's distance to the inequality that seems nearest. False if none was left."""
        columns = self._low[chosen].argmin(axis=1)
        waiting = ~self._tried[chosen, columns]
        for start, column in zip(chosen[waiting].tolist(), columns[waiting].tolist(), strict=True):
            if not has_time():
                return False
            self._tried[start, column] = True
            if (program := self._nearest(column)) is None:
                self._low[:, column], self._tried[:, column] = np.inf, True
            elif (shortest := program.move_from(self._starts[start])) is not None:
                self._low[start, column] = self._high[start, column] = max(shortest[0], self._low[start, column])
                self._moves[start, column] = shortest[1]
        return bool(waiting.any())

    def nearest_failure(self, start: int) -> Floats:
        """The outcome at which an observation's lower limit is reached."""
        column = int(self._low[start].argmin())
        move = self._moves.get((start, column))
        return self._starts[start] + (
            self._to_tangent(self._inequalities[column], np.array([start]))[2][0] if move is None else move
        )

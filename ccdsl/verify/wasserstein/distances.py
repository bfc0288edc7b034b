"""Limits on each observation's distance to failure, and the risk that follows from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.verify.wasserstein.nearest import Nearest
from ccdsl.verify.wasserstein.planes import ways_to_planes
from ccdsl.verify.wasserstein.sides import Reader, Side


def worst_risk(distances: Floats, radius: float) -> tuple[float, Ints]:
    """The nearest observations are moved to failure until the radius is spent. Also, which of them decide."""
    order = np.argsort(distances, kind="stable")
    spent, budget = np.cumsum(np.append(0.0, distances[order])), radius * len(distances)
    moved = int(np.searchsorted(spent, budget, side="right")) - 1
    part = (budget - spent[moved]) / distances[order[moved]] if moved < len(order) else 0.0
    return float(moved + part) / len(order), order[: moved + 1]


class Distances:
    """From some observations to some rows. A row's tangent on the box gives a first limit; `settle` the truth."""

    def __init__(self, reader: Reader, sides: Sequence[Side], starts: Floats) -> None:
        distribution = reader.distribution
        self._starts, self._sides = starts, sides
        self._room = (
            np.maximum(starts + reader.centre - distribution.low, 0),
            np.maximum(distribution.high - reader.centre - starts, 0),
        )
        self._norm, self._moves = distribution.norm, dict[tuple[int, int], Floats]()
        self._low, self._high = np.full((2, len(starts), len(sides)), np.inf)
        for row, side in enumerate(sides):
            values, self._low[:, row], _ = self._to_tangent(side, np.arange(len(starts)))
            known = (side.is_flat and not distribution.support_constraints) | (values > side.allowance)
            self._high[known, row] = self._low[known, row]
        self._tried = self._low == self._high

        @cache
        def nearest(row: int) -> Nearest | None:
            program = Nearest(sides[row], distribution, reader.centre)
            return None if program.never_fails() else program

        self._nearest = nearest

    def _to_tangent(self, side: Side, chosen: Ints) -> tuple[Floats, Floats, Floats]:
        (values, slopes), (below, above) = side.tangents(self._starts[chosen]), self._room
        return values, *ways_to_planes(-values, slopes, below[chosen], above[chosen], self._norm, side.allowance)

    @property
    def low(self) -> Floats:
        return self._low.min(axis=1, initial=np.inf)

    @property
    def high(self) -> Floats:
        return self._high.min(axis=1, initial=np.inf)

    def settle(self, chosen: Ints, has_time: Callable[[], bool]) -> bool:
        """Work out the distance to the row that seems nearest. Whether there was any to work out."""
        rows = self._low[chosen].argmin(axis=1)
        waiting = ~self._tried[chosen, rows]
        for start, row in zip(chosen[waiting].tolist(), rows[waiting].tolist(), strict=True):
            if not has_time():
                return False
            self._tried[start, row] = True
            if (program := self._nearest(row)) is None:
                self._low[:, row], self._tried[:, row] = np.inf, True
            elif (way := program.way_from(self._starts[start])) is not None:
                self._low[start, row] = self._high[start, row] = max(way[0], self._low[start, row])
                self._moves[start, row] = way[1]
        return bool(waiting.any())

    def nearest_failure(self, start: int) -> Floats:
        row = int(self._low[start].argmin())
        move = self._moves.get((start, row))
        return self._starts[start] + (
            self._to_tangent(self._sides[row], np.array([start]))[2][0] if move is None else move
        )

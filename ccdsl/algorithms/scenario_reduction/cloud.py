"""Weighted points under a norm, and the nearest of some centres to each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats, Ints

_METRICS = {1: "cityblock", 2: "euclidean", math.inf: "chebyshev"}
_BLOCK = 250_000  # distances held at once
_TREE_CENTRES, _TREE_COLUMNS = 128, 6  # a tree pays from so many centres, up to so many columns


@dataclass(frozen=True, eq=False)
class Cloud:
    points: Floats
    weights: Floats  # positive, adding up to one
    norm: float
    performance: Floats | None = None

    def __len__(self) -> int:
        return len(self.points)

    def between(self, first: Floats, second: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        return cdist(first, second, _METRICS[self.norm])

    def nearest(self, centres: Floats, tolls: Floats | None = None) -> tuple[Ints, Floats]:
        """Each point's cheapest centre, where a centre charges its toll on top, and the distance to it."""
        if tolls is None and len(centres) >= _TREE_CENTRES and centres.shape[1] <= _TREE_COLUMNS:
            from scipy.spatial import KDTree

            distance, owner = KDTree(centres).query(self.points, p=self.norm)
            return owner, distance
        owner, distance = np.empty(len(self), np.intp), np.empty(len(self))
        step = max(1, _BLOCK // len(centres))
        for start in range(0, len(self), step):
            block = self.between(self.points[start : start + step], centres)
            owner[start : start + step] = chosen = (block if tolls is None else block + tolls).argmin(axis=1)
            distance[start : start + step] = block[np.arange(len(block)), chosen]
        return owner, distance

    def draw(self, distance: Floats, count: int, rng: np.random.Generator) -> Ints:
        """Rows, the likelier the more they cost at these distances."""
        total = np.cumsum(self.weights * distance)
        return np.minimum(np.searchsorted(total, rng.random(count) * total[-1], side="right"), len(self) - 1)

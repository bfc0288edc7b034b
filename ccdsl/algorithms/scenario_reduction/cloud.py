"""Weighted points under a norm, and the search for the centre nearest to each."""

import math
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats, Ints

_METRICS = {1: "cityblock", 2: "euclidean", math.inf: "chebyshev"}
_DISTANCES_AT_ONCE = 250_000  # limits the memory of one block of the distance matrix
_TREE_CENTRES, _TREE_COLUMNS = 128, 6  # a k-d tree is faster from this many centres, up to this many columns


@dataclass(frozen=True, eq=False)
class PointCloud:
    """The scenarios of a discrete distribution, as weighted points."""

    points: Floats
    weights: Floats  # positive, adding up to one
    norm: float
    performance: Floats | None = None

    def __len__(self) -> int:
        return len(self.points)

    def distances(self, first: Floats, second: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        return cdist(first, second, _METRICS[self.norm])

    def nearest(self, centres: Floats, surcharges: Floats | None = None) -> tuple[Ints, Floats]:
        """For each point, the centre with the least distance plus surcharge, and the distance to it."""
        if surcharges is None and len(centres) >= _TREE_CENTRES and centres.shape[1] <= _TREE_COLUMNS:
            from scipy.spatial import KDTree

            distance, assignment = KDTree(centres).query(self.points, p=self.norm)
            return assignment, distance
        assignment, distance = np.empty(len(self), np.intp), np.empty(len(self))
        step = max(1, _DISTANCES_AT_ONCE // len(centres))
        for start in range(0, len(self), step):
            block = self.distances(self.points[start : start + step], centres)
            chosen = (block if surcharges is None else block + surcharges).argmin(axis=1)
            assignment[start : start + step] = chosen
            distance[start : start + step] = block[np.arange(len(block)), chosen]
        return assignment, distance

    def sample_by_cost(self, distance: Floats, count: int, rng: np.random.Generator) -> Ints:
        """Sample `count` rows, each with a probability proportional to its weight times its distance."""
        total = np.cumsum(self.weights * distance)
        return np.minimum(np.searchsorted(total, rng.random(count) * total[-1], side="right"), len(self) - 1)

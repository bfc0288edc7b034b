"""Optimal transport of all the probability to the kept rows."""

from dataclasses import dataclass

import numpy as np

from ccdsl.algorithms.scenario_reduction.cloud import PointCloud
from ccdsl.arrays import Floats, Ints, sum_by

_BISECTIONS = 40  # enough to find the price to 1e-12


@dataclass(frozen=True, eq=False)
class TransportPlan:
    """Where each row's probability goes, and the resulting weights and Kantorovich distance."""

    kept: Ints
    assignment: Ints  # for each row, a position in `kept`
    weights: Floats
    distance: float
    error: float = 0.0  # of the expected performance
    price: float = 0.0  # the Lagrange multiplier of that error, from -1 to 1

    @property
    def cost(self) -> float:
        return self.distance + abs(self.error)


def optimal_transport(cloud: PointCloud, kept: Ints) -> TransportPlan:
    """The cheapest transport plan: Li's (28), or with a performance measure his (31).

    Assigning each row to the nearest kept one solves (28). One constraint couples (31), and its Lagrangian relaxation
    is again a nearest assignment. So the multiplier is bisected, and the plans on its two sides are mixed.
    """
    middle = _at_price(cloud, kept, 0.0)
    if not middle.error:
        return middle
    far = _at_price(cloud, kept, float(np.sign(middle.error)))
    if far.error * middle.error >= 0:
        return far
    near = middle
    for _ in range(_BISECTIONS):
        middle = _at_price(cloud, kept, (near.price + far.price) / 2)
        near, far = (middle, far) if middle.error * near.error > 0 else (near, middle)
    fraction = far.error / (far.error - near.error)
    weights = fraction * near.weights + (1 - fraction) * far.weights
    distance = fraction * near.distance + (1 - fraction) * far.distance
    return TransportPlan(kept, near.assignment, weights, distance, 0.0, near.price)


def _at_price(cloud: PointCloud, kept: Ints, price: float) -> TransportPlan:
    values = cloud.performance
    assignment, distance = cloud.nearest(cloud.points[kept], None if values is None else price * values[kept])
    weights = sum_by(assignment, cloud.weights, len(kept))
    error = 0.0 if values is None else float(weights @ values[kept] - cloud.weights @ values)
    return TransportPlan(kept, assignment, weights, float(cloud.weights @ distance), error, price)

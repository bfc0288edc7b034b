"""The cheapest way to move all the weight to the kept rows."""

from dataclasses import dataclass

import numpy as np

from ccdsl.algorithms.scenario_reduction.cloud import Cloud
from ccdsl.arrays import Floats, Ints, sum_by

_BISECTIONS = 40


@dataclass(frozen=True, eq=False)
class Plan:
    kept: Ints
    owner: Ints  # for each row, a place in `kept`
    weights: Floats
    distance: float
    error: float = 0.0  # of the expected performance
    price: float = 0.0  # of a unit of that error, from -1 to 1

    @property
    def cost(self) -> float:
        return self.distance + abs(self.error)


def best_plan(cloud: Cloud, kept: Ints) -> Plan:
    """Li's (28), which the nearest assignment solves, or with a performance his (31).

    One row couples (31). At a price for that row the nearest assignment solves it again, so the price is bisected
    and the plans on its two sides are mixed.
    """
    middle = _priced(cloud, kept, 0.0)
    if not middle.error:
        return middle
    far = _priced(cloud, kept, float(np.sign(middle.error)))
    if far.error * middle.error >= 0:
        return far
    near = middle
    for _ in range(_BISECTIONS):
        middle = _priced(cloud, kept, (near.price + far.price) / 2)
        near, far = (middle, far) if middle.error * near.error > 0 else (near, middle)
    share = far.error / (far.error - near.error)
    weights = share * near.weights + (1 - share) * far.weights
    return Plan(kept, near.owner, weights, share * near.distance + (1 - share) * far.distance, 0.0, near.price)


def _priced(cloud: Cloud, kept: Ints, price: float) -> Plan:
    values = cloud.performance
    owner, distance = cloud.nearest(cloud.points[kept], None if values is None else price * values[kept])
    weights = sum_by(owner, cloud.weights, len(kept))
    error = 0.0 if values is None else float(weights @ values[kept] - cloud.weights @ values)
    return Plan(kept, owner, weights, float(cloud.weights @ distance), error, price)

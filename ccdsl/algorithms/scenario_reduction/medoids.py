"""k-medoids (Li's algorithms 1 and 2): assign each row to the nearest kept row, keep each group's medoid, repeat."""

import numpy as np

from ccdsl.algorithms.scenario_reduction.cloud import PointCloud
from ccdsl.algorithms.scenario_reduction.transport import TransportPlan, optimal_transport
from ccdsl.arrays import Floats, Ints

_MOST_ROUNDS = 100
_TOLERANCE = 1e-4  # a smaller relative gain ends the search
_GROWING_TOLERANCE = 1e-2  # looser, since more rows will still be added
_MOST_ADDITIONS = 50  # beyond it, several rows are added in each step
_MEDOID_CANDIDATES = 64  # of a larger group, only this many central rows are tried as its medoid


def k_medoids(cloud: PointCloud, kept: Ints, tolerance: float = _TOLERANCE) -> TransportPlan:
    """Algorithm 1: alternate assignment and medoid steps from the rows `kept`, until the cost stops falling."""
    plan = optimal_transport(cloud, kept)
    for _ in range(_MOST_ROUNDS):
        before, after = plan, optimal_transport(cloud, _medoids(cloud, plan))
        plan = min(before, after, key=lambda candidate: candidate.cost)
        if after.cost >= (1 - tolerance) * before.cost:
            break
    return plan


def incremental_k_medoids(cloud: PointCloud, keep: int, rng: np.random.Generator) -> TransportPlan:
    """Algorithm 2: add rows until there are `keep`, preferring those far from the kept ones, and improve each time."""
    kept, step = cloud.sample_by_cost(np.ones(len(cloud)), 1, rng), -(-keep // _MOST_ADDITIONS)
    while len(kept) < keep:
        kept = topped_up(cloud, k_medoids(cloud, kept, _GROWING_TOLERANCE).kept, min(keep, len(kept) + step), rng)
    return k_medoids(cloud, kept)


def topped_up(cloud: PointCloud, kept: Ints, count: int, rng: np.random.Generator) -> Ints:
    """`count` different rows: those of `kept`, and others sampled by their weighted distance from them."""
    kept = np.unique(kept)
    if len(kept) == count:
        return kept
    odds = cloud.weights * cloud.nearest(cloud.points[kept])[1]
    waits = rng.exponential(size=len(cloud)) / np.maximum(odds, 1e-300)
    waits[kept] = np.inf
    return np.concatenate([kept, np.argsort(waits)[: count - len(kept)]])


def _medoids(cloud: PointCloud, plan: TransportPlan) -> Ints:
    assignment = plan.assignment.copy()
    assignment[plan.kept] = np.arange(len(plan.kept))  # so that the rows stay different
    groups = np.split(np.argsort(assignment, kind="stable"), np.cumsum(np.bincount(assignment))[:-1])
    return np.array([_medoid(cloud, rows, kept, plan.price) for rows, kept in zip(groups, plan.kept, strict=True)])


def _medoid(cloud: PointCloud, rows: Ints, current: int, price: float) -> int:
    points, weights = cloud.points[rows], cloud.weights[rows]
    if cloud.norm == 1 and len(rows) > _MEDOID_CANDIDATES:
        costs = _manhattan_costs(points, weights)
    else:
        if len(rows) > _MEDOID_CANDIDATES:
            centres = np.stack([weights @ points / weights.sum(), cloud.points[current]])
            half = _MEDOID_CANDIDATES // 2
            closest = np.argpartition(cloud.distances(centres, points), half)[:, :half]
            rows = np.append(rows[np.unique(closest)], current)
        costs = cloud.distances(cloud.points[rows], points) @ weights
    if cloud.performance is not None:
        costs += price * weights.sum() * cloud.performance[rows]
    return int(rows[costs.argmin()])


def _manhattan_costs(points: Floats, weights: Floats) -> Floats:
    """The cost of moving all the weight to each point, from running sums along each sorted column."""
    order = np.argsort(points, axis=0)
    values, mass = np.take_along_axis(points, order, axis=0), weights[order]
    below, moment = np.cumsum(mass, axis=0), np.cumsum(mass * values, axis=0)
    costs = np.empty_like(values)
    np.put_along_axis(costs, order, values * (2 * below - below[-1]) + moment[-1] - 2 * moment, axis=0)
    return costs.sum(axis=1)

"""Li's algorithms 1 and 2: assign each row to the nearest kept one, keep the most central of each group, repeat."""

import numpy as np

from ccdsl.algorithms.scenario_reduction.cloud import Cloud
from ccdsl.algorithms.scenario_reduction.plans import Plan, best_plan
from ccdsl.arrays import Floats, Ints

_MOST_ROUNDS = 100
_TOLERANCE = 1e-4  # a smaller relative gain ends the search
_GROWING_TOLERANCE = 1e-2
_MOST_ADDITIONS = 50
_CANDIDATES = 64  # of a group, where its rows cannot all be priced at once


def improved(cloud: Cloud, kept: Ints, tolerance: float = _TOLERANCE) -> Plan:
    plan = best_plan(cloud, kept)
    for _ in range(_MOST_ROUNDS):
        before, after = plan, best_plan(cloud, _medoids(cloud, plan))
        plan = min(before, after, key=lambda each: each.cost)
        if after.cost >= (1 - tolerance) * before.cost:
            break
    return plan


def grown(cloud: Cloud, keep: int, rng: np.random.Generator) -> Plan:
    """Algorithm 2. A row that is far from those kept is the likelier to be added."""
    kept, step = cloud.draw(np.ones(len(cloud)), 1, rng), -(-keep // _MOST_ADDITIONS)
    while len(kept) < keep:
        kept = filled(cloud, improved(cloud, kept, _GROWING_TOLERANCE).kept, min(keep, len(kept) + step), rng)
    return improved(cloud, kept)


def filled(cloud: Cloud, kept: Ints, count: int, rng: np.random.Generator) -> Ints:
    """`count` different rows, among them those of `kept`."""
    kept = np.unique(kept)
    if len(kept) == count:
        return kept
    odds = cloud.weights * cloud.nearest(cloud.points[kept])[1]
    waits = rng.exponential(size=len(cloud)) / np.maximum(odds, 1e-300)
    waits[kept] = np.inf
    return np.concatenate([kept, np.argsort(waits)[: count - len(kept)]])


def _medoids(cloud: Cloud, plan: Plan) -> Ints:
    owner = plan.owner.copy()
    owner[plan.kept] = np.arange(len(plan.kept))  # so that the rows stay different
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    return np.array([_medoid(cloud, rows, kept, plan.price) for rows, kept in zip(groups, plan.kept, strict=True)])


def _medoid(cloud: Cloud, rows: Ints, current: int, price: float) -> int:
    points, weights = cloud.points[rows], cloud.weights[rows]
    if cloud.norm == 1 and len(rows) > _CANDIDATES:
        costs = _manhattan_costs(points, weights)
    else:
        if len(rows) > _CANDIDATES:
            centres = np.stack([weights @ points / weights.sum(), cloud.points[current]])
            closest = np.argpartition(cloud.between(centres, points), _CANDIDATES // 2)[:, : _CANDIDATES // 2]
            rows = np.append(rows[np.unique(closest)], current)
        costs = cloud.between(cloud.points[rows], points) @ weights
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

"""The entry point of scenario reduction: merges repeated rows, scales the table, and runs the chosen algorithm."""

from dataclasses import dataclass

import numpy as np

from ccdsl.algorithms.scenario_reduction.cloud import PointCloud
from ccdsl.algorithms.scenario_reduction.exact import best_rows
from ccdsl.algorithms.scenario_reduction.medoids import incremental_k_medoids, k_medoids, topped_up
from ccdsl.algorithms.scenario_reduction.start import central_rows
from ccdsl.algorithms.scenario_reduction.transport import TransportPlan, optimal_transport
from ccdsl.arrays import Floats, Ints, sum_by

ALGORITHMS = ("fixed", "incremental", "exact")


@dataclass(frozen=True, eq=False)
class ReducedScenarios:
    kept: Ints  # row numbers, ascending
    weights: Floats  # positive, adding up to one
    distance: float  # the Kantorovich distance between the table and the weighted kept rows
    performance_error: float = 0.0  # the expected performance of the kept rows minus that of the table


def reduce_scenarios(
    points: Floats,
    keep: int,
    weights: Floats | None = None,
    norm: float = 1,
    rng: np.random.Generator | None = None,
    performance: Floats | None = None,
    algorithm: str = "fixed",
) -> ReducedScenarios:
    """At most `keep` rows of `points`: fewer only if no more are of use, as when rows repeat.

    With a `performance` for each row, the error of its expectation is minimised together with the distance.
    """
    weights = np.ones(len(points)) if weights is None else weights / weights.max()
    rows = np.flatnonzero(weights > 0)
    features = points if performance is None else np.column_stack([points, performance])
    first, group = _distinct(features[rows])
    merged, rows = sum_by(group, weights[rows], len(first)) / weights.sum(), rows[first]
    if len(rows) <= keep:
        order = np.argsort(rows)
        return ReducedScenarios(rows[order], merged[order], 0.0)
    centred = points[rows] - points[rows[len(rows) // 2]]
    unit = float(np.abs(centred).max()) or 1.0
    values = None if performance is None else (performance[rows] - performance[rows[0]]) / unit
    cloud = PointCloud(centred / unit, merged, norm, values)
    plan = _run_algorithm(cloud, keep, rng or np.random.default_rng(0), algorithm)
    used = np.flatnonzero(plan.weights > 0)
    order = used[np.argsort(rows[plan.kept[used]])]
    return ReducedScenarios(rows[plan.kept[order]], plan.weights[order], unit * plan.distance, unit * plan.error)


def _distinct(points: Floats) -> tuple[Ints, Ints]:
    """One row of each group of equal rows, and each row's group. Several times faster than `np.unique` on an axis."""
    order = np.argsort(points[:, -1])
    if not np.diff(points[order, -1]).all():  # only ties need the other columns, which take seconds to sort by
        order = np.lexsort(points.T)
    is_new = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))
    group = np.empty(len(points), np.intp)
    group[order] = np.cumsum(is_new) - 1
    return order[is_new], group


def _run_algorithm(cloud: PointCloud, keep: int, rng: np.random.Generator, algorithm: str) -> TransportPlan:
    if algorithm == "exact":
        return optimal_transport(cloud, best_rows(cloud, keep))
    if algorithm == "incremental":
        return incremental_k_medoids(cloud, keep, rng)
    return k_medoids(cloud, topped_up(cloud, central_rows(cloud, keep, rng), keep, rng))

"""From a table to its reduction, by the algorithm asked for."""

from dataclasses import dataclass

import numpy as np

from ccdsl.algorithms.scenario_reduction.cloud import Cloud
from ccdsl.algorithms.scenario_reduction.exact import best_rows
from ccdsl.algorithms.scenario_reduction.medoids import filled, grown, improved
from ccdsl.algorithms.scenario_reduction.plans import Plan, best_plan
from ccdsl.algorithms.scenario_reduction.start import central_rows
from ccdsl.arrays import Floats, Ints, sum_by

ALGORITHMS = ("fixed", "incremental", "exact")


@dataclass(frozen=True, eq=False)
class Reduction:
    kept: Ints  # row numbers, ascending
    weights: Floats  # positive, adding up to one
    distance: float  # Kantorovich's, between the table and the kept rows with these weights
    performance_error: float = 0.0  # the expected performance of the kept rows less that of the table


def reduce_scenarios(
    points: Floats,
    keep: int,
    weights: Floats | None = None,
    norm: float = 1,
    rng: np.random.Generator | None = None,
    performance: Floats | None = None,
    algorithm: str = "fixed",
) -> Reduction:
    """At most `keep` rows of `points`: fewer only if no more are of use, as when rows repeat.

    With a `performance` for each row, the error of its expectation is minimised together with the distance.
    """
    weights = np.ones(len(points)) if weights is None else weights / weights.max()
    rows = np.flatnonzero(weights > 0)
    told_apart = points if performance is None else np.column_stack([points, performance])
    first, group = _distinct(told_apart[rows])
    merged, rows = sum_by(group, weights[rows], len(first)) / weights.sum(), rows[first]
    if len(rows) <= keep:
        order = np.argsort(rows)
        return Reduction(rows[order], merged[order], 0.0)
    centred = points[rows] - points[rows[len(rows) // 2]]
    unit = float(np.abs(centred).max()) or 1.0
    values = None if performance is None else (performance[rows] - performance[rows[0]]) / unit
    plan = _plan(Cloud(centred / unit, merged, norm, values), keep, rng or np.random.default_rng(0), algorithm)
    used = np.flatnonzero(plan.weights > 0)
    order = used[np.argsort(rows[plan.kept[used]])]
    return Reduction(rows[plan.kept[order]], plan.weights[order], unit * plan.distance, unit * plan.error)


def _distinct(points: Floats) -> tuple[Ints, Ints]:
    """The first row of each kind, and each row's kind. Several times faster than `np.unique` along an axis."""
    order = np.argsort(points[:, -1])
    if not np.diff(points[order, -1]).all():  # only ties need the other columns, which take seconds to sort by
        order = np.lexsort(points.T)
    fresh = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))
    group = np.empty(len(points), np.intp)
    group[order] = np.cumsum(fresh) - 1
    return order[fresh], group


def _plan(cloud: Cloud, keep: int, rng: np.random.Generator, algorithm: str) -> Plan:
    if algorithm == "exact":
        return best_plan(cloud, best_rows(cloud, keep))
    if algorithm == "incremental":
        return grown(cloud, keep, rng)
    return improved(cloud, filled(cloud, central_rows(cloud, keep, rng), keep, rng))

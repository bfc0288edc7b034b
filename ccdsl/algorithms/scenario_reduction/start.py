"""The k-means start of algorithm 1: centres move freely under the chosen norm, and then snap to the nearest rows."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccdsl.algorithms.scenario_reduction.cloud import PointCloud
from ccdsl.arrays import Floats, Ints, sum_by

_SKETCH_ROWS = 50  # for each centre
_FEWEST_SKETCH_ROWS = 2000  # a table of up to twice as many rows is used whole
_SKETCH_WORK, _FULL_WORK = 6e7, 3e7  # budgets, in distances between a row and a centre in two columns
_STARTS = 4  # independent starts; later trials perturb the best one
_MOST_TRIALS = 40
_ROUNDS = 30  # of Lloyd's iteration
_OVERSHOOT = 1.8  # over-relaxation, which halves the number of rounds


def central_rows(cloud: PointCloud, keep: int, rng: np.random.Generator) -> Ints:
    """Starting rows for k-medoids: the best of several k-means trials on a sketch of the points, refined on all."""
    sketch = _sketch(cloud, max(_FEWEST_SKETCH_ROWS, _SKETCH_ROWS * keep))
    pairs = keep * (0.8 + 0.1 * cloud.points.shape[1])
    trials = int(np.clip(_SKETCH_WORK / (_ROUNDS * len(sketch) * pairs), 1, _MOST_TRIALS))
    best, centres = math.inf, cloud.points[:keep]
    for trial in range(trials):
        start = _k_means_plus_plus(sketch, keep, rng) if trial < _STARTS else _with_centre_moved(sketch, centres, rng)
        cost, converged = _lloyd(sketch, start, _ROUNDS)
        if cost < best:
            best, centres = cost, converged
    if sketch is not cloud:
        centres = _lloyd(cloud, centres, int(np.clip(_FULL_WORK / (len(cloud) * pairs), 2, _ROUNDS)))[1]
    return replace(cloud, points=centres).nearest(cloud.points)[0]


def _sketch(cloud: PointCloud, size: int) -> PointCloud:
    """A smaller cloud: the means of cells made by repeatedly halving the most dispersed. It is closer than a sample."""
    if len(cloud) <= 2 * size:
        return cloud
    cell, count = np.zeros(len(cloud), np.intp), 1
    while True:
        mass = sum_by(cell, cloud.weights, count)
        means = _sums(cell, cloud.weights, count) @ cloud.points / mass[:, None]
        offsets = cloud.points - means[cell]
        deviations = _sums(cell, cloud.weights, count) @ np.abs(offsets)
        cut = np.zeros(count, bool)
        cut[np.argsort(-deviations.max(axis=1))[: min(size - count, count // 2 + 1)]] = True
        halves = 2 * cell + (cut[cell] & (offsets[np.arange(len(cloud)), deviations.argmax(axis=1)[cell]] > 0))
        places = np.cumsum(np.bincount(halves) > 0)
        if places[-1] == count:
            return PointCloud(means, mass, cloud.norm)
        cell, count = places[halves] - 1, int(places[-1])


def _sums(group: Ints, weights: Floats, count: int) -> sparse.csc_array:
    """The matrix that adds up weighted rows by group."""
    return sparse.csc_array((weights, group, np.arange(len(group) + 1)), shape=(count, len(group)))


def _k_means_plus_plus(cloud: PointCloud, keep: int, rng: np.random.Generator) -> Floats:
    """Greedy k-means++: each centre is the best of a few rows, sampled by their distance from the earlier centres."""
    rows = [cloud.sample_by_cost(np.ones(len(cloud)), 1, rng)[0]]
    distance = cloud.distances(cloud.points[rows], cloud.points)[0]
    for _ in range(keep - 1):
        candidates = cloud.sample_by_cost(distance, 3, rng)
        distances = np.minimum(cloud.distances(cloud.points[candidates], cloud.points), distance)
        best = (distances @ cloud.weights).argmin()
        rows.append(candidates[best])
        distance = distances[best]
    return cloud.points[rows]


def _with_centre_moved(cloud: PointCloud, centres: Floats, rng: np.random.Generator) -> Floats:
    """The centres with one of them, probably that of a cheap group, moved to a row with a high cost."""
    assignment, distance = cloud.nearest(centres)
    costs = sum_by(assignment, cloud.weights * distance, len(centres))
    moved = centres.copy()
    moved[(costs * rng.uniform(1, 2, len(costs))).argmin()] = cloud.points[cloud.sample_by_cost(distance, 1, rng)[0]]
    return moved


def _lloyd(cloud: PointCloud, centres: Floats, rounds: int) -> tuple[float, Floats]:
    """Lloyd's iteration, with a smoothed Weiszfeld step towards each group's median in place of its mean."""
    best = math.inf, centres
    for _ in range(rounds):
        assignment, distance = cloud.nearest(centres)
        cost = float(cloud.weights @ distance)
        if not cost:
            return cost, centres
        gain, best = best[0] - cost, min(best, (cost, centres), key=lambda candidate: candidate[0])
        if 0 <= gain < 1e-6 * cost:
            break
        offsets, sums = cloud.points - centres[assignment], _sums(assignment, cloud.weights, len(centres))
        lengths = np.abs(offsets) if cloud.norm == 1 else distance[:, None]
        pull = 1 / (lengths + 0.2 * cost / lengths.shape[1])
        centres = centres + _OVERSHOOT * (sums @ (pull * offsets)) / np.maximum(sums @ pull, 1e-300)
    return best

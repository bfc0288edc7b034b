"""The k-means start of algorithm 1. Centres move freely, in the cloud's own norm, before rows are picked for them."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccdsl.algorithms.scenario_reduction.cloud import Cloud
from ccdsl.arrays import Floats, Ints, sum_by

_SKETCH_ROWS = 50  # for each centre
_FEWEST_SKETCH_ROWS = 2000
_SKETCH_WORK, _FULL_WORK = 6e7, 3e7  # pairs of a row and a centre, at two columns
_STARTS = 4
_MOST_TRIALS = 40
_ROUNDS = 30
_OVERSHOOT = 1.8  # the plain step creeps; a longer one gets there in half the rounds


def central_rows(cloud: Cloud, keep: int, rng: np.random.Generator) -> Ints:
    """The best of several starts on a sketch of the cloud, shaken while that pays, and settled on all of it."""
    sketch = _sketch(cloud, max(_FEWEST_SKETCH_ROWS, _SKETCH_ROWS * keep))
    pairs = keep * (0.8 + 0.1 * cloud.points.shape[1])
    trials = int(np.clip(_SKETCH_WORK / (_ROUNDS * len(sketch) * pairs), 1, _MOST_TRIALS))
    best, centres = math.inf, cloud.points[:keep]
    for trial in range(trials):
        start = _seeded(sketch, keep, rng) if trial < _STARTS else _shaken(sketch, centres, rng)
        cost, settled = _settled(sketch, start, _ROUNDS)
        if cost < best:
            best, centres = cost, settled
    if sketch is not cloud:
        centres = _settled(cloud, centres, int(np.clip(_FULL_WORK / (len(cloud) * pairs), 2, _ROUNDS)))[1]
    return replace(cloud, points=centres).nearest(cloud.points)[0]


def _sketch(cloud: Cloud, size: int) -> Cloud:
    """The means of small cells, made by cutting the costliest in two, describe a cloud better than a sample does."""
    if len(cloud) <= 2 * size:
        return cloud
    cell, count = np.zeros(len(cloud), np.intp), 1
    while True:
        mass = sum_by(cell, cloud.weights, count)
        means = _sums(cell, cloud.weights, count) @ cloud.points / mass[:, None]
        offsets = cloud.points - means[cell]
        spread = _sums(cell, cloud.weights, count) @ np.abs(offsets)
        cut = np.zeros(count, bool)
        cut[np.argsort(-spread.max(axis=1))[: min(size - count, count // 2 + 1)]] = True
        halves = 2 * cell + (cut[cell] & (offsets[np.arange(len(cloud)), spread.argmax(axis=1)[cell]] > 0))
        places = np.cumsum(np.bincount(halves) > 0)
        if places[-1] == count:
            return Cloud(means, mass, cloud.norm)
        cell, count = places[halves] - 1, int(places[-1])


def _sums(group: Ints, weights: Floats, count: int) -> sparse.csc_array:
    return sparse.csc_array((weights, group, np.arange(len(group) + 1)), shape=(count, len(group)))


def _seeded(cloud: Cloud, keep: int, rng: np.random.Generator) -> Floats:
    """Greedy k-means++: each centre is the best of a few rows, drawn by their distance from those before."""
    rows = [cloud.draw(np.ones(len(cloud)), 1, rng)[0]]
    distance = cloud.between(cloud.points[rows], cloud.points)[0]
    for _ in range(keep - 1):
        candidates = cloud.draw(distance, 3, rng)
        distances = np.minimum(cloud.between(cloud.points[candidates], cloud.points), distance)
        best = (distances @ cloud.weights).argmin()
        rows.append(candidates[best])
        distance = distances[best]
    return cloud.points[rows]


def _shaken(cloud: Cloud, centres: Floats, rng: np.random.Generator) -> Floats:
    """One centre, likely of a cheap group, moved to where the cost is high."""
    owner, distance = cloud.nearest(centres)
    costs = sum_by(owner, cloud.weights * distance, len(centres))
    moved = centres.copy()
    moved[(costs * rng.uniform(1, 2, len(costs))).argmin()] = cloud.points[cloud.draw(distance, 1, rng)[0]]
    return moved


def _settled(cloud: Cloud, centres: Floats, rounds: int) -> tuple[float, Floats]:
    """Lloyd's iteration, with a smoothed Weiszfeld step towards each group's median in place of its mean."""
    best = math.inf, centres
    for _ in range(rounds):
        owner, distance = cloud.nearest(centres)
        cost = float(cloud.weights @ distance)
        if not cost:
            return cost, centres
        gain, best = best[0] - cost, min(best, (cost, centres), key=lambda each: each[0])
        if 0 <= gain < 1e-6 * cost:
            break
        offsets, sums = cloud.points - centres[owner], _sums(owner, cloud.weights, len(centres))
        lengths = np.abs(offsets) if cloud.norm == 1 else distance[:, None]
        pull = 1 / (lengths + 0.2 * cost / lengths.shape[1])
        centres = centres + _OVERSHOOT * (sums @ (pull * offsets)) / np.maximum(sums @ pull, 1e-300)
    return best

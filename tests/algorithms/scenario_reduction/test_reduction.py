"""Reductions against brute force and against the transport problem written out."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from ccdsl.algorithms.scenario_reduction import ALGORITHMS, reduce_scenarios


def costs(points, kept, norm):
    return np.linalg.norm(points[:, None] - points[None, kept], norm, axis=2)


def transport(points, weights, kept, norm, targets=None, performance=None):
    """Li's (28) to given weights, or his (31) to the best ones."""
    count, keep = len(points), len(kept)
    sums, totals = np.kron(np.eye(count), np.ones(keep)), weights
    if targets is not None:
        sums, totals = np.vstack([sums, np.tile(np.eye(keep), count)]), np.append(weights, targets)
    values = np.zeros(count) if performance is None else performance
    moved, mean = np.tile(values[kept], count), weights @ values
    error = np.array([[*moved, -1], [*-moved, -1]])
    cost = np.append(costs(points, kept, norm), 1)
    return linprog(cost, error, [mean, -mean], np.column_stack([sums, 0 * totals]), totals).fun


def cloud(seed, count):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, 3)) * [1, 2, 0.5], rng.dirichlet(np.ones(count))


@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_distance_is_that_of_the_transport_problem_and_near_the_least(algorithm, norm):
    points, weights = cloud(1, 14)
    reduced = reduce_scenarios(points, 3, weights, norm, algorithm=algorithm)
    least = min(weights @ costs(points, list(rows), norm).min(axis=1) for rows in itertools.combinations(range(14), 3))
    assert len(set(reduced.kept)) == 3
    assert reduced.distance == pytest.approx(transport(points, weights, reduced.kept, norm, reduced.weights))
    assert least - 1e-9 <= reduced.distance <= least * {"exact": 1 + 1e-7, "fixed": 1.05, "incremental": 1.3}[algorithm]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("size", [0.3, 30])
def test_the_performance_term_is_that_of_the_coupled_problem(algorithm, size):
    points, weights = cloud(2, 9)
    performance = size * points[:, 0] ** 2
    reduced = reduce_scenarios(points, 2, weights, performance=performance, algorithm=algorithm)
    cost = reduced.distance + abs(reduced.performance_error)
    assert reduced.performance_error == pytest.approx(
        reduced.weights @ performance[reduced.kept] - weights @ performance
    )
    assert reduced.distance == pytest.approx(transport(points, weights, reduced.kept, 1, reduced.weights))
    assert cost == pytest.approx(transport(points, weights, reduced.kept, 1, performance=performance))
    if algorithm == "exact":
        pairs = itertools.combinations(range(9), 2)
        assert cost == pytest.approx(
            min(transport(points, weights, list(rows), 1, None, performance) for rows in pairs)
        )


def test_one_row_is_the_medoid():
    points, weights = cloud(3, 300)
    assert reduce_scenarios(points, 1, weights).kept == [(weights @ costs(points, np.arange(300), 1)).argmin()]


def test_many_centres_and_far_units():
    points = cloud(4, 600)[0] * 1e-4 + 1e3
    reduced = reduce_scenarios(points, 150)
    nearest = costs(points, reduced.kept, 1)
    assert reduced.distance == pytest.approx(nearest.min(axis=1).mean())
    assert reduced.weights == pytest.approx(np.bincount(nearest.argmin(axis=1)) / 600)


def test_repeated_and_weightless_rows_are_not_kept():
    reduced = reduce_scenarios(np.array([[5.0], [1], [5], [9]]), 3, np.array([1.0, 1, 2, 0]))
    assert (reduced.kept.tolist(), reduced.weights.tolist(), reduced.distance) == ([0, 1], [0.75, 0.25], 0)


def test_the_thesis_is_beaten_on_its_largest_set():
    assert reduce_scenarios(np.random.default_rng(0).standard_normal((40_000, 2)), 50).distance <= 0.2993

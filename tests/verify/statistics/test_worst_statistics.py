"""Worst cases, against linear programs over all distributions on a fine grid."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

TABLE = np.array([[1.0, 2.0], [3.0, 1.0], [2.0, 4.0]])
GRID = np.array(list(itertools.product(np.arange(0, 5.01, 0.5), repeat=2)))
LOSS = "max(d[1] + 2 * d[2] - 6 * x, 2 - d[1], 0) + abs(d[1] - d[2])"


def loss_at(points):
    first, second = points.T
    return np.maximum(np.maximum(first + 2 * second - 6, 2 - first), 0) + np.abs(first - second)


def on_ball(points, radius, norm, risk):
    """Each observation gives at most its mass to the tail, and pays for how far that moves."""
    distances = np.linalg.norm(TABLE[:, None] - points, norm, axis=2).ravel()
    rows = np.vstack([distances, np.kron(np.eye(3), np.ones(len(points)))])
    best = linprog(-np.tile(loss_at(points), 3), rows, [radius, *[1 / 3] * 3], np.ones((1, len(distances))), [risk])
    return -best.fun / risk


def ball(radius, norm, support):
    table = f"param t[1..3, 1..2] = {TABLE.tolist()}"
    return f"{table}\nrandom d[1..2] ~ wasserstein(t, radius = {radius}, norm = {norm}{support})"


@settings(max_examples=12)
@given(st.floats(0.05, 3), st.sampled_from([1, np.inf]), st.sampled_from([0, 0.5, 0.8]), st.booleans())
def test_worst_case_on_a_wasserstein_ball_with_a_support(figure, radius, norm, level, is_cut):
    support = ", low = 0, high = 5" + ", where = d[1] + d[2] <= 7" * is_cut
    worst = figure(ball(radius, norm, support), f"CVaR({LOSS}, {level})" if level else f"E({LOSS})")
    truth = on_ball(GRID[GRID.sum(axis=1) <= 7] if is_cut else GRID, radius, norm, 1 - level)
    assert (worst.low, worst.high) == pytest.approx((truth, truth), rel=1e-7)


@pytest.mark.slow
def test_worst_case_in_the_euclidean_norm(figure):
    angles = np.linspace(0, 2 * np.pi, 2000)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    disc = ball(0.7, 2, ", where = (d[1] - 2)^2 + (d[2] - 2)^2 <= 9")
    assert figure(disc, f"CVaR({LOSS}, 0.5)").value == pytest.approx(
        on_ball(np.vstack([TABLE, 2 + 3 * circle]), 0.7, 2, 0.5), rel=1e-5
    )
    far = np.vstack([TABLE, 1e6 * circle])
    assert figure(ball(0.7, 2, ""), f"E({LOSS})").value == pytest.approx(on_ball(far, 0.7, 2, 1), rel=1e-5)
    assert figure(ball(0.7, 2, ""), "E(x * d[1] + d[2])", sense="maximize").value == pytest.approx(
        13 / 3 - 0.7 * 2**0.5
    )


@pytest.mark.parametrize(
    ("expression", "function", "sign"),
    [
        ("E(max(d - x, 0))", lambda d: np.maximum(d - 11, 0), 1),
        ("E(2 * max(d - x, 0) + max(x - d, 0))", lambda d: np.maximum(2 * (d - 11), 11 - d), 1),
        ("E(min(d, x))", lambda d: np.minimum(d, 11), -1),
        ("E(min(d, x))", lambda d: np.minimum(d, 11), 1),
    ],
)
def test_worst_mean_by_two_moments(figure, expression, function, sign):
    points = np.concatenate([np.linspace(0, 20, 2001), [-3e3, 3e3]])
    best = linprog(-sign * function(points), A_eq=np.vander(points, 3).T, b_eq=[104, 10, 1])
    worst = figure("random d ~ moments(mean = 10, sd = 2)", expression, 11, "minimize" if sign > 0 else "maximize")
    assert worst.checked_by == "worst case"
    assert worst.value == pytest.approx(-sign * best.fun, rel=3e-4)


def test_a_sum_of_independent_entries_known_by_moments_gets_only_a_bound(figure):
    worst = figure("random d[1..2] ~ moments(mean = 10, sd = 2)", "CVaR(x * sum(d), 0.9)")
    assert worst.checked_by == "bound on the worst case"
    assert (worst.low, worst.value, worst.high) == pytest.approx((26, 20 + 3 * 8**0.5, 20 + 3 * 8**0.5))

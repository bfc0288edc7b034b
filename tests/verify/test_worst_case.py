import math

import numpy as np
import pytest
from scipy import optimize, stats

MOMENTS = "random w ~ moments(mean = 1, sd = 2) var x "


def test_cantelli_is_the_worst_case_of_one_source(case):
    (estimated,) = case(f"{MOMENTS} chance c: P(w <= x) >= 0.9", 7).closed()
    assert (estimated.least, estimated.most, estimated.checked_by) == (
        pytest.approx(0.1),
        pytest.approx(0.1),
        "worst case",
    )
    assert case(f"{MOMENTS} chance c: P(w <= x) >= 0.9", 0).exact == 1
    text = """set I = 1..2 random w[I] ~ moments(mean = [0, 0], cov = [[2, 1], [1, 5]]) var x
        chance c: P(w[1] + w[2] <= x) >= 0.9"""
    assert case(text, 6).exact == pytest.approx(0.2)


@pytest.mark.parametrize(("low", "high"), [(-5, 7), (-3, 6), (-2, 20), (0, 2)])
def test_a_range_matches_the_moment_problem(case, low, high):
    grid = np.concatenate([np.linspace(-30, 30, 1201), [low - 1e-7, high + 1e-7]])
    outside = (grid < low) | (grid > high)
    worst = -optimize.linprog(-1.0 * outside, A_eq=[grid**0, grid, grid**2], b_eq=[1, 1, 5]).fun
    assert case(f"{MOMENTS} chance c: P({low} <= w <= x) >= 0.9", high).exact == pytest.approx(worst, abs=1e-3)


def test_several_sources_give_a_bound(case):
    (estimated,) = case(f"{MOMENTS} random v ~ moments(mean = 0, sd = 1) chance c: P(w + v <= x) >= 0.9", 7).closed()
    assert (estimated.least, estimated.most) == pytest.approx((4 / 40, 5 / 41))
    assert estimated.checked_by == "bound on the worst case"
    (estimated,) = case(f"{MOMENTS} random v ~ uniform(-3, 3) chance c: P(w + v <= x) >= 0.9", 7).closed()
    assert (estimated.least, estimated.most) == pytest.approx((0, 7 / 43))


def test_dependent_inequalities_take_booles_bound(case):
    text = f"{MOMENTS} random v ~ moments(mean = 0, sd = 1) chance c: P(w <= x and w + v <= x) >= 0.9"
    assert case(text, 7).closed()[0].most == pytest.approx(4 / 40 + 5 / 41)


@pytest.mark.parametrize(("x", "failure"), [(10, 0), (8, 0.25), (1, 1)])
def test_one_bounded_variable(case, x, failure):
    text = "random w ~ bounded(mean = 2, low = 0, high = 10) var x chance c: P(w <= x) >= 0.9"
    assert case(text, x).exact == pytest.approx(failure, abs=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("symmetric", "top", "probability"), [("false", 1, 0.25), ("true", 0.5, 0.5)])
def test_chernoff_for_bounded_sums(case, sign, symmetric, top, probability):
    text = f"""set I = 1..40 random w[I] ~ bounded(mean = 0.25, low = 0, high = 1, symmetric = {symmetric})
        var k var x chance c: P(k * sum(w[i] for i in I) <= k * x) >= 0.9"""
    limit = 10 + sign * 7
    (estimated,) = case(text, sign, limit).closed()
    part = limit / top / 40
    assert estimated.most == pytest.approx(
        math.exp(-40 * stats.entropy([part, 1 - part], [probability, 1 - probability])), rel=1e-5
    )
    member = stats.binom(40, probability)
    assert (
        0 < estimated.least <= (member.sf(limit / top) if sign > 0 else member.cdf(limit / top - 0.5)) <= estimated.most
    )


def test_chernoff_with_other_distributions(case):
    text = """random w ~ bounded(mean = 0, low = -1, high = 1) random n ~ normal(mean = 1, sd = 1)
        random e ~ exponential(mean = 0.5) var x chance c: P(w + n + e <= x) >= 0.9"""
    t = np.linspace(0.01, 1.99, 20_000)
    expected = (np.cosh(t) * np.exp(t + t**2 / 2 - 9 * t) / (1 - t / 2)).min()
    assert case(text, 9).closed()[0].most == pytest.approx(expected, rel=1e-5)

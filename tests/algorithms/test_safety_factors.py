"""Calibrated safety factors, against closed forms and simulation."""

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.algorithms import factor_calibration


@pytest.fixture(autouse=True)
def fewer_samples(monkeypatch):
    monkeypatch.setattr(factor_calibration, "_KEPT_VALUES", 5e6)
    monkeypatch.setattr(factor_calibration, "_CHECKED_VALUES", 2e7)
    monkeypatch.setattr("ccdsl.solving.solve.bound_statistically", lambda _: None)


@pytest.mark.parametrize("unit", [1e-4, pytest.param(1e6, marks=pytest.mark.slow)])
def test_the_risk_goes_to_the_levees_that_are_dear_to_raise(unit):
    """One flood level is common to all, so the joint probability is an integral in one dimension."""
    text = f"""set Levee = 1..60  random flood ~ normal(mean = 0, sd = {unit})
    random local[Levee] ~ normal(mean = 0, sd = {unit})  var height[Levee]
    minimize sum((if i <= 6 then 50 else 1) * (height[i] + {5 * unit}) for i in Levee)
    chance c: P(all(flood + local[i] <= height[i] for i in Levee)) >= 0.9"""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def level(heights):
        return weights @ stats.norm.cdf(heights - nodes[:, None]).prod(axis=1) / weights.sum()

    grid = ((dear, cheap) for dear in np.arange(2.7, 3.8, 0.01) for cheap in np.arange(3.8, 6, 0.02))
    least = min(300 * (a + 5) + 54 * (b + 5) for a, b in grid if level(np.repeat([a, b], [6, 54])) >= 0.9)
    result = ccdsl.solve(text)
    assert level(np.array(list(result["height"].values())) / unit) >= 0.9
    assert (result.status, result.objective) == ("feasible", pytest.approx(least * unit, rel=0.008))


@pytest.mark.slow
def test_with_integers_the_answer_leaves_the_safe_start():
    text = """set Week = 1..12  random use[Week] ~ normal(mean = 40, sd = 10)
    var made[Week] >= 0  var runs[Week] binary
    let stock[t in Week] = sum(made[s] - use[s] for s in 1..t)
    minimize sum(150 * runs[t] + E(stock[t]) for t in Week)
    constraint line[t in Week]: made[t] <= 300 * runs[t]
    chance c: P(all(stock[t] >= 0 for t in Week)) >= 0.9"""
    made = np.cumsum(list(ccdsl.solve(text, gap=0.02)["made"].values()))
    used = np.random.default_rng(0).normal(40, 10, (200_000, 12)).cumsum(axis=1)
    assert 0.898 < (used <= made).all(axis=1).mean() < 0.91


@pytest.mark.slow
def test_many_decisions_times_squares_reach_the_closed_form():
    text = """random gust[1..3, 1..60] ~ normal(mean = 0, sd = 2)  var sail[1..60] >= 0  maximize sum(sail)
    chance c: P(all(sum(gust[i, j]^2 * sail[j]^2 for j in 1..60) <= 400 for i in 1..3)) >= 0.9"""
    optimum = 600 / np.sqrt(stats.chi2.ppf(0.9 ** (1 / 3), 60))
    assert 0.994 * optimum <= ccdsl.solve(text).objective <= optimum


def test_a_level_under_one_half_is_left_to_the_smoothed_quantile():
    text = """random f ~ normal(mean = 0, sd = 1)  random own[1..60] ~ normal(mean = 0, sd = 0.1)  var h  minimize h
    chance c: P(all(f + own[i] <= h for i in 1..60)) >= 0.2"""
    assert ccdsl.solve(text).chance[0].probability == pytest.approx(0.2, abs=0.01)

"""Each status and verdict at the edge of what was proved."""

import numpy as np
import pytest
from scipy import stats

import ccdsl

Z = stats.norm.ppf(0.9)
CANTELLI = 3  # standard deviations, at a level of 0.9


def cover(traits=">= 0", sd=1.0):
    return f"random d ~ normal(mean = 100, sd = {sd}) var x {traits} minimize x chance c: P(d <= x) >= 0.9"


@pytest.mark.parametrize(("multiple", "status"), [(0.9, "optimal"), (1.1, "feasible"), (2.5, "feasible")])
@pytest.mark.parametrize("gap", [1e-5, 1e-3, 0.05])
def test_optimal_means_within_the_gap(gap, multiple, status):
    distance = multiple * gap  # of Chebyshev's answer from the optimum, which is its bound
    sd = 100 * distance / (CANTELLI - Z - CANTELLI * distance)
    result = ccdsl.solve(cover(sd=sd), method="chebyshev", gap=gap)
    assert result.gap == pytest.approx(distance, rel=0.03)
    assert result.status == status


def test_the_default_gap_is_at_most_a_thousandth():
    result = ccdsl.solve(cover(sd=0.11 / (CANTELLI - Z)), method="chebyshev")
    assert (result.status, result.gap) == ("feasible", pytest.approx(1.1e-3, rel=0.01))


@pytest.mark.parametrize("method", ["chebyshev", "chernoff", "cvar", "scenario"])
def test_an_infeasible_approximation_does_not_make_the_model_infeasible(method):
    assert ccdsl.solve(cover(f"<= {100 + Z + 0.01}"), method=method).status in ("unknown", "feasible")


@pytest.mark.parametrize("method", ["chebyshev", "chernoff", "cvar", "scenario"])
def test_the_optimum_of_an_approximation_is_no_bound(method):
    result = ccdsl.solve(cover(), method=method)
    assert result.status == "feasible"
    assert result.objective > 100 + Z + 0.1
    assert result.bound <= 100 + Z + 1e-5


def test_an_unbounded_nominal_problem_does_not_make_the_model_unbounded():
    text = "random w ~ normal(mean = -0.2, sd = 1) var x >= 0 maximize x chance c: P(w * x <= 1) >= 0.9"
    assert ccdsl.solve(text, method="nominal").status in ("unknown", "unverified")


# The mean is in the gap between the two values, so `nominal` covers the lower one: 92% of the rows.
FEW_ROWS = f"""param seen[1..200] = {([0] * 23 + [100] * 2) * 8} random d ~ samples(seen)
    var x >= 50 minimize x chance c: P(d <= x) >= 0.9"""


def test_an_undecided_point_is_unverified():
    result = ccdsl.solve(FEW_ROWS, method="nominal")
    low, high = result.chance[0].interval
    assert low < 0.9 < high
    assert (result.status, result.chance[0].verdict) == ("unverified", "undecided")


def test_an_undecided_plan_is_not_met():
    assert ccdsl.verify_plan(FEW_ROWS, {"x": 50}).verdict == "undecided"


@pytest.mark.parametrize(("risk", "tolerance"), [(0.1, 1e-6), (1e-4, 1e-8)])
@pytest.mark.parametrize(("multiple", "verdict"), [(0.5, "met"), (2, "violated")])
def test_a_risk_may_exceed_the_allowed_one_only_by_the_tolerance(risk, tolerance, multiple, verdict):
    text = f"random d ~ normal(mean = 0, sd = 1) var x chance c: P(d <= x) >= {1 - risk}"
    assert ccdsl.verify_plan(text, {"x": stats.norm.isf(risk + multiple * tolerance)}).verdict == verdict


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("excess", "verdict"), [(1e-6, "met"), (4e-6, "violated")])
def test_a_constraint_may_miss_only_by_a_millionth_of_its_size(unit, excess, verdict):
    assert ccdsl.verify_plan(f"var x constraint k: x <= {unit}", {"x": unit * (1 + excess)}).verdict == verdict


@pytest.mark.parametrize(("value", "verdict"), [(7, "met"), (7.00001, "violated"), (1e7 + 0.5, "violated")])
def test_integrality_is_checked(value, verdict):
    assert ccdsl.verify_plan("var n integer constraint k: n >= 0", {"n": value}).verdict == verdict


def test_a_sample_on_which_the_event_is_undefined_is_a_failure():
    text = "random u[1..2] ~ uniform(0, 1) var x chance c: P(sqrt(u[1] - x) + u[2] <= 9) >= 0.9"
    plan = ccdsl.verify_plan(text, {"x": 0.25})
    assert (plan.verdict, plan.chance[0].probability) == ("violated", pytest.approx(0.75, abs=0.005))


def test_a_probability_from_samples_is_never_optimal():
    text = "random u[1..2] ~ uniform(0, 1) var x >= 0, <= 2 maximize P(u[1] * u[2] <= x)"
    result = ccdsl.solve(text, gap=0.05)
    assert result.objective > 0.99
    assert result.status == "feasible"


def test_scenario_has_no_guarantee_with_integers():
    means = np.arange(1, 4).tolist()
    text = f"""param m[1..3] = {means} random w[i in 1..3] ~ normal(mean = m[i], sd = 0.2) var n[1..3] >= 0, integer
        maximize sum(i * n[i] for i in 1..3) chance c: P(sum(w[i] * n[i] for i in 1..3) <= 20) >= 0.9"""
    guarantees = [
        ccdsl.solve(each, method="scenario").chance[0].guarantee for each in (text, text.replace(", integer", ""))
    ]
    assert guarantees == ["none", "statistical"]

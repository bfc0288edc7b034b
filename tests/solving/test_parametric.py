"""Distributions that depend on the decisions, through the searches and the other surfaces."""

import numpy as np
import pytest
from scipy import stats

import ccdsl

OVERBOOKING = """var sold >= 43, integer  random arrive ~ binomial(n = sold, p = 0.9)  maximize sold
chance seated: P(arrive <= 43) >= 0.95"""
FILLING = "var x >= 1  random y ~ normal(mean = x, sd = 0.02 * x)  minimize x  chance c: P(y >= 500) >= 0.99"


def test_a_long_sum_of_counts_gets_the_best_whole_plan_and_a_bound():
    result = ccdsl.solve(
        """set K = 1..4  param p[K] = [0.95, 0.9, 0.8, 0.7]  param fare[K] = [300, 270, 250, 205]
        var n[K] >= 0, <= 80, integer  random x[k in K] ~ binomial(n[k], p[k])
        maximize sum(fare[k] * n[k] for k in K)  chance c: P(sum(x) <= 180) >= 0.95"""
    )
    assert result.objective == pytest.approx(53_990, rel=1e-3)  # by trying the plans
    assert 53_990 <= result.bound <= 1.05 * 53_990


def test_a_mean_and_a_limit_without_bounds_are_found_together():
    result = ccdsl.solve(
        "var x >= 0  var s >= 0  random d ~ poisson(3 * x)  maximize 100 * sqrt(x) - 2 * s  chance c: P(d <= s) >= 0.9"
    )
    stocks = np.arange(1000)
    best = np.max(100 * np.sqrt(stats.gamma.isf(0.9, stocks + 1) / 3) - 2 * stocks)
    assert result.objective == pytest.approx(best, rel=1e-3)


def test_a_level_of_one_goes_by_the_support_and_not_by_a_tail_that_underflows():
    result = ccdsl.solve("var n >= 0, integer  random d ~ binomial(n, 0.01)  maximize n  chance c: P(d <= 430) >= 1")
    assert (result.status, result.objective) == ("optimal", 430)


def test_a_level_that_a_whole_plan_meets_exactly_is_reached():
    result = ccdsl.solve("var n >= 0, integer  random d ~ binomial(n, 0.1)  maximize n  chance c: P(d <= 0) >= 0.729")
    assert (result.status, result.objective) == ("optimal", 3)


@pytest.mark.parametrize(("event", "status"), [("d <= 50", "infeasible"), ("d >= 50", "unbounded")])
def test_infeasible_and_unbounded_models_are_proved_so(event, status):
    model = f"var n >= 100, integer  random d ~ binomial(n, 0.9)  maximize n  chance c: P({event}) >= 0.9"
    assert ccdsl.solve(model).status == status


def test_an_event_without_a_closed_form_is_searched_on_smoothed_counts():
    result = ccdsl.solve(
        "var x >= 0  random a ~ poisson(x)  random b ~ normal(mean = 30, sd = 2)"
        "  maximize x  chance c: P(a <= b) >= 0.9"
    )
    counts = np.arange(200)
    assert 0.9 <= stats.poisson.pmf(counts, result.objective) @ stats.norm.sf(counts, 30, 2) <= 0.905


def test_the_nominal_problem_takes_the_mean_and_a_sample_problem_is_refused():
    assert ccdsl.solve(OVERBOOKING, "nominal").objective == 47
    with pytest.raises(ccdsl.InputError, match="shape of the distribution of `arrive`"):
        ccdsl.solve(OVERBOOKING, "scenario")


def test_explanations_and_exports_use_the_declared_names():
    assert "arrive <= 43" in (text := str(ccdsl.explain(OVERBOOKING)))
    assert "sold <= 44" in text
    assert "`arrive` (binomial)" in text
    assert "y = x + (0.02*x)*(standard y)" in str(ccdsl.explain(FILLING))
    assert "sold <= 44" in ccdsl.formulate(OVERBOOKING).to_text("lp")

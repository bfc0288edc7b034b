"""Status, guarantee and verdict are statements about the model as written."""

import math

import pytest
from scipy import stats

import ccdsl

Z95 = stats.norm.ppf(0.95)
DEMAND = "random demand ~ normal(mean = 100, sd = 10)\n"
TWO_DEMANDS = """
set I = 1..2
random demand[I] ~ normal(mean = 100, sd = 10)
var order[I] >= 0, <= cap
minimize order[1] + order[2]
chance served: P(all(demand[i] <= order[i] for i in I)) >= 0.9
"""


def test_an_exact_form_gives_a_proved_optimum():
    result = ccdsl.solve(DEMAND + "var x\nminimize x\nchance c: P(demand <= x) >= 0.95")
    assert (result.status, result.bound_confidence) == ("optimal", 1)
    assert result.objective == pytest.approx(100 + 10 * Z95) == result.bound
    assert (result.chance[0].guarantee, result.chance[0].verdict) == ("exact", "met")


def test_the_means_give_an_unverified_point():
    result = ccdsl.solve(DEMAND + "var x\nminimize x\nchance c: P(demand <= x) >= 0.95", method="nominal")
    assert (result.status, result.chance[0].verdict) == ("unverified", "violated")
    assert result.chance[0].probability == pytest.approx(0.5)


def test_a_safe_form_is_feasible_and_its_bound_is_the_models():
    result = ccdsl.solve("param cap = 200" + TWO_DEMANDS, method="exact(split = equal, combine = union)")
    assert (result.status, result.chance[0].guarantee) == ("feasible", "safe")
    assert result.objective == pytest.approx(2 * (100 + 10 * Z95))
    assert result.bound <= 2 * stats.norm.ppf(math.sqrt(0.9), 100, 10)


def test_an_infeasible_approximation_proves_nothing():
    result = ccdsl.solve("param cap = 116.4" + TWO_DEMANDS, method="exact(split = equal, combine = union)")
    assert result.status == "unknown"
    assert "proves nothing" in result.message


def test_an_infeasible_relaxation_proves_the_model_infeasible():
    result = ccdsl.solve("param cap = 110" + TWO_DEMANDS, method="scenario")
    assert result.status == "infeasible"
    assert "`served`" in result.message


def test_only_the_conflicting_constraints_are_named():
    result = ccdsl.solve(
        DEMAND
        + """
        set T = 1..4
        var x[T]
        constraint harmless[t in T]: x[t] >= 0
        constraint cap[t in T]: x[t] <= 100 + 5 * t
        chance served: P(demand <= x[2]) >= 0.95
        """
    )
    assert result.status == "infeasible"
    assert result.message == "`cap[2]` and `served` cannot hold together."


def test_an_unbounded_model_names_the_variable_that_runs_away():
    result = ccdsl.solve(DEMAND + "var x\nvar y >= 0, <= 5\nmaximize x + y\nchance c: P(demand <= x) >= 0.9")
    assert result.status == "unbounded"
    assert "`x`" in result.message and "`y`" not in result.message


def test_an_unbounded_heuristic_proves_nothing():
    text = "random a ~ normal(mean = 0, sd = 1)\nvar x\nmaximize x\nchance c: P(a * x <= 1) >= 0.9"
    assert ccdsl.solve(text, method="nominal").status == "unknown"


def test_a_model_without_an_objective_is_feasible():
    result = ccdsl.solve(DEMAND + "var x <= 130\nchance c: P(demand <= x) >= 0.95")
    assert (result.status, result.objective) == ("feasible", None)
    assert 100 + 10 * Z95 - 1e-6 <= result["x"] <= 130


def test_an_objective_of_zero_can_be_optimal():
    text = DEMAND + "var x >= 0\nvar y\nminimize x\nchance c: P(demand * x + demand <= y) >= 0.95"
    assert ccdsl.solve(text).status == "optimal"


def test_a_large_mean_does_not_hide_a_small_spread():
    text = """
    set I = 1..2
    random a[I] ~ normal(mean = 1e6, sd = 1)
    var x[I] >= 0
    var top
    minimize top
    constraint whole: x[1] + x[2] == 1
    chance c: P(a[1] * x[1] + a[2] * x[2] <= top) >= 0.95
    """
    result = ccdsl.solve(text)
    x = result["x"]
    assert result.chance[0].verdict == "met"
    assert stats.norm.cdf(result["top"], 1e6 * (x[1] + x[2]), math.hypot(x[1], x[2])) >= 0.95 - 2e-6


def test_rows_that_are_nonlinear_in_the_variables_alone_stay_exact():
    text = """
    random a ~ normal(mean = 2, sd = 0.5)
    var x >= 0, <= 10
    maximize x
    chance c: P(a * x^2 + exp(x) <= 20) >= 0.95
    """
    result = ccdsl.solve(text)
    assert (result.status, result.chance[0].guarantee) == ("optimal", "exact")
    assert (2 + 0.5 * Z95) * result["x"] ** 2 + math.exp(result["x"]) == pytest.approx(20, rel=1e-4)


def test_one_statement_may_mix_methods():
    text = """
    set I = 1..2
    random a[i in I] ~ {1: normal(mean = 1, sd = 0.1), else: uniform(0, 2)}
    random b ~ normal(mean = 0, sd = 1)
    var x[I]
    minimize x[1] + x[2]
    chance c[i in I]: P(a[i] * a[i]^(i - 1) + b <= x[i]) >= 0.9
    """
    first, second = ccdsl.solve(text).chance
    assert (first.method, first.guarantee) == ("exact", "exact")
    assert second.method != "exact" and second.verdict == "met"

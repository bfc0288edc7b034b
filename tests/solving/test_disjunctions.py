"""Models with `or` and `count`, from the text to the result and its explanation."""

import numpy as np
import pytest
from scipy import optimize, stats

import ccdsl

Z = stats.norm.ppf
GAP = "var aim minimize (aim + 0.3)^2 chance c: P(aim + d <= -1 or aim + d >= 1) >= 0.9"
PUMPS = """set Pump = 1..3
random load[Pump] ~ normal(mean = 10, sd = 2)
var rating[Pump] >= 0, <= 40
"""
TWO_OF_THREE = "P(count(load[p] <= rating[p] for p in Pump) >= 2)"
SEEN = f"param seen[1..400, 1..2] = {np.random.default_rng(0).normal(size=(400, 2)).round(3).tolist()}\n"
CORNER = (
    "var x[1..2] >= -9, <= 9 minimize (x[1] + 3)^2 + 2 * (x[2] + 3)^2 chance c: P(d[1] <= x[1] or d[2] <= x[2]) >= 0.8"
)


def test_spare_parts_are_used_where_they_pay():
    """With heavy tails, three small units cost less than two large ones."""
    text = PUMPS.replace("normal(mean = 10, sd = 2)", "exponential(mean = 1)")
    result = ccdsl.solve(f"{text} minimize sum(rating[p] for p in Pump) chance c: {TWO_OF_THREE} >= 1 - 1e-8", gap=0.5)
    risk = optimize.brentq(lambda q: 3 * q**2 - 2 * q**3 - 1e-8, 0, 0.1, xtol=1e-16)
    assert (result.objective, result.chance[0].guarantee) == (pytest.approx(-3 * np.log(risk), rel=1e-5), "exact")


def test_a_branch_that_can_never_suffice_still_helps():
    text = """random gain ~ normal(mean = 0, sd = 1) random loan ~ uniform(0, 3) var margin var sell >= 0, <= 1
    minimize margin + 0.1 * sell chance c: P(gain + margin >= 0 or loan * sell >= 1.2) >= 0.9"""
    assert ccdsl.solve(text, gap=0.9).objective == pytest.approx(Z(1 - 0.1 / 0.4) + 0.1, rel=1e-4)


def test_a_safe_method_names_its_branch():
    text = f"{PUMPS} minimize 3 * rating[1] + rating[2] + rating[3] chance c: {TWO_OF_THREE} >= 0.9"
    result = ccdsl.solve(text, method="exact(split = equal, combine = union)")
    assert (result.status, result.chance[0].guarantee) == ("feasible", "safe")
    assert result.objective == pytest.approx(2 * (10 + 2 * Z(0.95)))
    assert (
        "branch chosen is `load[p] <= rating[p] (p = 2)` and `load[p] <= rating[p] (p = 3)`" in result.chance[0].summary
    )


def test_binary_variables_choose_among_many_branches():
    text = """set T = 1..12 random d[T] ~ normal(mean = 0, sd = 1) var x[T] >= -9, <= 9
    minimize sum(abs(x[t] - (-1)^t) for t in T)
    chance c[t in T]: P(x[t] + d[t] <= -1 or x[t] + d[t] >= 1) >= 0.9"""
    result = ccdsl.solve(text, method="chebyshev")
    assert list(result.variables["x"].values()) == pytest.approx([-4, 4] * 6)


def test_sampling_leaves_the_branch_that_is_best_at_the_mean():
    text = """random a ~ normal(mean = 0, sd = 3) random b ~ normal(mean = 0, sd = 0.1) var x minimize x^2
    chance c: P(x + a + b >= 0.5 or x + b <= -1.5) >= 0.95"""
    result = ccdsl.solve(text, method="saa")
    assert -1.7 < result.variables["x"] < -1.6


def test_an_ambiguity_set_is_held_on_one_branch():
    result = ccdsl.solve(f"random d ~ moments(mean = 0, sd = 1) {GAP}")
    assert (result.status, result.variables["aim"]) == ("feasible", pytest.approx(-4))
    assert result.chance[0].checked_by == "bound on the worst case"


@pytest.mark.parametrize(
    ("distribution", "checked_by"), [("samples(seen)", "held-out"), ("wasserstein(seen, radius = 0.01)", "worst case")]
)
def test_observations(distribution, checked_by):
    result = ccdsl.solve(
        f"{SEEN} random d[1..2] ~ {distribution} {CORNER}", method="auto" if "samples" in distribution else "cvar"
    )
    assert (result.status, result.variables["x"][2]) == ("feasible", pytest.approx(-3, abs=0.05))
    assert checked_by in result.chance[0].checked_by
    assert 0.8 < result.variables["x"][1] < 1.8


def test_the_probability_of_a_disjunction_is_maximised():
    result = ccdsl.solve(f"{PUMPS} constraint spent: sum(rating[p] for p in Pump) <= 28 maximize {TWO_OF_THREE}")
    assert result.objective == pytest.approx(stats.norm.cdf(2) ** 2, abs=1e-4)
    assert result.bound >= result.objective


def test_a_comparison_that_is_not_needed_may_be_undefined():
    ordinary = "var x var y >= 0 minimize (x - 0.5)^2 + y constraint k: log(x) >= 1 or x <= -1 or y >= 4"
    result = ccdsl.solve(ordinary)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.25))
    values = "discrete(values = [-4, -1, 1, 4, 9, 16, 25, 36, 49, 64])"
    result = ccdsl.solve(f"random d ~ {values} var x minimize x chance c: P(d <= 0 or sqrt(d) <= x) >= 0.8")
    assert (result.status, result.objective) == ("optimal", pytest.approx(6))


@pytest.mark.parametrize(("event", "least"), [("P(d < x) >= 0.95", 29), ("P(2 * d >= 3 * x + 0.5) <= 0.05", 19)])
def test_a_strict_inequality_in_whole_numbers_is_exact(event, least):
    result = ccdsl.solve(f"random d ~ poisson(mean = 20) var x integer minimize x chance c: {event}")
    assert (result.status, result.objective, result.chance[0].guarantee) == ("optimal", least, "exact")


def test_a_strict_inequality_keeps_off_an_atom():
    result = ccdsl.solve(
        "random d ~ discrete(values = [0.5, 1.25]) var x minimize x chance c: P(d < x or d > 9) >= 0.9"
    )
    assert 1.25 < result.objective < 1.251
    assert result.chance[0].probability == 1


def test_a_disjunction_without_random_variables_leaves_the_rest_exact():
    text = """random d ~ normal(mean = 3, sd = 1) var x >= 0, <= 20 minimize x
    chance c: P(d <= x and (x <= 4 or x >= 6)) >= 0.9"""
    result = ccdsl.solve(text)
    assert (result.status, result.objective, result.chance[0].guarantee) == ("optimal", pytest.approx(6), "exact")


def test_a_free_recourse_variable_in_a_disjunction_is_refused():
    text = f"""{PUMPS} var y >= 0, recourse minimize rating[1]
    chance c: P(y <= rating[1] and (y >= load[1] or y >= load[2])) >= 0.9"""
    with pytest.raises(ccdsl.InputError, match="needs a finite distribution"):
        ccdsl.solve(text)


def test_the_explanation_numbers_the_comparisons():
    text = f"{PUMPS} minimize rating[1] chance c: P({TWO_OF_THREE[2:-1]} or not load[1] <= 15) >= 0.9"
    words = " ".join(str(ccdsl.explain(text, method="chebyshev")).split())
    assert "Comparison 4, which a tie fails: load[1] >= 15" in words
    assert "at least 2 of (1, 2, 3) or 4" in words
    assert "unless" in words


def test_an_exported_disjunction_has_the_same_optimum():
    text = """var x >= -9, <= 9 var y >= 0, <= 9 minimize abs(x - 1) + y
    constraint k: count(x >= 2 * i for i in 1..3) >= 2 or y >= 3.5"""
    problem, _ = ccdsl.formulate(text).to_cvxpy()
    assert problem.solve() == pytest.approx(3)


def test_an_event_may_branch_on_the_outcome():
    event = "if load[1] >= 10 then any(load[2] <= 10, load[3] <= 10) else all([load[2] <= 12, load[3] <= 10])"
    checked = ccdsl.verify_plan(f"{PUMPS} chance c: P({event}) >= 0.5", {"rating": {1: 0, 2: 0, 3: 0}})
    assert checked.chance[0].probability == pytest.approx(0.5 * 0.75 + 0.25 * stats.norm.cdf(1))


@pytest.mark.parametrize("objective", ["load[1] * rating[1]", "max(load[1], rating[1])"])
def test_a_random_objective_is_offered_its_mean(objective):
    with pytest.raises(ccdsl.InputError) as refusal:
        ccdsl.check(f"{PUMPS} minimize {objective}")
    assert "`E(...)`" in refusal.value.diagnostics[0].hint


def test_count_on_data_is_a_number():
    text = "param a[1..4] = [1, 5, 2, 7] var x minimize x constraint k: x >= 2 * count(a[i] > 1 for i in 1..4)"
    assert ccdsl.solve(text).objective == pytest.approx(6)

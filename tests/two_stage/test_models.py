"""Two-stage models whose answers are published or can be worked out by hand."""

import json

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.api.arguments import load_model
from ccdsl.model.two_stage import blocks_of
from ccdsl.output.report.comparison import comparison_report
from ccdsl.output.report.result import result_report
from ccdsl.reformulations.two_stage.subproblems import Subproblems

FARMER = """
set Crop = {wheat, corn, beets}
set Grain = {wheat, corn}
param planting[Crop] = [150, 230, 260]
param usual[Crop] = [2.5, 3, 20]
param feed[Grain] = [200, 240]
param buying[Grain] = [238, 210]
param selling[Crop] = [170, 150, 36]
random weather ~ discrete(values = [0.8, 1, 1.2], probs = [1/3, 1/3, 1/3])
var acres[Crop] >= 0
var bought[Grain] >= 0, recourse
var sold[Crop] >= 0, recourse
var dumped >= 0, recourse
maximize profit: E(sum(selling[c] * sold[c] for c in Crop) + 10 * dumped - sum(buying[g] * bought[g] for g in Grain))
    - sum(planting[c] * acres[c] for c in Crop)
constraint land: sum(acres[c] for c in Crop) <= 500
constraint fed[g in Grain]: weather * usual[g] * acres[g] + bought[g] - sold[g] >= feed[g]
constraint harvest: sold[beets] + dumped <= weather * usual[beets] * acres[beets]
constraint quota: sold[beets] <= 6000
"""
FOUR = "random d ~ discrete(values = [10, 20, 30, 40], probs = [0.4, 0.3, 0.2, 0.1])\n"
SHORT = "var x >= 0  var short >= 0, recourse  constraint cover: x + short >= d\n"
TWO_SOURCES = """
var x >= 0  var near >= 0, <= 5, recourse  var far >= 0{far}, recourse
minimize x + E(2 * near + 4 * far)
constraint cover: x + near + far >= d
"""


def refusal(text: str) -> ccdsl.Diagnostic:
    with pytest.raises(ccdsl.InputError) as caught:
        ccdsl.solve(text)
    return caught.value.diagnostics[0]


def test_the_farmer_of_birge_and_louveaux():
    comparison = ccdsl.compare(FARMER, jobs=1)
    result, value = comparison.best.result, comparison.stochastic_value
    assert (result.status, result.objective) == ("optimal", pytest.approx(108_390))
    assert dict(value.mean_plan["acres"]) == pytest.approx({"wheat": 120, "corn": 80, "beets": 300})
    assert (value.mean_plan_promise, value.mean_plan_result) == (pytest.approx(118_600), (pytest.approx(107_240), None))
    assert value.stochastic_solution == (pytest.approx(1_150), None)
    assert json.loads(comparison.to_json())["stochastic_value"]["perfect_information"]["value"] == pytest.approx(
        7_015.5556
    )
    assert "7015.556" in comparison_report(comparison).replace(",", "")
    poor = result.scenarios[0]
    assert (poor.probability, poor.random["weather"]) == pytest.approx((1 / 3, 0.8))
    assert (poor.recourse["bought"]["corn"], poor.recourse["sold"]["beets"]) == pytest.approx((48, 4000))
    assert "bought[corn]" in result_report(result)
    assert json.loads(result.to_json())["scenarios"][2]["recourse"]["sold"]["wheat"] == pytest.approx(310)


def test_foresight_also_sees_the_prices_of_the_first_stage():
    text = "random p ~ discrete(values = [1, 5], probs = [0.5, 0.5])  var x >= 0  var y >= 0, recourse"
    value = ccdsl.compare(text + " minimize E(p * x) + E(4 * y)  constraint c: x + y >= 1", jobs=1).stochastic_value
    assert value.perfect_information.value == pytest.approx(3 - (1 + 4) / 2)


def test_the_plan_for_the_mean_may_have_no_recourse():
    value = ccdsl.compare(FOUR + TWO_SOURCES.format(far=", <= 5"), jobs=1).stochastic_value
    assert (value.mean_plan["x"], value.mean_plan_result, value.stochastic_solution) == (20, None, None)
    assert "no recourse when d = 40" in value.notes[0]


@pytest.mark.parametrize(
    ("rest", "optimum"),
    [
        ("minimize x  constraint few: E(short) <= 2", 30 - 1 / 0.3),
        ("minimize x + 2 * CVaR(short, 0.6)", 30 + 2 * 2.5),
        ("minimize x + 2 * quantile(short, 0.7)", 20),
        ("maximize 2 * quantile(-short, 0.3) - x", -30),
        ("minimize x + 50 * P(short > 0)", 35),
        ("minimize x + E(short^2)", 35 + 2.5),
        ("minimize 0.1 * x + E(short) + variance(short)  constraint most: x <= 0", 40 - 0.9 / 0.1 / 4),
        ("minimize x + E(short / 2)  chance sure: P(short == 0) >= 0.9", 30.5),
        ("minimize x + E(short / 2)  chance sure: P(short <= 1 or x >= 100) >= 0.9", 29 + 0.5 * 1.3),
        ("maximize P(short <= 5)  constraint most: x <= 16", 0.7),
        ("minimize x  chance a: P(short <= 2) >= 0.7  chance b: P(short <= 15) >= 1", 25),
    ],
)
def test_any_statistic_of_recourse_is_exact_under_a_finite_distribution(rest, optimum):
    result = ccdsl.solve(FOUR + SHORT + rest)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))


def test_two_events_cannot_each_have_their_own_value_of_one_variable():
    text = FOUR + "var x  var y recourse  minimize x  chance a: P(y >= d) >= 0.7  chance b: P(y <= x) >= 0.9"
    assert ccdsl.solve(text).objective == pytest.approx(20)


def test_a_variable_that_was_substituted_away_is_still_reported():
    text = FOUR + "var x >= 0  var over >= 0, recourse  var under >= 0, recourse  constraint c: x + under - over == d"
    result = ccdsl.solve(text + " minimize E(over + 2 * under)")
    assert [(one.recourse["over"], one.recourse["under"]) for one in result.scenarios] == [
        (10, 0),
        (0, 0),
        (0, 10),
        (0, 20),
    ]


def test_independent_blocks_have_scenarios_of_their_own():
    text = """
    random d[1..30] ~ discrete_uniform(low = 1, high = 10)  random other ~ normal(mean = 1, sd = 1)
    var x[1..30] >= 0  var trucks[1..30] >= 0, integer, recourse
    minimize sum(x[i] for i in 1..30) + E(sum(9 * trucks[i] for i in 1..30) + other)
    constraint c[i in 1..30]: x[i] + 4 * trucks[i] >= d[i]
    """
    assert [block.outcomes for block in blocks_of(load_model(text, None))] == [10] * 30
    best = min(x + 9 * np.ceil(np.maximum(np.arange(1, 11) - x, 0) / 4).mean() for x in range(11))
    result = ccdsl.solve(text.replace("30", "3"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 * best + 1))


def test_the_newsvendor_by_recourse_is_solved_in_closed_form():
    result = ccdsl.solve("""
    random d ~ gamma(shape = 4, scale = 25)  var order >= 0  var sold >= 0, recourse
    maximize E(5 * sold) - 2 * order  constraint a: sold <= order  constraint b: sold <= d""")
    assert (result.status, result["order"]) == ("optimal", pytest.approx(stats.gamma(4, scale=25).ppf(0.6), rel=1e-3))


def test_a_service_level_on_simple_recourse_stays_linear():
    result = ccdsl.solve("""
    random d ~ lognormal(mu = 4, sigma = 0.3)  var q >= 0  var sold >= 0, recourse  var lost >= 0, recourse
    maximize E(5 * sold) - 4 * q  constraint a: sold <= q  constraint b: sold + lost == d
    chance served: P(lost <= 0) >= 0.8""")
    assert (result.status, result["q"]) == ("optimal", pytest.approx(np.exp(4 + 0.3 * stats.norm.ppf(0.8))))


def test_a_plan_that_runs_off_is_no_answer():
    result = ccdsl.solve("""
    random d ~ uniform(low = 1, high = 2)  var x >= 0  var y[1..2] >= 0, recourse
    maximize E(3 * y[1] + y[2]) - x  constraint a: y[1] + y[2] <= x + d""")
    assert result.status == "unknown" and "seems unbounded" in result.message


@pytest.mark.slow
def test_an_outcome_in_which_the_check_finds_no_recourse_joins_the_search():
    result = ccdsl.solve("""
    set I = 1..11  random d[I] ~ uniform(low = 0, high = 10)  var x[I]  var y[I] >= -6, <= 6, recourse
    minimize sum(x[i] for i in I)
    constraint a[i in I]: d[i] - 1 <= x[i] + y[i] <= d[i] + 1  constraint b: sum(y[i] for i in I) <= 70""")
    assert (result.status, result.objective) == ("feasible", pytest.approx(33))


def test_a_sampled_second_stage_has_an_interval_and_a_bound_around_the_truth():
    result = ccdsl.solve("random d ~ normal(mean = 50, sd = 10)" + TWO_SOURCES.format(far=""))
    z = (np.append(result["x"], np.linspace(40, 70, 3001))[:, None] + [0, 5] - 50) / 10
    costs = 50 + 10 * z[:, 0] + 20 * (stats.norm.pdf(z) - z * stats.norm.sf(z)).sum(axis=1)
    assert result.status == "feasible" and not any("not proved" in note for note in result.notes)
    assert result.objective_interval[0] <= costs[0] <= result.objective_interval[1]
    assert result.bound <= costs.min() <= costs[0] <= 1.0002 * costs.min()


def test_recourse_is_required_at_the_end_of_the_support_that_no_sample_reaches():
    text = "random d ~ triangular(low = 0, mode = 10, high = 100)" + TWO_SOURCES.format(far=", <= 5")
    assert ccdsl.solve(text)["x"] == pytest.approx(90)
    found = ccdsl.verify_plan(text, {"x": 89.99})
    assert found.verdict == "violated" and "d = 100" in found.statistics[0].note


def test_a_second_stage_without_a_cost_needs_no_samples():
    result = ccdsl.solve("""
    random d[1..2] ~ uniform(low = 1, high = 3)  var x >= 0  var y[1..2] >= 0, recourse
    minimize x  constraint a[i in 1..2]: y[i] >= i * d[i]  constraint b: y[1] + y[2] <= x""")
    assert (result.status, result.objective) == ("optimal", pytest.approx(9))


def test_a_yield_without_a_lower_limit_leaves_recourse_only_to_the_plan_that_does_not_use_it():
    result = ccdsl.solve("""
    random r ~ normal(mean = 1, sd = 0.01)  var x >= 0, <= 9  var y[1..2] >= 0, recourse
    maximize E(2 * y[1] + y[2]) - x  constraint a: y[1] + y[2] <= r * x""")
    assert result["x"] == 0 and any("truncated" in note for note in result.notes)


def test_where_only_samples_show_that_there_is_recourse_the_result_says_so():
    result = ccdsl.solve("""
    random d ~ uniform(low = 0, high = 1)  var x >= 0  var y[1..2] >= 0, recourse
    minimize x + E(y[1] + y[2])  constraint a: y[1] >= d * (1 - d)  constraint b: y[1] + y[2] <= x + 0.3""")
    assert result.status == "feasible" and any("not proved" in note and "confidence" in note for note in result.notes)


def test_the_check_does_not_trust_the_decisions_it_is_given(monkeypatch):
    solve = Subproblems.solve

    def too_little(*arguments):
        decisions = solve(*arguments)
        decisions.values[:] *= 0.99
        return decisions

    monkeypatch.setattr(Subproblems, "solve", too_little)
    assert ccdsl.verify_plan(FOUR + TWO_SOURCES.format(far=""), {"x": 12}).verdict == "undecided"


def test_a_plan_is_not_blamed_for_recourse_that_suits_only_its_cost():
    text = FOUR + TWO_SOURCES.format(far="") + "constraint rare: E(near) <= 0.5"
    found = ccdsl.verify_plan(text, {"x": 20})
    assert (found.verdict, found.objective) == ("met", pytest.approx(20 + 2 * 0.5 + 4 * 3.5))
    assert ccdsl.verify_plan(text + " constraint too: E(far) <= 3", {"x": 20}).verdict == "violated"


@pytest.mark.parametrize(
    ("distribution", "rest", "code", "words"),
    [
        ("normal(mean = 9, sd = 1)", TWO_SOURCES.format(far=", <= 5"), "every-outcome", "truncated"),
        (
            "uniform(low = 1, high = 9)",
            TWO_SOURCES.format(far="") + "chance c: P(far <= 1) >= 0.9",
            "recourse-outside-chance",
            "finite",
        ),
        (
            "uniform(low = 1, high = 9)",
            TWO_SOURCES.format(far="") + "constraint c: E(near) <= 1",
            "unsupported-statistic",
            "different decisions",
        ),
        (
            "uniform(low = 1, high = 9)",
            TWO_SOURCES.format(far="") + "constraint c: variance(far) <= 1",
            "unsupported-statistic",
            "not finite",
        ),
        ("moments(mean = 9, sd = 1)", TWO_SOURCES.format(far=""), "unsupported-statistic", "ambiguity set"),
        ("cauchy(loc = 9, scale = 1)", TWO_SOURCES.format(far=""), "unknown-mean", "no mean"),
        (
            "uniform(low = 1, high = 9)",
            TWO_SOURCES.format(far="").replace("4 * far", "-far"),
            "no-statistic",
            "without limit",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_with_its_cause(distribution, rest, code, words):
    diagnostic = refusal(f"random d ~ {distribution}" + rest)
    assert diagnostic.code == code and words in diagnostic.message + diagnostic.hint


@pytest.mark.slow
def test_the_answer_is_the_same_for_any_number_of_jobs(monkeypatch):
    monkeypatch.setattr("ccdsl.solving.task_runner._WORTH_SENDING", 0.0)
    monkeypatch.setattr("ccdsl.workers.tasks._EXPLICIT_SHORT_SECONDS", 0.0)
    text = """
    random d[1..5] ~ discrete_uniform(low = 1, high = 9)  var x[1..5] >= 0  var y[1..5, 1..5] >= 0, recourse
    maximize E(sum((9 - abs(i - j)) * y[i, j] for i in 1..5, j in 1..5)) - sum(3 * x[i] for i in 1..5)
    constraint a[i in 1..5]: sum(y[i, j] for j in 1..5) <= x[i]
    constraint b[j in 1..5]: sum(y[i, j] for i in 1..5) <= d[j]"""
    alone, shared = (ccdsl.solve(text, jobs=jobs, gap=1e-3) for jobs in (1, 2))
    assert alone.status == "optimal" and (alone.objective, alone["x"]) == (shared.objective, shared["x"])

"""What a solve may claim when a model holds statistics."""

import numpy as np
import pytest
from scipy import optimize, stats

import ccdsl
from ccdsl.reformulations.statistics import on_outcomes

NORMAL = "random d ~ normal(mean = 100, sd = 20)\n"
# The largest of three exponential times has a known mean, but takes a sample here.
RACE = "set J = 1..3\nrandom w[J] ~ exponential(mean = 6)\nvar x >= 0.01\nlet last = max(w[j] / x for j in J)\n"
LAST = 6 * (1 + 1 / 2 + 1 / 3)


def refusal(model):
    with pytest.raises(ccdsl.InputError) as caught:
        ccdsl.solve(model)
    return caught.value.diagnostics[0]


@pytest.mark.parametrize(
    "profit",
    [
        "E(5 * min(q, d) + max(q - d, 0) - 0.5 * max(d - q, 0))",
        "5 * E(min(q, d)) + E(max(q - d, 0)) - 0.5 * E(max(d - q, 0))",
    ],
)
def test_a_newsvendor_with_salvage_orders_the_critical_fractile(profit):
    result = ccdsl.solve(f"random d ~ gamma(shape = 9, scale = 4e5)\nvar q\nmaximize {profit} - 3 * q")
    assert result.status == "optimal"
    assert result["q"] == pytest.approx(stats.gamma(9, scale=4e5).ppf(2.5 / 4.5), rel=1e-4)


def test_many_loss_functions_under_one_limit_share_a_fractile():
    result = ccdsl.solve("""set I = 1..60
        random d[i in I] ~ normal(mean = 50 + i, sd = 10 + i / 6)
        var q[I] >= 0
        minimize sum(q)
        constraint fill: sum(E(max(d[i] - q[i], 0)) for i in I) <= 90""")
    spread = (10 + np.arange(1, 61) / 6).sum()
    z = optimize.brentq(lambda z: spread * (stats.norm.pdf(z) - z * stats.norm.sf(z)) - 90, 0, 5)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(50 * 60 + 1830 + z * spread, rel=2e-6)


def test_an_objective_on_samples_is_never_optimal_and_has_an_interval_and_a_statistical_bound():
    result, best = ccdsl.solve(RACE + "minimize x + E(last)"), 2 * np.sqrt(LAST)
    assert (result.status, result.bound_confidence) == ("feasible", 0.99)
    assert result.objective_interval[0] <= result["x"] + LAST / result["x"] <= result.objective_interval[1]
    assert 0.995 * best <= result.bound <= best


def test_a_limit_on_samples_is_met_with_little_to_spare():
    result = ccdsl.solve(RACE + "minimize x\nconstraint quick: E(last) <= 2")
    assert (result.status, result.statistics[0].verdict) == ("feasible", "met")
    assert LAST / 2 <= result["x"] <= 1.01 * LAST / 2
    assert 0.98 * LAST / 2 <= result.bound <= LAST / 2


@pytest.mark.slow
def test_statistical_bounds_cover_at_their_rate(monkeypatch):
    for limit in ("_FEWEST", "_MOST", "_IN_THE_TAIL"):  # so few samples that the bound has work to do
        monkeypatch.setattr(on_outcomes, limit, 64)
    model = """random w[1..3] ~ exponential(mean = 6)
        var q
        minimize q + 10 * E(max(sum(w) - q, 0))
        option confidence = 0.8"""
    demand = stats.gamma(3, scale=6)
    best = demand.expect(lb=demand.ppf(0.9), conditional=True)
    bounds = [ccdsl.solve(model, seed=seed).bound for seed in range(20)]
    assert sum(bound > best for bound in bounds) <= stats.binom(20, 0.2).ppf(0.99)
    assert min(bounds) > 0.8 * best


def test_infeasibility_is_claimed_only_where_no_sample_decides_it():
    assert ccdsl.solve(RACE + "minimize x\nconstraint a: E(last) <= 2\nconstraint b: x <= 1").status == "unknown"
    assert ccdsl.solve(RACE + "minimize x\nconstraint a: E(last) <= 2\nconstraint b: x <= 0").status == "infeasible"
    exact = ccdsl.solve(
        NORMAL + "var q\nconstraint a: E(max(d - q, 0)) <= 1\nconstraint b: q <= 110\nconstraint c: q >= 0"
    )
    assert (exact.status, exact.message) == (
        "infeasible",
        "`a` and `b` cannot hold together within the variables' bounds.",
    )


def test_a_salvage_value_over_the_cost_is_unbounded():
    assert (
        ccdsl.solve(NORMAL + "var q >= 0\nmaximize E(5 * min(q, d) + 4 * max(q - d, 0)) - 3 * q").status == "unbounded"
    )


@pytest.mark.parametrize(("bounds", "status"), [(">= 0, <= 1000", "optimal"), (">= 0", "feasible")])
def test_a_posted_price_is_not_led_away_by_a_trace_of_probability(bounds, status):
    best = optimize.minimize_scalar(lambda p: -p * stats.norm(100, 20).sf(p), bounds=(0, 200))
    result = ccdsl.solve(f"{NORMAL}var p {bounds}\nmaximize p * P(d >= p)")
    assert (result.status, result.objective) == (status, pytest.approx(-best.fun, rel=1e-5))


def test_a_narrow_peak_of_probability_is_found():
    result = ccdsl.solve("""random e ~ normal(mean = 0, sd = 0.02)
        random f ~ uniform(low = 0.98, high = 1.02)
        var m >= 0, <= 10
        maximize 100 * P(4.95 <= m * f + e <= 5.05) - m""")
    assert result["m"] == pytest.approx(5, abs=0.03)


def test_a_level_may_be_a_variable():
    result = ccdsl.solve(NORMAL + "var s >= 0\nvar a >= 0.5, <= 1\nmaximize 900 * a - 2 * s\nchance c: P(d <= s) >= a")
    z = np.sqrt(-2 * np.log(2 * 20 / 900 * np.sqrt(2 * np.pi)))
    assert result.objective == pytest.approx(900 * stats.norm.cdf(z) - 2 * (100 + 20 * z), rel=1e-4)


def test_one_probability_and_a_number_make_a_chance_constraint_under_either_word():
    result = ccdsl.solve(NORMAL + "var s\nminimize s\nconstraint c: P(d <= s) >= 0.95")
    assert (result.chance[0].guarantee, result["s"]) == ("exact", pytest.approx(stats.norm(100, 20).ppf(0.95)))


@pytest.mark.parametrize("word", ["param", "let"])
def test_a_statistic_of_no_decision_is_data(word):
    result = ccdsl.solve(f"random d ~ gamma(shape = 4, scale = 5)\n{word} r = quantile(d, 0.9)\nvar x >= r\nminimize x")
    assert result["x"] == pytest.approx(stats.gamma(4, scale=5).ppf(0.9))


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        ("normal(mean = 100, sd = 20)", stats.norm(100, 20)),
        ("student_t(df = 4, loc = 100, scale = 20)", stats.t(4, 100, 20)),
    ],
)
def test_the_cvar_method_has_a_closed_form(law, tail):
    result = ccdsl.solve(f"random d ~ {law}\nvar s\nminimize s\nchance c: P(d <= s) >= 0.95 using cvar")
    assert result.chance[0].guarantee == "safe"
    assert result["s"] == pytest.approx(tail.expect(lb=tail.ppf(0.95), conditional=True), rel=1e-6)


@pytest.mark.parametrize(
    ("law", "statistic", "cause"),
    [
        ("cauchy(loc = 1, scale = 1)", "E(abs(x - d))", "too heavy"),
        ("cauchy(loc = 1, scale = 1)", "CVaR(x * d, 0.9)", "too heavy"),
        ("student_t(df = 2, loc = 0, scale = 1)", "variance(x * d)", "too heavy"),
        ("pareto(shape = 2.5, scale = 1)", "E((x - d)^3)", "too heavy"),
        ("lognormal(mean = 1, sd = 0.1)", "E(exp(x * d))", "too heavy"),
        ("exponential(mean = 2)", "E(exp(x * d))", "too heavy"),
        ("uniform(low = 0, high = 1)", "E(x / d)", "too heavy"),
        ("normal(mean = 10, sd = 1)", "E(x / d)", "can be zero"),
        ("normal(mean = 10, sd = 1)", "E(log(x * d))", "no value"),
    ],
)
def test_a_statistic_that_does_not_exist_is_an_error(law, statistic, cause):
    fault = refusal(f"random d ~ {law}\nvar x >= 1, <= 2\nminimize {statistic}")
    assert cause in fault.message
    assert fault.span.text == statistic


@pytest.mark.parametrize(
    ("law", "statistic"),
    [
        ("cauchy(loc = 1, scale = 1)", "E(min(abs(x - d), 3))"),
        ("cauchy(loc = 1, scale = 1)", "quantile(x * d, 0.9)"),
        ("pareto(shape = 0.5, scale = 1)", "CVaR(x - d, 0.9)"),
        ("lognormal(mean = 1, sd = 3)", "E(exp(-x * d)) + variance(x * d)"),
        ("exponential(mean = 0.3)", "E(exp(x * d))"),
        ("normal(mean = 0, sd = 1)", "E(exp(x * d))"),
    ],
)
def test_a_heavy_tail_that_does_no_harm_is_no_error(law, statistic):
    assert ccdsl.check(f"random d ~ {law}\nvar x >= 1, <= 2\nminimize {statistic}").variables == 1


@pytest.mark.parametrize(
    ("law", "statistic"),
    [
        ("wasserstein(past, radius = 0.1)", "variance(x * d)"),
        ("wasserstein(past, radius = 0.1)", "E(min(x, d))"),
        ("wasserstein(past, radius = 0.1)", "x + P(d >= x)"),
        ("moments(mean = 1, sd = 1)", "E(max(d - x, 0) + max(d - 2 * x, 0))"),
        ("bounded(mean = 1, low = 0, high = 3)", "CVaR(x * d, 0.9)"),
    ],
)
def test_a_worst_case_that_is_not_supported_is_refused(law, statistic):
    fault = refusal(f"param past[1..3] = [1, 2, 4]\nrandom d ~ {law}\nvar x >= 1, <= 2\nminimize {statistic}")
    assert fault.code == "unsupported-statistic"


def test_a_radius_that_nothing_validates_is_refused():
    model = "param past[k in 1..12] = k\nrandom d ~ wasserstein(past, radius = auto)\nvar x >= 1\nminimize E(x * d)"
    assert "radius" in refusal(model).message


def test_a_cvar_of_profits_and_a_low_level_are_warned_of():
    summary = ccdsl.check(NORMAL + "var x >= 0, <= 1\nmaximize CVaR(x * d, 0.05)")
    assert {warning.code for warning in summary.warnings} == {"low-level", "rewarded-tail"}


@pytest.mark.parametrize(
    "rest",
    [
        "minimize 1e9 * x + 2 * E(max(d - 1e9 * x, 0))",
        "var y >= 0, recourse var z >= 0, <= 1, recourse minimize 1e9 * x + E(2 * y + 3 * z) "
        "constraint meet: 1e9 * x + y + z >= d",
    ],
)
def test_a_tiny_decision_that_only_a_statistic_holds_is_not_taken_for_noise(rest):
    result = ccdsl.solve(f"var x >= 0 random d ~ discrete([10, 20, 40], [0.3, 0.4, 0.3]) {rest}")
    assert (result.status, result["x"], result.objective) == ("optimal", pytest.approx(2e-8), pytest.approx(32))

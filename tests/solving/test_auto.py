import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import ccdsl
from ccdsl.resources import bundled


def test_a_sum_of_uniform_costs_is_solved_and_proved_by_convolution():
    result = ccdsl.solve(bundled("models") / "production.ccm")
    assert (result.status, result.chance[0].method, result.chance[0].checked_by) == (
        "optimal",
        "convolution",
        "convolution",
    )
    assert 2_575_900 < result.objective <= 2_576_100 < result.bound + 10
    assert [note.split()[1] for note in result.notes] == ["`chebyshev`,", "`convolution`,"]
    assert result.chance[0].price < 0


def test_each_constraint_gets_the_method_that_its_structure_calls_for():
    text = """
    set I = 1..3
    random n[I] ~ normal(mean = 1, sd = 0.2)
    random g[I] ~ gamma(shape = 2, scale = 1)
    random b[I] ~ bounded(mean = 0.1, low = 0, high = 1)
    random w ~ normal(mean = 0, sd = 1)
    var x[1..4] >= 0
    minimize sum(x[k] for k in 1..4)
    chance first: P(sum(n[i] for i in I) <= x[1]) >= 0.9
    chance second: P(sum(g[i] for i in I) <= x[2]) >= 0.9
    chance third: P(sum(b[i] for i in I) <= x[3]) >= 0.9
    chance fourth: P(abs(w - x[4] / 100) <= x[4]) >= 0.9
    """
    result = ccdsl.solve(text)
    assert [entry.method for entry in result.chance][:2] == ["exact", "convolution"]
    assert result.chance[2].method in ("chernoff", "chebyshev")
    assert result.chance[3].method == "saa"
    assert result["x"][2] == pytest.approx(stats.gamma(6).ppf(0.9), rel=1e-3)
    assert result["x"][4] == pytest.approx(1.645, rel=0.01)


def trapezoid_quantile(first, second, risk):
    """Of the sum of two centred uniform numbers with these half-widths."""
    wide, narrow = max(first, second), min(first, second)
    if risk <= narrow / (2 * wide):
        return wide + narrow - np.sqrt(8 * wide * narrow * risk)
    return wide * (1 - 2 * risk)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.sampled_from([0.5, 0.3, 0.05, 1e-3]),
    st.sampled_from([0.1, 0.5, 0.9]),
    st.sampled_from([-1, 1]),
    st.floats(0.8, 1.3),
)
def test_the_bound_by_tangents_holds_the_optimum_of_a_scan(risk, half, sign, worth):
    text = f"""
    random a ~ uniform(0.5, 1.5)
    random b ~ uniform({1 - half}, {1 + half})
    var x >= 0
    var y {">=" if sign > 0 else "<="} 0
    maximize x + {sign * worth} * y
    chance c: P(a * x + {sign} * b * y > 10) <= {risk}
    """
    parts = np.linspace(0, 1, 4001)
    best = max(10 * (p + worth * (1 - p)) / (1 + trapezoid_quantile(p / 2, half * (1 - p), risk)) for p in parts)
    result = ccdsl.solve(text)
    assert best * (1 - 5e-4) <= result.objective <= best * (1 + 1e-5)
    assert best * (1 - 1e-7) <= result.bound <= best * 1.003


PORTFOLIO = """
set Asset = 1..3
param mean[Asset] = [1.02, 1.06, 1.1]
param sd[Asset] = [0.03, 0.1, 0.2]
param goal = 1
random gain[a in Asset] ~ normal(mean = mean[a], sd = sd[a])
var share[Asset] >= 0
constraint whole: sum(share[a] for a in Asset) == 1
let wealth = sum(gain[a] * share[a] for a in Asset)
"""
BEST_RATIO = np.linalg.norm([0.02 / 0.03, 0.06 / 0.1, 0.1 / 0.2])


def test_the_likeliest_portfolio_has_the_best_sharpe_ratio():
    result = ccdsl.solve(PORTFOLIO + "maximize P(wealth >= goal)")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(stats.norm.cdf(BEST_RATIO), abs=1e-5)
    assert result.objective <= result.bound <= result.objective * 1.001
    assert result.chance == ()
    assert set(result.variables) == {"share"}


def test_minimising_a_probability_maximises_its_complement():
    result = ccdsl.solve(PORTFOLIO + "minimize loss: P(wealth < goal)")
    assert result.objective == pytest.approx(stats.norm.sf(BEST_RATIO), abs=1e-5)
    assert result.bound <= result.objective
    assert result.status == "optimal"


def test_a_goal_out_of_reach_of_the_means_calls_for_the_most_spread():
    result = ccdsl.solve(PORTFOLIO + "maximize P(wealth >= goal)", params={"goal": 1.2})
    assert result.objective == pytest.approx(stats.norm.sf(0.5), abs=1e-4)


def test_a_likely_joint_event_beside_a_chance_constraint():
    text = """
    random a ~ gamma(shape = 2, scale = 1)
    random b ~ normal(mean = 3, sd = 1)
    random c ~ uniform(0, 2)
    var x
    var y
    var z
    maximize P(a <= x and b <= y)
    constraint budget: x + y + z <= 10
    chance kept: P(c <= z) >= 0.9
    """
    best = optimize.minimize_scalar(lambda x: -stats.gamma(2).cdf(x) * stats.norm.cdf(8.2 - x, 3), bounds=(0, 8))
    result = ccdsl.solve(text)
    assert result.objective == pytest.approx(-best.fun, abs=1e-4)
    assert result.bound >= -best.fun
    assert [(entry.name, entry.verdict) for entry in result.chance] == [("kept", "met")]


def test_the_likeliest_choice_under_a_finite_distribution_matches_enumeration():
    seen = np.random.default_rng(1).integers(0, 9, (12, 2))
    text = f"""
    set Day = 1..12
    set Site = 1..2
    param seen[Day, Site] = {seen.tolist()}
    random demand[Site] ~ empirical(seen)
    var stock[Site] >= 0, integer
    maximize P(all(demand[s] <= stock[s] for s in Site))
    constraint room: stock[1] + stock[2] <= 11
    """
    best = max(
        (seen <= stock).all(axis=1).mean() for stock in itertools.product(range(12), repeat=2) if sum(stock) <= 11
    )
    result = ccdsl.solve(text)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_a_probability_from_draws_is_never_called_optimal():
    text = """
    random a ~ normal(mean = 1, sd = 1)
    random b ~ normal(mean = 2, sd = 1)
    var x
    var y
    maximize P((a - x)^2 + (b - y)^2 <= 4)
    """
    result = ccdsl.solve(text)
    assert result.status == "feasible"
    assert result.objective == pytest.approx(1 - np.exp(-2), abs=3e-3)
    assert "Monte Carlo" in result.notes[-1]


def test_an_infeasible_model_with_a_probability_objective_is_infeasible():
    assert ccdsl.solve(PORTFOLIO + "constraint more: share[1] >= 2\nmaximize P(wealth >= 1)").status == "infeasible"


def test_a_level_out_of_reach_is_answered_with_the_conflict_and_the_highest_level():
    result = ccdsl.solve(PORTFOLIO + "constraint idle: share[3] <= 2\nchance safe: P(wealth >= goal) >= 0.95")
    assert result.status == "infeasible"
    assert "`whole` and `safe`" in result.message
    assert "idle" not in result.message
    assert f"a level of {np.floor(1e4 * stats.norm.cdf(BEST_RATIO)) / 100:.2f}% can be reached" in result.notes[-1]


@pytest.mark.parametrize("level", [0.3, 0.9])
def test_sums_of_skewed_demands_are_proved_best(level):
    text = f"""
    set Site = 1..2
    set Week = 1..3
    random demand[Site, Week] ~ gamma(shape = 2, scale = 1)
    var stock[Site]
    minimize stock[1] + 5 * stock[2]
    chance served: P(all(sum(demand[s, w] for w in Week) <= stock[s] for s in Site)) >= {level}
    """
    distribution = stats.gamma(6)
    best = optimize.minimize_scalar(
        lambda p: distribution.ppf(p) + 5 * distribution.ppf(level / p), bounds=(level, 1)
    ).fun
    result = ccdsl.solve(text)
    assert result.status == "optimal"
    assert result.bound <= best <= result.objective


def test_the_highest_level_is_found_for_a_sum_of_skewed_numbers():
    text = """
    set I = 1..3
    random g[I] ~ gamma(shape = 2, scale = 1)
    var x <= 8
    minimize x
    chance enough: P(sum(g[i] for i in I) <= x) >= 0.9
    """
    result = ccdsl.solve(text)
    assert result.status == "infeasible"
    assert f"a level of {100 * stats.gamma(6).cdf(8):.1f}"[:-1] in result.notes[-1]


def test_running_totals_of_counts_are_solved_and_proved_exactly():
    text = """
    set Month = 1..4
    random demand[t in Month] ~ poisson(5 * t)
    var order[Month] >= 0, integer
    minimize sum((6 - t) * order[t] for t in Month)
    chance served[t in Month]: P(sum(demand[s] - order[s] for s in 1..t) <= 0) >= 0.95
    """
    result = ccdsl.solve(text)
    assert result.status == "optimal"
    assert np.cumsum(list(result["order"].values())).tolist() == stats.poisson([5, 15, 30, 50]).ppf(0.95).tolist()


def test_heavy_tails_are_convolved_closely():
    text = """
    set I = 1..3
    random a[i in I] ~ cauchy(loc = 0, scale = i)
    var x
    minimize x
    chance c: P(sum(a[i] for i in I) <= x) >= 0.95
    """
    assert 1 <= ccdsl.solve(text).objective / stats.cauchy(0, 6).ppf(0.95) < 1.04


def test_a_safe_form_proves_that_a_model_without_an_exact_one_is_unbounded():
    text = """
    set I = 1..2
    random a[I] ~ gamma(shape = 2, scale = 1)
    var x[I] >= 0
    maximize x[1] + x[2]
    chance c: P(a[1] * x[1] - a[2] * x[2] <= 10) >= 0.9
    """
    assert ccdsl.solve(text).status == "unbounded"


def test_a_point_found_on_the_way_to_the_highest_level_is_kept(monkeypatch):
    monkeypatch.setattr("ccdsl.solving.solve.find_answer", lambda session, choices: None)
    monkeypatch.setattr("ccdsl.solving.solve.prove_bound", lambda session, treatments: False)
    result = ccdsl.solve(PORTFOLIO + "maximize E(wealth)\nchance safe: P(wealth >= goal) >= 0.8")
    assert result.status == "feasible"
    assert result.chance[0].probability == pytest.approx(stats.norm.cdf(BEST_RATIO), abs=1e-4)

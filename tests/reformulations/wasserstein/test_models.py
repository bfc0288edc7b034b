"""Edge cases, refusals, recourse and the choice of the radius."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import ccdsl
from ccdsl.api.arguments import load_model
from ccdsl.verify import closed_form, judge
from tests.reformulations.wasserstein.instances import instance, knapsack, point

MODELS = Path(__file__).parents[3] / "models"
TEN = "set N = 1..10  param seen[n in N] = n\n"
PAIRS = "set N = 1..10  set J = 1..2  param seen[n in N, j in J] = if j == 1 then n else mod(3 * n, 7)\n"


def stocks(table, radius, level=0.9):
    return f"""
        set N = 1..{len(table)}  set S = 1..{table.shape[1]}
        param seen[N, S] = {table.tolist()}
        random demand[S] ~ wasserstein(seen, radius = {radius})
        var stock[S] >= 0
        minimize sum(stock[s] for s in S)
        chance served: P(all(demand[s] <= stock[s] for s in S)) >= {level}
    """


def test_the_inequalities_share_one_risk_which_theorem_5_forgets():
    table = np.random.default_rng(0).uniform(size=(100, 10)).round(3)
    row_by_row = np.sort(table, axis=0)[-10:].mean(axis=0) + 0.001 / 0.1
    assert (table <= row_by_row).all(axis=1).mean() < 0.8
    stock = np.array(list(ccdsl.solve(stocks(table, 0.001), "cvar")["stock"].values()))
    assert np.sort((stock - table).min(axis=1)).clip(0)[:10].sum() >= 0.001 * 100


def test_alternation_finds_the_scales_of_unlike_inequalities():
    table = np.random.default_rng(1).exponential(size=(40, 2)).round(3)
    text = stocks(table, 0.001, 0.8).replace("sum(stock[s] for s in S)", "10 * stock[1] + stock[2]")

    def at_scale(scale):  # stocks, the threshold and the excesses
        rows = [[-scale * (s == 0), -(s == 1), -1, *-np.eye(40)[n]] for n in range(40) for s in (0, 1)]
        limits = [*-(table * [scale, 1]).ravel(), -0.001 * max(scale, 1) / 0.2]
        bounds = [(None, None)] * 3 + [(0, None)] * 40
        return linprog([10, 1] + [0] * 41, [*rows, [0, 0, 1] + [1 / 8] * 40], limits, bounds=bounds).fun

    best = min(map(at_scale, np.geomspace(0.01, 10, 25)))
    assert best < 0.99 * at_scale(1)
    assert ccdsl.solve(text, "cvar").objective <= 1.002 * best


def test_theorem_7_chooses_the_scales_with_binary_variables():
    case = knapsack(5, items=5, count=10, bags=2, shared=False).but(radius=0.05, norm=1)

    def passes(x):
        slacks, norms = case.slacks(x), np.abs(case.slopes @ x).max(axis=1)
        scales = np.column_stack([np.geomspace(0.1, 10, 200), np.ones(200)])
        return any(np.sort((slacks * s).min(axis=1))[:2].mean() >= 0.25 * (norms * s).max() for s in scales)

    best = max(case.gains @ x for x in map(np.array, np.ndindex(*[2] * 5)) if passes(x))
    assert ccdsl.solve(case.text, "cvar").objective == pytest.approx(best)


@pytest.mark.parametrize("method", ["exact", "cvar"])
@pytest.mark.parametrize("domain", [">= 0, <= 5", ""])
def test_zero_coefficients_neither_satisfy_an_inequality_nor_forbid_it(method, domain):
    text = f"{TEN} random d ~ wasserstein(seen, 0.1)  var x {domain}  var y >= -9  minimize y + 100 * abs(x)"
    result = ccdsl.solve(f"{text}  chance c: P(d * x + 1 <= y) >= 0.7", method)
    assert (result.objective, result.chance[0].probability) == (pytest.approx(1, abs=1e-5), 1)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize("method", ["exact", "cvar"])
def test_units_do_not_matter(unit, method):
    table = unit * np.arange(1.0, 11)[:, None]
    assert ccdsl.solve(stocks(table, 0.1 * unit, 0.8), method).objective == pytest.approx(10 * unit, rel=1e-6)


@pytest.mark.parametrize(("support", "most"), [("high = 12", 12), ("where = 2 * d <= 23", 11.5), ("low = 0", None)])
def test_a_level_of_one_covers_the_support(support, most):
    text = f"{TEN} random d ~ wasserstein(seen, 0.1, {support})  var x  minimize x  chance c: P(d <= x) >= 1"
    result = ccdsl.solve(text, "exact")
    assert (result.status, result.objective) == (("optimal", pytest.approx(most)) if most else ("infeasible", None))


def test_a_form_that_is_convex_only_at_some_points_takes_a_semidefinite_cone():
    text = f"""{PAIRS} random d[J] ~ wasserstein(seen, 0.1, norm = 2)  var x >= -5, <= 5  var y  maximize y
        chance c: P(d[1]^2 + x * d[1] * d[2] + d[2]^2 >= y) >= 0.8"""
    result = ccdsl.solve(text)
    assert (result["x"], result.chance[0].checked_by) == (pytest.approx(2, abs=1e-5), "worst case")
    sums = np.array([n + 3 * n % 7 for n in range(1, 11)])
    assert np.sort(sums - np.sqrt(result["y"])).clip(0)[:2].sum() / np.sqrt(2) >= 1


def test_recourse_is_bounded_through_the_checks_own_choice():
    text = f"""{PAIRS} random d[J] ~ wasserstein(seen, 0.05)  var ceiling  var use[J] >= 0, recourse  minimize ceiling
        chance c: P(use[1] + use[2] == 1 and sum(d[j] * use[j] for j in J) <= ceiling) >= 0.7"""
    result, table = ccdsl.solve(text), np.array([[n, 3 * n % 7] for n in range(1, 11)])
    distances = np.sort((result.objective - table).clip(0).sum(axis=1))
    true_risk = np.interp(0.5, np.cumsum(distances), np.arange(1, 11)) / 10
    [chance] = result.chance
    assert (chance.method, chance.checked_by) == ("cvar", "bound on the worst case")
    assert 1 - chance.interval[1] <= true_risk <= chance.risk + 1e-9 <= 0.3


def test_each_entry_may_have_its_own_ambiguity_set_beside_other_distributions():
    text = f"""{PAIRS} random d[j in J] ~ wasserstein(seen[:, j], 0.1, where = d[j] <= 20)
        random e ~ normal(mean = 0, sd = 1)  var x[J]  var y  minimize x[1] + x[2] + y
        chance c[j in J]: P(d[j] <= x[j]) >= 0.8  chance other: P(e <= y) >= 0.5"""
    assert ccdsl.solve(text).objective == pytest.approx(10 + 6.5)


@pytest.mark.parametrize(
    ("distribution", "event", "method", "message"),
    [
        (
            "",
            "d[1] + e <= x",
            "auto",
            r"mixes a Wasserstein ambiguity set with another source of randomness \(`e` and `d\[1\]`",
        ),
        ("", "d[1] * x <= 9 and d[2] <= x", "exact", "no exact form is known.*differ in norm.*`cvar` is safe"),
        (", high = 11", "d[1] + d[2] <= x", "exact", "no exact form is known.*support"),
        ("", "d[1]^2 <= x", "auto", "larger side must be convex"),
        ("", "abs(d[1]) <= x", "cvar", "larger side must be convex"),
        ("", "abs(d[1] - x) <= 3", "cvar", "variable inside a nonlinear function"),
        ("", "exp(d[1]) >= x", "cvar", r"`exp\(d\[1\]\)` is not a quadratic"),
        ("", "d[1] <= x", "saa", "methods that apply here: exact, cvar"),
        (", where = d[1]^2 >= 0.5", "d[1] <= x", "auto", "neither a linear nor a convex quadratic"),
        (", where = d[1] + d[2] <= 11", "d[1] <= x", "auto", "leaves observation 9 outside"),
        (", where = d[1] <= e", "d[1] <= x", "auto", "only `d` and data"),
        (", where = d[1] <= x", "d[1] <= x", "auto", "`wasserstein` may contain only data"),
        (", where = d[1] < 20", "d[1] <= x", "auto", "a support is closed"),
    ],
)
def test_refusals_name_the_cause(distribution, event, method, message):
    text = f"""{PAIRS} var x  random e ~ normal(mean = 0, sd = 1)  random d[J] ~ wasserstein(seen, 0.1{distribution})
        minimize x  chance c: P({event}) >= 0.8"""
    with pytest.raises(ccdsl.InputError, match=f"(?s){message}"):
        ccdsl.check(text, method)


def test_the_check_rejects_a_point_that_only_the_observations_allow():

    case = instance(3, "any").but(support="box")
    model, x = load_model(case.text, None), point(ccdsl.solve(case.but(radius=0, risk=0.2).text, "exact"))
    [estimate] = closed_form(model, model.chances[0], x)
    assert estimate.failure == pytest.approx(case.worst_risk(x), abs=1e-5)
    assert judge(estimate, 0.2, "exact").verdict == "violated"


def test_the_radius_is_the_smallest_that_passes_and_the_check_uses_it():
    table = np.random.default_rng(2).normal(50, 10, size=(40, 1)).round(2)
    result = ccdsl.solve(stocks(table, "auto", 0.8), "exact")
    radius, held = re.search(r"chose (\S+) for `demand`, the smallest.*held on (\S+)%", result.notes[0]).groups()
    fixed = ccdsl.solve(stocks(table, radius, 0.8), "exact")
    assert (result.objective, result.chance[0].risk) == pytest.approx((fixed.objective, fixed.chance[0].risk))
    assert 86.3 <= float(held) <= 95


def test_a_plan_is_not_checked_against_a_radius_that_nobody_chose():
    with pytest.raises(ccdsl.InputError, match="radius of `demand` as a number"):
        ccdsl.verify_plan(stocks(np.arange(20.0)[:, None], "auto"), {"stock": {1: 30}})


@pytest.mark.parametrize("name", ["dispersion", "bonds"])
def test_the_examples_use_their_convex_terms(name):
    [chance] = ccdsl.solve(MODELS / f"{name}.ccm").chance
    assert (chance.guarantee, chance.checked_by, chance.verdict) == ("safe", "worst case", "met")
    assert 0.9 <= chance.probability < 0.99

"""A big-M, however loose, neither excuses its row nor costs the optimum."""

from itertools import combinations

import numpy as np
import pytest

import ccdsl

LOOSENESS = pytest.mark.parametrize(("big", "unit"), [(1e4, 1), (1e9, 1), (1e9, 0.01), (1e12, 1e3)])
SWITCHED = "var a >= 0 var b >= 0 var y binary minimize a + b - 10 * y\n"


def assert_optimum(text, truth):
    result = ccdsl.solve(text, time_limit=600)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=2e-4))


@pytest.mark.parametrize(
    "statement",
    [
        "constraint c: a + 3 <= b + 1e9 * (1 - y)",
        "constraint c: a^2 + 3 <= b + 1e9 * (1 - y)",
        "constraint c: 5 <= 2 + 1e9 * (1 - y)",
        "random d ~ normal(mean = 1, sd = 1) chance c: P(d * a + 3 <= b + 1e9 * (1 - y)) >= 0.9",
    ],
)
def test_a_switch_that_is_on_gives_no_tolerance(statement):
    assert ccdsl.verify_plan(SWITCHED + statement, {"a": 0, "b": 0, "y": 1}).verdict == "violated"
    assert ccdsl.verify_plan(SWITCHED + statement, {"a": 0, "b": 0, "y": 0}).verdict == "met"


def test_nearly_whole_is_whole():
    model = SWITCHED + "constraint c: a + 3 <= b + 1e9 * (1 - y)"
    assert ccdsl.verify_plan(model, {"a": 0, "b": 0, "y": 1 - 1e-7}).verdict == "violated"


def test_rounded_data_in_a_row_of_integers_is_forgiven():
    model = "var jobs integer >= 0 maximize jobs constraint day: 0.1666667 * jobs <= 8"
    assert [ccdsl.verify_plan(model, {"jobs": jobs}).verdict for jobs in (48, 49)] == ["met", "violated"]


@LOOSENESS
@pytest.mark.parametrize("kind", ["binary", "integer >= 0"])
def test_fixed_charge(big, unit, kind):
    text = f"""random d ~ normal(mean = {unit}, sd = {unit / 10}) var x >= 0 var built {kind}
    minimize x + {unit} * built  constraint link: x <= {big} * built  chance c: P(d <= x) >= 0.9"""
    assert_optimum(text, 2.128155 * unit)


@LOOSENESS
def test_facility_location(big, unit):
    random = np.random.default_rng(1)
    fixed, cost = unit * random.uniform(5, 15, 6), random.uniform(1, 9, (6, 9))
    text = f"""set I = 1..6 set J = 1..9 param fixed[I] = {fixed.tolist()} param cost[I, J] = {cost.tolist()}
    var x[I, J] >= 0 var y[I] binary
    minimize sum(fixed[i] * y[i] for i in I) + sum(cost[i, j] * x[i, j] for i in I, j in J)
    constraint link[i in I]: sum(x[i, j] for j in J) <= {big} * y[i]
    constraint demand[j in J]: sum(x[i, j] for i in I) >= {unit}"""
    choices = (list(chosen) for count in range(1, 7) for chosen in combinations(range(6), count))
    assert_optimum(text, min(fixed[chosen].sum() + unit * cost[chosen].min(axis=0).sum() for chosen in choices))


@LOOSENESS
def test_sequencing_puts_the_shortest_job_first(big, unit):
    times = unit * np.array([3.5, 1.25, 4.0, 2.0])
    text = f"""set I = 1..4 param p[I] = {times.tolist()} var t[I] >= 0 var y[I, I] binary
    minimize sum(t[i] + p[i] for i in I)
    constraint before[i in I, j in I if i < j]: t[i] + p[i] <= t[j] + {big} * (1 - y[i, j])
    constraint after[i in I, j in I if i < j]: t[j] + p[j] <= t[i] + {big} * y[i, j]"""
    assert_optimum(text, np.cumsum(np.sort(times)).sum())


@LOOSENESS
def test_only_sites_within_reach_are_chosen(big, unit):
    text = f"""set I = 1..4 param far[I] = [2, 7, 5, 5.5] var y[I] binary maximize sum(y[i] for i in I)
    constraint reach[i in I]: {unit} * far[i] <= {5 * unit} + {big} * (1 - y[i])"""
    assert_optimum(text, 2)


@LOOSENESS
def test_the_big_m_itself_still_binds(big, unit):
    text = f"var x >= 0 var y binary maximize x - y constraint least: x >= {unit} constraint link: x <= {big} * y"
    assert_optimum(text, big - 1)

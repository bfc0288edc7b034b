"""Statistical statements keep their significance level. It is worked back from their figures, so no luck is needed."""

import inspect
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl import verify

ALPHA = 0.01  # one minus the default confidence
HELD_OUT = 200
ROWS = np.random.default_rng(0).permutation(2 * HELD_OUT).tolist()
TABLE = f"param seen[1..{len(ROWS)}] = {ROWS} random d ~ samples(seen) "
ONE = TABLE + "var x >= 300 minimize x chance c: P(d <= x) >= 0.5"
SIX = f"""{TABLE} var x[i in 1..6] >= 300 + 10 * i minimize sum(x[i] for i in 1..6)
    chance first[i in 1..3]: P(d <= x[i]) >= 0.5 chance second[i in 4..6]: P(d <= x[i]) >= 0.5"""


def significance_levels(chance):
    """Those at which the lower and the upper end of the interval are Clopper-Pearson limits."""
    successes, (low, high) = round(chance.probability * HELD_OUT), chance.interval
    assert 0 < successes < HELD_OUT
    return stats.binom.sf(successes - 1, HELD_OUT, low), stats.binom.cdf(successes, HELD_OUT, high)


@pytest.mark.parametrize("confidence", [0.9, 0.99, 0.9999])
def test_the_limits_are_clopper_and_pearsons(confidence):
    (chance,) = ccdsl.verify_plan(f"option confidence = {confidence} {ONE}", {"x": 300}).chance
    assert significance_levels(chance) == pytest.approx((1 - confidence, 1 - confidence))


def test_a_solve_splits_the_significance_level_over_the_constraints():
    result = ccdsl.solve(SIX, method="nominal")
    assert [chance.verdict for chance in result.chance] == ["met"] * 6
    alone = significance_levels(ccdsl.solve(ONE, method="nominal").chance[0])[0]
    assert alone <= ALPHA * (1 + 1e-9)
    assert sum(significance_levels(chance)[0] for chance in result.chance) <= alone * (1 + 1e-9)


def test_the_check_of_a_plan_splits_the_significance_level_over_the_constraints():
    chances = ccdsl.verify_plan(SIX, {"x": {i: 300 + 10 * i for i in range(1, 7)}}).chance
    assert sum(significance_levels(chance)[0] for chance in chances) == pytest.approx(ALPHA)


@pytest.mark.parametrize("constraints", [1, 4])
@pytest.mark.parametrize("variables", [1, 3])
def test_scenario_has_a_guarantee_only_with_enough_samples(constraints, variables):
    text = f"""set C = 1..{constraints} set J = 1..{variables} random w[C, J] ~ normal(mean = 2, sd = 0.2)
        var x[C, J] >= 0 maximize sum(x[c, j] for c in C, j in J)
        chance fits[c in C]: P(sum(w[c, j] * x[c, j] for j in J) <= 9) >= 0.9"""
    enough = next(n for n in range(1, 999) if constraints * stats.binom.cdf(variables - 1, n, 0.1) <= ALPHA)
    results = [ccdsl.solve(text, method=f"scenario(samples = {count})") for count in (enough - 1, enough)]
    assert [result.chance[0].guarantee for result in results] == ["none", "statistical"]


@pytest.fixture
def repeated_tests(monkeypatch):
    """A solve whose first two candidates are turned down. Gives each test's confidence and the start of its stream,
    and the starts of all streams that were opened."""
    tests, streams, estimate, default_rng = [], [], verify.estimate, np.random.default_rng

    def opened(*seed):
        rng = default_rng(*seed)
        streams.append(deepcopy(rng).random())
        return rng

    def doubting(*arguments, **keywords):
        given = inspect.signature(estimate).bind(*arguments, **keywords).arguments
        start, estimates = deepcopy(given["rng"]).random(), estimate(*arguments, **keywords)
        tests.append((given["confidence"], start))
        return [replace(each, most=1.0) for each in estimates] if len(tests) <= 2 else estimates

    monkeypatch.setattr(np.random, "default_rng", opened)
    monkeypatch.setattr(verify, "estimate", doubting)
    text = TABLE + "random e ~ uniform(0, 1) var x minimize x chance c: P(d + e <= x) >= 0.6"
    assert ccdsl.solve(text, method="saa").status == "feasible"
    assert len(tests) >= 3
    return tests, streams


def test_repeated_tests_share_one_significance_level(repeated_tests):
    tests, _ = repeated_tests
    assert sum(1 - confidence for confidence, _ in tests) <= ALPHA


def test_every_test_has_samples_that_no_other_test_and_no_search_has_seen(repeated_tests):
    tests, streams = repeated_tests
    assert len({start for _, start in tests}) == len(tests)
    assert all(streams.count(start) <= 1 for _, start in tests)


def test_the_search_and_the_check_use_different_rows():
    """Every row is covered in turn. The check counts it or `scenario` is driven by it, and never both."""
    rows, checked, searched = 12, set(), set()
    for row in range(rows):
        text = f"""param seen[1..{rows}] = {[9.5 * (k == row) for k in range(rows)]} random d ~ samples(seen)
            var x >= 1 minimize x chance c: P(d <= x) >= 0.1"""
        checked |= {row} if ccdsl.verify_plan(text, {"x": 1}).chance[0].probability < 1 else set()
        result = ccdsl.solve(text, method=f"scenario(samples = {rows // 2})")
        searched |= {row} if result.objective > 9 else set()
        assert result.chance[0].probability == pytest.approx(1 - (row in checked) / (rows // 2))
    assert len(checked) == rows // 2
    assert searched == set(range(rows)) - checked

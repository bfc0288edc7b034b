"""Statistical claims, made at a low confidence so that a few dozen seeds can tell whether they keep it."""

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.algorithms.smoothed_saa import algorithm, scenarios
from ccdsl.bounds import statistical as statistical_bound
from ccdsl.solving import checking

CONFIDENCE = 0.8
OPTIONS = f"option confidence = {CONFIDENCE} set I = 1..2 random u[I] ~ uniform(0, 1) "
# P(max(u) <= x) is x^2, which the check knows no closed form for.
LARGEST = OPTIONS + "var x minimize x chance c: P(max(u[1], u[2]) <= x) >= 0.81"
# P(u <= x) is x[1] x[2], so the optimum is 1.8.
CORNER = OPTIONS + "var x[I] minimize x[1] + x[2] chance c: P(all(u[i] <= x[i] for i in I)) >= 0.81"


def assert_covered(wrong):
    assert stats.binom.sf(sum(wrong) - 1, len(wrong), 1 - CONFIDENCE) > 0.01


@pytest.fixture
def few_draws(monkeypatch):
    """So that luck plays a part, and no time goes to bounds."""
    monkeypatch.setattr(scenarios, "_SAMPLES", (3000, 3000))
    monkeypatch.setattr(scenarios, "_MOST_CHECKED", 0)
    monkeypatch.setattr(statistical_bound, "design_for", lambda *_: None)
    for module in (scenarios, checking):
        monkeypatch.setattr(module, "check_samples", lambda *_: 3000)
    monkeypatch.setattr(algorithm, "_RANDOM_STARTS", 0)


def claims_a_guarantee(result):
    return result.status in ("feasible", "optimal") and result.chance[0].guarantee == "statistical"


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("method", ["scenario", "saa", "cvar(samples = 6)"])
def test_guarantees_on_draws(method):
    results = [ccdsl.solve(LARGEST, method=method, seed=seed) for seed in range(60)]
    assert sum(map(claims_a_guarantee, results)) >= 30
    assert_covered([claims_a_guarantee(own) and own.objective < 0.9 for own in results])


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws")
def test_the_guarantee_on_held_out_rows():
    results = []
    for seed in range(60):
        rows = np.random.default_rng(seed).uniform(size=120).tolist()
        text = f"""option confidence = {CONFIDENCE} set N = 1..120 param seen[N] = {rows} random d ~ samples(seen)
            var x minimize x chance c: P(d <= x) >= 0.8"""
        results.append(ccdsl.solve(text, method="saa", seed=seed))
    assert sum(map(claims_a_guarantee, results)) >= 50
    assert_covered([claims_a_guarantee(own) and own.objective < 0.8 for own in results])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "optimum", "near"),
    [
        (LARGEST, 0.9, 0.89),
        (CORNER, 1.8, 1.65),
        (OPTIONS + "var x minimize x chance c: P(exp(u[1] - x) <= 1) >= 0.81", 0.81, 0.4),
    ],
)
def test_the_bound_on_the_optimum(monkeypatch, text, optimum, near):
    monkeypatch.setattr(checking, "check_samples", lambda *_: 3000)
    monkeypatch.setattr("ccdsl.bounds.sample_relaxation._VALUES_FOR_ONE_SUM", 1e5)
    monkeypatch.setattr("ccdsl.bounds.sample_relaxation._VIOLATIONS_FOR_MIXING", 30)
    monkeypatch.setattr("ccdsl.solving.incumbent.Incumbent.raise_bound", lambda *_: None)
    results = [ccdsl.solve(text, method="scenario(samples = 150)", seed=seed, time_limit=600) for seed in range(30)]
    assert {(own.status, own.bound_confidence) for own in results} == {("feasible", CONFIDENCE)}
    assert np.median([own.bound for own in results]) > near
    assert_covered([own.bound > optimum for own in results])


def test_a_statistical_bound_never_makes_an_answer_optimal():
    result = ccdsl.solve(LARGEST, method="saa", gap=0.05)
    assert result.gap < 0.05
    assert (result.status, result.bound_confidence) == ("feasible", CONFIDENCE)

"""The same seed gives the same answer and bound at any speed, unless `stopped` says otherwise."""

import pytest

import ccdsl
from ccdsl.resources import bundled
from tests.solving.clocks import injected

SKEWED = """
set I = 1..3
random a[i in I] ~ gamma(shape = 1 + i, scale = 1)
var x[I] >= 1, <= 10
maximize sum(i * x[i] for i in I)
chance c: P(sum(a[i] * x[i] for i in I) <= 30 and a[1] * x[3] + a[3] * x[2] <= 20) >= 0.9
"""
LIKELIEST = "random a ~ normal(mean = 0, sd = 1)\nvar x <= 1\nmaximize P(a <= x)"
CASES = {
    "risk allocation": (bundled("models") / "refinery.ccm", "chebyshev"),
    "stages of auto": (bundled("models") / "production.ccm", None),
    "tuning": (bundled("models") / "workshop.ccm", "chebyshev(tune = true)"),
    "statistical bound": (SKEWED, "scenario"),
    "probability objective": (LIKELIEST, None),
}


def claims(result):
    return result.status, result.objective, result.bound, result.variables, result.chance


@pytest.mark.parametrize("case", CASES)
def test_a_slower_machine_gives_the_same_result_or_says_that_it_stopped(monkeypatch, case):
    model, method = CASES[case]
    clock = injected(monkeypatch)

    def solve(seconds_per_solve):
        clock.charge_each_solve(monkeypatch, seconds_per_solve)
        return ccdsl.solve(model, method=method, seed=5, jobs=1)

    idle, busy, slow, crawling = map(solve, (0.0, 1e-3, 3.0, 100.0))
    assert (idle.stopped, busy.stopped) == (None, None)
    assert claims(busy) == claims(idle)
    assert slow.stopped or claims(slow) == claims(idle)
    assert crawling.stopped


@pytest.mark.parametrize("case", CASES)
def test_the_default_time_limit_written_out_changes_nothing(monkeypatch, case):
    model, method = CASES[case]
    injected(monkeypatch).charge_each_solve(monkeypatch, 0.05)
    by_default, written_out = (ccdsl.solve(model, method=method, time_limit=limit, jobs=1) for limit in (None, 120))
    assert (by_default.stopped, claims(by_default)) == (None, claims(written_out))


def test_an_alternative_that_is_no_proof_is_not_under_the_cap_on_proofs(monkeypatch):
    text = """
    random e ~ moments(mean = 0, variance = 1)
    var x var y minimize x + 2 * y
    chance c: P(e <= x and 2 * e <= y) >= 0.9
    """
    injected(monkeypatch).charge_each_solve(monkeypatch, 1.0)
    by_default, written_out = (ccdsl.solve(text, time_limit=limit) for limit in (None, 120))
    assert any("(tuned)" in note for note in by_default.notes)
    assert by_default.seconds > 20
    assert (by_default.objective, by_default.variables) == (written_out.objective, written_out.variables)

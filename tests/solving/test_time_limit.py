"""Wherever the time runs out or Ctrl-C strikes, the result keeps what was checked and says what happened."""

import json
from dataclasses import replace

import pytest

import ccdsl
from ccdsl.api import arguments
from ccdsl.backends.request import Solution
from ccdsl.output.report.result import result_report
from ccdsl.output.report.study_csv import study_records
from ccdsl.reformulations.problem import Problem
from ccdsl.resources import bundled
from ccdsl.solving import conclusion, radius, solve
from ccdsl.solving import highest_level as reach
from ccdsl.solving import probability_objective as likeliest
from ccdsl.solving import session as run
from ccdsl.solving import stages as seeking
from tests.solving.clocks import injected

REFINERY = bundled("models") / "refinery.ccm"
TWO = "random a ~ uniform(0, 1)\nrandom b ~ uniform(0, 1)\n"
SUM = TWO + "var x\nminimize x\nchance c: P(a + b <= x) >= 0.98"
LIKELIEST = "random a ~ normal(mean = 0, sd = 1)\nvar x <= 1\nmaximize P(a <= x)"
BALL = """
set N = 1..20
param seen[n in N] = n
random d ~ wasserstein(seen, radius = auto)
var x
minimize x
chance c: P(d <= x) >= 0.8
"""


@pytest.fixture
def clock(monkeypatch):
    return injected(monkeypatch)


@pytest.fixture(params=["time_limit", "interrupted"])
def trouble(request, clock):
    """What `stopped` must be, and a stand-in for a function in which that happens."""

    def interrupt(*_):
        raise KeyboardInterrupt

    return request.param, clock.hang if request.param == "time_limit" else interrupt


def use_up(monkeypatch, clock, is_slow):
    """The chosen solves take all the time that they are given, and find nothing."""
    real, requests = run.solve_program, []

    def slow(program, request, watch):
        requests.append(request)
        if not is_slow(len(requests), program):
            return real(program, request, watch)
        clock.now += request.time_limit
        return Solution("limit", "highs", timed_out=True)

    monkeypatch.setattr(run, "solve_program", slow)
    return requests


def words(result):
    return " ".join(result_report(result).split())


def test_nothing_is_said_if_nothing_was_cut(clock):
    result = ccdsl.solve(SUM, method="chebyshev")
    assert (result.status, result.message, json.loads(result.to_json())["stopped"]) == ("feasible", "", None)


def test_compiling_is_abandoned(monkeypatch, clock):
    monkeypatch.setattr(arguments, "elaborate", clock.hang)
    result = ccdsl.solve(SUM, time_limit=100)
    assert (result.status, result.stopped, result.variables) == ("unknown", "time_limit", {})
    assert "time limit was reached" in words(result)


def test_compiling_counts_and_a_solver_leaves_time_for_the_check(monkeypatch, clock):
    real = arguments.elaborate

    def slow(*given):
        clock.now += 40
        return real(*given)

    monkeypatch.setattr(arguments, "elaborate", slow)
    requests = use_up(monkeypatch, clock, lambda *_: False)
    ccdsl.solve(SUM, method="chebyshev", time_limit=100)
    assert 55 < requests[0].time_limit < 60


@pytest.mark.parametrize("name", ["of", "lowerings"])
@pytest.mark.parametrize("model", [SUM, LIKELIEST, BALL])
def test_reformulating_is_abandoned(monkeypatch, trouble, model, name):
    monkeypatch.setattr(Problem, name, trouble[1])
    result = ccdsl.solve(model)
    assert (result.status, result.stopped) == ("unknown", trouble[0])
    assert result.interrupted == (trouble[0] == "interrupted")


def test_the_answer_survives_a_proof_that_is_abandoned(monkeypatch, trouble):
    monkeypatch.setattr(solve, "bound", trouble[1])
    result = ccdsl.solve(SUM, method="chebyshev")
    assert (result.status, result.stopped) == ("feasible", trouble[0])
    assert result.objective == pytest.approx(1 + 7 / 6**0.5)
    assert result.message in words(result) and result.message in result._repr_html_()
    assert study_records(ccdsl.Sweep("level", (0.98,), (result,), ("",)))[0]["stopped"] == trouble[0]


def test_the_answer_survives_prices_that_are_abandoned(monkeypatch, trouble):
    monkeypatch.setattr(conclusion, "chance_prices", trouble[1])
    result = ccdsl.solve(SUM, method="chebyshev")
    assert (result.status, result.chance[0].verdict, result.chance[0].price) == ("feasible", "met", None)


def test_the_likeliest_point_so_far_survives(monkeypatch, trouble):
    real, calls = reach.seek, []

    def once(*given):
        calls.append(None)
        return real(*given) if len(calls) == 1 else trouble[1]()

    monkeypatch.setattr(reach, "seek", once)
    result = ccdsl.solve(LIKELIEST)
    assert (result.status, result.stopped, result.bound) == ("feasible", trouble[0], 1)
    assert result.objective == pytest.approx(0.8413447)


def test_a_probability_that_there_was_no_time_to_check_is_not_given(monkeypatch, trouble):
    monkeypatch.setattr(likeliest, "_fresh_estimates", trouble[1])
    result = ccdsl.solve(LIKELIEST)
    assert (result.status, result.objective, result.stopped) == ("unverified", None, trouble[0])


def test_the_choice_of_a_radius_is_abandoned(monkeypatch, trouble):
    monkeypatch.setattr(radius, "seek", trouble[1])
    result = ccdsl.solve(BALL)
    assert result.stopped == trouble[0] and "without validation" in result.notes[0]


def test_a_stage_that_uses_up_its_share_is_told_although_time_is_left(monkeypatch, clock):
    use_up(monkeypatch, clock, lambda number, _: number == 2)
    result = ccdsl.solve(REFINERY, method="chernoff", time_limit=100)
    assert clock.now < 90
    assert (result.status, result.stopped) == ("feasible", "time_limit")
    assert "time limit cut the search short" in words(result)


@pytest.mark.parametrize(("limit", "stopped", "seconds"), [(None, "proof_limit", 10), (100, "time_limit", 98)])
def test_a_proof_is_capped_only_without_a_time_limit(monkeypatch, clock, limit, stopped, seconds):
    use_up(monkeypatch, clock, lambda number, _: number > 1)
    result = ccdsl.solve(SUM, method="chebyshev", time_limit=limit)
    assert (result.status, result.stopped, result.seconds) == ("feasible", stopped, seconds)


def test_a_complete_claim_is_not_called_stopped(monkeypatch, clock):
    use_up(monkeypatch, clock, lambda number, _: number == 1)
    result = ccdsl.solve(SUM)
    assert clock.now > 0
    assert (result.status, result.stopped, result.message) == ("optimal", None, "")


def test_a_limit_on_nodes_is_not_blamed_on_the_clock(monkeypatch, clock):
    real = run.solve_program
    monkeypatch.setattr(run, "solve_program", lambda *given: replace(real(*given), termination="limit"))
    assert ccdsl.solve(SUM, method="chebyshev").stopped is None


def test_under_a_short_limit_most_of_the_time_may_go_to_a_safe_point(monkeypatch, clock):
    requests = use_up(monkeypatch, clock, lambda *_: True)
    ccdsl.solve(SUM, time_limit=5)
    assert requests[0].time_limit == pytest.approx(5 * seeking._MOST_FOR_SAFE_START)

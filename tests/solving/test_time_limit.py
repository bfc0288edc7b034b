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
from ccdsl.solving import conclusion, level_search, radius, session, solve, stages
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
    real, given = session.solve_program, []

    def slow(program, request, watch, budget):
        given.append(budget.left)
        if not is_slow(len(given), program):
            return real(program, request, watch, budget)
        clock.now += budget.left
        budget.record_cut()
        return Solution("limit", "highs")

    monkeypatch.setattr(session, "solve_program", slow)
    return given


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
    seconds = use_up(monkeypatch, clock, lambda *_: False)
    ccdsl.solve(SUM, method="chebyshev", time_limit=100)
    assert 55 < seconds[0] < 60


@pytest.mark.parametrize("target", [(Problem, "of"), (solve, "choices_for")])
@pytest.mark.parametrize("model", [SUM, LIKELIEST, BALL])
def test_reformulating_is_abandoned(monkeypatch, trouble, model, target):
    monkeypatch.setattr(*target, trouble[1])
    result = ccdsl.solve(model)
    assert (result.status, result.stopped) == ("unknown", trouble[0])
    assert result.interrupted == (trouble[0] == "interrupted")


def test_the_answer_survives_a_proof_that_is_abandoned(monkeypatch, trouble):
    monkeypatch.setattr(solve, "prove_bound", trouble[1])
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
    real, calls = level_search.find_answer, []

    def once(*given):
        calls.append(None)
        return real(*given) if len(calls) == 1 else trouble[1]()

    monkeypatch.setattr(level_search, "find_answer", once)
    result = ccdsl.solve(LIKELIEST)
    assert (result.status, result.stopped, result.bound) == ("feasible", trouble[0], 1)
    assert result.objective == pytest.approx(0.8413447)


def test_a_probability_that_there_was_no_time_to_check_is_not_given(monkeypatch, trouble):
    monkeypatch.setattr(level_search.LevelSearch, "check", trouble[1])
    result = ccdsl.solve(LIKELIEST)
    assert (result.status, result.objective, result.stopped) == ("unverified", None, trouble[0])


def test_the_choice_of_a_radius_is_abandoned(monkeypatch, trouble):
    monkeypatch.setattr(radius, "find_answer", trouble[1])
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


def test_an_optimum_that_followed_a_cut_says_so_without_advice(monkeypatch, clock):
    use_up(monkeypatch, clock, lambda number, _: number == 1)
    result = ccdsl.solve(SUM)
    assert clock.now > 0
    assert (result.status, result.stopped, result.message) == ("optimal", "time_limit", "")


def test_a_limit_on_nodes_is_not_blamed_on_the_clock(monkeypatch, clock):
    real = session.solve_program
    monkeypatch.setattr(session, "solve_program", lambda *given: replace(real(*given), termination="limit"))
    assert ccdsl.solve(SUM, method="chebyshev").stopped is None


def test_under_a_short_limit_most_of_the_time_may_go_to_a_safe_point(monkeypatch, clock):
    seconds = use_up(monkeypatch, clock, lambda *_: True)
    ccdsl.solve(SUM, time_limit=5)
    assert seconds[0] == pytest.approx(5 * stages._MOST_INITIAL_SHARE)

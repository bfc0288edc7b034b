"""Limits, starts, interruptions and the life of the worker processes."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pytest

from ccdsl.backends import rescaled, solve_program, via_highs
from ccdsl.backends.jobs import run_job
from ccdsl.backends.messages import Claim, Job
from ccdsl.backends.request import Request
from ccdsl.budget import Budget
from ccdsl.program import violation
from ccdsl.workers import pool, worker
from tests.backends.programs import call, leaf, market_split, program, total

BRANCHING = pytest.mark.parametrize("solver", ["highs", "scip"])
EASY = program((-1, 0), 0, 9, True, at_most=[(2, -7)])
HARD = market_split()


@pytest.fixture
def workers(monkeypatch):
    """The workers that this test's solves were given."""
    taken, take = [], pool.POOL.take
    monkeypatch.setattr(pool.POOL, "take", lambda *roles: taken.append(take(*roles)) or taken[-1])
    return taken


def once_there_is_a_point(action):
    seen = []

    def watch(value, bound):
        assert bound <= value + 1e-6
        if value < inf and not seen:
            seen.append(value)
            action()

    return watch


def assert_kept_its_incumbent(solution, termination):
    assert solution.termination == termination
    assert violation(HARD, solution.point) <= 1e-6
    assert solution.bound < solution.objective < inf


@BRANCHING
def test_the_time_limit_leaves_a_point_and_a_bound(solver):
    solve_program(EASY, Request(solver))
    # A busy machine needs longer for its first point; the proof takes days.
    for seconds in (1, 4, 16, 64):
        solution = solve_program(HARD, Request(solver), budget=(budget := Budget.start().limited_to(seconds)))
        if solution.point is not None and solution.bound > -inf:
            break
    assert_kept_its_incumbent(solution, "limit")
    assert budget.stopped == "time_limit"
    assert solution.bound == pytest.approx(1)


@pytest.mark.parametrize("solver", ["highs", "scip", "clarabel"])
def test_a_solvers_own_time_limit_is_recorded_though_the_budget_has_time_left(solver):
    budget = Budget.start(lambda: 0.0).limited_to(600)
    job = Job(solver, dense_program() if solver == "clarabel" else HARD, Request(time_limit=1e-3))
    assert run_job(job, budget, lambda _: None).ending == "limit"
    assert budget.stopped == "time_limit"


def dense_program():
    coefficients = np.random.default_rng(0).uniform(0, 1, (300, 300))
    return program((*[-1] * 300, 0), 0, at_most=[(*line, -1) for line in coefficients])


@BRANCHING
def test_a_node_limit_is_no_cut_however_little_time_is_left(solver):
    now = [0.0]
    budget = Budget.start(lambda: now[0]).limited_to(600)
    solution = solve_program(HARD, Request(solver, node_limit=50), lambda *_: now.insert(0, 599.999), budget)
    assert (solution.termination, budget.stopped, now[0]) == ("limit", None, 599.999)


@BRANCHING
def test_the_budgets_own_clock_stops_a_solver(solver):
    now = [0.0]
    budget = Budget.start(lambda: now[0]).limited_to(10_000)
    watch = once_there_is_a_point(lambda: now.insert(0, 10_000))
    assert_kept_its_incumbent(solve_program(HARD, Request(solver), watch, budget), "limit")
    assert budget.stopped == "time_limit"


def test_a_cut_in_completing_a_start_is_recorded_though_the_solve_is_optimal(monkeypatch):
    loaded = via_highs._loaded

    def without_time_for_the_start(problem, request):
        return loaded(problem, request if problem is loose else replace(request, time_limit=0.0))

    monkeypatch.setattr(via_highs, "_loaded", without_time_for_the_start)
    loose = replace(HARD, objective=HARD.objective + 1000)
    start = np.append(1.0, np.full(HARD.width - 1, np.nan))
    claim = via_highs.solve(Job("highs", loose, Request(gap=0.1, start=start)), lambda _: None)
    assert (claim.ending, claim.timed_out) == ("optimal", True)


@BRANCHING
def test_an_interruption_keeps_the_incumbent(solver):
    watch = once_there_is_a_point(lambda: signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert_kept_its_incumbent(solve_program(HARD, Request(solver, time_limit=300), watch), "interrupted")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert solve_program(EASY, Request(solver)).objective == -3


@BRANCHING
def test_a_killed_worker_fails_and_is_replaced(solver, workers):
    watch = once_there_is_a_point(lambda: workers[-1].process.kill())
    assert_kept_its_incumbent(solve_program(HARD, Request(solver, time_limit=300), watch), "failed")
    assert solve_program(EASY, Request(solver)).objective == -3


@pytest.mark.skipif(sys.platform != "linux", reason="a hang is seen in /proc")
def test_a_hung_worker_fails(workers, monkeypatch):
    def hang():
        workers[-1].process.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(worker, "_HUNG_POLLS", 6)

    watch = once_there_is_a_point(hang)
    solution = solve_program(HARD, Request(time_limit=300), watch)
    assert_kept_its_incumbent(solution, "failed")
    assert "hung" in solution.message


def test_scip_is_tried_again_after_a_crash_on_a_nonlinear_program(monkeypatch):
    given = []

    def crash_at_first(job, *rest):
        given.append(job)
        return Claim("crashed", message="aborted") if len(given) == 1 else run_job(job, *rest)

    monkeypatch.setattr(rescaled, "run_job", crash_at_first)
    area = program(
        (0, 0, 0), 0, 4, at_most=[(1, 2, -4)], curved=total((-1, call("product", leaf(1, 0, 0), leaf(0, 1, 0))))
    )
    solution = solve_program(area, Request())
    assert (solution.termination, solution.objective) == ("optimal", pytest.approx(-2))
    assert [job.without_nlp for job in given] == [False, True]


@BRANCHING
def test_a_good_enough_bound_stops_the_search(solver):
    solution = solve_program(HARD, Request(solver, good_enough_bound=0.5))
    assert solution.termination == "limit"
    assert 0.5 <= solution.bound <= 1 + 1e-6


@BRANCHING
def test_the_gap_is_honoured(solver):
    solution = solve_program(replace(HARD, objective=HARD.objective + 1000), Request(solver, gap=0.1))
    assert solution.termination == "optimal"
    assert 0 < solution.objective - solution.bound <= 0.1 * solution.objective


@BRANCHING
@pytest.mark.parametrize("length", [40, 50])
def test_a_start_is_used_and_completed(solver, length):
    start = np.append(np.random.default_rng(0).integers(0, 2, 40), np.zeros(10))
    planted = replace(HARD, equalities=HARD.equalities - HARD.equalities(start))
    solution = solve_program(planted, Request(solver, time_limit=300, start=start[:length]))
    assert (solution.termination, solution.objective) == ("optimal", pytest.approx(1))


@BRANCHING
def test_a_poor_start_does_not_limit_the_bound(solver):
    bounds = []
    solution = solve_program(EASY, Request(solver, start=np.array([1.0])), lambda _, bound: bounds.append(bound))
    assert solution.objective == -3
    assert max(bounds, default=-inf) <= -3 + 1e-9


def test_a_point_that_violates_a_constraint_is_dropped(monkeypatch):
    monkeypatch.setattr(rescaled, "run_job", lambda *_: Claim("optimal", (np.array([4.0]),), -4.0))
    solution = solve_program(EASY, Request())
    assert solution.objective == -3  # by ccdsl's own search
    assert solution.bound <= -3


def test_threads_solve_side_by_side():
    problems = [program((-1, 0), at_most=[(1, -cap)]) for cap in range(1, 9)]
    with ThreadPoolExecutor(2) as threads:
        solutions = list(threads.map(lambda problem: solve_program(problem, Request()), problems))
    assert [solution.objective for solution in solutions] == pytest.approx(-np.arange(1, 9))
    assert solve_program(EASY, Request()).objective == -3


def test_a_deep_expression_reaches_the_solver():
    deep = call("product", leaf(1, 0, 0), leaf(0, 1, 0))
    for _ in range(3000):
        deep = total(deep, leaf(0, 0, 1))
    assert solve_program(program((0, 0, 0), -1, 2, curved=deep), Request()).objective == pytest.approx(2998)


def test_a_plain_script_stays_light_and_quiet_and_leaves_no_worker():
    script = """
import os, sys
from ccdsl.backends import solve_program
from ccdsl.workers import pool
from ccdsl.backends.request import Request
from tests.backends.programs import program
assert solve_program(program((1, 0), 2), Request("scip")).objective == 2
assert not {"cvxpy", "pyscipopt", "highspy"} & set(sys.modules)
print(pool.POOL.idle[0].process.pid, flush=True)
os._exit(0)
"""
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root, check=True)
    assert not done.stderr
    assert any(has_ended(int(done.stdout)) for _ in range(2400))


def has_ended(pid):
    time.sleep(0.05)
    try:
        os.kill(pid, 0)
        return sys.platform == "linux" and ") Z" in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True

"""The solvers that only cvxpy drives. Those of the extra `solvers` are skipped where they are not installed."""

from dataclasses import replace
from importlib.util import find_spec
from math import inf

import numpy as np
import pytest

import ccdsl
from ccdsl.backends import solve_program
from ccdsl.backends.request import Request
from ccdsl.budget import Budget
from ccdsl.program import violation
from tests.backends.programs import market_split, program
from tests.backends.test_conformance import CASES, assert_solves

PACKAGES = {
    "gurobi": "gurobipy",
    "cplex": "cplex",
    "xpress": "xpress",
    "cbc": "cylp",
    "glpk_mi": "cvxopt",
    "scipy": "scipy",
}
COMMERCIAL = ("gurobi", "cplex", "xpress")
HARD = market_split()


def installed(*names):
    missing = {name: pytest.mark.skipif(not find_spec(PACKAGES[name]), reason=f"{name} is missing") for name in names}
    return pytest.mark.parametrize("solver", [pytest.param(name, marks=mark) for name, mark in missing.items()])


@installed(*PACKAGES)
@pytest.mark.parametrize("name", ["linear", "integer", "infeasible", "infeasible integers", "unbounded integers"])
def test_the_verdict_is_right(name, solver):
    assert_solves(*CASES[name][:2], solver)


@installed(*COMMERCIAL)
@pytest.mark.parametrize("name", ["cone", "integer cone"])
def test_cones_are_taken(name, solver):
    assert_solves(*CASES[name][:2], solver)


@installed(*PACKAGES)
def test_the_time_limit_leaves_the_incumbent_and_the_bound(solver):
    # A busy machine needs longer for its first point; the proof takes days.
    for seconds in (1, 4, 16):
        budget = Budget.start(lambda: 0.0).limited_to(seconds)  # it stands still, so only the solver can record a cut
        if (solution := solve_program(HARD, Request(solver), budget=budget)).point is not None:
            break
    assert (solution.termination, budget.stopped) == ("limit", "time_limit")
    assert violation(HARD, solution.point) <= 1e-6
    assert solution.bound == (-inf if solver == "glpk_mi" else pytest.approx(1))


@installed(*PACKAGES)
def test_the_gap_is_that_of_the_whole_objective(solver):
    solution = solve_program(replace(HARD, objective=HARD.objective + 1000), Request(solver, gap=0.2, time_limit=60))
    assert solution.termination == "optimal"
    assert 0.8 * solution.objective <= solution.bound <= 1001 + 1e-6


@installed(*COMMERCIAL)
def test_the_solvers_own_error_is_shown(solver):
    text = """
        set I = 1..6000
        random d[I] ~ normal(mean = 5, sd = 1)
        var x[I] >= 0, integer
        minimize sum(i * x[i] for i in I)
        chance c[i in I]: P(d[i] <= x[i] + x[1 + mod(i, 6000)]) >= 0.9
    """
    try:
        result = ccdsl.solve(text, solver=solver)
    except ccdsl.SolverError as error:
        assert any(word in str(error) for word in ("size-limited", "size limits", "too many rows"))
    else:  # the licence is a full one
        assert result.objective == pytest.approx(6.3e7)


@installed("scipy")
def test_a_constant_does_not_reach_the_point(solver):
    solution = solve_program(program((-1, 7.5), 0, 9, True, at_most=[(2, -7)]), Request(solver))
    assert (solution.point, solution.bound) == (np.array([3.0]), pytest.approx(4.5))

"""What a solver says is believed only where it can be trusted, or is confirmed."""

from math import e, inf, log, sqrt

import numpy as np
import pytest
from hypothesis import given, settings

from ccdsl.backends import rescaled, solve_program
from ccdsl.backends.messages import Claim
from ccdsl.backends.request import Request
from ccdsl.budget import Budget
from ccdsl.model import Power
from ccdsl.model.expressions import constant, node_values, variable
from tests.backends.programs import call, leaf, program, total
from tests.program.strategies import BOXES, EXPRESSIONS

X, Y, ONE = variable(0), variable(1), constant(1)
NOTHING, MOST_X = (0, 0, 0), (-1, 0, 0)
XY = call("product", X, Y)
BETWEEN_POLES = [total(call("log", X), (-8, ONE)), total(ONE, (-1, Power(Y, -1)))]

CASES = {
    "beside poles": (program((1, -1, 0), 0, 5, (1, 0), nonlinear=BETWEEN_POLES), 0),
    "slow decay": (
        program(MOST_X, 0, nonlinear=[total(ONE, (-1e15, call("exp", leaf(-0.05, 0, 0))))]),
        -20 * log(1e15),
    ),
    "flat parabola": (program(MOST_X, 0, curved=total((1e-13, Power(X, 2)))), -2.5e12),
    "quartic": (program(NOTHING, curved=total((-1, Power(X, 2)), (1e-8, Power(X, 4)))), -2.5e7),
    "decibels": (program((1, 0, 0), 0, nonlinear=[total((-40, ONE), (-1, call("log", X)))]), e**-40),
    "hump": (program(NOTHING, 0, curved=total((-1, call("product", X, call("exp", leaf(-1e-6, 0)))))), -1e6 / e),
    "entropy": (program(NOTHING, 0, curved=call("product", X, call("log", X))), -1 / e),
    "small area": (program((2, 8, 0), 0, nonlinear=[total((1e-20, ONE), (-1, XY))]), 8e-10),
    "queue": (program((3, 0, 0), (0, 10), at_most=[(-1, 1, 0)], curved=Power(leaf(1, -1, 0), -1)), 30 + 2 * sqrt(3)),
    "share": (
        program(
            (3, 1, 0), 0, at_most=[(-1, -1, 10)], nonlinear=[total((0.3, ONE), (-1, call("divide", X, leaf(1, 1, 0))))]
        ),
        16,
    ),
    "small constant": (program((-1, -2, 0), 0, 1e6, at_most=[(1, 1, -1e-13)]), -2e-13),
    "hidden coefficient": (
        program((-1, -1e-3, 0), (0, 1e-9), (1, inf), at_most=[(-1e9, 1, 0), (1, -1e9, 0)]),
        -1000001,
    ),
    "large integers": (program((2, 3, 0), 0, inf, True, at_most=[(1, -2, 0), (-1, -1, 3e11)]), 7e11),
    "above an asymptote": (
        program(NOTHING, 0, nonlinear=[total((1.01, ONE), (-1, call("divide", X, leaf(1, 0, 1))))]),
        "infeasible",
    ),
    "small contradiction": (program((1, 0, 0), 0, 5, at_most=[(1, 1, -1e-12), (-1, -1, 2e-12)]), "infeasible"),
    "ratios alone": (
        program((-1.3e-10, 1e10, 1e-9, 0), 0, at_most=[(4e-11, -1e10, 0, 0), (4e-11, 0, -1e-9, 0)]),
        "unbounded",
    ),
    "integer cone": (program((-1, -1, 0), 0, inf, True, cones=[[(-1, 1, 1), (0.13, 0, 0), (0, 0.13, 0)]]), "unbounded"),
    "integer parabola": (program(MOST_X, 0, inf, True, nonlinear=[total(Power(X, 2), (-1, Y))]), "unbounded"),
    "hyperbola": (program(MOST_X, 0, nonlinear=[total(XY, (-1, ONE)), total((0.1, ONE), (-1, XY))]), "unbounded"),
    "logarithm": (program(NOTHING, 1, curved=total((-1, call("log", X)))), "unbounded"),
    "towards a pole": (program(NOTHING, 0, 3, curved=call("log", X)), "unbounded"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_is_right(name):
    problem, expected = CASES[name]
    solution = solve_program(problem, Request(gap=1e-4))
    if isinstance(expected, str):
        assert solution.termination == expected
    else:
        assert solution.termination == "optimal"
        assert [solution.objective, solution.bound] == pytest.approx(
            [expected] * 2, rel=2e-4, abs=1e-7 * (not expected)
        )


AREA = program(NOTHING, 0, 4, at_most=[(1, 2, -4)], curved=total((-1, XY)))


@pytest.mark.parametrize("lie", [Claim("infeasible"), Claim("no optimum"), Claim("optimal", (np.zeros(2),), 0.0)])
def test_a_solver_that_lies_is_found_out(monkeypatch, lie):
    monkeypatch.setattr(rescaled, "run_job", lambda *_: lie)
    solution = solve_program(AREA, Request(gap=1e-3))
    assert solution.objective == pytest.approx(-2, rel=1e-2)
    assert solution.bound <= -2 + 1e-6


@pytest.mark.slow
@settings(max_examples=60)
@given(EXPRESSIONS, EXPRESSIONS, BOXES)
def test_no_claim_is_refuted_by_a_point_on_a_grid(row, objective, box):
    problem = program(NOTHING, *box, nonlinear=[row], curved=objective)
    solution = solve_program(problem, Request(gap=1e-3), budget=Budget.start().limited_to(1))
    sizes = np.array([1e-6, 1e-3, 0.1, 0.37, 0.5, 0.9, 1, 1.7, 2, 3, 41, 1e4])
    axis = [value for value in (0, *sizes, *-sizes) if box[0] <= value <= box[1]]
    for point in np.array(np.meshgrid(axis, axis), float).reshape(2, -1).T:
        values = node_values([row, objective], point)
        if np.all(np.abs(list(values.values())) < 1e12) and values[row] < -1e-6:
            assert solution.termination != "infeasible"
            assert solution.bound <= values[objective] + 1e-5 * (1 + abs(values[objective]))
    if np.isfinite(box).all() and solution.termination == "unbounded":
        assert any(kind in repr(objective) for kind in ("log", "divide", "exponent=-"))

"""Ranges, convexity and the conic form, judged by evaluating the expressions themselves."""

from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccdsl.backends import solve_program
from ccdsl.backends.request import Request
from ccdsl.model import Power
from ccdsl.model.expressions import evaluate, node_values
from ccdsl.program import NonlinearConstraint, conic_form, is_convex, join, violation
from ccdsl.program.network import expression_ranges
from ccdsl.program.scaling import scale
from tests.backends.programs import call, leaf, program, total
from tests.program.strategies import BOXES, EXPRESSIONS

X, Y = leaf(1, 0, 0), leaf(0, 1, 0)


def expression_range(expression, lower, upper):
    return tuple(expression_ranges([expression], lower, upper)[0])


def points_in(box, count):
    return np.random.default_rng(0).uniform(*np.clip(box, -3, 3), (count, 2))


def is_tame(expression, point):
    return all(abs(value) < 1e3 for value in node_values([expression], point).values())


@settings(max_examples=400)
@given(EXPRESSIONS, BOXES)
def test_a_range_holds_every_value(expression, box):
    low, high = expression_range(expression, np.full(2, float(box[0])), np.full(2, float(box[1])))
    for point in [*points_in(box, 8), np.clip(box, -3, 3)]:
        if is_tame(expression, point):
            assert low - 1e-9 <= evaluate(expression, point) <= high + 1e-9


def test_ranges_are_tight_on_single_functions():
    lower, upper = np.array([-1.0, 0.0]), np.array([2.0, inf])
    assert expression_range(call("product", X, X), lower, upper) == (0, 4)
    assert expression_range(Power(X, 3), lower, upper) == (-1, 8)
    assert expression_range(call("divide", leaf(0, 0, 1), leaf(0, 1, 2)), lower, upper) == pytest.approx((0, 0.5))
    assert expression_range(call("min", X, Y), lower, upper) == (-1, 2)


@settings(max_examples=200)
@given(EXPRESSIONS, BOXES, st.sampled_from([1, -1]))
def test_what_is_called_convex_is_convex_and_keeps_its_values(expression, box, sign):
    expression = total((sign, expression))
    problem = program((0, 0, 0), *box, curved=expression)
    if not is_convex(problem):
        return
    conic = conic_form(problem)
    assert conic.is_conic
    points = [point for point in points_in(box, 8) if is_tame(expression, point)]
    for left, right in pairwise(points):
        chord = (evaluate(expression, left) + evaluate(expression, right)) / 2
        assert evaluate(expression, (left + right) / 2) <= chord + 1e-9
    if points:
        lower, upper = conic.lower.copy(), conic.upper.copy()
        lower[:2] = upper[:2] = points[0]
        solution = solve_program(replace(conic, lower=lower, upper=upper), Request())
        if solution.termination == "optimal":  # a constant on the edge of a domain leaves no interior
            assert solution.objective == pytest.approx(evaluate(expression, points[0]), rel=1e-3, abs=5e-3)
        assert solution.termination not in ("infeasible", "unbounded")


@settings(max_examples=200)
@given(EXPRESSIONS, st.sampled_from([1e-4, 1.0, 300.0]))
def test_scaling_keeps_the_objective(expression, size):
    scaled = scale(program((0, 0, 0), curved=expression), np.array([size, 7.0]))
    for point in points_in((-2, 2), 4):
        if is_tame(expression, point):
            value = evaluate(scaled.program.nonlinear_objective, point / scaled.variables) * scaled.objective
            assert value == pytest.approx(evaluate(expression, point), rel=1e-6, abs=1e-6)


def quadratic(cross):
    return total(call("product", X, leaf(1, 0, 1)), (cross, call("product", X, Y)), Power(Y, 2))


@pytest.mark.parametrize(
    ("expression", "lower", "convex"),
    [
        (quadratic(1.9), -inf, True),
        (quadratic(-2), -inf, True),
        (quadratic(2.001), -inf, False),
        (Power(total(Power(X, 2), (3, Power(Y, 2)), leaf(0, 0, 1)), 0.5), -inf, True),
        (Power(total(Power(X, 2), call("product", X, Y), Power(Y, 2)), 0.5), -inf, True),
        (Power(total(Power(X, 2), leaf(0, 0, -1)), 0.5), -inf, False),
        (Power(call("max", X, leaf(0, 0, 0)), 2), -inf, True),
        (Power(call("max", X, Y), 2), -inf, False),
        (Power(X, 3), 0, True),
        (Power(X, 3), -inf, False),
        (call("divide", leaf(0, 0, 2), X), 0, True),
        (call("divide", leaf(0, 0, 2), X), -inf, False),
        (call("divide", Power(X, 2), Y), 1, True),
        (total((-1, call("log", call("min", X, Y)))), -inf, True),
        (call("min", X, Y), -inf, False),
    ],
)
def test_recognition(expression, lower, convex):
    problem = program((0, 0, 0), lower, nonlinear=[expression])
    assert is_convex(problem) == conic_form(problem).is_conic == convex


def test_a_quadratic_written_as_products_keeps_its_minimum():
    solution = solve_program(program((0, 0, 0), curved=quadratic(1)), Request())
    assert solution.solver == "clarabel"
    assert solution.point == pytest.approx([-2 / 3, 1 / 3], abs=1e-4)


def test_curved_equalities_and_indicators_are_not_convex():
    assert not is_convex(replace(program((0, 0, 0)), nonlinear=(NonlinearConstraint(Power(X, 2), equality=True),)))
    assert not is_convex(program((0, 0, 0), 0, 1, (0, 1), unless=[((1, 0, 0), 1)]))


def test_the_conic_form_keeps_constraints_in_place_and_leaves_the_rest():
    bilinear = call("product", X, Y)
    problem = program((0, 0, 0), at_most=[(1, 2, 3)], nonlinear=[call("abs", X), bilinear])
    conic = conic_form(problem)
    assert conic.inequalities(np.ones(conic.width))[0] == 6
    assert [row.expression for row in conic.nonlinear] == [bilinear]


@pytest.mark.parametrize(
    ("rows", "inside", "outside"),
    [
        ({"at_most": [(1e-9, 0, -1e-9)]}, (1, 0), (1.001, 0)),
        ({"equal": [(1e9, 1e9, -1e9)]}, (1 + 1e-9, 0), (0.999, 0)),
        ({"upper": 1e-6}, (1e-6, 0), (1.001e-6, 0)),
        ({"integer": True}, (1, 2), (1, 2.01)),
        ({"cones": [[(0, 0, 5e-6), (1, 0, 0), (0, 1, 0)]]}, (3e-6, 4e-6), (3e-6, 4.01e-6)),
        ({"exponential": [[(1, 0, 0), (0, 1, 0), (0, 0, 1)]]}, (0, 0), (0.01, 0)),
        ({"unless": [((1, 0, -1), 1)]}, (2, 1), (2, 0)),
        ({"semidefinite": [[(1, 0, 0), (0, 1, 0), (0, 1, 0), (0, 0, 1)]]}, (4, 2), (4, 2.01)),
        ({"nonlinear": [call("max", call("log", X), Y)]}, (1, 0), (-1, 0)),
    ],
)
def test_violation_sees_every_kind_of_constraint(rows, inside, outside):
    problem = program((0, 0, 0), **rows)
    assert violation(problem, np.array(inside, float)) < 1e-8
    assert violation(problem, np.array(outside, float)) > 1e-5


def test_joining_moves_semidefinite_cones():
    part = program((0, 0, 0), semidefinite=[[(0, 1, -1)]])
    joined = join(program((0, 0)), [program((0, 0, 0)), part])
    assert violation(joined, np.array([0.0, 0, 1])) == 0 < violation(joined, np.array([0.0, 1, 0]))

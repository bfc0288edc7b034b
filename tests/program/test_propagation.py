"""Propagation must never cut off a feasible point. Points are judged by evaluating the expressions themselves."""

from math import inf, log

import numpy as np
import pytest
from hypothesis import given, settings

from ccdsl.model import Power
from ccdsl.model.expressions import evaluate, node_values
from ccdsl.program.propagation import Propagator
from tests.backends.programs import call, leaf, program, total
from tests.program.strategies import BOXES, EXPRESSIONS

X, Y = leaf(1, 0, 0), leaf(0, 1, 0)


def box_of(problem, value=inf):
    enclosure = Propagator(problem).enclosure(value)
    return None if enclosure.is_empty else np.array([enclosure.lower, enclosure.upper]).T


@pytest.mark.slow
@settings(max_examples=300)
@given(EXPRESSIONS, EXPRESSIONS, BOXES)
def test_a_feasible_point_stays_in_the_enclosure(constraint, objective, box):
    for point in np.random.default_rng(0).uniform(*np.clip(box, -3, 3), (4, 2)):
        if all(abs(value) < 1e6 for value in node_values([constraint, objective], point).values()):
            tight = total(constraint, leaf(0, 0, -evaluate(constraint, point)))
            ranges = box_of(program((0, 0, 0), *box, nonlinear=[tight], curved=objective), evaluate(objective, point))
            assert np.all((ranges[:, 0] - 1e-7 <= point) & (point <= ranges[:, 1] + 1e-7))


@pytest.mark.parametrize(
    ("constraint", "ends"),
    [
        (total(leaf(0, 0, 1), (-1e15, call("exp", leaf(-0.05, 0, 0)))), (0, 20 * log(1e15))),
        (total(leaf(0, 0, 4), (-1, Power(X, -1))), (0, 0.25)),
        (total(leaf(0, 0, -50), (-1, call("log", X))), (np.exp(-50), inf)),
        (total(leaf(0, 0, 0.75), (-1, call("divide", X, leaf(1, 0, 1)))), (3, inf)),
        (total(call("max", leaf(1, 0, -7), leaf(-1, 0, 2))), (2, 7)),
    ],
)
def test_one_function_is_inverted_exactly(constraint, ends):
    assert box_of(program((0, 0, 0), 0, nonlinear=[constraint]))[0] == pytest.approx(ends, rel=1e-6, abs=1e-100)


def test_cones_indicators_and_the_cutoff_tighten_the_box():
    disc = [(0, 0, 5), (1, 0, 0), (0, 1, 0)]
    assert box_of(program((0, 0, 0), (3, -inf), cones=[disc])) == pytest.approx(np.array([[3, 5], [-4, 4]]))
    assert box_of(program((0, 0, 0), (3, 0), (9, 1), (0, 1), unless=[((1, 0, -2), 1)]))[1].tolist() == [1, 1]
    assert box_of(program((1, 2, 0), 0), 10)[:, 1] == pytest.approx([10, 5], rel=2e-3)


def test_an_integer_cannot_sit_at_a_pole():
    assert box_of(program((0, 0, 0), 0, 5, True, nonlinear=[total(call("log", X), leaf(0, 0, -9))]))[0, 0] == 1


def test_a_contradiction_empties_the_box_but_rounded_data_does_not():
    assert box_of(program((0, 0, 0), 0, 1, nonlinear=[total(leaf(0, 0, 1.001), (-1, call("product", X, Y)))])) is None
    assert box_of(program((0, 0, 0), (0.1, 0.2), at_most=[(1, 1, -0.3)])) is not None

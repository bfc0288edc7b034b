"""A curve is accepted only if it proves the program unbounded."""

from dataclasses import replace
from math import inf, log, pi

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ccdsl.model import Power
from ccdsl.model.expressions import node_values, variable
from ccdsl.program import NonlinearConstraint
from ccdsl.program.curves import Curve, is_improving
from tests.backends.programs import call, leaf, program, total
from tests.program.strategies import EXPRESSIONS

X, Y = variable(0), variable(1)
MOST_X = (-1, 0, 0)
SLOWLY = {0: (0.25, 0.0)}


def improves(problem, speed, orders=None, origin=(0, 0)):
    return is_improving(problem, Curve(np.array(origin, float), np.array(speed, float), orders or {}))


def test_a_ray_must_keep_every_constraint_and_bound():
    assert improves(program(MOST_X, 0, at_most=[(1, -1, 0)]), (1, 1))
    assert not improves(program(MOST_X, 0, at_most=[(1, -1, 0)]), (1, 1 - 1e-10))
    assert not improves(program(MOST_X, 0, (inf, 1e300), at_most=[(1, -1, 0)]), (1, 1))
    assert not improves(program(MOST_X, 0, equal=[(1, -1, 0)]), (1, 2))
    assert not improves(program(MOST_X, 0), (0, 1))


def test_the_smallest_curvature_ends_a_ray():
    assert not improves(program(MOST_X, 0, curved=total((1e-30, Power(X, 2)))), (1, 0))
    assert not improves(
        program(MOST_X, 0, nonlinear=[total(leaf(0, 0, 1), (-1e30, call("exp", leaf(-1e-9, 0, 0))))]), (1, 0)
    )
    assert not improves(program((0, 0, 0), 0, curved=call("exp", leaf(-1, 0, 0))), (1, 0))


def test_a_parabola_needs_a_curve():
    parabola = program(MOST_X, 0, nonlinear=[total(Power(X, 2), (-1, Y))])
    assert not improves(parabola, (1, 1e9))
    assert improves(parabola, (1, 1), SLOWLY)


def test_slow_growth_counts():
    assert improves(program((0, 0, 0), 1, curved=total((-1, call("log", X)))), (1, 0), origin=(1, 1))


def test_a_cone_is_left_by_a_ray_that_is_too_steep():
    cone = program(MOST_X, 0, cones=[[(0, 1, 2), (1, 0, 0), (0, 0.6, 1)]])
    assert improves(cone, (0.79, 1))
    assert not improves(cone, (0.81, 1))


def test_integers_must_be_able_to_follow_an_equation():
    assert improves(program(MOST_X, 0, inf, True, equal=[(2, -3, 0)]), (3, 2))
    assert not improves(program(MOST_X, 0, inf, True, equal=[(1, -pi, 0)]), (pi, 1))
    assert improves(program(MOST_X, 0, inf, True, at_most=[(1, -4, 0)]), (pi, 1))


def test_a_variable_follows_the_function_that_defines_it():
    defined = replace(program(MOST_X, 0), nonlinear=(NonlinearConstraint(total(Y, total((-1, Power(X, 3)))), True),))
    assert improves(defined, (1, 0))
    assert not improves(replace(defined, upper=np.array([inf, 1e50])), (1, 0))


@settings(max_examples=400)
@given(
    EXPRESSIONS, st.sampled_from([0, 1, -1, 0.3]), st.sampled_from([(1.0, 0.0), (0.5, 0.0), (-1.0, 0.0), (0.0, 1.0)])
)
def test_an_accepted_curve_is_feasible_far_out(constraint, speed, order):
    if improves(program(MOST_X, nonlinear=[constraint]), (1, speed), {1: order}, (0.7, 1.3)) and 0 in variables_of(
        constraint
    ):
        far = 1e12
        values = node_values([constraint], np.array([0.7 + far, 1.3 + speed * far ** order[0] * log(far) ** order[1]]))
        if np.isfinite(list(values.values())).all():
            assert values[constraint] <= 1e-14 * np.abs(list(values.values())).max()


def variables_of(constraint):
    leaves = (node for node in node_values([constraint], np.ones(2)) if hasattr(node, "variable"))
    return {int(number) for node in leaves for number in node.variable[node.coefficient != 0]}

"""Every claim in the table of operators, against the operator's own values at sampled points."""

from dataclasses import replace

import numpy as np
import pytest

from ccdsl.model import Apply, Power
from ccdsl.model.expressions import evaluate, variable
from ccdsl.model.operators import OPERATORS, power
from ccdsl.model.operators.series import CONSTANT, LINEAR, Series, Undetermined
from ccdsl.program import Program
from ccdsl.program.curvature import read_atoms
from ccdsl.program.network import NetworkBuilder
from tests.model.new_operators import NEW_OPERATORS

EXPONENTS = [-3, -2, -1, -0.5, 0.3, 0.5, 1, 1.5, 2, 3, 4]
TABLE = OPERATORS | {f"power {exponent}": power(exponent) for exponent in EXPONENTS} | NEW_OPERATORS
COUNT = 2000

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(params=TABLE)
def operator(request, monkeypatch):
    if request.param in NEW_OPERATORS:
        monkeypatch.setitem(OPERATORS, request.param, TABLE[request.param])
    return TABLE[request.param]


def sampled(operator, seed=0):
    """Points of the domain: a row for each argument."""
    points = np.random.default_rng(seed).uniform(-4, 4, (operator.arity or 3, COUNT))
    points[-1] = points[-1] if operator.domain.negative else np.abs(points[-1])
    return points


def node_of(operator):
    arguments = tuple(map(variable, range(operator.arity or 3)))
    return Apply(operator.name, arguments) if operator.name in OPERATORS else Power(*arguments, operator.exponent)


def test_the_domain_is_where_the_value_is_finite(operator):
    points = np.random.default_rng(0).integers(-6, 7, (operator.arity or 3, COUNT)) / 2
    assert np.array_equal(np.isfinite(operator.value(*points)), operator.is_defined_on(points[-1], points[-1]))


def test_slopes_match_central_differences(operator):
    points = sampled(operator)
    for position, slope in enumerate(operator.slopes(operator.value(*points), *points)):
        step = 1e-6 * np.abs(points) * (np.arange(len(points)) == position)[:, None]
        rise = operator.value(*(points + step)) - operator.value(*(points - step))
        assert slope == pytest.approx(rise / (2 * step[position]), rel=1e-5, abs=1e-5)


def test_propagation_keeps_a_point_and_its_value(operator):
    points, rng, node = sampled(operator), np.random.default_rng(1), node_of(operator)
    below, above = rng.choice([0, 0.01, 1, 5, np.inf], (2, *points.shape))
    builder = NetworkBuilder(len(points))
    result = builder.expressions([*node.arguments, node])[node]
    network, values = builder.build(), operator.value(*points)
    ranges = network.over(np.array([points - below, points + above]))
    network.forward(ranges, 1e-14)
    assert np.all((ranges[0, result] <= values) & (values <= ranges[1, result]))
    ranges[:, result] = values + np.array([[-1], [1]]) * rng.choice([1e-12, 0.1, 3], COUNT) * np.abs(values)
    network.backward(ranges, 1e-14)
    assert np.all((ranges[0, : len(points)] <= points) & (points <= ranges[1, : len(points)]))


def test_codomain_monotonicity_and_curvature_hold(operator):
    first, second = sampled(operator), sampled(operator, 1)
    at_first, at_second = operator.value(*first), operator.value(*second)
    assert operator.codomain[0] <= at_first.min() <= at_first.max() <= operator.codomain[1]
    assert np.all(operator.monotonicity * (operator.value(*np.maximum(first, second)) - at_first) >= 0)
    assert np.all(operator.curvature * (at_first + at_second - 2 * operator.value(*(first + second) / 2)) >= -1e-12)


@pytest.mark.parametrize(("low", "high"), [(-4, 4), (0.01, 4), (-4, -0.01)])
def test_the_curvature_that_the_rules_derive_holds(operator, low, high):
    node = node_of(operator)
    width = len(node.arguments)
    program = Program(np.full(width, float(low)), np.full(width, float(high)), np.zeros(width, bool))
    atom = read_atoms(replace(program, nonlinear_objective=node))[node]
    first, second = np.random.default_rng(0).uniform(low, high, (2, width, COUNT))
    gap = operator.value(*first) + operator.value(*second) - 2 * operator.value(*(first + second) / 2)
    assert not (atom.convex and np.any(gap < -1e-9))
    assert not (atom.concave and np.any(gap > 1e-9))


def test_algebraic_claims_hold(operator):
    points = sampled(operator)
    values = operator.value(*points)
    for position in operator.linear_in:
        tripled = points * np.where(np.arange(len(points)) == position, 3, 1)[:, None]
        assert operator.value(*tripled) == pytest.approx(3 * values)
    if operator.commutative:
        assert operator.value(*points[::-1]) == pytest.approx(values)
    if operator.selects:
        assert (points == values).any(axis=0).all()
    if operator.divisor_exponent:
        assert values * points[-1] ** operator.divisor_exponent == pytest.approx(points[:-1].prod(axis=0))
    if (factors := operator.factors(points)) is not None:
        assert np.prod(factors, axis=0) == pytest.approx(values)
    if (pieces := operator.pieces(points, np.negative)) is not None:
        assert np.array_equal(np.max(operator.curvature * np.array(pieces), axis=0), operator.curvature * values)
    assert operator.value_by_group(points.T.ravel(), np.arange(COUNT) * len(points)) == pytest.approx(values)
    assert [operator.measure(*((x, 1.0) for x in point))[0] for point in points.T.tolist()] == pytest.approx(values)


def test_rescaling_is_an_identity(operator):
    points = sampled(operator)
    sizes = [8.0, 0.25, 2.0][: len(points)]
    size, factors, shift, offset = operator.rescaling(sizes, sizes, lambda: 3.0)
    scaled = size * (operator.value(*(np.array(factors)[:, None] * points - (shift or 0))) + (offset or 0))
    assert scaled == pytest.approx(operator.value(*(np.array(sizes)[:, None] * points)))


def test_the_leading_term_of_a_series_is_the_value_far_out(operator):
    speeds, far = np.array([2.0, 3.0, 0.5][: operator.arity or 3]), 1e8
    try:
        series = operator.series(*(Series.of([(LINEAR, speed), (CONSTANT, 1.0)]) for speed in speeds))
    except Undetermined:
        assert operator.name in NEW_OPERATORS
        return
    value = evaluate(node_of(operator), speeds * far + 1)
    expected = sum(weight * far**growth * np.log(far) ** logarithms for (growth, logarithms), weight in series.terms)
    error = 0.0 if series.remainder is None else 100 * far ** series.remainder[0]
    assert value == pytest.approx(expected, rel=1e-6, abs=error)

import math

import pytest

from ccdsl.verify import breaches, snapped


def broken(case):
    return {breach.name: breach.amount for breach in breaches(case.model, case.point)}


def candidates(case):
    return [point.tolist() for point in snapped(case.model, case.point)]


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_tolerance_is_relative_to_the_inequality(case, scale):
    text = f"var x var y constraint cap: {scale} * x <= {scale} constraint tie: y * {scale} == {scale} * x"
    assert broken(case(text, 1 + 1e-7, 1)) == {}
    assert broken(case(text, 1.0001, 1)) == pytest.approx({"cap": 1e-4 * scale, "tie": 1e-4 * scale}, abs=0, rel=1e-6)


def test_nonlinear_inequalities(case):
    text = "var x var y constraint area: x * (y - 1) <= 0 constraint root: sqrt(x) <= 3"
    assert broken(case(text, 4, 1 + 1e-8)) == {}
    assert broken(case(text, 16, 2)) == {"area": 16, "root": 1}
    assert broken(case(text, -1, 2)) == {"root": math.inf}


def test_bounds_and_integrality(case):
    text = "set I = {a, b} var x[I] >= 0, <= 5 var n integer"
    assert broken(case(text, 0, 5 + 1e-7, 2 + 1e-8)) == {}
    expected = {"the lower bound of x[a]": 1, "the upper bound of x[b]": 2, "the integrality of n": 0.25}
    assert broken(case(text, -1, 7, 2.25)) == expected
    assert broken(case(text, math.nan, 1, 2)) == {"the value of x[a]": math.inf}


def test_recourse_variables_are_ignored(case):
    text = "random a ~ uniform(0, 1) var y >= 1, recourse chance c: P(a <= y) >= 0.9"
    assert broken(case(text, 0)) == {}


def test_candidates_go_from_most_snapped_to_least(case):
    text = "set I = 1..4 var x[I] >= 0, <= 10 var n integer var free"
    estimated = candidates(case(text, 10 - 1e-6, 1e-8, -1e-9, 4, 2.9999999, -1e-11))
    assert estimated[0] == [10, 0, 0, 4, 3, 0]
    assert [10 - 1e-6, 0, 0, 4, 3, 0] in estimated
    assert estimated[-1] == [10 - 1e-6, 1e-8, 0, 4, 3, -1e-11]


def test_a_small_value_beside_a_large_one_is_not_snapped_if_an_event_would_feel_it(case):
    text = "random a ~ uniform(0, 1e7) var x >= 0, <= 4 var ceiling chance c: P(a * x <= ceiling) >= 0.9"
    assert candidates(case(text, 3, 2.7e7)) == [[3, 2.7e7]]


def test_a_point_that_is_all_noise_and_one_that_is_clean(case):
    assert candidates(case("var x >= 0 var y", 1e-9, 2e-9)) == [[0, 0], [1e-9, 2e-9]]
    assert candidates(case("var x >= 0 var n <= 2.7, integer", 1.5, 2.6)) == [[1.5, 2]]

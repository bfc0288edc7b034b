"""One entry in the table of operators is all that a new function needs, from parsing to export."""

from math import acos, atan, sqrt, tan
from statistics import NormalDist

import pytest

import ccdsl
from ccdsl.model.operators import OPERATORS
from tests.model.new_operators import NEW_OPERATORS

DEMAND = NormalDist(1, 0.2)
HEAD = "var x >= 0, <= 3  random d ~ normal(mean = 1, sd = 0.2)"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for name, operator in NEW_OPERATORS.items():
        monkeypatch.setitem(OPERATORS, name, operator)


def least_x(event):
    return f"{HEAD}  minimize x  chance c: P({event}) >= 0.9"


def test_it_is_solved_by_scip_checked_explained_and_exported():
    model = least_x("versine(x) >= d")
    result = ccdsl.solve(model)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(acos(1 - DEMAND.inv_cdf(0.9)), rel=1e-4)
    assert ccdsl.verify_plan(model, {"x": 1.8}).chance[0].probability == pytest.approx(0.872, abs=1e-3)
    assert "d - versine(x) <= 0" in str(ccdsl.explain(model))
    assert "cos(" in ccdsl.formulate(model).to_text("cip")


def test_a_conic_form_makes_it_a_convex_program():
    result = ccdsl.solve(f"{HEAD}  var y  maximize x + y  chance c: P(euclidean(x, y) <= d) >= 0.9")
    assert (result.status, result.solver) == ("optimal", "clarabel")
    assert result.objective == pytest.approx(sqrt(2) * DEMAND.inv_cdf(0.1), rel=1e-4)


def test_its_value_and_slope_are_enough_for_a_sampled_method():
    result = ccdsl.solve(least_x("arctangent(x * d) >= 1"))
    assert result.status == "feasible"
    assert result.objective == pytest.approx(tan(1) / DEMAND.inv_cdf(0.1), rel=0.02)


def test_it_applies_to_data():
    result = ccdsl.solve("var x >= arctangent(2) + euclidean(3, 4) + euclidean(-i for i in 1..1)  minimize x")
    assert result.objective == pytest.approx(atan(2) + 6)


def test_a_solver_or_a_format_that_lacks_it_says_so():
    model, refusal = least_x("arctangent(x) >= d - 1"), "`scip` cannot take the function `arctangent`"
    with pytest.raises(ccdsl.SolverError, match=refusal):
        ccdsl.solve(model)
    with pytest.raises(ccdsl.InputError, match=refusal):
        ccdsl.formulate(model).to_text("cip")


@pytest.mark.parametrize(("call", "code"), [("versine(x, x)", "bad-call"), ("divide(x, x)", "unknown-function")])
def test_calls_are_checked_against_the_table(call, code):
    with pytest.raises(ccdsl.InputError, match=code):
        ccdsl.check(least_x(f"{call} >= d"))

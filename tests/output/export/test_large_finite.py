"""Where `auto` searches or decomposes, an export is still the deterministic equivalent."""

import pytest

import ccdsl

HEAD = """param seen[n in 1..13] = n  random a ~ empirical(seen)  random b ~ empirical(seen)
var x >= 0, <= 30  var y >= 0, <= 30  minimize x + 2 * y  """


@pytest.mark.parametrize(
    ("rest", "optimum"),
    [
        ("chance c: P(a * x + b * y >= 9) >= 0.99", 9),  # only a = b = 1 may fail, and a = 1, b = 2 asks as much
        ("var z[1..15] >= 0, recourse  chance c: P(sum(z) <= x and z[1] + z[2] >= a + b) >= 0.98", 24),
    ],
)
def test_the_export_has_the_models_optimum(rest, optimum):
    problem, _ = ccdsl.formulate(HEAD + rest).to_cvxpy()
    assert problem.is_mixed_integer()
    assert problem.solve(solver="HIGHS") == pytest.approx(optimum)

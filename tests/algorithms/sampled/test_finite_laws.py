from itertools import product

import numpy as np
import pytest

import ccdsl
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import integer_weights

DICE = "set I = 1..2 random d[I] ~ discrete(values = [1, 2, 3, 4, 5]) "


@pytest.mark.parametrize(
    ("count", "level", "allowed"), [(100, 0.9, 10), (3000, 0.95, 150), (3, 2 / 3, 1), (99, 0.9, 9)]
)
def test_failures_are_counted_exactly(count, level, allowed):
    assert integer_weights(np.full(count, 1 / count), 1 - level)[1] == allowed


def test_weights_become_whole_numbers():
    units, allowed = integer_weights(np.array([0.1, 0.2, 0.25, 0.45]), 0.3)
    assert (units.tolist(), allowed) == ([2, 4, 5, 9], 6)


def test_a_sum_of_finite_numbers_is_at_its_quantile():
    result = ccdsl.solve(DICE + "var x minimize x chance c: P(d[1] + d[2] <= x) >= 0.88", method="exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(8))


def test_nonlinear_rows_are_exact():
    text = DICE + "var x var r minimize r chance c: P(abs(d[1] + d[2] - x) <= r) >= 0.75"
    result = ccdsl.solve(text, method="exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(2, abs=1e-5))  # 4 to 8 holds 19 of 25


def test_a_row_that_may_be_undefined_on_an_excused_outcome_is_only_safe():
    text = DICE + "var x >= 0, <= 20 minimize x chance c: P(sqrt(x - d[1] - d[2]) >= 0.1) >= 0.5"
    result = ccdsl.solve(text, method="exact")
    assert (result.status, result.chance[0].guarantee) == ("feasible", "safe")
    assert result.bound <= 6.01


def test_an_outcome_that_is_undefined_has_failed():
    text = DICE + "var x minimize x chance c: P(sqrt(d[1] - 1.5) + d[2] <= x) >= {}"
    values = sorted(np.sqrt(a - 1.5) + b for a, b in product(range(2, 6), range(1, 6)))
    assert ccdsl.solve(text.format(0.6), method="exact").objective == pytest.approx(values[14])
    assert ccdsl.solve(text.format(0.9), method="exact").status == "infeasible"


@pytest.mark.parametrize("objective", ["3 * x + y + 3 * z", "3 * x + y + 3 * z + max(z - y, 0) / 100"])
def test_without_a_big_m_an_unbounded_model_is_not_called_optimal(objective):
    text = f"""set K = 1..7 set J = 1..4 param seen[K, J] = [[-0.5, -1, -2, -2], [-1, -1, 0, 5], [1, -1, -1, 3],
            [-0.5, -3, -0.5, 5], [-3, -1, -1, 3], [-2, -0.5, -3, -3], [0, -1, -1, 1]]
        random w[J] ~ empirical(seen) var x var y var z >= -2 minimize {objective}
        chance c: P(w[1] * x + w[2] * y + w[3] * z + w[4] <= 0) >= 0.75"""
    assert ccdsl.solve(text, method="exact").status == "unbounded"


def test_cvar_is_the_mean_of_the_tail():
    text = "random d ~ discrete(values = [k for k in 1..10]) var x minimize x chance c: P(d <= x) >= 0.75"
    assert ccdsl.solve(text, method="cvar").objective == pytest.approx((10 + 9 + 8 / 2) / 2.5)
    assert ccdsl.solve(text, method="cvar(tune = true)").objective == pytest.approx(8, abs=0.02)

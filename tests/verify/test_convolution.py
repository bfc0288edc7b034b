import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import ccdsl


def checked(randoms, event, level=0.1):
    text = f"set I = 1..4\n{randoms}\nvar u >= 1, <= 1\nchance c: P({event}) >= {level}"
    return ccdsl.solve(text, method="nominal").chance[0]


@settings(max_examples=20)
@given(st.sampled_from([0.6, 1, 3]), st.sampled_from([1e-4, -1.0, 1e6]), st.sampled_from([1.1, 2, 4]))
def test_the_limits_hold_the_true_probability_of_a_sum_of_gammas(shape, weight, multiple):
    limit = 4 * shape * multiple ** np.sign(weight)
    estimated = checked(
        f"random w[I] ~ gamma(shape = {shape}, scale = 1)", f"sum({weight} * w[i] for i in I) <= {weight * limit} * u"
    )
    truth = stats.gamma(4 * shape).cdf(limit) if weight > 0 else stats.gamma(4 * shape).sf(limit)
    assert estimated.checked_by == "convolution"
    assert estimated.interval[0] <= truth <= estimated.interval[1] <= estimated.interval[0] + 5e-4


def test_a_range_of_a_uniform_and_correlated_normal_variables():
    randoms = (
        "set J = 1..2\nrandom a ~ uniform(-1, 1)\nrandom n[J] ~ mvnormal(mean = [1, 2], cov = [[1, 0.5], [0.5, 2]])"
    )
    estimated = checked(randoms, "0 <= 3 * a + n[1] + n[2] <= 8 * u")
    normal = stats.norm(3, 2)
    truth = integrate.quad(lambda a: (normal.cdf(8 - 3 * a) - normal.cdf(-3 * a)) / 2, -1, 1)[0]
    assert estimated.interval[0] <= truth <= estimated.interval[1]
    assert estimated.probability == pytest.approx(truth, abs=1e-7)


def test_a_sum_of_counts_is_exact_also_at_a_tie():
    estimated = checked("random w[I] ~ poisson(2)", "0.2 * w[1] + 0.2 * w[2] - 0.3 * w[3] <= 0.4 * u")
    truth = sum(stats.poisson(2).pmf(k) * stats.poisson(4).cdf((4 + 3 * k) // 2) for k in range(40))
    assert estimated.checked_by == "convolution"
    assert estimated.interval == pytest.approx((truth, truth), abs=1e-7)


def test_a_tie_off_any_lattice_is_left_to_samples():
    estimated = checked("random w[I] ~ poisson(2)", "w[1] + w[2] + sqrt(2) * w[3] <= 8 * u")
    assert "Monte Carlo" in estimated.checked_by
    assert (
        estimated.interval[0]
        <= sum(stats.poisson(2).pmf(k) * stats.poisson(4).cdf(8 - k * 2**0.5) for k in range(6))
        <= estimated.interval[1]
    )


def test_dependent_variables_are_not_convolved():
    estimated = checked("random w[I] ~ dirichlet(alpha = [1, 2, 3, 4])", "w[1] + w[2] <= 0.5 * u")
    assert "Monte Carlo" in estimated.checked_by

import itertools
import math

import numpy as np
import pytest
from scipy import stats

STANDARD = "normal(mean = 0, sd = 1)"
PAIR = "set I = 1..2 "


def near(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_normal_inequality_at_any_scale(case, scale):
    text = f"""{PAIR} random a[i in I] ~ normal(mean = i * {scale}, sd = {scale} / i) var x[I]
        chance c: P(a[1] * x[1] + a[2] * x[2] <= {scale}) >= 0.9"""
    assert case(text, 3, -4).exact == near(stats.norm(-5, math.sqrt(13)).sf(1))


def test_a_large_mean_does_not_swallow_the_deviation(case):
    text = "random a ~ normal(mean = 1e9, sd = 1) var x chance c: P(a <= x) >= 0.9"
    assert case(text, 1e9 + 0.5).exact == near(stats.norm.sf(0.5), 1e-6)
    text = "random a ~ discrete(values = [1e9, 1e9 + 1]) var x chance c: P(a <= x) >= 0.9"
    assert case(text, 1e9 + 0.9).exact == 0.5


def test_independent_inequalities_multiply_far_in_the_tail(case):
    text = f"{PAIR} random a[I] ~ {STANDARD} var x chance c: P(all(a[i] <= x for i in I)) >= 0.9"
    assert case(text, 1).exact == near(1 - stats.norm.cdf(1) ** 2)
    assert case(text, 9).exact == near(2 * stats.norm.sf(9))
    assert case(text, 50).exact > 0


def test_multiples_of_one_form_are_an_interval(case):
    text = f"""{PAIR} random a[I] ~ {STANDARD} var x let s = a[1] + 0.3 * x * a[2]
        chance c: P(-1 <= s / 7 and 3 * s <= 6 and s <= x) >= 0.9"""
    distribution = stats.norm(0, math.hypot(1, 0.9))
    assert case(text, 3).exact == near(distribution.cdf(-7) + distribution.sf(2))
    assert case(text, -8).exact == 1


@pytest.mark.parametrize(("hedge", "reserve", "failure"), [(1 + 1e-9, -1e-10, 0), (1, -1e-3, 1), (1 + 1e-4, 0, 0.5)])
def test_cancellation_noise_is_no_deviation(case, hedge, reserve, failure):
    text = f"random s ~ {STANDARD} var h var r chance c: P(s - h * s <= r) >= 0.9"
    assert case(text, hedge, reserve).exact == failure


def test_singular_covariance(case):
    text = f"""{PAIR} random w[I] ~ mvnormal(mean = [0, 0], cov = [[1, 1], [1, 1]]) var k var x
        chance c: P(w[1] + k * w[2] <= x) >= 0.9"""
    assert case(text, 1, 1).exact == near(stats.norm.sf(0.5))
    assert case(text, -1, 0).exact == 0
    assert case(text, -1, -0.01).exact == 1


def test_a_product_that_is_not_made_meets_its_specification(case):
    assert case(f"random a ~ {STANDARD} var x chance c: P(a * x <= -x) >= 0.9", 0).exact == 0


def test_inequalities_that_are_affine_once_the_variables_are_fixed(case):
    text = f"random a ~ {STANDARD} var x var y chance c: P(sqrt(x) * (a + y) / y + exp(a * (y - 3)) <= x^2) >= 0.9"
    assert case(text, 4, 3).exact == near(stats.norm(3, 2 / 3).sf(16))
    assert case(text, -4, 3).exact == 1


@pytest.mark.parametrize(
    ("distribution", "oracle"),
    [
        ("gamma(shape = 3, scale = 2)", stats.gamma(3, scale=2)),
        ("cauchy(loc = 1, scale = 2)", stats.cauchy(1, 2)),
        ("uniform(0, 9)", stats.uniform(0, 9)),
        ("poisson(4)", stats.poisson(4)),
        ("binomial(10, 0.4)", stats.binom(10, 0.4)),
    ],
)
def test_one_variable_of_any_distribution(case, distribution, oracle):
    text = f"random a ~ {distribution} var x chance c: P(-6 <= a * x <= -2) >= 0.9"
    assert case(text, -1).exact == near(oracle.sf(6) + oracle.cdf(2 - 1e-13))


@pytest.mark.parametrize(("x", "failure"), [(90, 0.1), (90 - 1e-8, 0.1), (90 - 1e-5, 0.11)])
def test_an_inequality_that_is_tight_at_an_atom_holds(case, x, failure):
    text = "random a ~ discrete(values = [k for k in 1..100]) var x chance c: P(a <= x) >= 0.9"
    assert case(text, x).exact == near(failure)


def test_certainty_at_the_edge_of_the_support(case):
    text = f"{PAIR} random a[I] ~ uniform(1, 3) var x chance c: P(a[1] + a[2] <= x) >= 1"
    assert case(text, 6 - 1e-10).exact == 0
    assert case(text, 5.99).closed() == [None]


def test_multivariate_t(case):
    text = f"""{PAIR} random w[I] ~ mvt(df = 2, loc = [1, 2], shape = [[2, 1], [1, 3]]) var x
        chance c: P(w[1] - 2 * w[2] <= x) >= 0.9"""
    assert case(text, 4).exact == near(stats.t(2, -3, math.sqrt(10)).sf(4))


def test_mixtures_with_normals_and_a_finite_distribution(case):
    text = f"""{PAIR} random n ~ {STANDARD} random b ~ bernoulli(0.25) var x
        random m[I] ~ mixture(weights = [0.3, 0.7], components = [{STANDARD}, normal(mean = 2, sd = 3)])
        chance c: P(m[1] - 2 * m[2] + n + 5 * b <= x) >= 0.9"""
    parts = [(0.3, 0, 1), (0.7, 2, 9)]
    expected = sum(
        p * q * r * stats.norm(m - 2 * n + 5 * b, math.sqrt(u + 4 * v + 1)).sf(3)
        for (p, m, u), (q, n, v), (r, b) in itertools.product(parts, parts, [(0.75, 0), (0.25, 1)])
    )
    assert case(text, 3).exact == pytest.approx(expected, rel=1e-7)  # an inequality with atoms is allowed a little


def test_finite_distributions_with_nonlinear_inequalities_and_derived_variables(case):
    text = f"""{PAIR} random d[I] ~ discrete(values = [1, 2, 3], probs = [0.2, 0.3, 0.5]) var x
        chance c: P(max(d[1] * x, d[2] / 10) <= 0.2 + x and d[1] * d[2] * x >= 0.3) >= 0.9"""
    weight = {1: 0.2, 2: 0.3, 3: 0.5}
    assert case(text, 0.1).exact == near(sum(weight[a] * weight[b] for a in weight for b in weight if a * b < 3))


def test_the_columns_of_a_table_stay_together(case):
    text = f"""{PAIR} set N = 1..4 param seen[N, I] = [[1, 1], [2, 2], [3, 0], [4, 4]] random d[I] ~ empirical(seen)
        var x chance c: P(all(d[i] <= x for i in I)) >= 0.5"""
    assert case(text, 2).exact == near(0.5)


def test_each_entry_has_its_own_answer(case):
    text = f"""set K = 1..50 random a[K] ~ {STANDARD} random u[K] ~ uniform(0, 1) var x
        chance c[k in K]: P(a[k] + (if k == 7 then u[k] else 0) <= k * x and a[k] >= -2) >= 0.9"""
    estimated = case(text, 0.1).closed()
    assert estimated.pop(6) is None
    expected = stats.norm.sf(np.delete(np.arange(1, 51), 6) / 10) + stats.norm.cdf(-2)
    assert [entry.failure for entry in estimated] == near(expected.tolist())

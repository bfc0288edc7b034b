"""The check's exact figures, against scipy's quadrature, enumeration and formulas from textbooks."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

CONTINUOUS = {
    "normal(mean = 10, sd = 3)": stats.norm(10, 3),
    "gamma(shape = 0.7, scale = 12)": stats.gamma(0.7, scale=12),
    "lognormal(mu = 2, sigma = 0.8)": stats.lognorm(0.8, scale=math.exp(2)),
    "uniform(low = 2, high = 17)": stats.uniform(2, 15),
    "triangular(low = 0, mode = 4, high = 20)": stats.triang(0.2, 0, 20),
    "student_t(df = 3, loc = 10, scale = 2)": stats.t(3, 10, 2),
}
NORMAL = stats.norm()
PAIR = "random z[1..2] ~ normal(mean = 0, sd = 1)"
MANY = "random z[1..40] ~ normal(mean = 0, sd = 1)"
EXPONENTIALS = "random e[1..2] ~ exponential(mean = 1)"
WAITS = "random e[1..12] ~ exponential(mean = 1)"


def assert_exact(figure, truth, accuracy=1e-8):
    assert figure.samples == 0
    assert figure.high - figure.low <= 2 * accuracy * abs(truth) + 1e-13
    assert figure.value == pytest.approx(truth, rel=accuracy, abs=1e-12)


def mean_of(function, law, *kinks):
    ends = np.unique(np.clip([*law.support(), *kinks, 4], *law.support()))
    parts = (
        integrate.quad(lambda v: function(v) * law.pdf(v), a, b, epsabs=1e-12, epsrel=1e-11)
        for a, b in itertools.pairwise(ends)
    )
    return sum(part[0] for part in parts)


def tail_mean(law, level):
    return mean_of(lambda v: v * (v > law.ppf(level)), law, law.ppf(level)) / (1 - level)


@settings(max_examples=6)
@given(st.sampled_from(sorted(CONTINUOUS)), st.floats(3, 16), st.sampled_from([0.3, 0.9, 0.99]))
def test_statistics_of_one_variable_equal_quadrature(figure, name, x, level):
    law, declared = CONTINUOUS[name], f"random d ~ {name}"
    sold = mean_of(lambda v: min(v, x), law, x)
    assert_exact(figure(declared, "E(min(x, d))", x), sold)
    assert_exact(figure(declared, "variance(min(x, d))", x), mean_of(lambda v: (min(v, x) - sold) ** 2, law, x))
    assert_exact(figure(declared, f"quantile(min(x, d), {level})", x), min(x, law.ppf(level)))
    # Both tails of the demand are costly.
    cost = "max(x - d, 3 * (d - x))"
    at_risk = optimize.brentq(lambda t: law.cdf(x + t / 3) - law.cdf(x - t) - level, 0, 1e3, xtol=1e-13)
    beyond = mean_of(lambda v: max(x - v, 3 * (v - x), at_risk), law, x - at_risk, x + at_risk / 3) - at_risk
    assert_exact(figure(declared, f"quantile({cost}, {level})", x), at_risk)
    assert_exact(figure(declared, f"CVaR({cost}, {level})", x), at_risk + beyond / (1 - level))


@settings(max_examples=15)
@given(
    st.lists(st.lists(st.integers(-5, 9), min_size=2, max_size=5), min_size=2, max_size=2),
    st.sampled_from(["0.1", "0.2", "0.5", "0.6", "0.75", "0.8", "0.9"]),
)
def test_statistics_of_finite_distributions_equal_enumeration(figure, lists, level):
    declared = f"random a ~ discrete(values = {lists[0]})\nrandom b ~ discrete(values = {lists[1]})"
    losses, share = sorted(max(a * b, a - 2) for a, b in itertools.product(*lists)), Fraction(level)
    at_risk = losses[math.ceil(share * len(losses)) - 1]
    tail = min(t + Fraction(sum(max(v - t, 0) for v in losses), len(losses)) / (1 - share) for t in losses)
    loss = "max(a * b, a - 2 * x)"
    assert_exact(figure(declared, f"quantile({loss}, {level})"), at_risk)
    assert_exact(figure(declared, f"CVaR({loss}, {level})"), float(tail))
    assert_exact(figure(declared, f"stdev({loss})"), np.std(losses))
    assert at_risk <= tail


def compounded_variance():
    first, second = 1.0, 1.0
    for _ in range(80):
        first, second = 1.05 * first + 1, (1.05**2 + 0.01) * second + 2 * 1.05 * first + 1
    return second - first**2


def coupled(marginals, extra=""):
    return f"random c[1..2] ~ copula(marginals = {marginals}, corr = [[1, 0.6], [0.6, 1]]{extra})"


LOGNORMALS = coupled("[lognormal(mu = 0, sigma = 0.5), lognormal(mu = 0, sigma = 0.5)]")
COUNT = stats.poisson(30)
CASES = [
    (MANY, "E(max(sum(z) - x, 0))", mean_of(lambda v: max(v - 1, 0), stats.norm(0, 40**0.5), 1)),
    (MANY, "E(exp(x * sum(z) / 10))", math.exp(0.2)),
    (MANY, "E((sum(z) + x)^4)", 3 * 40**2 + 6 * 40 + 1),
    (MANY, "variance(x * sum(z[i]^2 for i in 1..40))", 80),
    (MANY, "E(max(x * sum(z[i] for i in 1..20), sum(z[i] for i in 21..40)))", math.sqrt(20 / math.pi)),
    (PAIR, "quantile(x * z[1]^2 + z[2]^2, 0.9)", stats.chi2(2).ppf(0.9)),
    (PAIR, "CVaR(x * z[1]^2 + z[2]^2, 0.9)", stats.chi2(2).ppf(0.9) + 2),
    (PAIR, "quantile((z[1] - 0.3 * x)^2, 0.01)", stats.ncx2(1, 0.09).ppf(0.01)),
    (
        PAIR,
        "E(max(0, 0.01 - abs(z[1] - 0.4 * x)))",
        mean_of(lambda v: max(0, 0.01 - abs(v - 0.4)), NORMAL, 0.39, 0.4, 0.41),
    ),
    (PAIR, "E(abs(z[1] * z[2] * x))", 2 / math.pi),
    (
        PAIR,
        "E(max(z[1] - quantile(x * z[1], 0.9), 0))",
        mean_of(lambda v: max(v - NORMAL.ppf(0.9), 0), NORMAL, NORMAL.ppf(0.9)),
    ),
    (EXPONENTIALS, "CVaR(x * e[1] + e[2], 0.95)", tail_mean(stats.gamma(2), 0.95)),
    (EXPONENTIALS, "quantile(max(x * e[1], e[2]), 0.81)", -math.log(0.1)),
    (EXPONENTIALS, "E(max(e[1], e[2], x))", 1 + 2 / math.e - 0.5 / math.e**2),
    (WAITS, "E((x * sum(e))^3)", 12 * 13 * 14),
    (WAITS, "E(exp(-x * sum(e)))", 0.5**12),
    (WAITS, "variance((x * sum(e))^2)", 12 * 13 * 14 * 15 - (12 * 13) ** 2),
    ("random n ~ poisson(mean = 30)", "E(min(n, 28 * x))", sum(COUNT.sf(k) for k in range(28))),
    ("random n[1..10] ~ poisson(mean = 3)", "E(min(sum(n), 28 * x))", sum(COUNT.sf(k) for k in range(28))),
    ("random n ~ poisson(mean = 3)", "E(exp(2 * x * n))", math.exp(3 * math.expm1(2))),
    ("random b[1..60] ~ bernoulli(p = 0.2)", "quantile(x * sum(b), 0.95)", stats.binom(60, 0.2).ppf(0.95)),
    ("random u ~ uniform(low = 0, high = 1)", "E(log(x - u))", -1),
    ("random p ~ pareto(shape = 1.2, scale = 1)", "CVaR(x * p, 0.9)", 6 * 10 ** (1 / 1.2)),
    ("random c ~ cauchy(loc = 0, scale = 1)", "E(min(abs(c), x))", 0.5 + math.log(2) / math.pi),
    (LOGNORMALS, "variance(x * c[1] - c[2])", 2 * math.exp(0.25) * (math.exp(0.25) - math.exp(0.15))),
    (LOGNORMALS, "E(max(x * c[1] - c[2], 0))", math.exp(0.125) * (2 * NORMAL.cdf(math.sqrt(0.2) / 2) - 1)),
    (
        coupled("[student_t(df = 5, loc = 0, scale = 1) for i in 1..2]", ", df = 5"),
        "variance(x * c[1] + c[2])",
        3.2 * 5 / 3,
    ),
    (
        "random t[1..2] ~ mvt(df = 4, loc = [0, 0], shape = [[1, 0.5], [0.5, 2]])",
        "CVaR(x * sum(t), 0.9)",
        2 * tail_mean(stats.t(4), 0.9),
    ),
    (
        "random t[1..2] ~ mvt(df = 4, loc = [0, 0], shape = [[1, 0], [0, 1]])",
        "quantile(x * t[1]^2 + t[2]^2, 0.9)",
        2 * stats.f(2, 4).ppf(0.9),
    ),
    (
        "random m ~ mixture(weights = [0.7, 0.3], components = [exponential(mean = 1), uniform(low = 5, high = 9)])",
        "E(max(m - 6 * x, 0))",
        0.7 * math.exp(-6) + 0.3 * 9 / 8,
    ),
    (f"{EXPONENTIALS}\nrandom b ~ bernoulli(p = 0.25)", "E(max(e[1] + b * e[2] - x, 0))", (0.75 + 0.25 * 3) / math.e),
    ("random g ~ gamma(shape = 2 * x, scale = 1)", "CVaR(g, 0.95)", tail_mean(stats.gamma(2), 0.95)),
    (
        "random r[1..80] ~ lognormal(mean = 1.05, sd = 0.1)\n"
        "let w[t in 0..80] = if t == 0 then x else w[t - 1] * r[t] + x",
        "variance(w[80])",
        compounded_variance(),
    ),
    (PAIR, "sum(P(z[i] <= i * x) for i in 1..2)", NORMAL.cdf(1) + NORMAL.cdf(2)),
]


SLOW = ("quantile(x * t[1]^2 + t[2]^2, 0.9)", "quantile(max(x * e[1], e[2]), 0.81)")


@pytest.mark.parametrize(
    ("declared", "expression", "truth"),
    [pytest.param(*case, id=case[1], marks=[pytest.mark.slow] * (case[1] in SLOW)) for case in CASES],
)
def test_exact_figure(figure, declared, expression, truth):
    assert_exact(figure(declared, expression), truth, 5e-8)


@pytest.mark.parametrize(
    ("declared", "expression"),
    [
        ("random c ~ cauchy(loc = 0, scale = 1)", "E(max(max(x - 1.95, 0) * c, 0))"),
        ("random e ~ exponential(mean = 1)", "E(exp(x * e / 2))"),
        ("random e ~ exponential(mean = 1)", "E(sqrt(e - x + 1))"),
        ("random e ~ uniform(low = 1.5, high = 3)", "E(1 / (e - x)^2)"),
        ("random e ~ uniform(low = 2, high = 3)", "E(1 / (e - x))"),
        ("random u[1..4] ~ uniform(low = 0.3, high = 1)", "E(1 / (sum(u) - x)^2)"),
        (WAITS, "E(max(exp(x^2 * e[1] / 4), sum(e)))"),
        ("random u[1..4] ~ uniform(low = 0.3, high = 1)", "E(1 / (sum(u) - x))"),
    ],
)
def test_a_statistic_that_does_not_exist_at_the_point_has_no_value(plan, declared, expression):
    text = f"{declared}\nvar x >= 1, <= 2000\nconstraint limit: {expression} <= 1e9"
    assert plan(text, 1).check(is_brief=True).passed
    (finding,) = plan(text, 2).check(is_brief=True).findings
    assert math.isnan(finding.figure.value)
    assert finding.verdict == "violated"


def test_an_exponential_that_outgrows_its_tail_at_this_plan_has_no_value(plan):
    text = "var x >= -1, <= 1 random w ~ lognormal(mu = 0, sigma = 0.1) minimize E(exp(x * w))"
    assert np.isnan(plan(text, 0.01).check().objective.value)
    assert plan(text, -0.01).check().objective.value == pytest.approx(0.99, abs=1e-3)

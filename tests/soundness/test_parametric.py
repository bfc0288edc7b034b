"""Distributions that depend on the decisions, judged by scipy.stats and by trying every whole plan."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ccdsl

LEVELS = st.sampled_from([0.3, 0.6, 0.9, 0.99, 1 - 1e-7])
FRACTIONS = st.integers(30, 97).map(lambda percent: percent / 100)
# Each rises with x. Those that take a whole x come first.
MOVED = [
    ("binomial(x, 0.7)", lambda x: stats.binom(x, 0.7)),
    ("negative_binomial(successes = x, p = 0.6, counts = failures)", lambda x: stats.nbinom(x, 0.6)),
    ("poisson(1.3 * x)", lambda x: stats.poisson(1.3 * x)),
    ("gamma(shape = x, rate = 0.9)", lambda x: stats.gamma(x, 0, 1 / 0.9)),
    ("gamma(mean = x, sd = 2)", lambda x: stats.gamma(x * x / 4, 0, 4 / x)),
    ("normal(mean = x, sd = x / 9)", lambda x: stats.norm(x, x / 9)),
    ("truncated(normal(mean = x, sd = 3), low = 0)", lambda x: stats.truncnorm(-x / 3, np.inf, x, 3)),
    ("lognormal(mean = x, sd = 1)", lambda x: stats.lognorm(np.log1p(x**-2) ** 0.5, 0, x / np.hypot(1, 1 / x))),
]


@settings(max_examples=25)
@given(st.integers(0, len(MOVED) - 1), LEVELS, st.sampled_from(["<=", ">=", "<", ">"]), st.integers(70, 300))
def test_a_threshold_is_exact(choice, level, relation, limit):
    (written, at), is_whole, is_upper = MOVED[choice], choice < 2, "<" in relation
    result = ccdsl.solve(
        f"var x >= 5, <= 2000{', integer' * is_whole}  random y ~ {written}  {'maximize' if is_upper else 'minimize'} x"
        f"  chance c: P(y {relation} {limit}) >= {level!r}"
    )
    edge = limit - 1e-9 * (relation in ("<", ">="))

    def failure(x):
        return at(x).sf(edge) if is_upper else at(x).cdf(edge)

    step = (1 if is_whole else 2e-3 * result.objective) * (1 if is_upper else -1)
    assert (result.status, result.chance[0].guarantee) == ("optimal", "exact")
    assert failure(result.objective) <= (1 - level) * (1 + 1e-4) < failure(result.objective + step)


EVENTS = {
    "2 * a + 3 * b <= 30": lambda a, b: 2 * a + 3 * b <= 30,
    "a - b >= -4": lambda a, b: a - b >= -4,
    "2 <= a + b <= 13": lambda a, b: (a + b >= 2) & (a + b <= 13),
    "a <= 7 and b < 6": lambda a, b: (a <= 7) & (b < 6),
    "a <= m - 1 and 1 <= b <= 9": None,
    "a <= 7 and a + b <= 11": lambda a, b: (a <= 7) & (a + b <= 11),
}


@settings(max_examples=15)
@given(st.sampled_from(list(EVENTS)), st.sampled_from([0.4, 0.8, 0.95]), FRACTIONS, FRACTIONS, st.integers(-3, 9))
def test_whole_plans_are_exact_and_bonferronis_are_safe(event, level, first, second, price):
    result = ccdsl.solve(
        f"var n >= 0, <= 12, integer  var m >= 0, <= 12, integer  random a ~ binomial(n, {first})"
        f"  random b ~ binomial(m, {second})  maximize {price} * n + 4 * m  chance c: P({event}) >= {level}",
        "exact",
    )
    counts = np.arange(13)
    a, b = counts[:, None], counts[None]
    masses = [stats.binom.pmf(b, a, chance) for chance in (first, second)]

    def holds(n, m):
        inside = EVENTS[event](a, b) if EVENTS[event] else (a <= m - 1) & (b >= 1) & (b <= 9)
        return masses[0][n] @ inside @ masses[1][m] >= level - 1e-12

    best = max((price * n + 4 * m for n, m in product(counts, counts) if holds(n, m)), default=None)
    if best is None:
        assert result.status == "infeasible"
        return
    assert holds(round(result.variables["n"]), round(result.variables["m"]))
    assert result.bound >= best - 1e-6
    if result.chance[0].guarantee == "safe":
        assert event == "a <= 7 and a + b <= 11"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@settings(max_examples=3)
@given(st.lists(st.integers(1, 60), min_size=2, max_size=2), st.sampled_from([0.6, 0.9, 0.999]), st.integers(1, 9))
def test_a_joint_constraint_on_continuous_means_is_met_and_bounded(limits, level, price):
    result = ccdsl.solve(
        f"var x[1..2] >= 0  random y[i in 1..2] ~ poisson(x[i])  maximize {price} * x[1] + 4 * x[2]"
        f"  chance c: P(y[1] <= {limits[0]} and y[2] <= {limits[1]}) >= {level}"
    )
    share = np.linspace(0, 1, 2001)[1:-1]
    best = np.max(
        price * stats.gamma.isf(level**share, limits[0] + 1) + 4 * stats.gamma.isf(level ** (1 - share), limits[1] + 1)
    )
    assert np.prod(stats.poisson.cdf(limits, list(result.variables["x"].values()))) >= level - 1e-9
    assert best * (1 - 1e-4) <= result.objective <= result.bound
    assert result.bound >= best

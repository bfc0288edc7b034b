"""Each exact form of a statistic, judged by quadrature or enumeration that is written here on scipy.stats.

The decisions are fixed, and the statistic is pushed to its best side. The solver's proved bound is then the value of
the form alone, which the check has no part in.
"""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import ccdsl
from ccdsl.api.arguments import load_model
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.session import Session
from ccdsl.solving.settings import Settings

CONTINUOUS = {
    "normal(mean = {100}, sd = {20})": lambda u: stats.norm(100 * u, 20 * u),
    "gamma(shape = 3, scale = {30})": lambda u: stats.gamma(3, scale=30 * u),
    "uniform(low = {40}, high = {170})": lambda u: stats.uniform(40 * u, 130 * u),
    "triangular(low = {10}, mode = {60}, high = {200})": lambda u: stats.triang(50 / 190, 10 * u, 190 * u),
    "weibull(shape = 1.5, scale = {90})": lambda u: stats.weibull_min(1.5, scale=90 * u),
    "student_t(df = 5, loc = {100}, scale = {15})": lambda u: stats.t(5, 100 * u, 15 * u),
    "pareto(shape = 4.5, scale = {70})": lambda u: stats.pareto(4.5, scale=70 * u),
}
LOSSES = {  # convex in x, each with its kinks
    "max(w - x, 0)": lambda x, w: np.maximum(w - x, 0),
    "3 * x - 5 * min(x, w) - max(x - w, 0)": lambda x, w: 3 * x - 5 * np.minimum(x, w) - np.maximum(x - w, 0),
    "abs(x - w) + max(w - 1.2 * x, 0)": lambda x, w: np.abs(x - w) + np.maximum(w - 1.2 * x, 0),
    "max(w - x, 2 * (x - w), 0.1 * x)": lambda x, w: np.maximum(np.maximum(w - x, 2 * (x - w)), 0.1 * x),
    "2 * x - 3 * w": lambda x, w: 2 * x - 3 * w,
}
units = st.sampled_from([1e-3, 1.0, 1e4])
levels = st.sampled_from([0.5, 0.8, 0.95, 0.99])
few = settings(max_examples=20)


def form_value(declarations, statistic, sense="minimize"):
    """The optimum of the deterministic problem, which must be exact."""
    problem = Problem.of(load_model(f"{declarations}\n{sense} {statistic}\n", None), 0)
    assert problem.is_faithful
    assert not problem.written.chances
    solution = Session(problem, Settings()).solve(problem.base)
    assert solution.termination == "optimal"
    return problem.sign * solution.bound


def fixed(name, value):
    return f"var {name} >= {value!r}, <= {value!r}"


def in_units(family, unit):
    return family.format(*[repr(number * unit) for number in range(201)])


def mean(function, law, kinks=()):
    cuts = sorted({1e-13, 1e-6, 0.01, 0.5, 0.99, 1 - 1e-6, 1 - 1e-13})
    ends = sorted({*law.ppf(cuts), *(kink for kink in kinks if 0 < law.cdf(kink) < 1)})
    parts = (integrate.quad(lambda w: function(w) * law.pdf(w), *pair, limit=200)[0] for pair in pairwise(ends))
    return sum(parts)


def finite_cvar(values, weights, level):
    return min(t + weights @ np.maximum(values - t, 0) / (1 - level) for t in values)


@few
@given(st.sampled_from(list(CONTINUOUS)), st.sampled_from(list(LOSSES)), st.floats(50, 180), units)
def test_the_mean_of_a_loss_in_one_variable_equals_quadrature(family, loss, place, unit):
    x, law = place * unit, CONTINUOUS[family](unit)
    value = form_value(f"random w ~ {in_units(family, unit)}\n{fixed('x', x)}", f"E({loss})")
    truth = mean(lambda w: LOSSES[loss](x, w), law, [k * x for k in (0.95, 1, 1.1, 1.2)])
    assert value == pytest.approx(truth, rel=2e-6, abs=1e-6 * unit)


@settings(max_examples=8)
@given(st.sampled_from(list(CONTINUOUS)), st.sampled_from(list(LOSSES)), st.floats(50, 180), levels)
def test_the_cvar_of_a_loss_in_one_variable_equals_the_mean_of_its_worst_quantiles(family, loss, x, level):
    edges = (1 - np.cos(np.linspace(0, np.pi, 200_001))) / 2  # finer in the tails
    values, weights = LOSSES[loss](x, CONTINUOUS[family](1.0).ppf((edges[1:] + edges[:-1]) / 2)), np.diff(edges)
    order = np.argsort(-values)
    truth = values[order] @ np.diff(np.minimum(np.cumsum(weights[order]), 1 - level), prepend=0) / (1 - level)
    value = form_value(f"random w ~ {in_units(family, 1.0)}\n{fixed('x', x)}", f"CVaR({loss}, {level})")
    assert value == pytest.approx(truth, rel=2e-5, abs=1e-4)


@few
@given(st.sampled_from(list(CONTINUOUS)), st.floats(-3, 3).filter(lambda x: abs(x) > 0.01), levels)
def test_a_quantile_in_one_variable_is_scipys_and_under_the_cvar(family, x, level):
    law, model = CONTINUOUS[family](1.0), f"random w ~ {in_units(family, 1.0)}\n{fixed('x', x)}"
    quantile = form_value(model, f"VaR(x * w + 1, {level})")
    assert quantile == pytest.approx(1 + x * law.ppf(level if x > 0 else 1 - level), rel=1e-6)
    assert quantile < form_value(model, f"CVaR(x * w + 1, {level})")


@few
@given(st.integers(0, 10**6), st.integers(2, 6), levels, units)
def test_the_statistics_of_a_normal_sum_are_those_of_one_normal_variable(seed, size, level, unit):
    rng = np.random.default_rng(seed)
    root, centre, x = rng.normal(size=(size, size)) * unit, rng.normal(size=size) * unit, rng.normal(size=size)
    cov = root @ root.T
    law, spread = stats.norm(centre @ x, np.sqrt(x @ cov @ x)), np.sqrt(x @ cov @ x)
    model = f"""set I = 1..{size}
        param at[I] = {x.tolist()}
        random w[I] ~ mvnormal(mean = {centre.tolist()}, cov = {cov.tolist()})
        var x[i in I] >= at[i], <= at[i]
        let g = sum(w[i] * x[i] for i in I)"""
    truths = {
        "variance(g)": spread**2,
        "stdev(g)": spread,
        "E(g^2)": law.moment(2),
        f"VaR(g, {level})": law.ppf(level),
        f"CVaR(g, {level})": mean(lambda w: w * (w > law.ppf(level)), law, [law.ppf(level)]) / (1 - level),
        "E(abs(g))": mean(abs, law, [0.0]),
        f"E(exp(g / {float(2 * spread + abs(law.mean()))!r}))": mean(
            lambda w: np.exp(w / (2 * spread + abs(law.mean()))), law
        ),
    }
    statistic = list(truths)[seed % len(truths)]
    assert form_value(model, statistic) == pytest.approx(truths[statistic], rel=3e-6, abs=1e-7 * min(spread, 1))


@few
@given(st.integers(0, 10**6), st.integers(3, 25), levels)
def test_statistics_on_a_weighted_table_equal_enumeration(seed, rows, level):
    rng = np.random.default_rng(seed)
    table, weights, x = (
        rng.normal(size=(rows, 2)).round(2),
        rng.integers(1, 5, rows),
        rng.uniform(0.2, 2, 2).round(2).tolist(),
    )
    model = f"""set R = 1..{rows}
        param table[R, 1..2] = {table.tolist()}
        param weight[R] = {weights.tolist()}
        random w[1..2] ~ empirical(table, weights = weight)
        {fixed("a", x[0])}
        {fixed("b", x[1])}
        let linear = a * w[1] + b * w[2]^2
        let bent = max(a * w[1], b - w[2], 0)"""
    weights, linear = weights / weights.sum(), x[0] * table[:, 0] + x[1] * table[:, 1] ** 2
    bent = np.maximum(np.maximum(x[0] * table[:, 0], x[1] - table[:, 1]), 0)
    truths = {
        "E(bent)": weights @ bent,
        f"CVaR(bent, {level})": finite_cvar(bent, weights, level),
        f"CVaR(linear, {level})": finite_cvar(linear, weights, level),
        "variance(linear)": weights @ (linear - weights @ linear) ** 2,
        "1 + P(linear > 0.12345)": 1 + weights @ (linear > 0.12345),
    }
    statistic = list(truths)[seed % len(truths)]
    assert form_value(model, statistic) == pytest.approx(truths[statistic], rel=2e-6, abs=1e-7)


@few
@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.25, 0.5, 0.9]), st.sampled_from(["minimize", "maximize"]))
def test_a_quantile_of_a_table_is_its_order_statistic_from_either_side(seed, level, sense):
    table = np.random.default_rng(seed).normal(size=(20, 2)).round(3)
    result = ccdsl.solve(f"""param table[1..20, 1..2] = {table.tolist()}
        random w[1..2] ~ empirical(table)
        {fixed("x", 2.0)}
        {sense} 10 + quantile(x * w[1] + w[2], {level})""")
    truth = 10 + np.sort(2 * table[:, 0] + table[:, 1])[round(20 * level) - 1]
    assert (result.status, result.bound) == ("optimal", pytest.approx(truth, rel=1e-6))


@few
@given(st.floats(0.5, 60), st.floats(0.3, 1.6))
def test_the_loss_function_of_a_count_equals_summation(rate, share):
    counts = np.arange(400)
    value = form_value(f"random w ~ poisson(mean = {rate!r})\n{fixed('x', rate * share)}", "1 + E(max(w - x, 0))")
    assert value == pytest.approx(1 + stats.poisson(rate).pmf(counts) @ np.maximum(counts - rate * share, 0), rel=1e-6)


@settings(max_examples=10)
@given(st.lists(st.floats(0.5, 30), min_size=3, max_size=3))
def test_the_moments_of_compounded_wealth_equal_a_product_rule(spent):
    nodes, weights = np.polynomial.legendre.leggauss(4)  # exact for these polynomials
    grid = np.meshgrid(*[1.1 + 0.3 * nodes] * 3, indexing="ij")
    weights, wealth = np.einsum("i,j,k->ijk", weights, weights, weights) / 8, 100.0
    for amount, growth in zip(spent, grid, strict=True):
        wealth = (wealth - amount) * growth
    model = f"""param at[1..3] = {spent}
        random r[1..3] ~ uniform(low = 0.8, high = 1.4)
        var c[t in 1..3] >= at[t], <= at[t]
        let w[t in 0..3] = if t == 0 then 100 else (w[t - 1] - c[t]) * r[t]"""
    variance = (weights * wealth**2).sum() - (weights * wealth).sum() ** 2
    assert form_value(model, "variance(w[3]) + E((w[3] - 80)^2)") == pytest.approx(
        variance + (weights * (wealth - 80) ** 2).sum(), rel=2e-6
    )


@settings(max_examples=3)
@given(st.floats(80, 160))
def test_a_mean_over_two_variables_equals_nested_quadrature(x):
    def shortfall(share):  # of a normal demand
        z = (share * x - 100) / 20
        return 20 * (stats.norm.pdf(z) - z * stats.norm.sf(z))

    model = f"random w ~ normal(mean = 100, sd = 20)\nrandom y ~ beta(8, 2)\n{fixed('x', x)}"
    assert form_value(model, "E(max(w - y * x, 0))") == pytest.approx(mean(shortfall, stats.beta(8, 2)), rel=2e-6)


@settings(max_examples=10)
@given(st.sampled_from(list(CONTINUOUS)[:5]), st.floats(45, 165), st.booleans())
def test_a_probability_term_is_the_distribution_function(family, x, is_upper):
    law, event = CONTINUOUS[family](1.0), "w >= x" if is_upper else "w <= x"
    value = form_value(f"random w ~ {in_units(family, 1.0)}\n{fixed('x', x)}", f"1 + P({event})", "maximize")
    assert value == pytest.approx(1 + (law.sf(x) if is_upper else law.cdf(x)), abs=3e-6)


@few
@given(st.floats(60, 150), levels)
def test_the_worst_cases_under_two_moments_are_those_of_a_search_over_two_points(x, level):
    upper = np.linspace(1e-6, 1 - 1e-6, 400_001)  # the probability of the higher point
    upper = np.append(upper, 1 - level)
    high, low = 100 + 20 * np.sqrt((1 - upper) / upper), 100 - 20 * np.sqrt(upper / (1 - upper))
    shortage = (upper * np.maximum(high - x, 0) + (1 - upper) * np.maximum(low - x, 0)).max()
    share = np.minimum(upper / (1 - level), 1)
    model = f"random w ~ moments(mean = 100, sd = 20)\n{fixed('x', x)}"
    assert form_value(model, "E(max(w - x, 0))") == pytest.approx(shortage, rel=2e-6)
    assert form_value(model, f"CVaR(w + x, {level})") == pytest.approx(
        x + (share * high + (1 - share) * low).max(), rel=2e-6
    )


@few
@given(st.integers(0, 10**6), st.floats(0.01, 3), st.floats(2, 8), levels)
def test_the_worst_cases_on_a_ball_equal_the_best_transport_on_a_grid(seed, radius, x, level):
    table = np.random.default_rng(seed).uniform(0, 10, 6).round(2)
    grid = np.array([0.0, 10.0, *table])  # a convex loss is worst at the ends, or where it was
    loss, distance = np.tile(np.maximum(3 * (grid - x), x - grid), 6), np.abs(table[:, None] - grid).ravel()
    rows, count = np.kron(np.eye(6), np.ones(len(grid))), len(loss)

    def worst(tail):
        """Over a transport plan, and the part of it that is counted in the tail."""
        inequalities = np.block([[distance, np.zeros(count)], [-np.eye(count), np.eye(count)]])
        equations = np.block([[rows, 0 * rows], [np.zeros(count), np.ones(count)]])
        limits = np.append(radius, np.zeros(count)), np.append(np.full(6, 1 / 6), tail)
        return -optimize.linprog(np.append(0 * loss, -loss), inequalities, limits[0], equations, limits[1]).fun / tail

    model = f"""param table[1..6] = {table.tolist()}
        random w ~ wasserstein(table, radius = {radius!r}, low = 0, high = 10)
        {fixed("x", x)}
        let loss = 3 * max(w - x, 0) + max(x - w, 0)"""
    assert form_value(model, "E(loss)") == pytest.approx(worst(1.0), rel=2e-6)
    assert form_value(model, f"CVaR(loss, {level})") == pytest.approx(worst(1 - level), rel=2e-6)

"""Models at the edges: pinched ranges, terms of very unlike size, and levels of 1."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import ccdsl
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles
from tests.solving.clocks import injected

FACTOR = "random a ~ normal(mean = 1, sd = 0.2)\n"
LOW = stats.norm(1, 0.2).ppf(0.1)


@pytest.mark.parametrize("level", [0.2, 0.35])
def test_a_range_of_fixed_width_slides_as_far_as_its_level_allows(level):
    text = f"random a ~ normal(mean = 0, sd = 1)\nvar x\nmaximize x\nchance c: P(x - 1 <= a <= x + 1) >= {level}"
    best = optimize.brentq(lambda x: stats.norm.cdf(x + 1) - stats.norm.cdf(x - 1) - level, 0, 5)
    result = ccdsl.solve(text, gap=0.05)
    assert result.objective == pytest.approx(best, rel=1e-3) and result.chance[0].verdict == "met"


def test_one_end_of_a_range_may_take_more_than_half_the_probability():
    text = "random a ~ normal(mean = 1, sd = 1)\nvar x >= -1, <= 20\nmaximize x\nchance c: P(1 <= a * x <= 2) >= 0.1"
    best = optimize.brentq(lambda x: stats.norm.cdf(2 / x - 1) - stats.norm.cdf(1 / x - 1) - 0.1, 2, 20)
    assert ccdsl.solve(text, method="exact", gap=10).objective == pytest.approx(best, rel=1e-2)


@pytest.mark.parametrize("floor", ["", "constraint floor: x >= 1\n"])
@pytest.mark.parametrize(
    ("sense", "row", "best"),
    [("maximize", "a / x >= 1e-10", LOW * 1e10), ("minimize", "a * x^3 >= 1e21", (1e21 / LOW) ** (1 / 3))],
)
def test_a_variable_takes_its_size_from_the_function_that_it_is_in(floor, sense, row, best):
    result = ccdsl.solve(f"{FACTOR}var x >= 0\n{floor}{sense} x\nchance c: P({row}) >= 0.9")
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-3)


def test_a_term_that_the_solver_cannot_see_proves_nothing():
    result = ccdsl.solve(f"{FACTOR}var x\nmaximize x\nchance c: P(a * exp(-x) >= 1e-12) >= 0.9")
    assert result.status not in ("unbounded", "infeasible")
    assert result.bound is None or result.bound >= math.log(LOW * 1e12) - 1e-4


def test_a_solver_failure_while_looking_for_the_highest_level_is_no_error():
    text = """
    random a ~ discrete(values = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10])
    var x >= 0, <= 8.5
    minimize x
    chance c: P(sqrt(x - a) >= 1) >= 0.7
    """
    assert ccdsl.solve(text, method="exact").status in ("unknown", "feasible", "optimal")


def test_a_level_of_one_is_refused_for_the_distribution_and_not_for_the_draws():
    with pytest.raises(ccdsl.InputError, match=r"`a` \(normal\) is unbounded"):
        ccdsl.solve(FACTOR + "var x\nminimize x\nchance c: P(a <= x) >= 1")


@pytest.mark.parametrize(
    ("distribution", "event", "best"),
    [
        ("normal(mean = 0, sd = 1)", "-1 <= a * sqrt(x) <= 1", stats.norm.ppf(0.95) ** -2),
        ("uniform(low = 1, high = 2)", "2 <= a * x^2 <= 5", math.sqrt(5 / 1.9)),
    ],
)
def test_a_range_that_is_nonlinear_in_the_variables_stays_one_range(distribution, event, best):
    result = ccdsl.solve(
        f"random a ~ {distribution}\nvar x >= 0.1, <= 10\nmaximize x\nchance c: P({event}) >= 0.9", gap=0.01
    )
    assert (result.status, result.chance[0].guarantee) == ("optimal", "exact")
    assert result.objective == pytest.approx(best, rel=1e-2) and result.bound >= best * (1 - 1e-6)


def test_a_range_under_known_moments_reaches_chebyshevs_two_sided_limit():
    result = ccdsl.solve("random a ~ moments(mean = 0, sd = 1)\nvar x\nminimize x\nchance c: P(-x <= a <= x) >= 0.9")
    assert result.status == "feasible" and result.objective == pytest.approx(math.sqrt(10), rel=1e-3)


def test_a_tiny_risk_is_not_optimal_for_being_tiny():
    text = """
    random a ~ normal(mean = 0, sd = 1)
    random b ~ normal(mean = 0, sd = 0.5)
    var x
    var y
    constraint room: x + y <= 11
    minimize P(a >= x or b >= y)
    """
    best = min(stats.norm.sf(x / 100) + stats.norm.sf(2 * (11 - x / 100)) for x in range(600, 900))
    result = ccdsl.solve(text)
    assert result.bound <= best and (result.status == "feasible" or result.objective <= 1.002 * best)


def test_an_integer_point_that_a_range_pinches_is_not_lost():
    text = """
    random a ~ beta(a = 0.5, b = 0.5)
    random b ~ uniform(low = 1.66, high = 3.22)
    var x >= -3, <= 3, integer
    var y >= -3, <= 3
    minimize 10 + 0.42 * x + 0.55 * y
    chance c: P(a * (0.88 * y - 0.86 * x + 0.65) <= 0.67 * y + 2.21
        and 0.53 * x - 2.13 <= 0.51 * b <= 1.76 - 0.12 * x + 0.84 * y) >= 0.8
    """
    x, y = np.meshgrid(np.arange(-3, 4), np.linspace(-3, 3, 6001))
    loading, room, b = 0.88 * y - 0.86 * x + 0.65, 0.67 * y + 2.21, stats.uniform(1.66, 1.56)
    first = np.where(loading > 0, stats.beta(0.5, 0.5).cdf(room / np.maximum(loading, 1e-9)), 1.0)
    second = b.cdf((1.76 - 0.12 * x + 0.84 * y) / 0.51) - b.cdf((0.53 * x - 2.13) / 0.51)
    best = (10 + 0.42 * x + 0.55 * y)[first * second >= 0.8].min()
    assert ccdsl.solve(text, gap=0.02).objective == pytest.approx(best, rel=5e-4)


def test_the_solution_of_each_row_alone_is_tried_as_an_answer():
    text = """
    random a ~ lognormal(mu = 0, sigma = 0.8)
    random b ~ uniform(low = 0.46, high = 2.34)
    var x >= -3, <= 3, integer
    var y >= -3, <= 3
    minimize 10 + 0.6 * x + 0.56 * y
    chance c: P(0.49 * y - 0.07 * x - 0.94 <= a * (0.58 * y + 0.98) <= 1.36 - 0.87 * x
        and b * (-0.14 * x - 0.49 * y) <= 1.87 + 0.42 * x - 0.32 * y) >= 0.3
    """
    # At x = -2 and y = -3 the event is a <= 2.27 / 0.76 and b <= 1.99 / 1.75.
    assert stats.lognorm(0.8).cdf(2.27 / 0.76) * stats.uniform(0.46, 1.88).cdf(1.99 / 1.75) >= 0.3
    assert ccdsl.solve(text).objective <= 10 - 0.6 * 2 - 0.56 * 3 + 1e-9


def test_a_slow_pass_is_abandoned_at_the_time_limit(monkeypatch):
    text = """
    set I = 1..40
    set R = 1..12
    random a[r in R, i in I] ~ gamma(shape = 1 + r / 7 + i / 11, scale = 1)
    var x[I] >= 0, <= 1
    maximize sum(i * x[i] for i in I)
    chance c: P(all(sum(a[r, i] * x[i] for i in I) <= 50 for r in R)) >= 0.99
    """
    monkeypatch.setattr(ConvolvedQuantiles, "upper_bound", injected(monkeypatch).hang)
    result = ccdsl.solve(text, method="ray(order = 3)", time_limit=100)
    assert (result.status, result.stopped) == ("unknown", "time_limit") and "time limit" in result.message


def test_a_point_that_misses_an_outcome_by_the_solvers_tolerance_is_mended_nearby():
    seen = np.round(np.exp(np.random.default_rng(5).normal(0, 0.25, (20, 3))), 3)
    text = f"""
    set Day = 1..20
    set I = 1..3
    param seen[Day, I] = {seen.tolist()}
    random w[I] ~ empirical(seen)
    var x[I] >= 0, <= 8
    minimize sum(i * x[i] for i in I)
    chance c: P(sum(4 / (1 + w[i]^2 * x[i]) for i in I) <= 4) >= 0.9
    """
    result = ccdsl.solve(text, method="exact")
    assert (result.status, result.chance[0].guarantee) == ("optimal", "exact")
    assert ((4 / (1 + seen**2 * list(result["x"].values()))).sum(axis=1) <= 4 + 1e-8).sum() == 18


@pytest.mark.filterwarnings("error")
def test_a_recurrence_that_runs_away_from_most_points():
    """Past a harvest of about 0.1, the stock falls through zero and then overflows."""
    text = """set T = 1..25 random g[T] ~ normal(mean = 0.4, sd = 0.08) var h >= 0, <= 1 maximize h
    let s[t in 0..25] = if t == 0 then 0.8 else s[t - 1] + g[t] * s[t - 1] * (1 - s[t - 1]) - h
    chance c: P(s[25] >= 0.3) >= 0.9"""
    result, stock = ccdsl.solve(text), np.full(100_000, 0.8)
    with np.errstate(all="ignore"):
        for growth in np.random.default_rng(0).normal(0.4, 0.08, (25, len(stock))):
            stock += growth * stock * (1 - stock) - result.objective
    assert (result.status, np.mean(stock >= 0.3)) == ("feasible", pytest.approx(0.9, abs=0.006))

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.model.tape import Tape
from ccdsl.reformulations.sampled.scenario_sets import sample
from tests.soundness.harness import problem_of

FERTILIZER = """
random a ~ uniform(1, 4) random b ~ uniform(1/3, 1) var x1 >= 0 var x2 >= 0 minimize x1 + x2
chance nutrients: P(a * x1 + x2 >= 7 and b * x1 + x2 >= 4) >= {}
"""
STANDARD = "normal(mean = 0, sd = 1)"
Z90 = stats.norm.ppf(0.9)


def assert_near(result, optimum, share=0.005):
    """No better than the optimum of a minimisation, which would be unsafe, and not much worse."""
    assert result.status in ("feasible", "optimal")
    assert optimum - 1e-5 * abs(optimum) <= result.objective <= optimum + share * abs(optimum)


@pytest.mark.parametrize(("level", "optimum"), [(0.95, 6.44898), (0.4, 4.78689)])
def test_a_joint_constraint_lands_on_its_level(level, optimum):
    assert_near(ccdsl.solve(FERTILIZER.format(level), method="saa"), optimum, 0.002)


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_units_do_not_matter(unit):
    text = f"""set I = 1..2 random w[I] ~ normal(mean = {3 * unit}, sd = {unit}) var centre[I] var r minimize r
        chance c: P(sqrt(sum((w[i] - centre[i])^2 for i in I)) <= r) >= 0.9"""
    result = ccdsl.solve(text, method="saa")
    assert_near(result, unit * np.sqrt(-2 * np.log(0.1)))
    assert result.chance[0].guarantee == "statistical"


@pytest.mark.parametrize(
    ("event", "optimum"),
    [
        ("log(x - w) <= 5", Z90),
        ("sqrt(x - w) >= 1", 1 + Z90),
        ("sqrt(w + 2) <= x", np.sqrt(2 + stats.norm.ppf(0.9 + stats.norm.cdf(-2)))),
    ],
)
def test_draws_on_which_a_row_is_undefined_fail(event, optimum):
    text = f"random w ~ {STANDARD} var x minimize x chance c: P({event}) >= 0.9"
    assert_near(ccdsl.solve(text, method="saa"), optimum, 0.01)


def test_dependent_rows_share_their_failures():
    text = f"random w ~ {STANDARD} var x var y minimize x + y chance c: P(w <= x and 1000 * w <= 1000 * y) >= 0.9"
    assert_near(ccdsl.solve(text, method="saa"), 2 * Z90, 0.01)


def test_a_lumpy_distribution_is_met_at_its_atoms():
    text = """random d ~ poisson(5) random e ~ poisson(10) var x var y minimize x + 2 * y
        chance c: P(d <= x and e <= y) >= 0.9"""
    met = np.outer(stats.poisson.cdf(range(40), 5), stats.poisson.cdf(range(40), 10)) >= 0.9
    optimum = min(x + 2 * y for x, y in np.argwhere(met))
    assert ccdsl.solve(text, method="saa").objective == pytest.approx(optimum)


@pytest.mark.parametrize(("kind", "solver"), [("integer", None), ("", "highs")])
def test_steps_through_a_back_end_reach_the_exact_optimum(kind, solver):
    text = f"""set I = 1..3 random w[i in I] ~ normal(mean = 3 + i, sd = 1) var x[I] >= 0, <= 9 {kind}
        minimize -sum((3.3 + i) * x[i] for i in I) chance c: P(sum(w[i] * x[i] for i in I) <= 60) >= 0.9"""
    optimum = ccdsl.solve(text, method="exact").objective
    assert_near(ccdsl.solve(text, method="saa", solver=solver), optimum, 0.02 if kind else 0.002)


def test_it_works_beside_another_method():
    text = f"""set I = 1..2 random v[I] ~ {STANDARD} random w[I] ~ {STANDARD} var x var y >= 1 var z minimize x + z
        chance c: P(v[1] + v[2] <= x) >= 0.9 using saa chance d: P(w[1] * y + w[2] <= z) >= 0.9 using exact"""
    assert_near(ccdsl.solve(text), 2 * np.sqrt(2) * Z90)


@pytest.mark.parametrize(
    ("bounds", "sense", "status"), [("<= 1", "minimize", "unverified"), ("", "maximize", "unknown")]
)
def test_a_local_solve_proves_nothing(bounds, sense, status):
    text = f"random w ~ {STANDARD} var x {bounds} {sense} x chance c: P(exp(w - x) <= 1) >= 0.9"
    result = ccdsl.solve(text, method="saa")
    assert (result.status, result.bound_confidence in (None, 1)) == (status, True)


def test_a_given_risk_solves_that_very_sample_problem():
    text = FERTILIZER.format(0.5)
    a, b = sample(problem_of(text).context, np.arange(2), 300, "sample of nutrients").values.T
    # For each x1 the least x2 is an order statistic, and the optimum is where two of the lines cross.
    slopes, heights = np.append(a, b), np.repeat([7.0, 4.0], 300)
    x1 = np.append(3 / (a[:, None] - b).ravel(), heights / slopes)[:, None]
    x1 = x1[(x1[:, 0] > 2) & (x1[:, 0] < 6)]
    optimum = (x1[:, 0] + np.sort(np.maximum(7 - a * x1, 4 - b * x1), axis=1)[:, -46].clip(0)).min()
    result = ccdsl.solve(text, method="saa(samples = 300, risk = 15%)")
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert (result.status, result.chance[0].guarantee) == ("feasible", "none")
    assert "solved to proved optimality" in " ".join(result.notes)


@pytest.mark.parametrize(("reduce", "loss"), [("auto", 0.06), ("200", 0.01)])
def test_a_reduced_set_meets_the_level(reduce, loss):
    result = ccdsl.solve(FERTILIZER.format(0.95), method=f"saa(samples = 1000, reduce = {reduce})")
    assert_near(result, 6.44898, loss)
    assert "1,000 samples reduced to" in result.chance[0].summary


@pytest.mark.slow
@pytest.mark.parametrize("method", ["saa", "cvar(samples = 500)", "saa(samples = 200, risk = 1%)"])
def test_the_seed_decides_the_answer(method):
    text = """random a ~ uniform(1, 4) random b ~ gamma(shape = 2, scale = 1) var x >= 0 var y >= 0 minimize x + y
        chance c: P(a * x + b * y >= 7 and x + b * y >= a) >= 0.9"""
    first, again, other = (ccdsl.solve(text, method=method, seed=seed, time_limit=600) for seed in (1, 1, 2))
    assert (first.variables, first.bound) == (again.variables, again.bound)
    assert first.objective != other.objective


@pytest.mark.parametrize(("level", "says"), [(1, "level of 1"), (1 - 1e-9, "too small to show")])
def test_a_level_that_draws_cannot_show_is_refused(level, says):
    with pytest.raises(ccdsl.InputError, match=says):
        ccdsl.solve(FERTILIZER.format(level), method="saa")


@pytest.mark.parametrize(("event", "count"), [("w <= x", 300_000), ("exp(w - x) <= 1", 3000)])
def test_scenario_holds_on_every_draw_though_few_are_written(event, count):
    text = f"random w ~ {STANDARD} var x minimize x chance c: P({event}) >= 0.9"
    largest = sample(problem_of(text).context, np.arange(1), count, "c").values.max()
    result = ccdsl.solve(text, method=f"scenario(samples = {count})")
    assert (result.objective, result.chance[0].guarantee) == (pytest.approx(largest, rel=1e-5), "statistical")


def test_gradients_agree_with_differences():
    text = """random v ~ uniform(1, 2) random w ~ uniform(1, 2) var x var y let s = v * x + y
        chance c: P(max(s, w * y^2) / (1 + exp(s)) <= log(s + w) * abs(x - w) and min(sqrt(s), x * s) <= w) >= 0.9"""
    rows = problem_of(text).written.chances[0].rows
    tape, rng = Tape([rows.expression(0), rows.expression(1)]), np.random.default_rng(0)
    point, outcomes, weights = np.array([1.4, 1.3]), rng.uniform(1, 2, (2, 50)), rng.normal(size=(2, 50))
    ends = [[np.sum(weights * tape.values(point + h * step, outcomes)) for h in (1e-6, -1e-6)] for step in np.eye(2)]
    assert tape.gradient(point, outcomes, weights) == pytest.approx([(up - down) / 2e-6 for up, down in ends], rel=1e-6)

"""A result says no more than is known: at any scale, at any level, and where the check cannot judge."""

import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import ccdsl
from ccdsl.algorithms.measurement import measure_risks
from ccdsl.backends.request import Solution
from ccdsl.cli.progress import describe
from ccdsl.output.report.result import result_report
from ccdsl.solving import session, solve
from ccdsl.workers import Failure

NORMAL = stats.norm
TWO = "random d ~ normal(mean = 0, sd = 1)\nrandom e ~ normal(mean = 0, sd = 1)\nvar x >= 0\nvar y >= 0\n"
ONE = "random d ~ normal(mean = 10, sd = 1)\nvar x >= 0\nminimize x\nchance c: P(d <= x) >= 0.95"
NEVER_SEEN = "random a ~ normal(mean = 0, sd = 1)\nrandom b ~ uniform(0, 1)\nvar x >= 0, <= 9\n"


def words(result):
    return " ".join(result_report(result).split())


@pytest.mark.parametrize(("unit", "price"), [(1e-7, 1), (1, 1e-12), (1, 1e12), (1e-12, 1), (1e12, 1e-12)])
@pytest.mark.parametrize(
    ("method", "status", "factor"), [("exact", "optimal", 1.6448536), ("chebyshev", "feasible", 19**0.5)]
)
def test_units_and_other_variables_do_not_decide_optimality(unit, price, method, status, factor):
    text = f"""
    random d ~ normal(mean = {10 * unit}, sd = {unit})
    var x >= 0
    var v >= 1000, <= 5000
    minimize {price} * x
    constraint k: v <= {200 / unit} * x
    chance c: P(d <= x) >= 0.95
    """
    result = ccdsl.solve(text, method=method)
    assert (result.status, result.objective / unit / price) == (status, pytest.approx(10 + factor))
    assert (result.gap <= 1e-6) == (status == "optimal")


def test_large_terms_that_cancel_do_not_hide_a_gap():
    text = "random d ~ normal(mean = 1e6, sd = 1e-4)\nvar x\nminimize x - 1e6\nchance c: P(d <= x) >= 0.95"
    result = ccdsl.solve(text, method="chebyshev")
    assert (result.status, result.gap) == ("feasible", pytest.approx(1 - 1.6448536 / 19**0.5, rel=1e-3))


@pytest.mark.parametrize("objective", ["y", "(x - 7)^2", "abs(x - 7)", "x - y", "1e-9 * (x - y)", "x^2 - 14 * x + 49"])
def test_an_optimum_of_zero_is_optimal(objective):
    result = ccdsl.solve(TWO + f"minimize {objective}\nconstraint k: y <= x\nchance c: P(d * x + e <= 20) >= 0.95")
    assert (result.status, result.gap) == ("optimal", 0)
    assert result.objective == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("over", "status", "is_kept"), [(1e-8, "optimal", True), (1e-4, "feasible", False)])
def test_a_point_that_beats_the_bound_refutes_it_even_within_the_gap(monkeypatch, over, status, is_kept):
    real = session.solve_program

    def overstated(*arguments):
        found = real(*arguments)
        return replace(found, bound=found.objective * (1 + over))

    monkeypatch.setattr(session, "solve_program", overstated)
    result = ccdsl.solve(ONE, gap=0.01)
    assert (result.status, result.bound) == (status, result.objective if is_kept else None)


@pytest.mark.parametrize("level", [1e-4, 1e-6, 1e-9])
def test_a_low_level_is_shared_well_between_independent_inequalities(level):
    def cost(part):
        return 20 + NORMAL.ppf(level**part) + 3 * (20 + NORMAL.ppf(level ** (1 - part)))

    best = optimize.minimize_scalar(cost, bounds=(0, 1), method="bounded").fun
    result = ccdsl.solve(TWO + f"minimize x + 3 * y\nchance c: P(d + x >= 20 and e + y >= 20) >= {level}")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-5))
    assert result.bound <= best
    assert NORMAL.cdf(result["x"] - 20) * NORMAL.cdf(result["y"] - 20) >= level * (1 - 1e-4)


@pytest.mark.parametrize("level", [1e-4, 1e-9])
def test_a_low_level_is_met_by_correlated_inequalities(level):
    def holds(x, y):
        inner = lambda d: NORMAL.pdf(d) * NORMAL.sf((10 - y - 0.6 * d) / 0.8)  # noqa: E731
        return integrate.quad(inner, 10 - x, 20, epsabs=0)[0]

    best = 2 * optimize.brentq(lambda x: np.log(holds(x, x) / level), 3, 10)
    result = ccdsl.solve(TWO + f"minimize x + y\nchance c: P(d + x >= 10 and 0.6 * d + 0.8 * e + y >= 10) >= {level}")
    assert result.bound <= best <= result.objective <= best * 1.001
    assert result.chance[0].probability == pytest.approx(holds(result["x"], result["y"]), rel=1e-3)


def test_a_low_level_is_legible():
    shown = words(ccdsl.solve(TWO + "minimize x\nchance c: P(d + x >= 10) >= 1e-9"))
    assert "Required 1e-09, achieved 1e-09: met" in shown
    assert "raising the level from 1e-09 to 1.1e-09" in shown


@pytest.mark.parametrize("best", [1e-4, 1e-9])
def test_a_tiny_best_probability_is_found_and_proved(best):
    result = ccdsl.solve(TWO + f"constraint k: x <= {10 + NORMAL.ppf(best)}\nmaximize P(d + x >= 10)")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-5))
    assert best <= result.bound <= 1.001 * best


def test_no_failure_among_the_samples_is_not_certainty():
    seen = []
    result = ccdsl.solve(NEVER_SEEN + "maximize P(a * b + sqrt(b) <= x)", on_progress=seen.append)
    assert result.status == "feasible"
    assert 0.99999 < result.objective == result.objective_interval[0] < result.bound == 1
    assert result.gap == pytest.approx(1 / result.objective - 1)
    assert "is at least 1 - " in words(result) or "is at least 0.99999" in words(result)
    assert "gap of 0%" not in words(result)
    shown = [progress for progress in seen if progress.incumbent is not None]
    assert shown and all(0.9 < own.incumbent < own.bound == 1 and own.gap > 0 for own in shown)
    assert "best 0.9999" in describe(shown[-1], 3)


def test_no_failure_among_the_samples_is_not_impossibility():
    result = ccdsl.solve(NEVER_SEEN + "minimize P(a * b + sqrt(b) >= x)")
    assert (result.status, result.bound, result.gap) == ("feasible", 0, 1)
    assert 0 < result.objective < 1e-5 and "is at most" in words(result)


def test_a_probability_that_cannot_be_checked_is_refused():
    with pytest.raises(ccdsl.InputError, match=r"`z\^2 >= d` is not linear in the recourse variable `z`"):
        ccdsl.solve(TWO + "var z >= 0, recourse\nmaximize P(z^2 >= d and z <= x)")


def test_a_guarantee_without_a_check_is_not_said_to_have_passed_one():
    text = """
    random d ~ discrete(values = [1, 4, 9, 100], probs = [0.3, 0.3, 0.35, 0.05])
    var x >= 0, <= 5
    var y >= 0, <= 20, recourse
    minimize x
    chance c: P(y^2 >= d and y <= x) >= 0.9
    """
    result = ccdsl.solve(text)
    assert (result.objective, result.chance[0].verdict) == (pytest.approx(3), "met")
    assert "guarantee alone" in result.chance[0].note and "guarantee alone" in result.message
    assert "passed the check" not in words(result)


def test_a_solver_that_dies_is_told_of_although_an_answer_survives(monkeypatch):
    real, calls = session.solve_program, []

    def dying(*arguments):
        calls.append(None)
        return real(*arguments) if len(calls) == 1 else Solution("failed", "highs", message="its process ended")

    monkeypatch.setattr(session, "solve_program", dying)
    result = ccdsl.solve(ONE, method="chebyshev")
    assert result.status == "feasible"
    assert sum("`highs` failed (its process ended)" in note for note in result.notes) == 1


def test_a_task_whose_worker_dies_is_told_of(monkeypatch):
    def losing_a_task(running):
        with running.settings.workers.map(os._exit, [1]) as batch:
            assert isinstance(next(batch.in_order()), Failure)

    monkeypatch.setattr(solve, "bound_statistically", losing_a_task)
    assert any("it died" in note for note in ccdsl.solve(ONE, jobs=2).notes)


def test_tuning_an_exact_form_takes_its_bound_from_the_level_as_written(monkeypatch):
    text = """
    random b[1..3] ~ binomial(n = 4, p = 0.3)
    var x var y minimize 3 * x + y
    chance c: P(b[1] + b[2] <= x and b[2] + b[3] <= y) >= 0.9
    """
    optimum = ccdsl.solve(text, method="exact").objective
    assert ccdsl.solve(text, method="exact(tune = true)").status == "optimal"

    def too_strict(search, constraint, point):
        measured = measure_risks(search, constraint, point)
        return replace(measured, aim=measured.aim / 10)

    monkeypatch.setattr("ccdsl.algorithms.tuning.measure_risks", too_strict)
    result = ccdsl.solve(text, method="exact(tune = true)")
    assert (result.status, result.bound) == ("feasible", pytest.approx(optimum))
    assert result.objective > optimum

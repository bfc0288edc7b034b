"""A check that is short of time gives wider limits, and never wrong ones."""

import math

import numpy as np
import pytest
from scipy import stats

from ccdsl.api.arguments import load_model
from ccdsl.budget import Budget
from ccdsl.verify import estimate, judge
from ccdsl.verify.recourse import Recourse
from tests.solving.clocks import Clock

PRODUCT = "random u ~ uniform(0, 1)\nrandom v ~ uniform(0, 1)\nvar x\nchance c: P(max(u, v) * u <= x) >= 0.1"
SUM = "random u ~ uniform(0, 1)\nrandom v ~ uniform(0, 1)\nvar x\nchance c: P(u + v <= x) >= 0.9"
NORMALS = "random a ~ normal(mean = 0, sd = 1)\nrandom b ~ normal(mean = 0, sd = 1)\nvar x\n"
WHOLE = "random d ~ {}\nvar x\nvar y, integer, recourse\nchance c: P(d <= y and y <= x) >= 0.9"


def checked(text, x, budget, samples=1_000_000):
    model = load_model(text, None)
    point = np.append(x, np.zeros(len(model.variables) - 1))
    return estimate(model, model.chances[0], point, np.random.default_rng(0), 0.999, samples, budget)[0]


@pytest.mark.parametrize(
    ("text", "x", "failure"),
    [
        (PRODUCT, 0.25, 3 / 4 - math.log(2) / 4),
        (SUM, 1.5, 1 / 8),
        (NORMALS + "chance c: P(a <= x and a + b <= x) >= 0.9", 0.0, 5 / 8),
    ],
)
def test_without_time_a_few_samples_stand_in(text, x, failure):
    budget = Budget.start(Clock()).limited_to(0)
    estimated = checked(text, x, budget)
    assert 0 < estimated.samples < 100_000 and f"{estimated.samples:,} samples" in estimated.checked_by
    assert estimated.least < failure < estimated.most < failure + 0.02
    assert budget.stopped == "time_limit"


def slow_solves(monkeypatch, clock, seconds):
    real = Recourse._solve

    def solve(*arguments):
        estimated = real(*arguments)
        clock.now += seconds(estimated[0])
        return estimated

    monkeypatch.setattr(Recourse, "_solve", solve)


def test_the_number_of_recourse_problems_is_planned_to_fit(monkeypatch):
    clock = Clock()
    slow_solves(monkeypatch, clock, lambda fails: 1.0)
    budget = Budget.start(clock).limited_to(100)
    estimated = checked(WHOLE.format("uniform(0, 10)"), 5, budget)
    assert 30 < estimated.samples < 1500 and "settled" not in estimated.checked_by
    assert estimated.least < 0.5 < estimated.most
    assert (clock.now <= 100, budget.stopped) == (True, "time_limit")


def test_failures_that_are_slow_to_settle_do_not_make_a_point_look_safe(monkeypatch):
    """The pilot sees no failure, and the first one afterwards takes all the time."""
    clock = Clock()
    slow_solves(monkeypatch, clock, lambda fails: 1000.0 * fails)
    estimated = checked(WHOLE.format("uniform(0, 1000)"), 995, Budget.start(clock).limited_to(100))
    assert estimated.samples == 1500 and "not settled in time" in estimated.checked_by
    assert estimated.least < 0.005 < 0.1 < estimated.most
    assert judge(estimated, 0.1, "none").verdict == "undecided"


def test_outcomes_of_a_finite_distribution_that_are_not_settled_widen_the_limits(monkeypatch):
    clock = Clock()
    slow_solves(monkeypatch, clock, lambda fails: 60.0)
    text = WHOLE.format("discrete(values = [1, 7, 8, 9], probs = [0.25, 0.25, 0.25, 0.25])")
    estimated = checked(text, 5, Budget.start(clock).limited_to(100))
    assert (estimated.least, estimated.most) == (0.25, 0.75)


def test_integer_recourse_needs_only_a_choice_that_holds():
    text = """
    set I = 1..8
    random d[I] ~ poisson(20)
    var x
    var y[I, I] >= 0, integer, recourse
    chance c: P(all(sum(y[i, j] for j in I) <= x for i in I) and all(sum(y[i, j] for i in I) >= d[j] for j in I)) >= 0.9
    """
    estimated = checked(text, 21, None, samples=100)
    assert estimated.samples == 100 and estimated.least < stats.poisson(160).sf(168) < estimated.most

"""Either the budget records that the clock cut a check short, or the estimate is that of an unlimited check."""

import numpy as np
import pytest

from ccdsl.api.arguments import load_model
from ccdsl.budget import Budget
from ccdsl.verify import estimate
from tests.solving.clocks import Clock

UNIFORMS = "random a ~ uniform(0, 1) random b ~ uniform(0, 1) var x "
NORMALS = "random a ~ normal(mean = 0, sd = 1) random b ~ normal(mean = 0, sd = 1) var x "
TABLE = "set I = 1..2 set N = 1..{} param seen[n in N, i in I] = mod(n * (17 + 24 * i), 101) / 101 var x "
WASSERSTEIN = TABLE.format(20) + "random w[I] ~ wasserstein(seen, radius = 0.02, norm = 2) "
TWO_STAGES = "var y[I], recourse chance c: P(all(w[i] <= y[i] for i in I) and y[1] + y[2] <= 2 * x) >= 0.9"
CHECKS = {
    "sampling": UNIFORMS + "chance c: P(max(a, b) * a <= x) >= 0.9",
    "convolution": UNIFORMS + "chance c: P(a + b <= 2 * x) >= 0.9",
    "integration": NORMALS + "chance c: P(a <= x and a + b <= x) >= 0.9",
    "recourse": "set I = 1..2 random w[I] ~ uniform(0, 1) var x " + TWO_STAGES,
    "integer recourse": UNIFORMS + "var y, integer, recourse chance c: P(10 * a <= y and y <= 5 * x) >= 0.9",
    "finite recourse": "set I = 1..2 random w[I] ~ discrete([0, 0.6, 1]) var x " + TWO_STAGES,
    "observed recourse": TABLE.format(1600)
    + "random w[I] ~ samples(seen) var y, integer, recourse chance c: P(w[1] <= y and y <= x + 0.2) >= 0.9",
    "wasserstein": WASSERSTEIN + "chance c: P(w[1] - w[2]^2 <= x) >= 0.9",
    "wasserstein recourse": WASSERSTEIN + TWO_STAGES,
}


def checked(name, budget):
    model = load_model(CHECKS[name] + "\n", None)
    point, samples = np.full(len(model.variables), 0.8), 60 if name == "integer recourse" else 100_000
    return estimate(model, model.chances[0], point, np.random.default_rng(0), 0.999, samples, budget)


@pytest.mark.parametrize("name", CHECKS)
def test_a_slow_clock_changes_no_estimate_unless_the_budget_records_it(name):
    unlimited, cuts = checked(name, None), set()
    assert unlimited[0].is_known
    for tick in (0, 1e-3, 0.1, 1, 3, 10, 30, 1000):
        budget = Budget.start(Clock(tick)).limited_to(1000)
        estimates = checked(name, budget)
        assert budget.stopped or estimates == unlimited, tick
        cuts.add(budget.stopped)
    assert cuts == {None, "time_limit"}


@pytest.mark.parametrize("name", ["integer recourse", "wasserstein recourse"])
def test_a_solver_that_stops_by_its_own_clock_is_recorded(name):
    """The budget's clock stands still, so only the solver can tell that time ran out."""
    budget = Budget.start(Clock()).limited_to(1e-12)
    assert checked(name, budget) != checked(name, None)
    assert budget.stopped == "time_limit"

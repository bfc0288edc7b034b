"""The local search under a finite distribution: each of its points is safe, and on small models it finds the best."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccdsl
from ccdsl.solving.incumbent import Incumbent
from tests.soundness.test_finite import finite_models


def searched(text, width, params=None):
    """The result, and the points that were offered as safe before the exact form ran."""
    points, offer = [], Incumbent.offer

    def recorded(incumbent, answer):
        if answer.guarantees["c"] == ["safe"] and len(answer.point) == width:  # a diagnosis has more variables
            points.append(answer.point)
        offer(incumbent, answer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ccdsl.solving.methods.finite.FEW_OUTCOMES", 1)
        patch.setattr(Incumbent, "offer", recorded)
        return ccdsl.solve(text, params=params), points


@pytest.mark.slow
@settings(max_examples=30)
@given(finite_models())
def test_exchanged_scenarios_are_safe(model):
    optimum, (result, points) = model.optimum(), searched(model.text("auto"), len(model.costs))
    for point in points:
        fails = (model.slopes @ (point / model.scale) + model.constants > 1e-7).any(axis=1)
        assert fails @ np.array(model.counts) <= model.risk * sum(model.counts)
    if np.isinf(optimum):
        assert result.status == ("infeasible" if optimum > 0 else "unbounded")
    else:
        assert (result.status, result.objective) == (
            "optimal",
            pytest.approx(optimum, rel=1e-5, abs=1e-6 * model.scale),
        )


CREWS = """
set Crew = 1..5  param wage[Crew] = 1  param seen[1..30, 1..10] = 1  param odds[1..30] = 1  param unit = 1
random output[1..10] ~ empirical(seen, weights = odds)
var hired[Crew] integer, >= 0, <= 3
minimize sum(wage[i] * hired[i] for i in Crew)
constraint paired: hired[1] + hired[2] == 3
chance c: P(all(sum(output[5 * job + i] * hired[i] for i in Crew) >= 30 * unit for job in 0..1)) >= 0.8
"""


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1.0, 1e-6, 1e7]))
def test_tabu_search_is_safe_and_finds_the_best_small_plan(seed, is_weighted, unit):
    rng = np.random.default_rng(seed)
    wage, seen, odds = rng.uniform(1, 5, 5), rng.uniform(1, 9, (30, 10)), rng.integers(1, 4 if is_weighted else 2, 30)

    def is_feasible(plan):
        return plan[0] + plan[1] == 3 and 5 * (odds @ (seen.reshape(30, 2, 5) @ plan < 30).any(axis=1)) <= odds.sum()

    least = min(wage @ plan for plan in product(range(4), repeat=5) if is_feasible(plan))
    result, points = searched(CREWS, 5, {"wage": wage, "seen": seen * unit, "odds": odds, "unit": unit})
    assert all(map(is_feasible, points))
    assert min(wage @ point for point in points) == pytest.approx(least) == result.objective

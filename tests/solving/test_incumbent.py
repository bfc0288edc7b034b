"""The incumbent only improves, in whatever order it is told things."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ccdsl.solving.incumbent import Incumbent


def answer(value, passed=True, advantage=0.0):
    exact = {"worst_value": value, "is_estimate": False, "rounding": 0.0, "gain_from_tolerances": 1e-6}
    return SimpleNamespace(value=value, passed=passed, advantage=advantage, **exact)


@given(st.lists(st.tuples(st.floats(10, 20), st.booleans(), st.floats(0, 9)), min_size=1))
def test_it_keeps_the_best_checked_point_and_the_highest_bound(news):
    incumbent = Incumbent(has_objective=True, gap=None)
    for value, passed, bound in news:
        incumbent.offer(answer(value, passed))
        incumbent.raise_bound(bound)
    passing = [value for value, passed, _ in news if passed]
    assert incumbent.bound == max(bound for *_, bound in news)
    assert incumbent.value == min(passing, default=np.inf)
    assert incumbent.status == ("feasible" if passing else "unverified")
    assert incumbent.answer.value == min(passing, default=news[-1][0])


def test_a_statistical_bound_never_makes_it_optimal():
    incumbent = Incumbent(has_objective=True, gap=0.01)
    incumbent.offer(answer(10.0))
    incumbent.raise_statistical_bound(10.0)
    assert incumbent.status == "feasible"
    incumbent.raise_bound(9.95)
    assert incumbent.status == "optimal"


def test_a_proof_of_infeasibility_outranks_a_failed_point_and_gives_way_to_a_checked_one():
    incumbent = Incumbent(has_objective=True, gap=None)
    incumbent.offer(answer(1.0, passed=False))
    incumbent.raise_bound(3.0)
    incumbent.record("infeasible", "why")
    assert (incumbent.status, incumbent.reason, incumbent.answer) == ("infeasible", "why", None)
    incumbent.offer(answer(3.0))
    assert (incumbent.status, incumbent.reason, incumbent.bound) == ("feasible", "", -np.inf)


def test_an_exact_optimum_wins_a_tie_but_never_hides_a_point_that_refutes_it():
    incumbent = Incumbent(has_objective=True, gap=None)
    incumbent.offer(answer(30.0))
    incumbent.offer(tie := answer(30.0 + 1e-8, advantage=100.0))
    assert incumbent.answer is tie
    incumbent.raise_bound(60.0)
    incumbent.offer(answer(60.0, advantage=100.0))  # so large when the objective's terms cancel
    assert (incumbent.status, incumbent.answer, incumbent.bound) == ("feasible", tie, -np.inf)

"""The decomposition of an event with recourse, against one linear program for each set of outcomes that may fail."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ccdsl
from ccdsl.algorithms import decomposition

OUTCOMES = 7

# Depots are stocked now, and send to towns once the need and the spoilage are known. Some goods are lost on the way.
RELIEF = """
set Depot = 1..3  set Town = 1..2  param unit = 1  param seen[1..7, 1..5] = 1
param price[Depot] = 1  param arrives[Depot, Town] = 1  param most = 1  param room = 1
random w[1..5] ~ empirical(seen)
var stock[Depot] >= 0, <= room
var sent[Depot, Town] >= 0, <= most, recourse
var kept[Depot] >= 0, recourse
minimize cost: sum(price[d] * stock[d] for d in Depot)
chance served: P(
      all(sum(sent[d, t] for t in Town) + kept[d] <= SPOILED stock[d] for d in Depot)
  and kept[1] + kept[2] == sent[3, 1]
  and all(1000 * sum(arrives[d, t] * sent[d, t] for d in Depot) >= 1000 * unit * w[t] for t in Town)
) >= 0.7
"""


def cheapest(seen, price, arrives, most, room):
    """With recourse in all these outcomes."""
    count = len(seen)
    out = np.hstack([np.kron(np.eye(3), np.ones(2)), np.eye(3)])
    into = np.hstack([np.hstack([-np.diag(row) for row in arrives]), np.zeros((2, 3))])
    stocks = np.vstack([np.vstack([-np.diag(row[2:]), np.zeros((2, 3))]) for row in seen])
    rows = np.hstack([stocks, np.kron(np.eye(count), np.vstack([out, into]))])
    sides = np.hstack([np.zeros((count, 3)), -seen[:, :2]]).ravel()
    ties = np.hstack([np.zeros((count, 3)), np.kron(np.eye(count), [0, 0, 0, 0, -1, 0, 1, 1, 0])])
    bounds = [(0, room)] * 3 + ([(0, most)] * 6 + [(0, None)] * 3) * count
    found = linprog(np.pad(price, (0, 9 * count)), rows, sides, ties, np.zeros(count), bounds)
    return {0: found.fun, 2: np.inf}[found.status]


def solved(text, params):
    with pytest.MonkeyPatch.context() as patch:
        runs, completed = [], decomposition._completed
        patch.setattr("ccdsl.solving.methods.finite._FEW_COPIES", 1)
        patch.setattr(decomposition, "_completed", lambda *given: runs.append(1) or completed(*given))
        result = ccdsl.solve(text, params=params)
    assert runs
    return result


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1.0, 1e-5, 1e6]))
def test_decomposition_finds_the_optimum_that_enumeration_does(seed, spoils, unit):
    rng = np.random.default_rng(seed)
    seen = np.hstack([rng.uniform(2, 12, (OUTCOMES, 2)), rng.uniform(0.5 if spoils else 1, 1, (OUTCOMES, 3))])
    data = {"price": rng.uniform(1, 4, 3), "arrives": rng.uniform(0.3, 1, (3, 2))}
    most, room = rng.uniform(3, 12), rng.uniform(8, 40)
    optimum = min(cheapest(seen[list(kept)], *data.values(), most, room) for kept in combinations(range(OUTCOMES), 5))
    params = {"seen": seen, "most": most * unit, "room": room * unit, "unit": unit, **data}
    result = solved(RELIEF.replace("SPOILED", "w[2 + d] *" * spoils), params)
    if optimum == np.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum * unit, rel=1e-5))


SALES = """
param seen[k in 1..10] = 10 * k  random water ~ empirical(seen)
var promised[1..2] >= 0  var piped[1..2] >= 0, recourse
maximize 3 * promised[1] + 2 * promised[2] + EXTRA
chance kept: P(sum(piped) <= water and piped[1] <= 12 and all(piped[i] >= promised[i] for i in 1..2)) >= 0.8
"""


def test_a_master_that_is_unbounded_without_cuts():
    result = solved(SALES.replace("EXTRA", "0"), {})
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 * 12 + 2 * 18))


def test_a_model_that_is_unbounded_with_them():
    assert solved("var free >= 0" + SALES.replace("EXTRA", "free"), {}).status == "unbounded"

"""Constraint and column generation, against cvxpy on the whole problem."""

from statistics import NormalDist

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccdsl
from ccdsl.algorithms import generation
from ccdsl.program.elimination import Elimination

Z = NormalDist().inv_cdf(0.95)
UNITS = st.sampled_from([1.0, 1e-4, 1e5])


def solved(text, params):
    """The result, and whether generation gave it."""
    outcomes = []

    def recorded(*arguments):
        outcomes.append(generation.solve_by_generation(*arguments))
        return outcomes[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(generation, "_LARGE", 1)
        patch.setattr("ccdsl.solving.session.solve_by_generation", recorded)
        return ccdsl.solve(text, params=params), any(outcomes)


# A ring of pipes. Its balances add up to one redundant equation for each leak, and node 1 fixes the pressure.
RING = """
param n = 60  param unit = 1  set Node = 1..n  set Pump = 1..4  set Leak = 1..3
param conductance[Node] = 1  param use[Node] = 1  param limit[Node] = 1  param price[Pump] = 1
random leak[Leak] ~ normal(mean = 0, sd = 1)
var pumped[Pump] >= 0  var share[Pump] >= 0  var head[Node]  var response[Node, Leak]
let flow[i in Node] = conductance[i] * (head[i] - head[if i == n then 1 else i + 1])
let swing[i in Node, k in Leak] = conductance[i] * (response[i, k] - response[if i == n then 1 else i + 1, k])
minimize cost: sum(price[p] * pumped[p] + unit * share[p]^2 for p in Pump)
constraint datum: head[1] == 0 and all(response[1, k] == 0 for k in Leak)
constraint balance[i in Node]:
    flow[i] - flow[if i == 1 then n else i - 1] + use[i] == sum(pumped[p] for p in Pump if 15 * p == i)
constraint shift[i in Node, k in Leak]: swing[i, k] - swing[if i == 1 then n else i - 1, k]
    == unit * (sum(share[p] for p in Pump if 15 * p == i) - (if i == 17 * k then 1 else 0))
chance forward[i in Node]: P(flow[i] + sum(swing[i, k] * leak[k] for k in Leak) <= limit[i]) >= 0.95
chance backward[i in Node]: P(flow[i] + sum(swing[i, k] * leak[k] for k in Leak) >= -limit[i]) >= 0.95
"""


def ring_by_cvxpy(conductance, use, limit, price):
    difference = np.eye(60) - np.roll(np.eye(60), 1, axis=1)
    pumps, leaks = np.eye(60)[:, 14::15], np.eye(60)[:, [16, 33, 50]]
    pumped, share = cp.Variable(4, nonneg=True), cp.Variable((4, 1), nonneg=True)
    flow, swing = (conductance[:, None] * difference @ cp.Variable(shape) for shape in (60, (60, 3)))
    balance = difference.T @ flow + use == pumps @ pumped
    constraints = [balance, difference.T @ swing == pumps @ share @ np.ones((1, 3)) - leaks]
    constraints.append(cp.abs(flow) + Z * cp.norm(swing, axis=1) <= limit)
    problem = cp.Problem(cp.Minimize(price @ pumped + cp.sum_squares(share)), constraints)
    return problem.solve(solver=cp.CLARABEL), balance.dual_value


@settings(max_examples=6)
@given(st.integers(0, 10**6), UNITS)
def test_generated_constraints_give_the_whole_optimum_and_its_duals(seed, unit):
    rng = np.random.default_rng(seed)
    conductance, use, limit, price = (
        rng.uniform(*ends) for ends in ((1, 9, 60), (0.5, 1.5, 60), (14, 24, 60), (1, 5, 4))
    )
    optimum, duals = ring_by_cvxpy(conductance, use, limit, price)
    params = {"conductance": conductance, "use": use * unit, "limit": limit * unit, "price": price, "unit": unit}
    result, was_generated = solved(RING, params)
    assert (result.status, was_generated) == ("optimal", True)
    assert result.objective == pytest.approx(optimum * unit, rel=1e-6)
    assert np.abs(list(result.duals["balance"].values())) == pytest.approx(np.abs(duals), rel=1e-3)


@pytest.mark.slow
def test_a_network_that_is_too_narrow_is_infeasible():
    assert solved(RING, {"limit": np.full(60, 5.0)})[0].status == "infeasible"


def test_equalities_that_leave_a_level_free_eliminate_nothing():
    text = RING.replace("head[1] == 0 and all(response[1, k] == 0 for k in Leak)", "sum(share) <= 2")
    with pytest.MonkeyPatch.context() as patch:
        found = []
        patch.setattr(Elimination, "of", lambda program, of=Elimination.of: found.append(of(program)) or found[-1])
        result, _ = solved(text, {"limit": np.full(60, 15.0)})
    assert found == [None] * len(found) != []
    assert result.objective == pytest.approx(ring_by_cvxpy(np.ones(60), np.ones(60), np.full(60, 15), np.ones(4))[0])


BLEND = """
set Ore = 1..500  param price[Ore] = 1  param grade[Ore] = 1  param cov[Ore, Ore] = 1  param wanted = 1
random metal[Ore] ~ mvnormal(mean = grade, cov = cov)
var share[Ore] >= 0
minimize cost: sum(price[i] * share[i] for i in Ore)
constraint whole: sum(share) == 1
chance rich: P(sum(metal[i] * share[i] for i in Ore) >= wanted) >= 0.95
"""


@settings(max_examples=3)
@given(st.integers(0, 10**6), UNITS)
def test_generated_columns_give_the_whole_optimum(seed, unit):
    rng = np.random.default_rng(seed)
    grade, seams, own = rng.uniform(20, 60, 500), rng.normal(1, 2, (500, 4)), rng.uniform(2, 8, 500)
    price, share = grade * rng.uniform(0.6, 1.4, 500), cp.Variable(500, nonneg=True)
    spread = cp.norm(cp.hstack([seams.T @ share, cp.multiply(own, share)]))
    optimum = cp.Problem(cp.Minimize(price @ share), [cp.sum(share) == 1, grade @ share - Z * spread >= 45]).solve()
    cov = (seams @ seams.T + np.diag(own**2)) * unit**2
    result, was_generated = solved(BLEND, {"price": price, "grade": grade * unit, "cov": cov, "wanted": 45 * unit})
    assert (result.status, was_generated) == ("optimal", True)
    assert result.objective == pytest.approx(optimum, rel=1e-6)

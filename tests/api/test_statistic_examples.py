"""The bundled models with statistics, each against a calculation that does not use ccdsl."""

import re
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.resources import bundled

MODELS = bundled("models")


def optimum(name, **params):
    result = ccdsl.solve(MODELS / f"{name}.ccm", params=params)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("service", [0.85, 0.4])
def test_the_newsvendor_orders_the_most_that_any_of_its_three_reasons_asks(service):
    demand, orders = stats.gamma(16, scale=180 / 16), np.arange(150, 260, 1e-3)
    sold = 180 * stats.gamma.cdf(orders, 17, scale=180 / 16) + orders * demand.sf(orders)
    profits = np.where((demand.cdf(orders) >= service) & (sold >= 0.97 * 180), 2.6 * sold - 1.3 * orders, -np.inf)
    result = optimum("newsvendor", service=service)
    assert result["order"] == pytest.approx(orders[profits.argmax()], abs=2e-3)
    assert result.objective == pytest.approx(profits.max(), abs=2e-3)


def test_the_endowment_weighs_its_two_worst_years():
    table = (MODELS / "mean_cvar.ccm").read_text().partition("# returns in percent")[2].partition("]]")[0]
    past, share = np.array(re.findall(r"-?\d+\.\d", table), float).reshape(20, 5), cp.Variable(5, bounds=[0, 0.6])
    utility = past.mean(axis=0) @ share - 0.15 * cp.sum_largest(-past @ share, 2) / 2
    best = cp.Problem(cp.Maximize(utility), [cp.sum(share) == 1]).solve()
    assert optimum("mean_cvar").objective == pytest.approx(best, rel=1e-6)


def test_the_power_plan_is_the_best_under_dispatch_in_merit_order():
    years = [(80, 0.42, 0.2), (84, 0.22, 0.15), (95, 0.36, 0.3), (100, 0.15, 0.1), (112, 0.31, 0.2), (125, 0.19, 0.05)]
    capacity = cp.Variable(3, nonneg=True)
    cost = capacity @ [95, 70, 28]
    for (peak, wind, odds), (hours, shape) in product(years, [(3650, 0.55), (4380, 0.8), (730, 1)]):
        left = shape * peak - cp.cumsum(cp.multiply([wind, 1, 1], capacity))
        cost += odds * hours / 1000 * cp.pos(left) @ np.diff([0, 62, 150, 900])
    assert optimum("power_plan").objective == pytest.approx(cp.Problem(cp.Minimize(cost)).solve(), rel=1e-6)


def test_the_greenhouse_has_the_cost_of_its_means_and_variances():
    hours, planned, feedback = np.arange(1, 9), cp.Variable(8), cp.Variable((8, 8), bounds=[0, 5])
    memory = np.tril(0.7 ** np.subtract.outer(hours, hours).astype(float))
    air = 16 * 0.7**hours + memory @ (0.3 * (8 - 3 * np.sin(hours / 3)) + 0.25 * planned)
    heat_noise = -0.6 * cp.multiply(np.tri(8, k=-1), feedback)
    air_noise = memory @ (0.6 * np.eye(8) + 0.25 * heat_noise)
    cost = sum(
        weight * cp.sum_squares(x) for weight, x in [(1, air - 15), (1, air_noise), (0.02, planned), (0.02, heat_noise)]
    )
    limits = [
        air - stats.norm.ppf(0.95) * cp.norm(air_noise, axis=1) >= 13.5,
        (planned + stats.norm.ppf(0.99) * cp.norm(heat_noise, axis=1))[1:] <= 13.5,
    ]
    assert optimum("greenhouse").objective == pytest.approx(cp.Problem(cp.Minimize(cost), limits).solve(), rel=1e-5)

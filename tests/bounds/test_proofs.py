"""What a user gets from the proofs."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ccdsl

MODELS = Path(__file__).parents[2] / "models"
STOCKS = """
set Shop = 1..3
param average[Shop] = [3, 6, 11]
param cost[Shop] = [5, 2, 3]
random demand[s in Shop] ~ poisson(mean = average[s])
var stock[Shop] >= 0, <= {most}
var spare >= 0
minimize sum(cost[s] * stock[s] for s in Shop) + spare
constraint unrelated: spare + 2 * stock[1] <= 500
constraint shelf: sum(stock[s] for s in Shop) <= {shelf}
chance served: P(all(demand[s] <= stock[s] for s in Shop)) >= 0.9
"""


def cheapest_stocks(most, shelf):
    stocks = np.array(list(itertools.product(range(most + 1), repeat=3)))
    fits = (stats.poisson([3, 6, 11]).cdf(stocks).prod(axis=1) >= 0.9) & (stocks.sum(axis=1) <= shelf)
    return (stocks[fits] @ [5, 2, 3]).min() if fits.any() else None


@pytest.mark.parametrize(("most", "shelf"), [(25, 99), (15, 99), (25, 34)])
def test_demands_with_atoms_are_solved_to_optimality(solve, most, shelf):
    result = solve(STOCKS.format(most=most, shelf=shelf))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cheapest_stocks(most, shelf))


def test_rows_that_hold_alone_but_not_together_are_infeasible(solve, monkeypatch):
    monkeypatch.setattr("ccdsl.solving.session.PROOF_CAP", 600)  # a search cut short leaves `unrelated` in
    assert cheapest_stocks(25, 31) is None
    assert stats.poisson([3, 6, 11]).ppf(0.9).sum() <= 31
    result = solve(STOCKS.format(most=25, shelf=31))
    assert result.status == "infeasible"
    assert "`shelf` and `served` cannot hold together" in result.message
    assert "unrelated" not in result.message


@pytest.mark.parametrize(("model", "optimum"), [("fertilizer", 6.448980), ("steel", 28.51628), ("refinery", 773.486)])
def test_bundled_models_are_proved(model, optimum):
    result = ccdsl.solve(MODELS / f"{model}.ccm", time_limit=600)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-5)


def test_an_approximation_keeps_its_answer_and_gets_the_bound_of_each_row_alone():
    result = ccdsl.solve(MODELS / "refinery.ccm", method="exact(split = equal, combine = union)")
    assert (result.objective, result.bound) == pytest.approx((771.752, 775.865), rel=1e-5)


def test_heavy_components_bound_a_mixture_row(solve):
    distribution = "mixture(weights = [0.8, 0.2], components = [normal(mean = 0, sd = 1), normal(mean = -3, sd = 1)])"
    text = f"random a ~ {distribution} random b ~ normal(mean = 0, sd = 1) var u var x >= 1, <= 2 minimize u"
    text += " chance c: P(a * x + b <= u) >= 0.9"
    assert solve(text, method="chebyshev").bound == pytest.approx(np.sqrt(2) * stats.norm.isf(0.1 / 0.8), rel=1e-6)

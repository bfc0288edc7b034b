"""Risk allocation, mixtures and tuning, against answers found by other means."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import ccdsl
from ccdsl.resources import bundled

STOCKS = """
set Site = 1..3
param cost[Site] = [1, 4, 20]
random demand[s in Site] ~ DISTRIBUTION
var stock[Site] >= 0LIMIT
minimize sum(cost[s] * stock[s] for s in Site)
chance served: P(all(demand[s] <= stock[s] for s in Site)) >= 0.9
"""
COSTS = np.array([1, 4, 20])


def stocks(distribution, limit=""):
    return STOCKS.replace("DISTRIBUTION", distribution).replace("LIMIT", limit)


def best_stocks(distribution, most=None):
    level = {"type": "ineq", "fun": lambda stock: distribution.logcdf(stock).sum() - np.log(0.9)}
    start, bounds = np.full(3, distribution.ppf(0.98)), [(0, None), (0, None), (0, most)]
    return optimize.minimize(lambda stock: COSTS @ stock, start, bounds=bounds, constraints=level, tol=1e-12).fun


@pytest.mark.parametrize(
    ("written", "distribution"),
    [("normal(mean = 10, sd = 3)", stats.norm(10, 3)), ("gamma(shape = 2, scale = 5)", stats.gamma(2, 0, 5))],
)
def test_the_optimal_allocation_reaches_the_true_optimum_and_favours_the_costly_inequality(written, distribution):
    result = ccdsl.solve(stocks(written), method="exact")
    assert result.objective == pytest.approx(best_stocks(distribution), rel=2e-5)
    risks = list(dict(result.chance[0].shares).values())
    assert risks == sorted(risks)
    assert np.prod(1 - np.array(risks)) == pytest.approx(0.9)


def test_an_allocation_is_found_where_the_equal_one_is_infeasible():
    text = stocks("normal(mean = 10, sd = 3)") + "constraint capacity: stock[3] <= 14"
    assert ccdsl.solve(text, method="exact(split = equal)").status != "infeasible"
    assert ccdsl.solve(text, method="chernoff(split = equal)").status == "unknown"
    assert ccdsl.solve(text).objective == pytest.approx(best_stocks(stats.norm(10, 3), 14), rel=1e-4)


def test_the_allocation_between_atoms_matches_enumeration():
    distribution = stats.poisson(6)
    counts = np.array(list(itertools.product(range(8, 22), repeat=3)))
    best = (counts @ COSTS)[distribution.cdf(counts).prod(axis=1) >= 0.9].min()
    assert ccdsl.solve(stocks("poisson(6)"), method="exact").objective == pytest.approx(best)


def test_the_allocation_moves_with_integer_variables():
    distribution = stats.norm(10, 3)
    counts = np.array(list(itertools.product(range(13, 25), repeat=3)))
    best = (counts @ COSTS)[distribution.cdf(counts).prod(axis=1) >= 0.9].min()
    assert ccdsl.solve(stocks("normal(mean = 10, sd = 3)", ", integer"), method="exact").objective == best


def test_the_product_loses_less_than_bonferroni():
    union, product = (
        ccdsl.solve(stocks("normal(mean = 10, sd = 3)"), method=f"exact(split = equal, combine = {combine})")
        for combine in ("union", "product")
    )
    assert union.objective == pytest.approx(25 * stats.norm(10, 3).ppf(1 - 0.1 / 3))
    assert product.objective == pytest.approx(25 * stats.norm(10, 3).ppf(0.9 ** (1 / 3)))


def test_the_optimal_allocation_beats_the_published_alternation():
    """Peng's table 3 has 765.69 for Chernoff's bound, close to the equal split."""
    path = bundled("models") / "refinery.ccm"
    results = {
        split: ccdsl.solve(path, method=f"chernoff(split = {split})") for split in ("equal", "sequential", "optimal")
    }
    assert results["equal"].objective < results["sequential"].objective < results["optimal"].objective + 1e-3
    assert results["optimal"].objective > 766.1


SKEWED = """
set I = 1..SIZE
random a[i in I] ~ mixture(
  weights = [0.9, 0.1], components = [normal(mean = 1, sd = 0.1), normal(mean = 1 + i / 4, sd = 0.4)])
var x[I] >= 0
maximize sum((1 + i / 10) * x[i] for i in I)
chance fits: P(sum(a[i] * x[i] for i in I) <= 10) >= 0.95
"""


def test_a_mixture_reaches_the_optimum_of_a_scan():
    def most(part):
        x = np.array([part, 1 - part])
        picks = np.array(list(itertools.product([0, 1], repeat=2)))
        weights, means = np.where(picks, 0.1, 0.9).prod(axis=1), (1 + picks * np.array([0.25, 0.5])) @ x
        sds = np.sqrt(np.where(picks, 0.16, 0.01) @ x**2)
        return 10 * (x @ [1.1, 1.2]) / optimize.brentq(lambda q: weights @ stats.norm.sf(q, means, sds) - 0.05, 0, 9)

    result = ccdsl.solve(SKEWED.replace("SIZE", "2"), method="exact")
    assert result.objective == pytest.approx(max(map(most, np.linspace(0, 1, 401))), rel=1e-5)
    assert (result.chance[0].guarantee, result.chance[0].checked_by) == ("exact", "closed form")


def test_dropping_light_combinations_gives_up_the_guarantee():
    result = ccdsl.solve(SKEWED.replace("SIZE", "3"), method="exact(drop = 0.02)")
    assert result.chance[0].guarantee == "none"
    assert "4 combinations lighter than 0.02" in result.chance[0].summary
    assert result.chance[0].verdict == ("met" if result.chance[0].probability > 0.95 - 1e-6 else "violated")


def test_too_many_combinations_are_refused_with_the_limit():
    with pytest.raises(ccdsl.InputError, match="limit of 4,096"):
        ccdsl.solve(SKEWED.replace("SIZE", "13"), method="exact")


def test_a_fitted_mixture_is_solved_and_reported_as_fitted():
    rng = np.random.default_rng(0)
    seen = np.where(rng.random(1500) < 0.8, rng.normal(10, 1, 1500), rng.normal(20, 2, 1500))
    text = """
    set Seen = 1..1500
    param seen[n in Seen] = 0
    random demand ~ fit(seen, family = mixture)
    var order
    minimize order
    chance enough: P(demand <= order) >= 0.9
    """
    result = ccdsl.solve(text, params={"seen": seen})
    assert result.objective == pytest.approx(20, abs=0.5)
    assert any("fitted" in note for note in result.notes)


@pytest.mark.parametrize("method", ["chebyshev(tune = true)", "chernoff(tune = true)", "ray(order = 1, tune = true)"])
def test_tuning_lands_on_the_level_of_every_entry(method):
    text = """
    set Site = 1..2
    param level[Site] = [0.8, 0.99]
    random a[Site] ~ normal(mean = 10, sd = 3)
    random b[Site] ~ normal(mean = 5, sd = 4)
    var stock[Site]
    minimize stock[1] + stock[2]
    chance served[s in Site]: P(a[s] + b[s] <= stock[s]) >= level[s]
    """
    result = ccdsl.solve(text, method=method)
    assert [entry.probability for entry in result.chance] == pytest.approx([0.8, 0.99], abs=1.5e-3)
    assert {(entry.guarantee, entry.verdict) for entry in result.chance} == {("none", "met")}


def test_tuning_takes_back_what_bonferroni_loses():
    path = bundled("models") / "reservoir.ccm"
    result = ccdsl.solve(path, method="exact(split = optimal, combine = union, tune = true)")
    assert result.chance[0].verdict == "met"
    assert result.chance[0].probability == pytest.approx(0.9, abs=1e-3)
    assert result.objective > 12_100

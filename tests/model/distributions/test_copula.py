"""Copulas, from the text of a model to a proved answer."""

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.model.distributions import ScoreConverter, make_distribution

DATA = (
    "set S = {a, b} param k[S] = [3, 9] param R[S, S] = [[1, 0.7], [0.7, 1]] var x[S] >= 0 minimize x[a] + 2 * x[b]\n"
)
GAMMAS = "gamma(shape = k, scale = 2)"
BOTH = "all(w[s] <= x[s] for s in S)"


def model(distribution, event=BOTH, index="S"):
    return f"{DATA}random w[{index}] ~ {distribution}\nchance c: P({event}) >= 0.9"


def make(name, **arguments):
    return make_distribution(name, arguments, 1)


@pytest.mark.parametrize("df", [np.inf, 3])
@pytest.mark.parametrize(
    "marginal",
    [
        make("gamma", shape=0.3, scale=1e-6),
        make("triangular", low=0, mode=1, high=5),
        make("poisson", mean=300),
        make("discrete", values=np.arange(5000) / 7),
        make("mixture", weights=[0.6, 0.4], components=[make("discrete", values=[0]), make("uniform", low=3, high=4)]),
    ],
    ids=lambda marginal: marginal.name,
)
def test_the_table_gives_the_quantiles(marginal, df):
    risks = np.append(np.random.default_rng(0).uniform(0, 0.999, 1500), [1e-7, 1e-12])
    converted = ScoreConverter(marginal, df)(stats.t.isf(risks, df))
    np.testing.assert_allclose(converted, marginal.upper_quantile(risks[:, None])[:, 0], rtol=1e-6)


@pytest.mark.parametrize(
    "marginals",
    [
        GAMMAS,
        "[uniform(0, 1), gamma(shape = 9, scale = 2)]",
        "[gamma(shape = k[s], scale = 2) for s in S]",
        f"{{a: poisson(2), else: {GAMMAS}}}",
        f"{{b: {GAMMAS}, a: empirical([1, 2, 4])}}",
    ],
)
def test_each_way_to_give_the_marginals_reaches_the_right_entry(marginals):
    result = ccdsl.solve(model(f"copula({marginals}, R, df = 4)", "w[b] <= x[b]") + " constraint m: x[a] >= E(w[b])")
    assert result.variables["x"] == pytest.approx({"a": 18, "b": stats.gamma(9, scale=2).ppf(0.9)})


@pytest.mark.parametrize("df", [np.inf, 3])
def test_the_check_integrates_both_sides_and_atoms(df):
    text = model(f"copula([poisson(4), gumbel(5, 2)], R, {df})", "2 <= w[a] <= x[a] and w[b] >= x[b]")
    [finding] = ccdsl.verify_plan(text, {"x": {"a": 7, "b": 3}}).chance
    low, high = stats.t.ppf([[stats.poisson(4).cdf(1), stats.gumbel_r(5, 2).cdf(3)], [stats.poisson(4).cdf(7), 1]], df)
    scores = stats.multivariate_t(shape=[[1, 0.7], [0.7, 1]], df=df)
    assert finding.checked_by == "numerical integration"
    accuracy = {} if df == np.inf else {"maxpts": 20_000, "random_state": 0}
    assert finding.probability == pytest.approx(scores.cdf(high, lower_limit=low, **accuracy), abs=1e-4)


@pytest.mark.parametrize(
    ("text", "method", "says"),
    [
        (model(f"copula({GAMMAS}, R)", "w[a] + w[b] <= x[a]"), "chebyshev", "covariance of `w.a.`.* is not known"),
        (model(f"copula({GAMMAS}, R)", "w[a] + w[b] <= x[a]"), "convolution", "not independent"),
        (model(f"copula({GAMMAS}, [[1, 0], [0, 1]], 3)"), "exact(combine = product)", "not independent"),
        (model("copula(gamma(shape = k[s], scale = 2), R)", index="s in S"), None, "index without a name"),
        (model("copula(mvnormal(k, R), R)"), None, "one-dimensional"),
        (model("copula([uniform(0, 1)], R)"), None, "needs 2 values"),
        (model("copula(moments(mean = 0, sd = 1), R)"), None, "fully known"),
    ],
)
def test_refusals(text, method, says):
    with pytest.raises(ccdsl.InputError, match=says):
        ccdsl.solve(text, method)


def test_an_atom_that_takes_the_whole_risk_is_passed_over():
    result = ccdsl.solve(model("copula([discrete([0, 50], [0.9, 0.1]), logistic(0, 1)], R)"), "exact", gap=0.9)
    assert result.chance[0].verdict == "met"
    assert result.objective <= 50 + 2 * stats.logistic.ppf(0.9) + 1e-2


def test_a_local_optimum_is_not_called_optimal():
    """Covering the rare upper mode of one entry or the other gives two local optima."""
    modes = "mixture([0.93, 0.07], [uniform(0, 1), uniform(15, 16)])"
    result = ccdsl.solve(model(f"copula({modes}, [[1, 0.1], [0.1, 1]])"), gap=0.005)
    grid = np.concatenate([np.linspace(0.9, 1, 41), np.linspace(15, 16, 101)])
    scores = stats.norm.ppf(np.interp(grid, [0, 1, 15, 16], [0, 0.93, 0.93, 1 - 1e-12]))
    factors, weights = np.polynomial.hermite_e.hermegauss(30)
    given = stats.norm.cdf((scores[:, None] - np.sqrt(0.1) * factors) / np.sqrt(0.9))
    best = (grid[:, None] + 2 * grid)[(given * weights / weights.sum()) @ given.T >= 0.9].min()
    assert result.status == "optimal"
    assert result.bound <= best == pytest.approx(result.objective, abs=0.05)

"""`fit` for the one-dimensional families, against the likelihoods of scipy.stats."""

import numpy as np
import pytest
from scipy import stats

from ccdsl.model.distributions import DistributionError, make_distribution

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:ccdsl")
SCALABLE = {
    "uniform": (stats.uniform(2, 3), {}),
    "exponential": (stats.expon(), {"floc": 0}),
    "gamma": (stats.gamma(0.4), {"floc": 0}),
    "weibull": (stats.weibull_min(9), {"floc": 0}),
    "rayleigh": (stats.rayleigh(), {"floc": 0}),
    "pareto": (stats.pareto(2), {"floc": 0}),
    "laplace": (stats.laplace(3), {}),
    "logistic": (stats.logistic(30), {}),
    "cauchy": (stats.cauchy(), {}),
    "student_t": (stats.t(3, 3), {}),
    "gumbel": (stats.gumbel_r(3), {}),
    "gev": (stats.genextreme(-0.3, 3), {}),
}
UNSCALED = {
    "beta": (stats.beta(0.6, 30), {"floc": 0, "fscale": 1}),
    "chi_square": (stats.chi2(3), {"floc": 0, "fscale": 1}),
}
RISKS = np.array([[0.01], [0.5], [0.9]])


def fit(table, family, **arguments):
    table = np.reshape(table, (len(table), -1))
    return make_distribution("fit", {"table": table, "family": family, **arguments}, table.shape[1])


@pytest.mark.parametrize("family", SCALABLE | UNSCALED)
def test_the_estimate_is_that_of_scipy_in_any_unit(family):
    truth, fixed = (SCALABLE | UNSCALED)[family]
    values = truth.rvs(81, random_state=1)
    expected = truth.dist.isf(RISKS, *truth.dist.fit(values, **fixed))
    for unit in (1, 1e-6, 1e9) if family in SCALABLE else (1,):
        np.testing.assert_allclose(fit(values * unit, family).upper_quantile(RISKS) / unit, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "truth"), [("triangular", stats.triang(0.3, 1, 4)), ("pert", stats.beta(2, 4, 1, 4))]
)
def test_a_range_and_a_mode_are_at_least_as_likely_as_the_true_ones(family, truth):
    values = truth.rvs(300, random_state=2)
    ours, step = fit(values, family), 1e-7
    density = (ours.cdf(values[:, None] + step) - ours.cdf(values[:, None] - step)) / (2 * step)
    assert 0 < np.log(density).sum() - truth.logpdf(values).sum() < 6


def test_counts_are_the_most_likely_on_a_grid():
    values = stats.binom(12, 0.6).rvs(60, random_state=3)
    trials = np.arange(values.max(), 200)[:, None]
    assert (
        fit(values, "binomial").n == trials[stats.binom.logpmf(values, trials, values.mean() / trials).sum(1).argmax()]
    )
    assert fit(values, "binomial", n=20).p == pytest.approx(values.mean() / 20)
    values, successes = stats.nbinom(2.5, 0.2).rvs(60, random_state=3), np.arange(1, 6, 0.002)[:, None]
    likelihoods = stats.nbinom.logpmf(values, successes, successes / (successes + values.mean())).sum(axis=1)
    assert fit(values, "negative_binomial").successes == pytest.approx(successes[likelihoods.argmax()], abs=0.002)
    assert fit([1, 2, 9], "geometric", counts="trials").p == pytest.approx(1 / 4)
    assert fit([1, 2, 9], "geometric", counts="failures").p == pytest.approx(1 / 5)


@pytest.mark.parametrize(("family", "truth"), [("gamma", stats.gamma(2)), ("bernoulli", stats.bernoulli(0.3))])
def test_columns_keep_their_dependence_also_with_ties(family, truth):
    correlation = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]])
    scores = stats.multivariate_normal(cov=correlation).rvs(4000, random_state=1)
    ours = fit(truth.ppf(stats.norm.cdf(scores)), family)
    np.testing.assert_allclose(ours.scores().factor @ ours.scores().factor.T, correlation, atol=0.06)
    assert "Gaussian copula" in ours.caveat


@pytest.mark.parametrize(
    ("family", "values", "says"),
    [
        ("weibull", [1, 0, 2], "positive.*observation 2 is 0"),
        ("poisson", [1, 2.5], "whole numbers"),
        ("geometric", [1, 2], "needs the argument `counts`"),
        ("gamma", [3, 3, 3], "all equal"),
        ("gev", [1, 2, 1, 2], "two values"),
        ("gev", [0, 8, 9, 9.5, 9.8, 9.9, 9.95, 10], "`xi` runs to -1"),
        ("cauchy", [1, 1, 1, 2, 5], "half"),
        ("student_t", [1] * 20 + [0, 5], "scale would be zero"),
        ("negative_binomial", [3, 4, 5], "not above their mean"),
        ("binomial", [0, 0, 9], "not under their mean"),
    ],
)
def test_refusals(family, values, says):
    with pytest.raises(DistributionError, match=says):
        fit(values, family)

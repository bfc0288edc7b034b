"""Multivariate and fitted distributions, and ambiguity sets."""

import numpy as np
import pytest
from scipy import stats

from ccdsl.model.distributions import make_distribution

COV = np.array([[0.2, 0.1, -0.05], [0.1, 0.3, 0.0], [-0.05, 0.0, 0.1]])
MEAN = np.array([1.0, 0.0, -1.0])
TABLE = np.random.default_rng(0).normal(size=(40, 3))
WEIGHTS = np.arange(40.0)
LOG_MEAN = np.exp(MEAN + np.diag(COV) / 2)


def distribution(name, size=3, **arguments):
    return make_distribution(name, arguments, size)


NORMAL = distribution("mvnormal", mean=MEAN, cov=COV)
MIXTURE = distribution("mixture", weights=[0.5, 0.5], components=[NORMAL, distribution("normal", mean=-MEAN, sd=1)])


@pytest.mark.parametrize(
    ("ours", "mean", "cov"),
    [
        (NORMAL, MEAN, COV),
        (distribution("mvt", df=10, loc=MEAN, shape=COV), MEAN, COV * 1.25),
        (distribution("mvlognormal", mu=MEAN, cov=COV), LOG_MEAN, np.outer(LOG_MEAN, LOG_MEAN) * np.expm1(COV)),
        (distribution("dirichlet", alpha=[2, 3, 5]), [0.2, 0.3, 0.5], stats.dirichlet([2, 3, 5]).cov()),
        (MIXTURE, np.zeros(3), (COV + np.eye(3)) / 2 + np.outer(MEAN, MEAN)),
        (
            distribution("empirical", table=TABLE, weights=WEIGHTS),
            np.average(TABLE, axis=0, weights=WEIGHTS),
            np.cov(TABLE.T, aweights=WEIGHTS, ddof=0),
        ),
        (distribution("fit", table=TABLE), TABLE.mean(axis=0), np.cov(TABLE.T)),
    ],
)
@pytest.mark.parametrize("entries", [[0, 1, 2], [2, 0]])
def test_moments_and_samples_of_any_entries(ours, mean, cov, entries):
    part, cov = ours.take(np.array(entries)), cov[np.ix_(entries, entries)]
    assert (part is ours) == (len(entries) == 3)
    factor = part.covariance_factor()
    np.testing.assert_allclose(part.mean(), np.array(mean)[entries], atol=1e-12)
    np.testing.assert_allclose(part.variance(), np.diag(cov))
    np.testing.assert_allclose(factor @ factor.T, cov, atol=1e-12)
    samples = part.draw(np.random.default_rng(0), 50_000)
    np.testing.assert_allclose(np.cov(samples.T), cov, atol=0.04 * cov.max())
    np.testing.assert_allclose((samples <= part.mean()).mean(axis=0), part.marginals().cdf(part.mean()), atol=0.01)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_singular_and_badly_scaled_covariances(rank):
    root = np.random.default_rng(rank).normal(size=(7, rank)) * np.array([1e-6, 1, 0, 1e6, 1e3, 1e-4, 1])[:, None]
    factor = distribution("mvnormal", 7, mean=0, cov=root @ root.T).covariance_factor()
    assert factor.shape == (7, rank)
    np.testing.assert_allclose(factor @ factor.T, root @ root.T, rtol=1e-9)


def test_only_a_shared_pick_is_one_normal_mixture():
    nested = distribution("mixture", weights=[0.2, 0.8], components=[NORMAL, MIXTURE])
    assert [weight for weight, _ in nested.normal_components()] == [0.2, 0.4, 0.4]
    separate = distribution(
        "mixture", weights=[0.5, 0.5], components=[distribution("normal", mean=m, sd=1) for m in (0, 5)]
    )
    assert separate.normal_components() is None
    assert len(separate.take(np.array([1])).normal_components()) == 2


def test_fitted_mixture_finds_its_components_at_a_small_scale():
    rng = np.random.default_rng(0)
    table = 1e-5 * np.concatenate([rng.normal(0, 1, 300), rng.normal(10, 1, 100)])
    fitted = distribution("fit", 1, table=table, family="mixture")
    assert sorted(weight for weight, _ in fitted.normal_components()) == pytest.approx([0.25, 0.75], abs=0.01)
    assert fitted.variance()[0] == pytest.approx(table.var(), rel=1e-3)
    assert "fitted to 400" in distribution("truncated", 1, law=fitted, low=0).caveat


def test_fitted_lognormal():
    fitted = distribution("fit", table=np.exp(TABLE), family="lognormal").take(np.array([1]))
    assert fitted.marginals().upper_quantile(np.array([0.5]))[0] == pytest.approx(np.exp(TABLE[:, 1].mean()))
    assert "fitted" in fitted.caveat


def test_ambiguity_sets_tell_only_what_is_known():
    samples, wasserstein = (
        distribution("samples", table=TABLE),
        distribution("wasserstein", table=TABLE, radius=0.1, norm="inf", low=-9),
    )
    apart, together = distribution("moments", mean=MEAN, variance=4), distribution("moments", mean=MEAN, cov=COV)
    bounded = distribution("bounded", mean=MEAN, low=-1, high=5, symmetric="true")
    for ambiguity_set in (samples, wasserstein, apart, together, bounded):
        assert not ambiguity_set.is_fully_known
        assert ambiguity_set.marginals() is None
        assert ambiguity_set.take(np.array([2, 0])).size == 2
    assert np.isnan([samples.mean(), wasserstein.mean()]).all()
    assert apart.independent and bounded.independent and not together.independent
    np.testing.assert_allclose(together.take(np.array([2, 0])).variance(), [0.1, 0.2])
    np.testing.assert_array_equal(bounded.support(), [[-1, -1, -1], [3, 1, -1]])

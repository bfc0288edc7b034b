"""Every property that a distribution claims holds numerically, for every distribution in the catalogue."""

import numpy as np
import pytest
from scipy import optimize, stats

from ccdsl.model.distributions import make_distribution, wasserstein_set
from ccdsl.model.distributions.catalogue import SIGNATURES


def make(name, **arguments):
    return make_distribution(name, arguments, 2)


TABLE = np.random.default_rng(0).normal(size=(40, 2))
COV = [[1.0, 0.5], [0.5, 2.0]]
NORMAL, SHIFTED = make("normal", mean=[0, 1], sd=[1, 2]), make("normal", mean=6, sd=[1, 0.5])
MVNORMAL = make("mvnormal", mean=[0, 1], cov=COV)
# Where a property depends on the arguments, the two entries lie on either side of it.
EXAMPLES = {
    "normal": [NORMAL],
    "uniform": [make("uniform", low=[0, -3], high=2)],
    "lognormal": [make("lognormal", mu=0, sigma=[0.2, 0.6])],
    "exponential": [make("exponential", mean=[1, 3])],
    "gamma": [make("gamma", shape=[0.5, 3], scale=2)],
    "beta": [make("beta", a=[0.7, 3], b=[0.7, 3]), make("beta", a=[1, 4], b=[5, 0.8])],
    "triangular": [make("triangular", low=0, mode=[1, 2], high=4)],
    "weibull": [make("weibull", shape=[0.8, 2], scale=3)],
    "laplace": [make("laplace", loc=1, scale=[1, 2])],
    "logistic": [make("logistic", loc=1, scale=[1, 2])],
    "cauchy": [make("cauchy", loc=1, scale=[1, 2])],
    "student_t": [make("student_t", df=[1.5, 9], loc=1)],
    "gumbel": [make("gumbel", loc=1, scale=[1, 2])],
    "gev": [make("gev", loc=1, scale=2, xi=xi) for xi in ([-1.2, -1], [-0.3, 0.1])],
    "pareto": [make("pareto", shape=[1.5, 9], scale=2)],
    "rayleigh": [make("rayleigh", scale=[1, 2])],
    "chi_square": [make("chi_square", df=[1, 4])],
    "pert": [make("pert", low=1, mode=[1, 3], high=5)],
    "negative_binomial": [make("negative_binomial", successes=[0.5, 3], p=0.4, counts="failures")],
    "geometric": [make("geometric", p=[0.3, 0.9], counts="trials")],
    "discrete_uniform": [make("discrete_uniform", low=[-2, 1], high=6)],
    "discrete": [make("discrete", values=[[1, 2, 3], [1, 2, 7.5]])],
    "bernoulli": [make("bernoulli", p=[0.5, 0.3])],
    "binomial": [make("binomial", n=7, p=[0.5, 0.3])],
    "poisson": [make("poisson", mean=[0.5, 8])],
    "mvnormal": [MVNORMAL],
    "mvlognormal": [make("mvlognormal", mu=0, cov=np.divide(COV, 10))],
    "mvt": [make("mvt", df=9, loc=[0, 1], shape=COV)],
    "dirichlet": [make("dirichlet", alpha=[2, 2]), make("dirichlet", alpha=[2, 5])],
    "copula": [
        make("copula", marginals=make("gamma", shape=[2, 5], scale=1), corr=[[1, 0.6], [0.6, 1]]),
        make("copula", marginals=make("uniform", low=0, high=[1, 2]), corr=np.eye(2)),
        make("copula", marginals=make("poisson", mean=[2, 9]), corr=np.eye(2), df=3),
    ],
    "truncated": [
        make("truncated", law=make(name, **arguments), low=[-3, 0], high=5)
        for name, arguments in [
            ("normal", {"mean": 1, "sd": 2}),
            ("laplace", {"loc": 1, "scale": 2}),
            ("cauchy", {"loc": 1, "scale": 1}),
            ("poisson", {"mean": 3}),
        ]
    ],
    "mixture": [
        make("mixture", weights=[0.3, 0.7], components=components)
        for components in ([NORMAL, SHIFTED], [NORMAL, make("poisson", mean=3)], [MVNORMAL, SHIFTED])
    ],
    "empirical": [make("empirical", table=TABLE)],
    "samples": [make("samples", table=TABLE, holdout=0.25)],
    "fit": [make("fit", table=TABLE), make("fit", table=np.exp(TABLE / 4), family="lognormal")],
    "moments": [make("moments", mean=1, sd=2), make("moments", mean=1, cov=COV)],
    "bounded": [make("bounded", mean=[2, 7], low=0, high=10, symmetric=word) for word in ("false", "true")],
    "wasserstein": [make("wasserstein", table=TABLE, radius=0.1)],
}
LEVELS = np.linspace(0.01, 0.99, 99)[:, None]


def those_that(claim):
    claiming = [example for examples in EXAMPLES.values() for example in examples if claim(example)]
    assert claiming
    return pytest.mark.parametrize("distribution", claiming, ids=lambda example: example.name)


def has_covariance(distribution):
    return np.isfinite(distribution.variance()).all() and distribution.covariance_factor() is not None


def samples_of(distribution):
    return distribution.draw(np.random.default_rng(0), 50_000)


def test_the_examples_cover_the_catalogue():
    assert EXAMPLES.keys() == SIGNATURES.keys()


@those_that(lambda example: example.is_fully_known)
def test_support_independence_and_atoms_show_in_samples(distribution):
    samples, (low, high) = samples_of(distribution), distribution.support()
    assert np.all((low <= samples) & (samples <= high))
    assert not distribution.independent or abs(stats.spearmanr(samples).statistic) < 0.02
    assert distribution.has_atoms == (len(np.unique(samples[:, 1])) < len(samples))
    assert not distribution.is_discrete or len(np.unique(samples)) < 100
    assert not distribution.marginals().is_whole or np.all(samples % 1 == 0)


@those_that(lambda example: example.is_fully_known and example.symmetric().any())
def test_symmetry(distribution):
    marginals = distribution.marginals()
    centres = (marginals.lower_quantile(LEVELS) + marginals.upper_quantile(LEVELS)) / 2
    assert np.ptp(centres, axis=0)[distribution.symmetric()].max() < 1e-9


@those_that(lambda example: example.log_concave().any())
def test_log_concavity(distribution):
    """By Prekopa's theorem, the probabilities of equal cells are then a log-concave sequence."""
    edges = np.linspace(distribution.lower_quantile(LEVELS[0]), distribution.upper_quantile(LEVELS[0]), 60)
    curvature = np.diff(np.log(np.diff(distribution.cdf(edges), axis=0)), 2, axis=0)
    assert distribution.independent
    assert curvature[:, distribution.log_concave()].max() < 1e-9


@those_that(lambda example: example.marginals() is example and example.conic_mgf() is not None)
@pytest.mark.parametrize("t", [-0.3, 0.02, 0.3])
def test_the_conic_form_is_the_log_mgf(distribution, t):
    mgf = distribution.conic_mgf()
    centred = sum(-shape * (np.log1p(-scale * t) + scale * t) for shape, scale in mgf.gamma_terms)
    if mgf.poisson_rate is not None:
        centred += mgf.poisson_rate * (np.expm1(t) - t)
    np.testing.assert_allclose(centred + t * distribution.mean(), distribution.log_mgf(np.full(2, t))[0])


@those_that(lambda example: example.marginals() is example and example.density_kink() is not None)
def test_the_density_changes_slope_at_its_kink(distribution):
    step = 1e-3
    density = np.diff(distribution.cdf(distribution.density_kink() + step * np.arange(-2, 3)[:, None]), axis=0) / step
    before, _, after = np.diff(density, axis=0) / step
    assert np.all(np.abs(after - before) > 0.1)


@those_that(lambda example: example.elliptical() is not None)
def test_a_combination_of_elliptical_entries_is_normal_or_student(distribution):
    elliptical, weights = distribution.elliptical(), np.array([1.0, -2.0])
    factor = np.diag(elliptical.factor) if elliptical.factor.ndim == 1 else elliptical.factor
    expected = stats.t(elliptical.df, weights @ elliptical.centre, np.linalg.norm(weights @ factor))
    assert stats.kstest(samples_of(distribution) @ weights, expected.cdf).statistic < 0.01


@those_that(lambda example: example.scores() is not None and not example.has_atoms)
def test_the_ranks_are_those_of_the_scores(distribution):
    """Kendall's tau is the same for every elliptical distribution with this correlation."""
    factor = distribution.scores().factor
    tau = stats.kendalltau(*samples_of(distribution).T).statistic
    assert tau == pytest.approx(2 / np.pi * np.arcsin(factor[0] @ factor[1]), abs=0.01)


@those_that(lambda example: example.take(np.array([1])).normal_components() is not None)
def test_normal_components_add_up_to_the_distribution(distribution):
    entry, points = distribution.take(np.array([1])), np.linspace(-3, 8, 12)[:, None]
    components = entry.normal_components()
    total = sum(
        weight * stats.norm.cdf(points, part.centre, np.linalg.norm(part.factor)) for weight, part in components
    )
    np.testing.assert_allclose(total, entry.marginals().cdf(points))
    assert distribution.is_mixture == (len(components) > 1)


@those_that(lambda example: example.normal_mixtures() is not None)
def test_normal_mixtures_add_up_to_the_distribution(distribution):
    mixtures, points = distribution.normal_mixtures(), np.linspace(-3, 8, 12)[:, None]
    total = np.sum(mixtures.weights * stats.norm.cdf(points[..., None], mixtures.means, mixtures.sds), axis=-1)
    np.testing.assert_allclose(total, distribution.cdf(points))


@those_that(lambda example: example.is_fully_known and has_covariance(example))
def test_the_greatest_covariance_of_one_distribution_is_its_covariance(distribution):
    factor, sampled = distribution.greatest_covariance_factor(), np.cov(samples_of(distribution).T)
    covariance = np.diag(factor**2) if factor.ndim == 1 else factor @ factor.T
    np.testing.assert_allclose(covariance, sampled, atol=0.06 * sampled.max())


def greatest_expectation(entry, function):
    """Over the members of a one-entry ambiguity set that lie on a fine grid, by a linear program."""
    (low, high), mean = np.ravel(entry.support()), entry.mean()[0]
    grid = np.linspace(low, high, 201)
    mirrored = list(np.eye(len(grid)) - np.eye(len(grid))[::-1]) if entry.symmetric()[0] else []
    equalities, targets = [np.ones(len(grid)), grid, *mirrored], [1, mean] + [0] * len(mirrored)
    return -optimize.linprog(-1.0 * function(grid), A_eq=equalities, b_eq=targets).fun


@those_that(lambda example: example.known_only_by_range)
@pytest.mark.parametrize("position", [0, 1])
def test_the_greatest_variance_solves_the_moment_problem(distribution, position):
    entry = distribution.take(np.array([position]))
    greatest = greatest_expectation(entry, lambda value: (value - entry.mean()) ** 2)
    assert distribution.greatest_covariance_factor()[position] ** 2 == pytest.approx(greatest)


@those_that(lambda example: example.has_worst_case_quantiles)
@pytest.mark.parametrize("position", [0, 1])
@pytest.mark.parametrize("risk", [0.05, 0.4, 0.7])
@pytest.mark.parametrize("sign", [-1, 1])
def test_worst_case_quantiles_solve_the_moment_problem(distribution, position, risk, sign):
    entry = distribution.take(np.array([position]))
    quantile = distribution.worst_case_quantiles(np.full(2, risk))[sign > 0][position]
    assert greatest_expectation(entry, lambda value: sign * (value - quantile) > 1e-9) <= risk + 1e-9
    assert greatest_expectation(entry, lambda value: sign * (value - quantile) > -0.1) > risk


@those_that(lambda example: True)
def test_a_distribution_is_known_in_exactly_one_way(distribution):
    ways = {
        "moments": distribution.known_only_by_moments,
        "bounded": distribution.known_only_by_range,
        "samples": distribution.known_only_by_observations,
        "wasserstein": wasserstein_set(distribution) is not None,
    }
    assert ways == {name: name == distribution.name for name in ways}
    assert distribution.is_fully_known == (not any(ways.values()))


@those_that(lambda example: True)
def test_only_the_held_out_observations_are_hidden_from_the_optimisation(distribution):
    table = TABLE if distribution.name in ("empirical", "samples", "wasserstein") else np.zeros((0, 2))
    np.testing.assert_array_equal(distribution.observations(), table)
    seen, held_out = distribution.split_observations(seed=0)
    if not distribution.holdout:
        assert seen is held_out is distribution
        return
    assert len(held_out.observations()) == distribution.holdout * len(table)
    assert sorted([*seen.observations().tolist(), *held_out.observations().tolist()]) == sorted(table.tolist())

"""One-dimensional distributions against scipy.stats and direct integration."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from ccdsl.model.distributions import make_distribution

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:ccdsl")
RISKS = np.array([1e-12, 1e-4, 0.07, 0.41, 0.93])[:, None]


def distribution(name, size=1, **arguments):
    return make_distribution(name, arguments, size)


STANDARD = distribution("normal", mean=0, sd=1)
CONTINUOUS = [
    (distribution("normal", mean=3, variance=4), stats.norm(3, 2)),
    (distribution("uniform", low=-1, high=3), stats.uniform(-1, 4)),
    (distribution("lognormal", mu=1, sigma=0.7), stats.lognorm(0.7, scale=np.e)),
    (distribution("exponential", rate=4), stats.expon(scale=0.25)),
    (distribution("gamma", shape=3.1, scale=2), stats.gamma(3.1, scale=2)),
    (distribution("beta", a=2, b=5), stats.beta(2, 5)),
    (distribution("triangular", low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
    (distribution("triangular", low=0, mode=0, high=5), stats.triang(0, 0, 5)),
    (distribution("weibull", shape=2.5, scale=3), stats.weibull_min(2.5, scale=3)),
    (distribution("weibull", shape=0.6, scale=3), stats.weibull_min(0.6, scale=3)),
    (distribution("laplace", loc=1, scale=2), stats.laplace(1, 2)),
    (distribution("logistic", loc=1, scale=2), stats.logistic(1, 2)),
    (distribution("cauchy", loc=1, scale=2), stats.cauchy(1, 2)),
    (distribution("student_t", df=4, loc=1, scale=2), stats.t(4, 1, 2)),
    (distribution("gumbel", loc=1, scale=2), stats.gumbel_r(1, 2)),
    *((distribution("gev", loc=1, scale=2, xi=xi), stats.genextreme(-xi, 1, 2)) for xi in (-0.3, 0.015, 0.2)),
    (distribution("pareto", shape=3.5, scale=2), stats.pareto(3.5, scale=2)),
    (distribution("rayleigh", scale=2), stats.rayleigh(scale=2)),
    (distribution("chi_square", df=5), stats.chi2(5)),
    (distribution("pert", low=2, mode=3, high=6), stats.beta(2, 4, 2, 4)),
    (
        distribution("truncated", law=distribution("pareto", shape=2.05, scale=2), low=5),
        stats.pareto(2.05, scale=5),
    ),
    (distribution("truncated", law=STANDARD, low=-1, high=2), stats.truncnorm(-1, 2)),
    (distribution("truncated", law=STANDARD, low=6, high=6.5), stats.truncnorm(6, 6.5)),
    (distribution("truncated", law=STANDARD, high=-45), stats.truncnorm(-np.inf, -45)),
    (distribution("truncated", law=distribution("exponential", mean=2), low=200), stats.expon(200, 2)),
    (
        distribution("truncated", law=distribution("exponential", mean=2), high=3),
        stats.truncexpon(1.5, scale=2),
    ),
    (distribution("truncated", law=distribution("uniform", low=0, high=9), low=2), stats.uniform(2, 7)),
    (distribution("mixture", weights=[0.3, 0.7], components=[STANDARD, STANDARD]), stats.norm()),
]
COUNTING = [
    (distribution("bernoulli", p=0.3), stats.bernoulli(0.3)),
    (distribution("binomial", n=30, p=0.2), stats.binom(30, 0.2)),
    (distribution("poisson", mean=4.5), stats.poisson(4.5)),
    (distribution("negative_binomial", successes=2.5, p=0.6, counts="failures"), stats.nbinom(2.5, 0.6)),
    (distribution("negative_binomial", successes=2, p=0.7, counts="trials"), stats.nbinom(2, 0.7, loc=2)),
    (distribution("geometric", p=0.6, counts="trials"), stats.geom(0.6)),
    (distribution("discrete_uniform", low=1, high=12), stats.randint(1, 13)),
    (distribution("geometric", mean=0.5, counts="failures"), stats.geom(2 / 3, loc=-1)),
    (distribution("truncated", law=distribution("geometric", p=0.6, counts="trials"), low=3.5), stats.geom(0.6, loc=3)),
    (distribution("discrete", values=[3, 1, 2, 4]), stats.randint(1, 5)),
    (
        distribution("discrete", values=[9, 1, 4, 1], probs=[0, 0.25, 0.5, 0.25]),
        stats.rv_discrete(values=([1, 4], [0.5, 0.5]))(),
    ),
]
for base, oracle in COUNTING[1:7]:
    counts = np.arange(2, 8)
    kept = stats.rv_discrete(values=(counts, oracle.pmf(counts) / oracle.pmf(counts).sum()))()
    COUNTING.append((distribution("truncated", law=base, low=1.5, high=7), kept))


def over(cases):
    return pytest.mark.parametrize(("ours", "oracle"), cases, ids=[case[0].name for case in cases])


@over(CONTINUOUS + COUNTING)
def test_moments_support_and_probabilities(ours, oracle):
    np.testing.assert_allclose(ours.mean(), oracle.mean(), rtol=1e-9)
    np.testing.assert_allclose(ours.variance(), oracle.var(), rtol=1e-6)
    np.testing.assert_array_equal(np.ravel(ours.support()), oracle.support())
    points = np.vstack([oracle.ppf(RISKS[1:]), oracle.isf(RISKS[1:]), [[-np.inf], [np.inf]]])
    np.testing.assert_allclose(ours.cdf(points), oracle.cdf(points), rtol=1e-7)
    np.testing.assert_allclose(ours.sf(points), oracle.sf(points), rtol=1e-7, atol=1e-15)
    atom = oracle.pmf(points[:-2]) if ours.has_atoms else 0
    np.testing.assert_allclose(ours.below(points[:-2]), oracle.cdf(points[:-2]) - atom, rtol=1e-7, atol=1e-15)


@over(CONTINUOUS + COUNTING)
def test_quantiles(ours, oracle):
    np.testing.assert_allclose(ours.upper_quantile(RISKS), oracle.isf(RISKS), rtol=1e-6)
    np.testing.assert_allclose(ours.lower_quantile(RISKS), oracle.ppf(RISKS), rtol=1e-6, atol=1e-15)
    assert (ours.lower_quantile(np.zeros(1))[0], ours.upper_quantile(np.zeros(1))[0]) == oracle.support()


@over(CONTINUOUS + COUNTING)
def test_samples_of_copies_follow_the_distribution(ours, oracle):
    samples = ours.take(np.zeros(2, int)).draw(np.random.default_rng(1), 10_000)
    points = oracle.ppf([0.1, 0.3, 0.6, 0.9])
    assert samples.shape == (10_000, 2)
    np.testing.assert_allclose((samples.reshape(-1, 1) <= points).mean(axis=0), oracle.cdf(points), atol=0.015)
    assert abs(np.corrcoef((samples <= points[1]).T)[0, 1]) < 0.05


@over(CONTINUOUS + COUNTING)
@pytest.mark.parametrize("steepness", [-3, -0.4, 0.4, 3])
def test_log_mgf(ours, oracle, steepness):
    t = steepness / (oracle.ppf(0.9) - oracle.ppf(0.1))
    value, slope = ours.log_mgf(np.array([t]))
    least, greatest = ours.mgf_domain()
    if not least < t < greatest:
        assert value == np.inf
        return
    if ours.has_atoms:
        points = np.arange(200.0)
        terms = oracle.logpmf(points) + t * points
        expected, expected_slope = special.logsumexp(terms), special.softmax(terms) @ points
    else:
        centre = oracle.median()
        edges = np.array([oracle.support()[0], *sorted([centre, np.clip(2, *oracle.support())]), oracle.support()[1]])
        total, first = (
            integrate.tanhsinh(
                lambda x, k=k: x**k * np.exp(t * (x - centre) + oracle.logpdf(x)), edges[:-1], edges[1:], minlevel=6
            ).integral.sum()
            for k in (0, 1)
        )
        expected, expected_slope = t * centre + np.log(total), first / total
    assert value[0] == pytest.approx(expected, rel=1e-7)
    assert slope[0] == pytest.approx(expected_slope, rel=1e-6)


@over(CONTINUOUS + COUNTING)
def test_log_mgf_at_extreme_exponents(ours, oracle):
    t = np.array([-1e7, -1e3, -1e-13, 1e-13, 1e2, 1e7])[:, None]
    value, _ = ours.log_mgf(t)
    least, greatest = ours.mgf_domain()
    inside, tiny = (least < t) & (t < greatest), np.abs(t) < 1
    assert np.all(value[~inside] == np.inf)
    np.testing.assert_allclose((value / t)[inside & tiny], oracle.mean(), atol=1e-9)
    with np.errstate(invalid="ignore"):
        ceiling = np.maximum(t * oracle.support()[0], t * oracle.support()[1])
    assert np.all((value <= ceiling + 1e-9 * np.abs(ceiling))[inside])
    markov = t * np.where(t > 0, oracle.isf(1e-4), oracle.ppf(1e-4)) + np.log(1e-4)
    assert np.all(value >= markov)


@pytest.mark.parametrize("t", [-1e-3, -1, -1e4, -1e12, 0.5, 0.999])
def test_quadrature_errs_upward_and_little(t):
    excess = distribution("weibull", shape=1, scale=1).log_mgf(np.array([t]))[0][0] + np.log1p(-t)
    assert 0 <= excess < 1e-6
    cut = distribution("truncated", law=distribution("exponential", mean=1), low=1e-3)
    assert -1e-13 * (1 + abs(t)) <= cut.log_mgf(np.array([t]))[0][0] - (t * 1e-3 - np.log1p(-t)) < 1e-3 + 1e-12 * abs(t)


@pytest.mark.parametrize(
    "ours",
    [
        distribution("normal", 2, mean=3, sd=[0, 1]),
        distribution("uniform", 2, low=3, high=[3, 4]),
        distribution("lognormal", 2, mean=3, sd=[0, 1]),
        distribution("triangular", 2, low=3, mode=3, high=[3, 4]),
        *(distribution(name, 2, loc=3, scale=[0, 1]) for name in ("laplace", "logistic", "cauchy")),
        *(distribution(name, 2, shape=2, scale=[0, 1]) for name in ("gamma", "weibull")),
        *(distribution(name, 2, mean=[0, 1]) for name in ("exponential", "poisson")),
        *(distribution(name, 2, mean=0.3, sd=[0, 0.1]) for name in ("gamma", "weibull", "gumbel", "beta")),
        distribution("gev", 2, loc=3, scale=[0, 1], xi=0.2),
        distribution("pert", 2, low=3, mode=3, high=[3, 4]),
        distribution("discrete_uniform", 2, low=3, high=[3, 4]),
        distribution("geometric", 2, p=[1, 0.5], counts="trials"),
        distribution("negative_binomial", 2, mean=[0, 1], sd=[0, 2]),
        distribution("student_t", 2, df=1, loc=3, scale=[0, 1]),
        distribution("binomial", 2, n=3, p=[1, 0.5]),
        distribution("discrete", 2, values=[3, 4], probs=[[1, 0], [0.5, 0.5]]),
        distribution("truncated", 2, law=distribution("normal", 2, mean=3, sd=[0, 1]), low=0),
        distribution("truncated", 2, law=distribution("gamma", 2, shape=2, scale=1), low=3, high=[3, 4]),
    ],
    ids=lambda case: case.name,
)
def test_zero_variance_is_a_constant(ours):
    low, high = ours.support()
    point, risk = low[0], np.full(2, 0.1)
    assert high[0] == point == ours.mean()[0] == ours.upper_quantile(risk)[0] == ours.lower_quantile(risk)[0]
    assert high[1] > low[1]
    at = np.full(2, point)
    assert (ours.variance()[0], ours.cdf(at)[0], ours.sf(at)[0], ours.below(at)[0]) == (0, 1, 0, 0)
    assert [part[0] for part in ours.log_mgf(np.full(2, 2.0))] == [2 * point, point]
    assert np.all(ours.draw(np.random.default_rng(0), 50)[:, 0] == point)


@pytest.mark.parametrize("count", [100, 100_000])
@pytest.mark.parametrize("size", [1, 2])
def test_equal_atoms_fail_exactly_as_many_as_the_risk_allows(count, size):
    ours = distribution("discrete", size, values=np.arange(1, count + 1))
    percent = np.arange(1, 100)[:, None]
    for risk in (percent / 100, 1 - (100 - percent) / 100):
        assert np.all(ours.upper_quantile(risk) == count - percent * count // 100)
        assert np.all(ours.lower_quantile(risk) == percent * count // 100 + 1)
    assert np.all(ours.upper_quantile(np.array([0.1 - 1e-10])) == count * 9 // 10 + 1)


@over([case for case in COUNTING if case[1].support()[1] < np.inf])
def test_atoms(ours, oracle):
    atoms = ours.atoms()
    np.testing.assert_allclose(atoms.weights, oracle.pmf(atoms.values[:, 0]))
    assert atoms.weights.sum() == pytest.approx(1)


def test_truncated_nested_mixture():
    inner = distribution("mixture", weights=[0.5, 0.5], components=[distribution("laplace", loc=1, scale=1), STANDARD])
    outer = distribution("mixture", weights=[0.8, 0.2], components=[inner, distribution("uniform", low=7, high=8)])
    ours = distribution("truncated", law=outer, low=-1, high=3)

    def moment(k, start=-1):
        return integrate.quad(lambda x: x**k * (stats.laplace.pdf(x, 1) + stats.norm.pdf(x)), start, 3, points=[1])[0]

    assert ours.mean()[0] == pytest.approx(moment(1) / moment(0), rel=1e-9)
    assert ours.variance()[0] == pytest.approx(moment(2) / moment(0) - (moment(1) / moment(0)) ** 2, rel=1e-9)
    assert moment(0, ours.upper_quantile(np.array([0.6]))[0]) / moment(0) == pytest.approx(0.6)
    assert ours.support() == (-1, 3)


def test_one_sided_cut_keeps_a_heavy_tail():
    half = distribution("truncated", law=distribution("cauchy", loc=0, scale=1), low=0)
    assert np.isnan(half.mean()[0])
    assert half.mgf_domain() == (-np.inf, 0)
    assert distribution("truncated", law=distribution("student_t", df=3), low=0).mean()[0] == pytest.approx(
        2 * np.sqrt(3) / np.pi
    )


@pytest.mark.parametrize("name", ["gamma", "weibull", "gumbel", "beta", "negative_binomial"])
def test_mean_and_sd_are_those_given(name):
    mean, sd = {
        "beta": ([0.5, 1e-6, 0.999], [0.49, 1e-7, 1e-5]),
        "negative_binomial": ([3, 1e6, 0.01], [2, 1001, 5]),
    }.get(name, ([1e-6, 1e9, 3], [1e-13, 2e8, 60]))
    ours = distribution(name, 3, mean=mean, sd=sd)
    np.testing.assert_allclose([ours.mean(), np.sqrt(ours.variance())], [mean, sd], rtol=1e-9)


@over([case for case in CONTINUOUS if case[1].support()[1] == np.inf and case[0].name != "student_t"])
def test_the_far_upper_tail_inverts(ours, oracle):
    risks = np.array([[1e-30], [1e-100]])
    np.testing.assert_allclose(ours.sf(ours.upper_quantile(risks)), risks, rtol=1e-9)


@pytest.mark.parametrize("xi", [-1e-9, 1e-14])
def test_a_tiny_xi_is_gumbel(xi):
    ours, oracle = distribution("gev", loc=1, scale=2, xi=xi), stats.gumbel_r(1, 2)
    np.testing.assert_allclose(np.ravel([ours.mean(), ours.variance()]), oracle.stats(), rtol=1e-8)
    np.testing.assert_allclose(ours.upper_quantile(RISKS), oracle.isf(RISKS), rtol=1e-7)


def test_heavy_tails_have_only_the_moments_that_exist():
    index = np.array([0.7, 1, 1.5, 2, 2.5])
    for ours in distribution("pareto", 5, shape=index, scale=1), distribution("gev", 5, loc=0, scale=1, xi=1 / index):
        for kept in ours, distribution("truncated", 5, law=ours, low=3):
            np.testing.assert_array_equal(np.isfinite([kept.mean(), kept.variance()]), [index > 1, index > 2])
            assert not kept.mgf_domain()[1].any()
        assert np.isfinite(distribution("truncated", 5, law=ours, high=9).variance()).all()

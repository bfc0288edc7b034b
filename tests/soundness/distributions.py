"""Strategies for `random` statements. Each takes the model's scale."""

import numpy as np
from hypothesis import strategies as st
from scipy import stats

from tests.soundness.oracle import Copula, Finite, Mixture, Random

centres = st.integers(-20, 20).map(lambda k: k / 4)
spreads = st.sampled_from([0.05, 0.3, 1.0, 2.5])
shapes = st.sampled_from([0.6, 1.0, 2.0, 7.0])


def written(values):
    return repr(np.asarray(values, float).tolist())


@st.composite
def normal(draw, scale):
    mean, sd = draw(centres) * scale, draw(spreads) * scale
    return Random(f"normal(mean = {mean}, sd = {sd})", stats.norm(mean, sd), normal=([mean], np.array([[sd**2]])))


@st.composite
def ellipsoids(draw, scale):
    """A centre and a matrix, which may be singular."""
    size = draw(st.integers(2, 3))
    rank = draw(st.integers(1, size))
    root = np.array(draw(st.lists(st.integers(-4, 4), min_size=size * rank, max_size=size * rank))).reshape(size, rank)
    root[~root.any(axis=1), 0] = 1
    return np.array([draw(centres) for _ in range(size)]) * scale, (root @ root.T) * (scale / 2) ** 2


@st.composite
def mvnormal(draw, scale):
    mean, cov = draw(ellipsoids(scale))
    truth = stats.multivariate_normal(mean, cov, allow_singular=True)
    return Random(f"mvnormal(mean = {written(mean)}, cov = {written(cov)})", truth, len(mean), normal=(mean, cov))


@st.composite
def mvt(draw, scale):
    (centre, shape), df = draw(ellipsoids(scale)), draw(st.sampled_from([1, 2.5, 8]))
    shape = shape + np.eye(len(centre)) * (scale / 4) ** 2
    distribution = f"mvt(df = {df}, loc = {written(centre)}, shape = {written(shape)})"
    return Random(distribution, stats.multivariate_t(centre, shape, df), len(centre), student=(df, centre, shape))


@st.composite
def symmetric_bounded(draw, scale):
    at, half = draw(centres) * scale, draw(spreads) * scale
    low, high = at - half, at + half
    return Random(
        *draw(
            st.sampled_from(
                [
                    (f"uniform({low}, {high})", stats.uniform(low, 2 * half)),
                    (f"triangular({low}, {at}, {high})", stats.triang(0.5, low, 2 * half)),
                    (f"discrete(values = [{low}, {high}])", Finite(np.array([low, high]), np.full(2, 0.5))),
                ]
            )
        )
    )


@st.composite
def symmetric_log_concave(draw, scale):
    at, half = draw(centres) * scale, draw(spreads) * scale
    choices = [
        (f"uniform({at - half}, {at + half})", stats.uniform(at - half, 2 * half)),
        (f"laplace(loc = {at}, scale = {half})", stats.laplace(at, half)),
        (f"logistic(loc = {at}, scale = {half})", stats.logistic(at, half)),
    ]
    return Random(*draw(st.sampled_from(choices)))


@st.composite
def finite(draw, scale):
    values = np.array(draw(st.lists(centres, min_size=2, max_size=5, unique=True))) * scale
    counts = np.array([draw(st.integers(1, 9)) for _ in values])
    weights = counts / counts.sum()
    return Random(f"discrete(values = {written(values)}, probs = {written(weights)})", Finite(values, weights))


@st.composite
def skewed_bounded(draw, scale):
    at, width, a, b = draw(centres) * scale, draw(spreads) * scale, draw(shapes), draw(shapes)
    cut = f"truncated(normal(mean = {at}, sd = {width}), low = {at - width}, high = {at + 3 * width})"
    choices = [
        (f"triangular({at}, {at}, {at + width})", stats.triang(0, at, width)),
        (cut, stats.truncnorm(-1, 3, at, width)),
        (f"pert({at}, {at + width}, {at + 4 * width})", stats.beta(2, 4, at, 4 * width)),
        (f"truncated(pareto(shape = {a}, scale = {width}), high = {9 * width})", stats.truncpareto(a, 9, 0, width)),
        ("discrete_uniform(-2, 8)", stats.randint(-2, 9)),
        (f"beta({a}, {b})", stats.beta(a, b)),
        ("binomial(6, 0.2)", stats.binom(6, 0.2)),
        ("bernoulli(0.07)", stats.bernoulli(0.07)),
    ]
    return Random(*draw(st.sampled_from(choices if scale == 1 else choices[:4])))


@st.composite
def light_tailed(draw, scale):
    at, width, shape = draw(centres) * scale, draw(spreads) * scale, draw(shapes)
    choices = [
        (f"exponential(mean = {width})", stats.expon(0, width)),
        (f"gamma(shape = {shape}, scale = {width})", stats.gamma(shape, 0, width)),
        (f"laplace(loc = {at}, scale = {width})", stats.laplace(at, width)),
        (f"logistic(loc = {at}, scale = {width})", stats.logistic(at, width)),
        (f"weibull(shape = 2, scale = {width})", stats.weibull_min(2, 0, width)),
        (f"gumbel({at}, {width})", stats.gumbel_r(at, width)),
        (f"gev({at}, {width}, xi = -0.3)", stats.genextreme(0.3, at, width)),
        (f"rayleigh(scale = {width})", stats.rayleigh(0, width)),
        (f"poisson({shape})", stats.poisson(shape)),
        (f"chi_square({shape})", stats.chi2(shape)),
        (f"negative_binomial(successes = {shape}, p = 0.43, counts = failures)", stats.nbinom(shape, 0.43)),
        ("geometric(0.43, counts = trials)", stats.geom(0.43)),
    ]
    return Random(*draw(st.sampled_from(choices if scale == 1 else choices[:-4])))


@st.composite
def heavy_tailed(draw, scale):
    """With a variance, but no moment generating function."""
    at, width = draw(centres) * scale, draw(spreads) * scale
    choices = [
        (f"lognormal(mu = {np.log(width)}, sigma = 0.7)", stats.lognorm(0.7, 0, width)),
        (f"student_t(df = 3, loc = {at}, scale = {width})", stats.t(3, at, width)),
        (f"pareto(shape = 2.5, scale = {width})", stats.pareto(2.5, 0, width)),
        (f"gev({at}, {width}, xi = 0.3)", stats.genextreme(-0.3, at, width)),
    ]
    return Random(*draw(st.sampled_from(choices)))


@st.composite
def cauchy(draw, scale):
    at, width = draw(centres) * scale, draw(spreads) * scale
    return Random(f"cauchy(loc = {at}, scale = {width})", stats.cauchy(at, width))


@st.composite
def normal_mixture(draw, scale):
    light = draw(st.sampled_from([0.02, 0.2, 0.5]))
    parts = draw(normal(scale)), draw(normal(scale))
    distribution = (
        f"mixture(weights = [{light}, {1 - light}], components = [{parts[0].distribution}, {parts[1].distribution}])"
    )
    return Random(distribution, Mixture((light, 1 - light), tuple(part.truth for part in parts)))


@st.composite
def joint_mixture(draw, scale):
    light = draw(st.sampled_from([0.02, 0.3]))
    means = [[draw(centres) * scale for _ in range(2)] for _ in range(2)]
    covs = [np.array([[1, r], [r, 2]]) * (draw(spreads) * scale) ** 2 for r in (0.8, -1.0)]
    parts = [f"mvnormal(mean = {written(mean)}, cov = {written(cov)})" for mean, cov in zip(means, covs, strict=True)]
    truth = Mixture((light, 1 - light), tuple(map(stats.multivariate_normal, means, covs)))
    return Random(f"mixture(weights = [{light}, {1 - light}], components = [{', '.join(parts)}])", truth, 2)


@st.composite
def copula(draw, scale):
    """Of any marginals that have a variance. The correlation may be singular."""
    shape, df = draw(ellipsoids(1.0))[1], draw(st.sampled_from([np.inf, np.inf, 2, 6]))
    correlation = shape / np.sqrt(np.outer(np.diag(shape), np.diag(shape)))
    parts = [draw(draw(st.sampled_from(WITH_VARIANCE))(scale)) for _ in shape]
    text = f"copula([{', '.join(part.distribution for part in parts)}], {written(correlation)}, {df})"
    return Random(text, Copula(tuple(part.truth for part in parts), correlation, df), len(parts))


NORMAL = (normal, mvnormal)
BOUNDED = (symmetric_bounded, skewed_bounded, finite)
WITH_MGF = (normal, light_tailed, normal_mixture, *BOUNDED)
WITH_VARIANCE = (*WITH_MGF, heavy_tailed)
SCALAR = (*WITH_VARIANCE, cauchy)

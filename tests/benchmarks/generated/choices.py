"""Seeded choices that the families share: numbers, levels, covariances and distributions."""

import numpy as np

from tests.benchmarks.generated import distributions as ds

USUAL_LEVELS = (0.6, 0.8, 0.9, 0.9, 0.95, 0.95, 0.99)
HIGH_LEVELS = (*USUAL_LEVELS, 0.999, 1 - 1e-4, 1 - 1e-6)
ALL_LEVELS = (1e-6, 1e-4, 0.01, 0.2, 0.5, *HIGH_LEVELS)


def pick(rng, options):
    return options[rng.integers(len(options))]


def between(rng, low, high):
    """Uniform, and rounded to four digits so that the model can be read."""
    return float(f"{rng.uniform(low, high):.4g}")


def magnitude(rng, low, high):
    """Log-uniform."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def covariance(rng, sds):
    root = rng.normal(size=(len(sds), len(sds) + 1)) + rng.uniform(0, 1.5)
    root *= (sds / np.linalg.norm(root, axis=1))[:, None]
    product = root @ root.T
    return (product + product.T) / 2


def log_concave(rng, mean):
    """Positive at every level used here."""
    sd = mean * between(rng, 0.03, 0.15)
    return pick(
        rng,
        [
            lambda: ds.normal(mean, sd),
            lambda: ds.uniform(mean - 2 * sd, mean + 2 * sd),
            lambda: ds.gamma((mean / sd) ** 2, sd * sd / mean),
            lambda: ds.weibull(mean / sd, mean),
            lambda: ds.triangular(mean - sd, mean, mean + 4 * sd),
            lambda: ds.located("logistic", mean, sd / 4),
            lambda: ds.located("laplace", mean, sd / 4),
            lambda: ds.truncated_normal(mean, sd, mean - sd, mean + 3 * sd),
        ],
    )()


def positive(rng, mean):
    """Continuous, and positive at every level used here."""
    if rng.random() < 0.7:
        return log_concave(rng, mean)
    if rng.random() < 0.5:
        return ds.lognormal(mean, between(rng, 0.05, 0.6))
    rare = pick(rng, (0.03125, 0.125, 0.25))
    return ds.normal_mixture([rare, 1 - rare], [1.4 * mean, mean], [0.15 * mean, 0.06 * mean])


def continuous(rng, mean):
    if rng.random() < 0.75:
        return positive(rng, mean)
    heavy = [ds.student(pick(rng, (1.5, 3, 6)), mean, mean / 10), ds.located("cauchy", mean, mean / 20)]
    return pick(rng, [*heavy, ds.exponential(mean), ds.beta(2, 5)])


def finite(rng):
    """Whole numbers. The probabilities of `discrete` are binary fractions, so that their sums are exact."""
    count = int(rng.integers(3, 8))
    values = np.sort(rng.choice(np.arange(1, 40), count, replace=False))
    table = ds.discrete(values, (rng.multinomial(64 - count, np.ones(count) / count) + 1) / 64)
    return pick(rng, [table, table, ds.poisson(between(rng, 3, 30)), ds.binomial(20, between(rng, 0.2, 0.8))])

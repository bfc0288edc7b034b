import math
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats

from ccdsl.verify.sampling import clopper_pearson

STANDARD = "normal(mean = 0, sd = 1)"
UNIFORMS = "random a ~ uniform(0, 1) random b ~ uniform(0, 1) var x "


@pytest.mark.parametrize("failure", [0.001, 0.05, 0.5, 0.97])
def test_clopper_pearson_covers_on_each_side(failure):
    counts = np.arange(201)
    least, most = clopper_pearson(counts, 200, 0.95)
    mass = stats.binom(200, failure).pmf(counts)
    assert mass[least > failure].sum() <= 0.05
    assert mass[most < failure].sum() <= 0.05


@pytest.mark.parametrize("count", [0, 7, 200])
def test_clopper_pearson_is_no_wider_than_it_must_be(count):
    expected = stats.binomtest(count, 200).proportion_ci(0.9)
    assert np.ravel(clopper_pearson(np.array([count]), 200, 0.95)) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("event", "failure"),
    [
        ("a + a * b <= x", 1 - math.log(2)),
        ("a^2 + b^2 <= x", 1 - math.pi / 4),
        ("a + b <= x and a - b <= 0", 0.75),
        ("sqrt(a - 0.3 * x) <= 5 + b", 0.3),  # undefined is failure
        ("min(a, 0.1 * x, b + 1) + 0.2 >= 0.3 + 1e-12", 0.1),  # an atom that the inequality makes itself
        ("a * b <= x / 2 and n <= x", 1 - (0.5 + math.log(2) / 2) * stats.norm.cdf(1)),
    ],
)
def test_samples_bracket_the_truth(case, event, failure):
    (estimated,) = case(f"{UNIFORMS} random n ~ {STANDARD} chance c: P({event}) >= 0.9", 1).estimates()
    assert estimated.least < failure < estimated.most < estimated.least + 0.015
    assert (estimated.checked_by, estimated.samples) == ("out-of-sample Monte Carlo, 100,000 samples", 100_000)


def test_an_undefined_variable_fails_only_its_own_entry(case):
    text = f"{UNIFORMS} set K = 1..2 chance c[k in K]: P((if k == 1 then log(a - 2) else a) * x + b <= 1) >= 0.9"
    first, second = case(text, 1).estimates()
    assert first.failure == 1
    assert second.least < 0.5 < second.most


def test_memory_does_not_grow_with_the_samples(case):
    sampled = case(f"{UNIFORMS} chance c: P(a * b <= x / 2) >= 0.9", 1)
    tracemalloc.start()
    sampled.estimates(samples=2_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


@pytest.mark.parametrize("limit", [-1, 2, 9])
def test_correlated_normal_inequalities(case, limit):
    text = f"""set I = 1..4 random w ~ {STANDARD} random a[I] ~ {STANDARD} var x
        chance c: P(all(2 * w + a[i] <= 1.5 * x for i in I)) >= 0.9"""

    def density(w):
        return stats.norm.pdf(w) * -np.expm1(4 * stats.norm.logcdf(1.5 * limit - 2 * w))

    expected = integrate.quad(density, -10, 14, epsabs=0, epsrel=1e-9, points=[0, 5])[0]
    assert case(text, limit).closed() == [None]
    (estimated,) = case(text, limit).estimates()
    assert estimated.least <= expected <= estimated.most <= estimated.least + 1e-3 * expected
    assert estimated.checked_by == "numerical integration"


def test_more_normal_inequalities_than_dimensions(case):
    text = f"""random a ~ {STANDARD} random b ~ {STANDARD} var x
        chance c: P(-x <= a + b <= x and -x <= a - b <= x and a <= 2 * x) >= 0.9"""
    (estimated,) = case(text, 2).estimates()
    assert estimated.least <= 1 - (1 - 2 * stats.norm.sf(math.sqrt(2))) ** 2 <= estimated.most <= estimated.least + 1e-4


@pytest.mark.parametrize(
    "text",
    [
        "random a ~ moments(mean = 0, sd = 1) var x chance c: P(a^2 <= x) >= 0.9",
        f"random a ~ {STANDARD} var y >= 0, recourse chance c: P(a <= y^3 and y <= 1) >= 0.9",
    ],
)
def test_where_nothing_can_be_said(case, text):
    (estimated,) = case(text, 5).estimates()
    assert math.isnan(estimated.failure)
    assert (estimated.least, estimated.most) == (0, 1)

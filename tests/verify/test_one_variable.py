"""Any event in one random variable is integrated, and not sampled."""

import numpy as np
import pytest
from scipy import stats

NORMAL, COUNT = "random w ~ normal(mean = 1, sd = 2)", "random w ~ poisson(mean = 30)"
W, N = stats.norm(1, 2), stats.poisson(30)
TURNS = 2 * np.pi * np.arange(-8, 9)


@pytest.mark.parametrize(
    ("random", "event", "x", "holds"),
    [
        (NORMAL, "(w - x)^2 <= 4", 2, W.cdf(4) - W.cdf(0)),
        (NORMAL, "sin(w + x) >= 0.5", 0, (W.cdf(TURNS + 5 * np.pi / 6) - W.cdf(TURNS + np.pi / 6)).sum()),
        (NORMAL, "log(w + x) <= 1", 1, W.cdf(np.e - 1) - W.cdf(-1)),
        (NORMAL, "x / (w - x) <= 1", 2, W.cdf(2) + W.sf(4)),
        (NORMAL, "exp(w) * x <= 3 and w^2 >= 1", 0.5, W.cdf(-1) + W.cdf(np.log(6)) - W.cdf(1)),
        (NORMAL, "min(w, 3) <= x", 3 - 1e-13, 1),
        (NORMAL, "min(w, 3) < x", 3, W.cdf(3)),
        (NORMAL, "w <= 0 or sqrt(w) <= x", 2, W.cdf(4)),
        (NORMAL, "w + x <= 0 or log(w + x) >= 1", 1, W.cdf(-1) + W.sf(np.e - 1)),
        (COUNT, "(w - x)^2 < 25", 30, N.cdf(34) - N.cdf(25)),
        (COUNT, "w == x or w^2 >= 1600", 28, N.pmf(28) + N.sf(39)),
    ],
)
def test_its_probability(case, random, event, x, holds):
    (estimate,) = case(f"{random} var x chance c: P({event}) >= 0.9", x).closed()
    assert not estimate.samples
    assert (1 - estimate.most, 1 - estimate.least) == pytest.approx((holds, holds), abs=1e-7)


def test_a_narrow_hole_is_not_missed(case):
    (estimate,) = case(f"{NORMAL} var x chance c: P((w - x)^2 >= 1e-10) >= 1 - 1e-6", 1.2345).closed()
    assert estimate.failure == pytest.approx(2e-5 * W.pdf(1.2345), rel=1e-2)


def test_a_rare_failure_keeps_its_digits(case):
    (estimate,) = case(f"{NORMAL} var x chance c: P((w - 1)^2 * x <= 196) >= 1 - 1e-11", 1).closed()
    assert estimate.failure == pytest.approx(2 * stats.norm.sf(7), rel=1e-5)


def test_what_intervals_cannot_decide_is_sampled(case):
    undecidable = case(f"{NORMAL} var x chance c: P(abs(w + x) - max(w + x, -w - x) <= 0) >= 0.9", 1)
    assert undecidable.closed() == [None]
    assert undecidable.estimates(samples=1000)[0].failure == 0

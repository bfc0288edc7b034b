import pytest
from scipy import stats

import ccdsl
from ccdsl.reformulations.sampled.chance_to_scenarios import samples_needed

ORDER = """
random demand ~ uniform(0, 100)
var order {kind}
minimize order
chance served: P(demand <= order) >= 0.9
"""


@pytest.mark.parametrize(("dimension", "risk"), [(1, 0.1), (12, 0.05), (200, 0.01), (3, 0.999)])
def test_the_count_is_the_least_that_the_binomial_tail_allows(dimension, risk):
    count = samples_needed(dimension, risk, 0.99)
    assert stats.binom.cdf(dimension - 1, count, risk) <= 0.01 < stats.binom.cdf(dimension - 1, count - 1, risk)


@pytest.mark.parametrize(
    ("kind", "method", "guarantee"),
    [(">= 0", "scenario", "statistical"), (">= 0", "scenario(samples = 43)", "none"), ("integer", "scenario", "none")],
)
def test_the_guarantee_needs_convexity_and_enough_samples(kind, method, guarantee):
    assert ccdsl.solve(ORDER.format(kind=kind), method=method).chance[0].guarantee == guarantee


def test_the_seed_decides_the_answer():
    first, again, other = (ccdsl.solve(ORDER.format(kind=""), method="scenario", seed=seed) for seed in (1, 1, 2))
    assert first.objective == again.objective != other.objective

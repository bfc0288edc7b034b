"""A class, a constructor and a line in the catalogue are all that a new distribution takes."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, stats

import ccdsl
from ccdsl.model.distributions import DistributionError, make_distribution
from ccdsl.model.distributions.catalogue import SIGNATURES
from ccdsl.model.distributions.discrete import Counting
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.signature import signature


@dataclass(frozen=True, eq=False)
class Delayed(Entrywise):
    """`delay` plus a standard exponential variable."""

    name = "delayed"
    delay: np.ndarray

    def _support(self):
        return self.delay, np.full(len(self.delay), np.inf)

    def _moments(self):
        return self.delay + 1, np.ones(self.size)

    def _cdf(self, value):
        return -np.expm1(self.delay - value)

    def _sf(self, value):
        return np.exp(self.delay - value)

    def _lower_quantile(self, risk):
        return self.delay - np.log1p(-risk)

    def _mgf_domain(self):
        return -np.inf, 1.0

    def _log_mgf(self, t):
        return t * self.delay - np.log1p(-t), self.delay + 1 / (1 - t)


@signature(Delayed.name, "delay")
def delayed(given):
    return Delayed(given.nonnegative("delay"))


@dataclass(frozen=True, eq=False)
class Misses(Counting):
    """The number of failures before the first success."""

    name = "misses"
    p: np.ndarray

    def _support(self):
        return np.zeros(len(self.p)), np.full(len(self.p), np.inf)

    def _moments(self):
        return (1 - self.p) / self.p, (1 - self.p) / self.p**2

    def _cdf(self, value):
        return 1 - self._sf(value)

    def _sf(self, value):
        return (1 - self.p) ** (np.floor(value) + 1)


@signature(Misses.name, "p")
def misses(given):
    return Misses(given.probability("p"))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    for added in (delayed, misses):
        monkeypatch.setitem(SIGNATURES, added.name, added)


def model(distribution="delayed(delay = i)", total="w[1] + w[2] + w[3]", relation="<="):
    return f"""set I = 1..3
    random w[i in I] ~ {distribution}
    var x >= 0, <= 100
    minimize x
    chance c: P({total} {relation} x) >= 0.9"""


SUM = stats.gamma(3, loc=6)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_one_variable_is_solved_exactly(method):
    result = ccdsl.solve(model(total="w[2]"), method=method, jobs=1)
    assert (result.status, result.chance[0].guarantee) == ("optimal", "exact")
    assert result["x"] == pytest.approx(2 + np.log(10))


@pytest.mark.parametrize("method", ["auto", "saa(samples = 100)"])
def test_a_sum_is_solved_and_checked(method):
    result = ccdsl.solve(model(), method=method, jobs=1)
    assert result.chance[0].verdict == "met"
    assert result.chance[0].probability == pytest.approx(SUM.cdf(result["x"]), abs=1e-5)
    assert result["x"] == pytest.approx(SUM.ppf(0.9), rel=0.02)


def test_chernoff_uses_its_generating_function():
    bound = optimize.minimize_scalar(lambda t: 6 + (np.log(10) - 3 * np.log1p(-t)) / t, bounds=(0.01, 0.99)).fun
    result = ccdsl.solve(model(), method="chernoff", jobs=1)
    assert (result["x"], result.chance[0].guarantee) == (pytest.approx(bound, rel=1e-3), "safe")


def test_without_a_generating_function_chernoff_refuses():
    with pytest.raises(ccdsl.InputError, match=r"\(misses\) has no known moment generating function"):
        ccdsl.solve(model("misses(0.4)"), method="chernoff", jobs=1)


def test_check_and_explain_know_it():
    assert ccdsl.check(model(total="w[2]")).chance[0].method == "exact"
    assert "delayed" in str(ccdsl.explain(model(total="w[2]")))


@pytest.mark.parametrize(
    ("distribution", "says"),
    [("delayed(-1)", "cannot be negative"), ("delayed()", r"delayed\(delay = "), ("delayd(1)", "mean `delayed`")],
)
def test_mistakes_in_a_call_are_explained(distribution, says):
    with pytest.raises(ccdsl.InputError, match=says):
        ccdsl.check(model(distribution))


def test_a_tie_fails_a_strict_inequality_on_a_new_discrete_distribution():
    result = ccdsl.solve(model("misses(0.4)", total="w[1]", relation="<").replace("<= 100", "<= 100, integer"))
    assert result.objective == 5  # 1 - 0.6^5 is the first to reach 90%, for at most 4 misses


def test_samples_come_from_its_cdf():
    samples = make_distribution("misses", {"p": [0.4, 0.8]}, 2).draw(np.random.default_rng(0), 20_000)
    np.testing.assert_allclose((samples <= 1).mean(axis=0), [0.64, 0.96], atol=0.01)


def test_a_new_discrete_distribution_is_truncated_by_listing_its_values():
    base = make_distribution("misses", {"p": 0.4}, 2)
    truncated = make_distribution("truncated", {"law": base, "low": [0.5, -3], "high": [5, 2]}, 2)
    expected = [np.average(counts, weights=0.6**counts) for counts in (np.arange(1, 6), np.arange(3))]
    np.testing.assert_allclose(truncated.mean(), expected)
    with pytest.raises(DistributionError, match="too many values"):
        make_distribution("truncated", {"law": base, "low": 1}, 2)
    with pytest.raises(DistributionError, match="no probability"):
        make_distribution("truncated", {"law": base, "low": 1.2, "high": 1.8}, 2)


def test_the_catalogue_imports_no_scipy():
    code = "import sys, ccdsl.model.distributions; print({'scipy.stats', 'scipy.special'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"

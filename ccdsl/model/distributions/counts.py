"""Counts that have no greatest value: of arrivals (Poisson), and of the trials or failures until a success."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import ConicMgf
from ccdsl.model.distributions.discrete import Counting
from ccdsl.model.distributions.errors import require
from ccdsl.model.distributions.signature import ArgumentKind, ArgumentSpec, by_name, signature

_LEAST_SUCCESS = 1e-12  # per success; with less, the counts are too large to be exact
LEAST_OVERDISPERSION = 1e-8  # of the variance over the mean; with less, `1 - p` is mostly rounding
COUNTS = ("failures", "trials")
_COUNTS = ArgumentSpec("counts", ArgumentKind.WORD, named=True)


class UnboundedCount(Counting):
    """A count whose family is closed under two changes of its probabilities, which gives its truncations' moments."""

    @abstractmethod
    def size_biased(self) -> UnboundedCount:
        """X - 1, with probabilities in proportion to `(x - least) * P(X = x)`, where `least` starts the support."""

    @abstractmethod
    def tilted(self, t: Floats) -> UnboundedCount:
        """X, with probabilities in proportion to `exp(t x) * P(X = x)`. There is one t for each entry."""


@dataclass(frozen=True, eq=False)
class Poisson(UnboundedCount):
    name = "poisson"
    rate: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.poisson(self.rate, (count, self.size)).astype(float)

    def conic_mgf(self) -> ConicMgf:
        return ConicMgf(poisson_rate=self.rate)

    def size_biased(self) -> Poisson:
        return self

    def tilted(self, t: Floats) -> Poisson:
        return Poisson(self.rate * np.exp(t))

    def _support(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.rate)), np.where(self.rate > 0, np.inf, 0.0)

    def _moments(self) -> tuple[Floats, Floats]:
        return self.rate, self.rate

    def _cdf(self, value: Floats) -> Floats:
        return special.gammaincc(np.minimum(np.floor(value) + 1, 1e300), self.rate)

    def _sf(self, value: Floats) -> Floats:
        return special.gammainc(np.minimum(np.floor(value) + 1, 1e300), self.rate)

    def _mgf_domain(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _series_scale(self) -> Floats:
        return np.sqrt(1 + self.rate)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        return self.rate * np.expm1(t), self.rate * np.exp(t)


@signature(Poisson.name, "mean")
def poisson(given: ArgumentReader) -> Poisson:
    return Poisson(given.count("mean"))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(UnboundedCount):
    """`start` plus the number of failures before so many `successes`, each trial succeeding with probability `p`."""

    name = "negative_binomial"
    successes: Floats
    p: Floats
    start: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.start + rng.negative_binomial(self.successes, self.p, (count, self.size))

    def size_biased(self) -> NegativeBinomial:
        return NegativeBinomial(self.successes + 1, self.p, self.start)

    def tilted(self, t: Floats) -> NegativeBinomial:
        return NegativeBinomial(self.successes, self.p - (1 - self.p) * np.expm1(t), self.start)

    def _support(self) -> tuple[Floats, Floats]:
        return self.start, np.where(self.p < 1, np.inf, self.start)

    def _moments(self) -> tuple[Floats, Floats]:
        failures = self.successes * (1 - self.p) / self.p
        return self.start + failures, failures / self.p

    def _cdf(self, value: Floats) -> Floats:
        return special.betainc(self.successes, self._fewest_failures_above(value), self.p)

    def _sf(self, value: Floats) -> Floats:
        return special.betaincc(self.successes, self._fewest_failures_above(value), self.p)

    def _fewest_failures_above(self, value: Floats) -> Floats:
        return np.minimum(np.floor(value) - self.start + 1, 1e30)

    def _mgf_domain(self) -> tuple[float, Floats]:
        return -np.inf, -np.log1p(-self.p)

    def _series_scale(self) -> Floats:
        return np.sqrt(self.variance()) + 1 / self.p

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        odds = (1 - self.p) / self.p
        used = np.minimum(odds * np.expm1(t), 1.0)
        slope = self.start + self.successes * odds * np.exp(t) / (1 - used)
        return t * self.start - self.successes * np.log1p(-used), slope


def _success_probability(given: ArgumentReader, successes: Floats) -> Floats:
    p = given.probability("p")
    require(p > 0, "p", p, "cannot be zero", "without a chance of success the count never ends")
    rule = f"must be at least {_LEAST_SUCCESS:g} for each success"
    require(p >= _LEAST_SUCCESS * np.maximum(successes, 1), "p", p, rule, "so large a count is nearly `gamma`")
    return p


@signature(
    NegativeBinomial.name,
    *by_name("successes", "p"),
    _COUNTS,
    *by_name("mean", "sd"),
    alternatives=(("successes", "p", "counts"), ("mean", "sd")),
    convention="`p` is the chance of a success; `counts = failures` starts at 0, and `counts = trials` at `successes`",
)
def negative_binomial(given: ArgumentReader) -> NegativeBinomial:
    if "mean" in given:
        mean, sd = given.count("mean"), given.count("sd")
        is_zero, hint = (mean == 0) & (sd == 0), "`poisson(mean)` has a variance equal to its mean, and `binomial` less"
        require(is_zero | (sd**2 > mean * (1 + LEAST_OVERDISPERSION)), "sd", sd, "must be above sqrt(mean)", hint)
        require(mean >= _LEAST_SUCCESS * sd**2, "mean", mean, f"must be at least {_LEAST_SUCCESS:g} times sd^2")
        p = np.where(is_zero, 1.0, mean / np.where(is_zero, 1.0, sd**2))
        return NegativeBinomial(np.where(is_zero, 1.0, mean * p / (1 - p + is_zero)), p, np.zeros(given.size))
    successes, has_trials = given.positive("successes"), given.word("counts", COUNTS) == "trials"
    if has_trials:
        successes = np.maximum(given.whole("successes"), 1.0)
    return NegativeBinomial(successes, _success_probability(given, successes), successes * has_trials)


class Geometric(NegativeBinomial):
    """A negative binomial distribution of one success."""

    name = "geometric"


@signature(
    Geometric.name,
    "p",
    *by_name("mean"),
    _COUNTS,
    alternatives=(("p",), ("mean",)),
    convention="`counts = failures` starts at 0, and `counts = trials` at 1",
)
def geometric(given: ArgumentReader) -> Geometric:
    ones = np.ones(given.size)
    start = ones * (given.word("counts", COUNTS) == "trials")
    if "p" in given:
        return Geometric(ones, _success_probability(given, ones), start)
    mean = given.nonnegative("mean")
    require(mean >= start, "mean", mean, "must be at least 1 with `counts = trials`")
    require(mean <= 1 / _LEAST_SUCCESS, "mean", mean, f"cannot be above {1 / _LEAST_SUCCESS:g}")
    return Geometric(ones, 1 / (mean - start + 1), start)

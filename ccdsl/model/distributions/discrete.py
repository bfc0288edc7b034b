"""One-dimensional distributions on finitely many values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Atoms
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.numerics import forgiving, log_sum_exp
from ccdsl.model.distributions.signature import (
    ArgumentKind,
    ArgumentSpec,
    optional,
    signature,
)

MOST_LISTED_VALUES = 10**7  # a longer list of outcomes takes too much memory


@dataclass(frozen=True, eq=False)
class Discrete(Entrywise):
    """Finitely many values: an ascending row per entry, whose first and last can occur. Make one with `of`."""

    name = "discrete"
    has_atoms = is_discrete = True
    values: Floats
    probs: Floats

    @property
    def is_whole(self) -> bool:
        return bool(np.all(self.values == np.round(self.values)))

    @staticmethod
    def of(values: Floats, weights: Floats) -> Discrete:
        """From rows of values in any order, and weights in proportion to their probabilities."""
        values, weights = np.broadcast_arrays(values, weights)
        mode = np.take_along_axis(values, weights.argmax(axis=1)[:, None], axis=1)
        values = np.where(weights > 0, values, mode)
        order = np.argsort(values, axis=1, kind="stable")
        probs = np.take_along_axis(weights, order, axis=1)
        return Discrete(np.take_along_axis(values, order, axis=1), probs / probs.sum(axis=1, keepdims=True))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        if np.all(self.probs == self.probs[:, :1]):
            return self._pick(self.values, rng.integers(self.values.shape[1], size=(count, self.size)))
        return self._pick(self.values, self._rank(self._head[:, 1:-1], rng.random((count, self.size))))

    @cached_property
    def _head(self) -> Floats:
        """Column k is the probability of the k least values."""
        return _running_total(self.probs)

    @cached_property
    def _tail(self) -> Floats:
        """Column k is the probability of the k greatest values."""
        return _running_total(self.probs[:, ::-1])

    def _pick(self, table: Floats, columns: Ints) -> Floats:
        return table[np.arange(self.size), columns]

    def _rank(self, table: Floats, value: Floats) -> Ints:
        """How many numbers in each entry's ascending row are at most `value`."""
        if self.size == 1:
            return np.searchsorted(table[0], value, side="right")
        rank, width = np.zeros(value.shape, int), table.shape[1]
        for bit in reversed(range(width.bit_length())):
            trial = np.minimum(rank + (1 << bit), width)
            rank = np.where(self._pick(table, trial - 1) <= value, trial, rank)
        return rank

    def _support(self) -> tuple[Floats, Floats]:
        return self.values[:, 0], self.values[:, -1]

    def _symmetric(self) -> Bools:
        low, high = self.values[:, :1], self.values[:, -1:]
        mirrored = np.isclose(self.values - low, high - self.values[:, ::-1], rtol=1e-12, atol=0)
        return np.all(mirrored & np.isclose(self.probs, self.probs[:, ::-1], rtol=1e-12, atol=0), axis=1)

    def _moments(self) -> tuple[Floats, Floats]:
        mean = np.sum(self.probs * self.values, axis=1)
        return mean, np.sum(self.probs * (self.values - mean[:, None]) ** 2, axis=1)

    def _cdf(self, value: Floats) -> Floats:
        return self._pick(self._head, self._rank(self.values, value))

    def _sf(self, value: Floats) -> Floats:
        return self._pick(self._tail, self.values.shape[1] - self._rank(self.values, value))

    def _below(self, value: Floats) -> Floats:
        return self._cdf(np.nextafter(value, -np.inf))

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self._pick(self.values[:, ::-1], self._rank(self._tail[:, 1:-1], forgiving(risk)))

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self._pick(self.values, self._rank(self._head[:, 1:-1], forgiving(risk)))

    def _atoms(self) -> Atoms:
        values, group = np.unique(self.values[0], return_inverse=True)
        return Atoms(values[:, None], sum_by(group, self.probs[0], len(values)))

    def _series_scale(self) -> Floats:
        return self.values[:, -1] - self.values[:, 0]

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        value, proportions = log_sum_exp(np.log(self.probs) + t[..., None] * self.values)
        return value, np.sum(proportions * self.values, axis=-1)


@signature(Discrete.name, ArgumentSpec("values", ArgumentKind.LIST), optional("probs", kind=ArgumentKind.LIST))
def discrete(given: ArgumentReader) -> Discrete:
    values = given.lists("values")
    count = values.shape[1]
    return Discrete.of(np.broadcast_to(values, (given.size, count)), given.weights("probs", count, "value"))


def _running_total(probs: Floats) -> Floats:
    """Cumulative probabilities, by Knuth's two-sum: a plain sum of many drifts past a level that they meet exactly."""
    totals = np.pad(np.cumsum(probs, axis=1), ((0, 0), (1, 0)))
    added = totals[:, 1:] - totals[:, :-1]
    lost = (totals[:, :-1] - (totals[:, 1:] - added)) + (probs - added)
    totals[:, 1:] += np.cumsum(lost, axis=1)
    return totals / totals[:, -1:]


class Counting(Entrywise):
    """The base class of distributions on whole numbers."""

    has_atoms = is_discrete = is_whole = True

    def _below(self, value: Floats) -> Floats:
        return self._cdf(np.ceil(value) - 1)


@dataclass(frozen=True, eq=False)
class Binomial(Counting):
    name = "binomial"
    n: Floats
    p: Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.binomial(self.n.astype(int), self.p, (count, self.size)).astype(float)

    def log_probabilities(self) -> Floats:
        """A row per entry, a column for each count from 0 to the largest `n`."""
        n, p = self.n[:, None], self.p[:, None]
        counts = np.arange(self.n.max() + 1)
        k = np.minimum(counts, n)
        ways = -np.log1p(n) - special.betaln(k + 1, n - k + 1)
        return np.where(counts <= n, ways + special.xlogy(k, p) + special.xlog1py(n - k, -p), -np.inf)

    def _support(self) -> tuple[Floats, Floats]:
        return np.where(self.p == 1, self.n, 0.0), np.where(self.p == 0, 0.0, self.n)

    def _symmetric(self) -> Bools:
        return self.p == 0.5

    def _moments(self) -> tuple[Floats, Floats]:
        return self.n * self.p, self.n * self.p * (1 - self.p)

    def _cdf(self, value: Floats) -> Floats:
        return special.betaincc(np.floor(value) + 1, self.n - np.floor(value), self.p)

    def _sf(self, value: Floats) -> Floats:
        return special.betainc(np.floor(value) + 1, self.n - np.floor(value), self.p)

    def _atoms(self) -> Atoms | None:
        if self.n[0] > MOST_LISTED_VALUES:
            return None
        return Atoms(np.arange(self.n[0] + 1)[:, None], log_sum_exp(self.log_probabilities()[0])[1])

    def _series_scale(self) -> Floats:
        return np.sqrt(1 + self.variance())

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        far = np.logaddexp(np.log1p(-self.p), np.log(self.p) + t)
        one_trial = np.where(np.abs(t) < 1, np.log1p(self.p * np.expm1(t)), far)
        return self.n * one_trial, self.n * special.expit(t + special.logit(self.p))


@signature(Binomial.name, "n", "p")
def binomial(given: ArgumentReader) -> Binomial:
    given.count("n")
    return Binomial(given.whole("n"), given.probability("p"))


class Bernoulli(Binomial):
    """A binomial distribution of one trial."""

    name = "bernoulli"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return (rng.random((count, self.size)) < self.p).astype(float)

    def _atoms(self) -> Atoms:
        return Atoms(np.array([[0.0], [1.0]]), np.concatenate([1 - self.p, self.p]))


@signature(Bernoulli.name, "p")
def bernoulli(given: ArgumentReader) -> Bernoulli:
    return Bernoulli(np.ones(given.size), given.probability("p"))


@dataclass(frozen=True, eq=False)
class DiscreteUniform(Counting):
    """The whole numbers from `low` to `high`, all equally likely."""

    name = "discrete_uniform"
    low: Floats
    high: Floats

    @property
    def count(self) -> Floats:
        return self.high - self.low + 1

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.low + rng.integers(self.count.astype(int), size=(count, self.size))

    def _support(self) -> tuple[Floats, Floats]:
        return self.low, self.high

    def _symmetric(self) -> bool:
        return True

    def _moments(self) -> tuple[Floats, Floats]:
        return (self.low + self.high) / 2, (self.count**2 - 1) / 12

    def _cdf(self, value: Floats) -> Floats:
        return (np.floor(value) - self.low + 1) / self.count

    def _sf(self, value: Floats) -> Floats:
        return (self.high - np.floor(value)) / self.count

    def _upper_quantile(self, risk: Floats) -> Floats:
        return self.high - np.floor(forgiving(risk) * self.count)

    def _lower_quantile(self, risk: Floats) -> Floats:
        return self.low + np.floor(forgiving(risk) * self.count)

    def _atoms(self) -> Atoms | None:
        if (count := int(self.count[0])) > MOST_LISTED_VALUES:
            return None
        return Atoms(self.low + np.arange(count)[:, None], np.full(count, 1 / count))

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        end, decay = np.where(t > 0, self.high, self.low), np.abs(t)
        inward = 1 / np.expm1(decay) - self.count / np.expm1(decay * self.count)
        return t * end + np.log(special.exprel(-decay * self.count) / special.exprel(-decay)), end - np.sign(t) * inward


@signature(DiscreteUniform.name, "low", "high")
def discrete_uniform(given: ArgumentReader) -> DiscreteUniform:
    given.interval()
    return DiscreteUniform(given.whole("low"), given.whole("high"))

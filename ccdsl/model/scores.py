"""Random variables as a function of independent standard normal scores, which quadrature and quasi-Monte Carlo need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions import Distribution, ScalarDistribution
from ccdsl.model.distributions.scores import ScoreConverter, score_cdf
from ccdsl.model.expressions import Samples
from ccdsl.model.randomness import Randomness, Source

FARTHEST_SCORE = 21.0  # a tail of 1e-98, up to which every quantile function is accurate
_LEAST_TAIL = 1e-100
_WORTH_A_TABLE = 4_000  # outcomes

Transform = Callable[[Floats], Floats]  # from a row of scores for each outcome to a row of entries


def at_scores(marginals: ScalarDistribution, scores: Floats, df: float = np.inf) -> Floats:
    """The quantile of each entry, along the last axis, at the probability of its score."""
    if df == np.inf and (normal := marginals.elliptical()) is not None and normal.df == np.inf:
        return normal.centre + np.abs(normal.factor).ravel() * scores
    tails, values = np.maximum(score_cdf(df, -np.abs(scores)), _LEAST_TAIL), np.zeros(scores.shape)
    for side, quantile in ((scores < 0, marginals.lower_quantile), (scores >= 0, marginals.upper_quantile)):
        rows = side.any(axis=-1)
        values[rows] = np.where(side[rows], quantile(tails[rows]), values[rows])
    return values


def _spherical(factor: Floats, df: float) -> tuple[int, Transform]:
    """Correlated normal or t variables. The last score of t variables gives their common scale."""
    count = factor.shape[1]

    def transform(scores: Floats) -> Floats:
        values = scores[:, :count] @ factor.T
        if df == np.inf:
            return values
        tail = special.ndtr(-np.abs(scores[:, -1:]))
        half = np.where(scores[:, -1:] > 0, special.gammaincinv(df / 2, tail), special.gammainccinv(df / 2, tail))
        return values * np.sqrt(df / np.maximum(2 * half, 1e-300))

    return count + (df < np.inf), transform


def _converting(marginals: ScalarDistribution, df: float, is_rough: bool) -> Transform:
    """A rough one interpolates tables, to eight digits, where there are many outcomes."""

    @cache
    def converter(entry: int) -> ScoreConverter:
        return ScoreConverter(marginals.take(np.array([entry])), df)

    def transform(scores: Floats) -> Floats:
        is_normal = df == np.inf and (shape := marginals.elliptical()) is not None and shape.df == np.inf
        if is_normal or not is_rough or len(scores) < _WORTH_A_TABLE:
            return at_scores(marginals, scores, df)
        return np.column_stack([converter(entry)(column) for entry, column in enumerate(scores.T)])

    return transform


def _transform(distribution: Distribution, is_rough: bool) -> tuple[int, Transform] | None:
    marginals = distribution.marginals()
    if marginals is not None and (distribution.independent or distribution.size == 1):
        return distribution.size, _converting(marginals, np.inf, is_rough)
    if (elliptical := distribution.elliptical()) is not None:
        count, spherical = _spherical(elliptical.factor, elliptical.df)
        return count, lambda scores: elliptical.centre + spherical(scores)
    if marginals is not None and (copula := distribution.scores()) is not None:
        count, spherical = _spherical(copula.factor, copula.df)
        convert = _converting(marginals, copula.df, is_rough)
        return count, lambda scores: convert(spherical(scores))
    if (atoms := distribution.atoms()) is not None:
        limits = np.cumsum(atoms.weights)[:-1]
        return 1, lambda scores: atoms.values[np.searchsorted(limits, special.ndtr(scores[:, 0]))]
    return None


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """From scores to outcomes of some random variables. A source that has no such map is drawn at random instead."""

    randomness: Randomness
    ids: Ints
    dimension: int
    _parts: dict[Source, tuple[slice, Transform] | None]

    @staticmethod
    def of(randomness: Randomness, ids: Ints, is_rough: bool = False) -> ScoreMap:
        parts: dict[Source, tuple[slice, Transform] | None] = {}
        dimension = 0
        for source, _, entries in randomness.by_source(randomness.underlying(ids)):
            known = (
                _transform(source.distribution.take(entries), is_rough) if source.distribution.is_fully_known else None
            )
            parts[source] = known and (slice(dimension, dimension := dimension + known[0]), known[1])
        return ScoreMap(randomness, ids, dimension, parts)

    @property
    def is_complete(self) -> bool:
        return None not in self._parts.values()

    @np.errstate(all="ignore")
    def outcomes(self, scores: Floats, rng: np.random.Generator | None = None) -> Samples:
        """`rng` is needed unless the map is complete."""

        def values_of(source: Source, entries: Ints) -> Floats:
            if (part := self._parts[source]) is not None:
                return part[1](scores[:, part[0]])
            assert rng is not None
            return source.distribution.take(entries).draw(rng, len(scores))

        return self.randomness.outcomes(self.ids, len(scores), values_of)

    def quasi_random(self, count: int, rng: np.random.Generator) -> Samples:
        """A scrambled Sobol' sample (Owen, 1995). Each outcome has the true distribution; all are evenly spread."""
        from scipy.stats import qmc

        even = min(self.dimension, qmc.Sobol.MAXDIM)
        uniform = rng.random((count, self.dimension))
        if even:
            points = qmc.Sobol(even, seed=rng).random_base2((count - 1).bit_length())[:count]
            uniform[:, :even] = points + uniform[:, :even] * 2.0**-30  # the sequence has 30 bits
        return self.outcomes(special.ndtri(np.clip(uniform, 1e-17, 1 - 1e-16)), rng)

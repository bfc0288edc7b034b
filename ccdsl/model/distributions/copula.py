"""Gaussian and Student copulas: any marginal distributions, with the dependence of a normal or t distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Atoms, Elliptical, ScalarDistribution
from ccdsl.model.distributions.covariance import factor_rows, factorise
from ccdsl.model.distributions.errors import invalid, require
from ccdsl.model.distributions.multivariate import Joint, MultivariateNormal
from ccdsl.model.distributions.scores import ScoreConverter
from ccdsl.model.distributions.signature import ArgumentKind, ArgumentSpec, Dimension, optional, signature

_LEAST_DF = 0.5  # with fewer, the scores of ordinary risks overflow


@dataclass(frozen=True, eq=False)
class Copula(Joint):
    """Each entry is the quantile of its marginal at the probability of its score. Make one with `coupled`.

    The covariance of the entries is not that of the scores, and is not known.
    """

    name = "copula"
    margins: ScalarDistribution
    factor: Floats  # of the scores' correlation
    df: float
    converters: tuple[ScoreConverter, ...]  # `take` passes them on, with the tables that they have made

    @property
    def independent(self) -> bool:
        """Uncorrelated t scores still share their scale, and so their extremes."""
        return self.df == np.inf and bool(np.all(np.count_nonzero(self.factor, axis=0) <= 1))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        scores = self.factor @ rng.standard_normal((self.factor.shape[1], count))
        if self.df < np.inf:
            scores *= np.sqrt(self.df / rng.chisquare(self.df, count))
        return np.column_stack([convert(row) for convert, row in zip(self.converters, scores, strict=True)])

    def scores(self) -> Elliptical:
        return Elliptical(np.zeros(self.size), self.factor, self.df)

    def entries_with_atoms(self) -> Bools:
        return self.margins.entries_with_atoms()

    def atoms(self) -> Atoms | None:
        return self.margins.atoms() if self.size == 1 else None

    def _marginals(self) -> ScalarDistribution:
        return self.margins

    def _take(self, entries: Ints) -> Self:
        margins, factor = self.margins.take(entries), factor_rows(self.factor, entries)
        return replace(self, margins=margins, factor=factor, converters=tuple(self.converters[k] for k in entries))


def coupled(marginals: ScalarDistribution, factor: Floats, df: float, caveat: str) -> Joint:
    """The copula with this factor of the correlation. A Gaussian one of normal marginals is multivariate normal."""
    entries = [marginals.take(np.array([entry])) for entry in range(marginals.size)]
    if df == np.inf and all((shape := entry.elliptical()) and shape.df == np.inf for entry in entries):
        return MultivariateNormal(marginals.mean(), np.sqrt(marginals.variance())[:, None] * factor, caveat=caveat)
    return Copula(marginals, factor, df, tuple(ScoreConverter(entry, df) for entry in entries), caveat=caveat)


@signature(
    Copula.name,
    ArgumentSpec("marginals", ArgumentKind.MARGINALS),
    ArgumentSpec("corr", ArgumentKind.MATRIX),
    optional("df", kind=ArgumentKind.CONSTANT),
    dimension=Dimension.MANY,
)
def copula(given: ArgumentReader) -> Joint:
    marginals, correlation = given.one_dimensional("marginals"), given.matrix("corr")
    diagonal, hint = np.diag(correlation), "`corr` is the correlation matrix of the underlying normal variables"
    require(np.abs(diagonal - 1) <= 1e-9, "corr", diagonal, "must be 1 on its diagonal", hint)
    df = given.constant("df", infinite=True) if "df" in given else np.inf
    if df < _LEAST_DF:
        raise invalid("df", f"must be at least {_LEAST_DF}, but is {df:.10g}", "leave it out for a Gaussian copula")
    return coupled(marginals, factorise(correlation, "corr"), df, marginals.caveat)

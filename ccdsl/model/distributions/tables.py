"""Laws that come from a table with a row per observation and a column per entry."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions.base import Atoms
from ccdsl.model.distributions.covariance import compact, factorise
from ccdsl.model.distributions.discrete import Discrete
from ccdsl.model.distributions.errors import invalid
from ccdsl.model.distributions.mixture import JointMixture
from ccdsl.model.distributions.multivariate import Joint, MultivariateLognormal, MultivariateNormal

_MOST_COMPONENTS = 10
_PATIENCE = 2  # further components tried after the best so far


@dataclass(frozen=True, eq=False)
class Empirical(Joint):
    """The rows are the law. The weights are positive and add up to one."""

    name = "empirical"
    is_discrete = True
    table: Floats
    weights: Floats

    @property
    def size(self) -> int:
        return self.table.shape[1]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        equal = np.all(self.weights == self.weights[0])
        return self.table[rng.choice(len(self.table), count, p=None if equal else self.weights)]

    def covariance_factor(self) -> Floats:
        return compact((self.table - self.mean()).T * np.sqrt(self.weights))

    def observations(self) -> Floats:
        return self.table

    def atoms(self) -> Atoms:
        return Atoms(self.table, self.weights)

    def _take(self, entries: Ints) -> Self:
        return replace(self, table=self.table[:, entries])

    def _marginals(self) -> Discrete:
        return Discrete.of(self.table.T, self.weights)


def _caveat(distribution: str, table: Floats) -> str:
    return (
        f"the guarantee is for {distribution} fitted to {len(table)} observations, not for the law that they came from"
    )


def _centre(table: Floats) -> Floats:
    """The column means, exact for a constant column."""
    return table[0] + (table - table[0]).mean(axis=0)


def _centre_and_factor(table: Floats) -> tuple[Floats, Floats]:
    centre = _centre(table)
    return centre, compact((table - centre).T / np.sqrt(len(table) - 1))


def fit_normal(table: Floats) -> MultivariateNormal:
    return MultivariateNormal(*_centre_and_factor(table), caveat=_caveat("a normal law", table))


def fit_lognormal(table: Floats) -> MultivariateLognormal:
    return MultivariateLognormal(*_centre_and_factor(np.log(table)), caveat=_caveat("a lognormal law", table))


def fit_mixture(table: Floats, components: int | None) -> JointMixture:
    """A mixture of normal laws by expectation-maximisation; without `components`, as many as BIC prefers."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    distinct = len(np.unique(table, axis=0))
    if components is not None and components > distinct:
        raise invalid("components", f"is {components}, but the table has only {distinct} distinct rows")
    # The fit adds a fixed small number to each variance, so the columns are brought to one scale first.
    centre = _centre(table)
    scale = (table - centre).std(axis=0)
    standard = (table - centre) / np.where(scale > 0, scale, 1.0)
    most = int(np.clip(distinct // (2 * table.shape[1] + 2), 1, _MOST_COMPONENTS))
    fits, scores = [], []
    for count in [components] if components else range(1, most + 1):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits.append(GaussianMixture(count, n_init=3, tol=1e-4, max_iter=300, random_state=0).fit(standard))
        scores.append(fits[-1].bic(standard))
        if len(scores) - np.argmin(scores) > _PATIENCE:
            break
    best = fits[np.argmin(scores)]
    distributions = tuple(
        MultivariateNormal(centre + scale * mean, scale[:, None] * factorise(covariance))
        for mean, covariance in zip(best.means_, best.covariances_, strict=True)
    )
    described = f"a mixture of {len(distributions)} normal laws" if len(distributions) > 1 else "a normal law"
    return JointMixture(best.weights_ / best.weights_.sum(), distributions, caveat=_caveat(described, table))

"""`fit`: a distribution that is estimated from a table of observations."""

from __future__ import annotations

import warnings

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.covariance import compact, factorise
from ccdsl.model.distributions.errors import invalid, require
from ccdsl.model.distributions.fitted_marginals import FAMILIES, caveat, fitted
from ccdsl.model.distributions.mixture import JointMixture
from ccdsl.model.distributions.multivariate import MultivariateLognormal, MultivariateNormal
from ccdsl.model.distributions.signature import (
    FILE_OPTIONS,
    TABLE,
    ArgumentKind,
    ArgumentSpec,
    Dimension,
    optional,
    signature,
)

_MOST_COMPONENTS = 10  # that `components = auto` tries; each one enlarges every reformulation
_PATIENCE = 2  # further components tried after the best so far


@signature(
    "fit",
    TABLE,
    optional("family", "normal", ArgumentKind.WORD),
    optional("components", "auto", ArgumentKind.WORD),
    *FILE_OPTIONS,
    ArgumentSpec("n", ArgumentKind.VECTOR, named=True, optional=True),
    ArgumentSpec("counts", ArgumentKind.WORD, named=True, optional=True),
    dimension=Dimension.MANY,
)
def fit(given: ArgumentReader) -> Distribution:
    table, family = given.table(), given.word("family", ("normal", "lognormal", "mixture", *FAMILIES))
    for argument, owner in (("n", "binomial"), ("counts", "geometric")):
        if argument in given and family != owner:
            raise invalid(argument, f"applies only to `family = {owner}`", "leave it out")
    if len(table) < 2:
        raise invalid("table", "needs at least 2 rows to fit a distribution to")
    count = None
    if isinstance(given.values["components"], str):
        given.word("components", ("auto",))
    else:
        count = given.constant("components")
        if count < 1 or count % 1:
            raise invalid("components", f"must be `auto` or a whole number from 1, but is {count:.10g}")
        if family != "mixture" and count != 1:
            raise invalid("components", f"does not apply to `family = {family}`", "write family = mixture")
    if family == "mixture":
        return _fit_mixture(table, None if count is None else int(count))
    if family in FAMILIES:
        return fitted(family, table, given)
    if family == "normal":
        return _fit_normal(table)
    require(table.T > 0, "table", table.T, "must be positive to fit a lognormal distribution")
    return _fit_lognormal(table)


def _centre(table: Floats) -> Floats:
    """The column means, exact for a constant column."""
    return table[0] + (table - table[0]).mean(axis=0)


def _centre_and_factor(table: Floats) -> tuple[Floats, Floats]:
    centre = _centre(table)
    return centre, compact((table - centre).T / np.sqrt(len(table) - 1))


def _fit_normal(table: Floats) -> MultivariateNormal:
    return MultivariateNormal(*_centre_and_factor(table), caveat=caveat("a normal distribution", table))


def _fit_lognormal(table: Floats) -> MultivariateLognormal:
    return MultivariateLognormal(*_centre_and_factor(np.log(table)), caveat=caveat("a lognormal distribution", table))


def _fit_mixture(table: Floats, components: int | None) -> JointMixture:
    """A mixture of normals by expectation-maximisation; without `components`, as many as BIC prefers."""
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
    count = len(distributions)
    described = f"a mixture of {count} normal distributions" if count > 1 else "a normal distribution"
    return JointMixture(best.weights_ / best.weights_.sum(), distributions, caveat=caveat(described, table))

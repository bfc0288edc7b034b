"""The probability that a linear form leaves its interval, where its distribution has a closed form."""

from __future__ import annotations

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions import Distribution
from ccdsl.verify.event import Event
from ccdsl.verify.forms import LinearForms
from ccdsl.verify.properties import block_distributions, row_norms, touches
from ccdsl.verify.tolerances import CANCELLED, CERTAIN, TINY

MOST_COMBINATIONS = 2**18  # of mixture components; each costs a normal CDF per form


def interval_failure(event: Event, forms: LinearForms) -> Floats:
    """The failure probability of each form; NaN where its distribution has no closed form."""
    failure = np.where(forms.low > forms.high, 1.0, np.nan)
    for rule in (_normal, _single_variable, _student, _mixture):
        pending = np.flatnonzero(np.isnan(failure))
        if len(pending):
            failure[pending] = rule(event, forms.take(pending))
    return np.minimum(failure, 1.0)


def _outside(centre: Floats, scale: Floats, low: Floats, high: Floats, df: float = np.inf) -> Floats:
    """The probability that a normal or Student t variable lies outside [low, high]."""
    under, over = (low - centre) / scale, (centre - high) / scale
    if df == np.inf:
        tails = special.ndtr(under) + special.ndtr(over)
    else:
        tails = special.stdtr(df, under) + special.stdtr(df, over)
    return np.where(scale > 0, np.maximum(tails, TINY), (centre < low) | (centre > high))


def _normal(event: Event, forms: LinearForms) -> Floats:
    properties, loadings = event.properties, forms.loadings
    failure = _outside(loadings @ properties.mean, row_norms(loadings @ properties.factor), forms.low, forms.high)
    return np.where(touches(loadings, ~properties.normal), np.nan, failure)


def _single_variable(event: Event, forms: LinearForms) -> Floats:
    failure = np.full(len(forms), np.nan)
    first = forms.loadings.indices[forms.loadings.indptr[:-1]]
    single = np.flatnonzero((np.diff(forms.loadings.indptr) == 1) & event.properties.is_fully_known[first])
    for source, positions, entries in event.randomness.by_source(first[single]):
        if (marginals := source.distribution.marginals()) is None:
            continue
        chosen, distribution = single[positions], marginals.take(entries)
        low, high = forms.low[chosen], forms.high[chosen]
        least, most = distribution.support()
        cut_under, cut_over = low > least, high < most
        under = np.where(cut_under, distribution.below(np.where(cut_under, low, 0.0)), 0.0)
        over = np.where(cut_over, distribution.sf(np.where(cut_over, high, 0.0)), 0.0)
        failure[chosen] = np.maximum(under + over, TINY * (cut_under | cut_over))
    return failure


def _student(event: Event, forms: LinearForms) -> Floats:
    failure = np.full(len(forms), np.nan)
    for source in event.randomness.sources:
        if (
            source.distribution.independent
            or not source.distribution.is_fully_known
            or (shape := source.distribution.elliptical()) is None
        ):
            continue
        others = np.ones(event.randomness.count, bool)
        others[source.ids] = False
        chosen = np.flatnonzero(~touches(forms.loadings, others))
        loadings, low, high = forms.loadings[chosen][:, source.ids], forms.low[chosen], forms.high[chosen]
        scale = np.linalg.norm(loadings @ shape.factor, axis=1)
        terms = np.linalg.norm(abs(loadings) @ np.abs(shape.factor), axis=1)
        deterministic = scale <= CANCELLED * terms
        slack = deterministic * CERTAIN * terms
        failure[chosen] = _outside(loadings @ shape.centre, scale * ~deterministic, low - slack, high + slack, shape.df)
    return failure


def _mixture(event: Event, forms: LinearForms) -> Floats:
    """Sums of normal, normal mixture and finite variables, which are normal given the component of each."""
    failure, loadings, properties = np.full(len(forms), np.nan), forms.loadings, event.properties
    chosen = np.flatnonzero(~touches(loadings, ~properties.is_mixture))
    normal = loadings[chosen]
    normal.data = normal.data * properties.normal[normal.indices]
    normal.eliminate_zeros()
    means, sds = normal @ properties.mean, row_norms(normal @ properties.factor)
    for form, mean, sd in zip(chosen.tolist(), means, sds, strict=True):
        terms = slice(loadings.indptr[form], loadings.indptr[form + 1])
        ids, weights = loadings.indices[terms], loadings.data[terms]
        other = ~properties.normal[ids]
        if (combined := _combinations(event, ids[other], weights[other])) is not None:
            probability, centre, variance = combined
            tails = _outside(mean + centre, np.sqrt(sd**2 + variance), forms.low[form], forms.high[form])
            failure[form] = probability @ tails
    return failure


def _combinations(event: Event, ids: Ints, weights: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The probability, mean and variance of `weights . xi` for each combination of the blocks' components."""
    probability, centre, variance = np.ones(1), np.zeros(1), np.zeros(1)
    for distribution, positions in block_distributions(event.randomness, ids):
        parts = _components(distribution, weights[positions])
        if parts is None or (len(probability) > 1 and len(probability) * len(parts[0]) > MOST_COMBINATIONS):
            return None
        probability = np.outer(probability, parts[0]).ravel()
        centre, variance = np.add.outer(centre, parts[1]).ravel(), np.add.outer(variance, parts[2]).ravel()
    return probability, centre, variance


def _components(distribution: Distribution, weights: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The probability, mean and variance of each component of `weights . xi`."""
    if (atoms := distribution.atoms()) is not None:
        return atoms.weights, atoms.values @ weights, np.zeros(len(atoms.weights))
    if (components := distribution.normal_components()) is None:
        return None
    shapes = [shape for _, shape in components]
    loadings = [weights * shape.factor if shape.factor.ndim == 1 else weights @ shape.factor for shape in shapes]
    return (
        np.array([probability for probability, _ in components]),
        np.array([weights @ shape.centre for shape in shapes]),
        np.array([loading @ loading for loading in loadings]),
    )

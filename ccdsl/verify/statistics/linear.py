"""Formulas for weighted sums of random variables: the mean of a positive part, a quantile, a copula's covariance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions import Distribution, ScalarDistribution
from ccdsl.verify.statistics import quadrature
from ccdsl.verify.statistics.catalogue import Catalogue
from ccdsl.verify.statistics.exact import INTEGRATION, Exact, total
from ccdsl.verify.statistics.forms import Form, Forms
from ccdsl.verify.statistics.transforms import quantiles

_HERMITE_TERMS = 48
_ACCURATE = 1e-9  # of the product of the standard deviations
_SERIES: WeakKeyDictionary[Distribution, dict[int, tuple[Floats, float, float]]] = WeakKeyDictionary()


class Hinge(NamedTuple):
    """`base + weight * max(excess, 0)`, for two linear forms."""

    base: Form
    weight: float
    excess: Form


def hinge_of(forms: Forms, term: Form) -> Hinge | None:
    """If the term is an absolute value, or the greater or the less of two linear forms."""
    if term.constant or term.linear or list(term.calls.values()) != [1.0]:
        return None
    (call,) = term.calls
    name, (base, *others) = call.operator.name, sorted(call.arguments, key=len)
    if any(argument.calls for argument in call.arguments):
        return None
    if name == "abs":
        return Hinge(forms.sum([(-1.0, base)]), 2.0, base)
    if name not in ("max", "min") or len(others) != 1:
        return None
    sign = 1.0 if name == "max" else -1.0
    return Hinge(base, sign, forms.sum([(sign, others[0]), (-sign, base)]))


def _marginal(catalogue: Catalogue, form: Form) -> ScalarDistribution | None:
    if len(form.linear) != 1:
        return None
    group, entry = catalogue.place(*form.linear)
    return group.taken([entry]).marginals()


def positive_part(catalogue: Catalogue, form: Form) -> Exact | None:
    """The mean of `max(form, 0)`, if the linear form is normal or holds one continuous variable."""
    mean = form.constant + catalogue.mean(form.linear)
    if catalogue.are_normal(form.linear):
        if not (deviation := math.sqrt(max(catalogue.covariance(form.linear, form.linear), 0.0))):
            return Exact(max(mean, 0.0))
        distance = abs(mean) / deviation
        mills = math.sqrt(math.pi / 2) * float(special.erfcx(distance / math.sqrt(2)))
        density = math.exp(-distance * distance / 2) / math.sqrt(2 * math.pi)
        return Exact(max(mean, 0.0) + deviation * density * (1 - distance * mills))
    marginal = _marginal(catalogue, form)
    if marginal is None or marginal.has_atoms or marginal.is_mixture or not math.isfinite(mean):
        return None
    (weight,) = form.linear.values()
    kink = np.array([-form.constant / weight])
    under, over = float(marginal.cdf(kink)[0]), float(marginal.sf(kink)[0])
    score = special.ndtri(under) if under < over else -special.ndtri(over)

    def integrand(_: Ints, scores: Floats) -> Floats:
        values, is_positive = np.zeros((2, len(scores))), weight * (scores - score) > 0
        values[0, is_positive] = np.maximum(
            form.constant + weight * quantiles(marginal, np.inf, scores[is_positive]), 0
        )
        return values

    scale = abs(weight) * math.sqrt(np.nan_to_num(marginal.variance()[0], nan=mean * mean))
    allowed = np.array([1e-11 * scale * (over if weight > 0 else under) + 1e-280])
    breaks = np.zeros(1, int), np.array([score])
    value, error = quadrature.means(integrand, allowed, breaks, (-quadrature.FARTHEST, quadrature.FARTHEST))[:, 0]
    return Exact(float(value), float(error), INTEGRATION)


def linear_quantile(catalogue: Catalogue, form: Form, level: float, risk: float) -> Exact | None:
    """If the linear form is normal, or holds one variable that has no atom and no gap."""
    if catalogue.are_normal(form.linear):
        score = float(special.ndtri(level) if level < risk else -special.ndtri(risk))
        deviation = math.sqrt(max(catalogue.covariance(form.linear, form.linear), 0.0))
        return Exact(form.constant + catalogue.mean(form.linear) + score * deviation)
    marginal = _marginal(catalogue, form)
    if marginal is None or marginal.has_atoms or marginal.is_mixture:
        return None
    (weight,) = form.linear.values()
    quantile = marginal.upper_quantile if (weight > 0) == (risk < level) else marginal.lower_quantile
    return Exact(form.constant + weight * float(quantile(np.array([min(level, risk)]))[0]))


def copula_covariance(catalogue: Catalogue, left: Mapping[int, float], right: Mapping[int, float]) -> Exact:
    """Of two weighted sums, by Mehler's series for each pair under a Gaussian copula. NaN if that is not accurate."""
    ids, parts = list({**left, **right}), []
    for group, positions, entries in catalogue.by_group(ids):
        first, second = (np.array([side.get(ids[at], 0.0) for at in positions]) for side in (left, right))
        known, scores = group.covariance(entries, first, second), group.distribution.scores()
        if not math.isnan(known) or scores is None or scores.df < np.inf or np.isnan(group.variances[entries]).any():
            parts.append(Exact(known))
            continue
        series, left_out, errors = map(np.array, zip(*(_series(group.distribution, k) for k in entries), strict=True))
        correlation, deviations = scores.factor[entries] @ scores.factor[entries].T, np.sqrt(group.variances[entries])
        covariance = np.zeros_like(correlation)
        for degree, terms in enumerate(series.T, 1):
            covariance += correlation**degree * np.outer(terms, terms)
        error = np.abs(correlation) ** (_HERMITE_TERMS + 1) * np.outer(left_out, left_out)
        error += np.outer(errors, deviations) + np.outer(deviations, errors)
        np.fill_diagonal(covariance, deviations**2)
        np.fill_diagonal(error, 0.0)
        bound = float(np.abs(first) @ error @ np.abs(second))
        is_accurate = bound <= _ACCURATE * (np.abs(first) @ deviations) * (np.abs(second) @ deviations)
        parts.append(Exact(float(first @ covariance @ second) if is_accurate else math.nan, bound, INTEGRATION))
    return total((1.0, part) for part in parts)


def _series(distribution: Distribution, entry: int) -> tuple[Floats, float, float]:
    """An entry's coefficients in the Hermite polynomials of its score, the norm of the later ones, and their error."""
    if entry in (known := _SERIES.setdefault(distribution, {})):
        return known[entry]
    marginals = distribution.marginals()
    assert marginals is not None
    marginal = marginals.take(np.array([entry]))
    mean, variance = float(marginal.mean()[0]), float(marginal.variance()[0])

    def integrand(line: Ints, scores: Floats) -> Floats:
        distinct, place = np.unique(scores, return_inverse=True)
        hermite = [np.ones(len(distinct)), distinct]
        for k in range(1, _HERMITE_TERMS):
            hermite.append((distinct * hermite[k] - math.sqrt(k) * hermite[k - 1]) / math.sqrt(k + 1))
        values = np.array(hermite)[line + 1, place] * (quantiles(marginal, np.inf, distinct) - mean)[place]
        return np.array([values, np.zeros(len(line))])

    allowed, reach = np.full(_HERMITE_TERMS, 1e-12 * math.sqrt(variance)), (-quadrature.FARTHEST, quadrature.FARTHEST)
    terms, errors = quadrature.means(integrand, allowed, quadrature.NO_POINTS, reach)
    known[entry] = terms, math.sqrt(max(variance - terms @ terms, 0.0)), float(np.linalg.norm(errors))
    return known[entry]

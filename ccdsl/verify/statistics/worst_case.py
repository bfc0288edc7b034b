"""A statistic under an ambiguity set: its worst case on the side that hurts, or limits on that."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from ccdsl.model import Statistic
from ccdsl.model.distributions import Distribution, wasserstein_set
from ccdsl.verify.findings import Figure
from ccdsl.verify.statistics.catalogue import Catalogue
from ccdsl.verify.statistics.exact import BOUND, METHODS, WORST_CASE, NotExact
from ccdsl.verify.statistics.forms import Form
from ccdsl.verify.statistics.linear import hinge_of
from ccdsl.verify.statistics.moments import Moments
from ccdsl.verify.statistics.summaries import NOT_CHECKED, square_root
from ccdsl.verify.statistics.wasserstein import greatest_on_ball

_AGREE = 1e-7  # limits that differ by a smaller fraction give the worst case itself
_DIGITS = 12  # of two linear forms that are multiples of one another

Limits = tuple[float, float]


def _distributions(catalogue: Catalogue, form: Form) -> list[Distribution]:
    return [group.distribution for group, _, _ in catalogue.by_group(form.ids)]


def is_ambiguous(catalogue: Catalogue, form: Form) -> bool:
    return not all(one.is_fully_known or one.known_only_by_observations for one in _distributions(catalogue, form))


def worst_figure(moments: Moments, form: Form, statistic: Statistic) -> Figure:
    """Where the limits differ, the value is the one on the side that hurts."""
    side = statistic.side
    try:
        if statistic.kind in ("variance", "stdev"):
            variance, rest = moments.variance_and_rest(form)
            figure = NOT_CHECKED if len(rest) else variance.figure()
            return square_root(figure) if statistic.kind == "stdev" else figure
        if statistic.kind == "mean" or statistic.risk == 1:
            parts = [_mean(moments, part, side) for part in moments.forms.independent_parts(form)]
            low, high = (form.constant + sum(ends) for ends in zip(*parts, strict=True))
        else:
            low, high = _tail(moments, form, statistic)
    except NotExact:
        return NOT_CHECKED
    is_attained = high - low <= _AGREE * (abs(low) + abs(high) + abs(form.constant))
    return Figure(low if side < 0 else high, low, high, METHODS[WORST_CASE if is_attained else BOUND])


def _mean(moments: Moments, form: Form, side: int) -> Limits:
    if side and any(map(wasserstein_set, _distributions(moments.catalogue, form))):
        low, high = greatest_on_ball(moments.catalogue, moments.forms.sum([(side, form)]), 1.0)
        return (low, high) if side > 0 else (-high, -low)
    known, rest = moments.mean_and_rest(form)
    if not len(rest):
        return known.value - known.error, known.value + known.error
    if not side or not all(one.known_only_by_moments for one in _distributions(moments.catalogue, rest)):
        raise NotExact
    low, high = _greatest_by_moments(moments, moments.forms.sum([(side, rest)]))
    low, high = (low, high) if side > 0 else (-high, -low)
    return known.value - known.error + low, known.value + known.error + high


def _deviations(catalogue: Catalogue, linear: dict[int, float]) -> Limits:
    """The greatest standard deviation of an independent part of a sum, and that of the whole.

    A sum of independent parts cannot have every distribution, but all parts but one can be nearly constant.
    """
    parts: dict[int, dict[int, float]] = defaultdict(dict)
    for number, weight in linear.items():
        parts[catalogue.block(number)][number] = weight
    variances = [catalogue.covariance(part, part) for part in parts.values()]
    return math.sqrt(max(variances, default=0.0)), math.sqrt(sum(variances))


def _greatest_by_moments(moments: Moments, form: Form) -> Limits:
    """Of the mean of a sum of positive parts: its value at the mean, and what spreading each absolute value adds.

    The mean of |u| lies between |m| (Jensen) and the root of m^2 + s^2 (Scarf, 1958), and comes as near as one likes
    to both.
    """
    catalogue, at_mean = moments.catalogue, 0.0
    absolutes: dict[tuple[object, ...], tuple[float, float, Limits]] = {}
    for weight, term in moments.forms.terms(form):
        if (hinge := hinge_of(moments.forms, term)) is None:
            raise NotExact
        base, mean = (one.constant + catalogue.mean(one.linear) for one in (hinge.base, hinge.excess))
        at_mean += weight * (base + hinge.weight * max(mean, 0.0))
        if (lead := next(iter(hinge.excess.linear.values()), 0.0)) != 0:
            linear = {number: value / lead for number, value in hinge.excess.linear.items()}
            key = (*linear, *(f"{value + 0.0:.{_DIGITS}g}" for value in (mean / lead, *linear.values())))
            share = absolutes.get(key, (0.0,))[0] + weight * hinge.weight * abs(lead) / 2
            absolutes[key] = share, abs(mean / lead), _deviations(catalogue, linear)
    gains = np.array(
        [
            [share * (math.hypot(mean, one) - mean) for one in deviations]
            for share, mean, deviations in absolutes.values()
        ]
    ).reshape(-1, 2)
    # One distribution is the worst for one absolute value, and need not be for the others.
    attained = max(gains[:, 0].max(initial=0.0) + np.minimum(gains[:, 1], 0.0).sum(), 0.0)
    return at_mean + float(attained), at_mean + float(np.maximum(gains[:, 1], 0.0).sum())


def _tail(moments: Moments, form: Form, statistic: Statistic) -> Limits:
    catalogue, side, distributions = moments.catalogue, statistic.side, _distributions(moments.catalogue, form)
    if statistic.kind == "cvar" and side > 0 and any(map(wasserstein_set, distributions)):
        return greatest_on_ball(catalogue, form, statistic.risk)
    if not side or form.calls or not all(one.known_only_by_moments for one in distributions):
        raise NotExact
    mean, odds = form.constant + catalogue.mean(form.linear), math.sqrt(statistic.level / statistic.risk)
    # Cantelli's inequality, which two points attain. A far and rare gain brings a CVaR down to the mean.
    factor = odds if side > 0 else 0.0 if statistic.kind == "cvar" else -1 / odds
    low, high = sorted(mean + factor * deviation for deviation in _deviations(catalogue, form.linear))
    return low, high

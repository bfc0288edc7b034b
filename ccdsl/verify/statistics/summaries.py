"""A statistic from the values of its argument: at all outcomes with their probabilities, or on samples."""

from __future__ import annotations

import math

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Statistic
from ccdsl.model.distributions.numerics import forgiving
from ccdsl.verify.findings import Figure

NOT_CHECKED = Figure(math.nan, -math.inf, math.inf, "not checked")
NO_VALUE = Figure(math.nan, math.nan, math.nan, "it does not exist at this point")
_BY_NORMAL_LIMIT = "limits by the central limit theorem"


def weighted_quantile(values: Floats, weights: Floats, risk: float) -> float:
    """The least value that is exceeded with probability `risk` or less."""
    order = np.argsort(-values)
    above = np.cumsum(weights[order], dtype=np.longdouble)[:-1]
    return float(values[order[np.count_nonzero(above <= forgiving(np.array(risk)))]])


@np.errstate(all="ignore")
def figure_of_outcomes(
    statistic: Statistic, values: Floats, weights: Floats, checked_by: str = "enumeration"
) -> Figure:
    """The exact figure, for any statistic but a probability. The weights add up to one."""
    values, weights = values[weights > 0], weights[weights > 0]
    if statistic.kind == "mean" or (statistic.kind == "cvar" and statistic.risk == 1):
        value = float(weights @ values)
    elif statistic.kind in ("variance", "stdev"):
        shifted = values - values[0]
        value = float(weights @ (shifted - weights @ shifted) ** 2) ** (1 if statistic.kind == "variance" else 0.5)
    else:
        value = weighted_quantile(values, weights, statistic.risk)
        if statistic.kind == "cvar":
            value += float(weights @ np.maximum(values - value, 0.0)) / statistic.risk
    if np.isnan(values).any() or not np.isfinite(value):
        return NO_VALUE
    return Figure(float(value), float(value), float(value), checked_by)


@np.errstate(all="ignore")
def figure_of_samples(
    statistic: Statistic, values: Floats, significance: float, source: str, unseen: float = 0.0
) -> Figure:
    """An estimate, for any statistic but a probability. Each limit is wrong with probability `significance`.

    `values` has a row for each independent replication; for independent samples it is one column, as a quantile needs.
    `source` names the samples for the reader. `unseen` is how far an outcome too rare to be sampled may lie from the
    others, if that is known.
    """
    if np.isnan(values).any() or (statistic.kind != "quantile" and np.isinf(values).any()):
        return NO_VALUE
    if statistic.kind == "quantile":
        limits = _order_statistics(values.ravel(), statistic.risk, significance)
        return Figure(*limits, f"{source}, limits by order statistics", values.size)
    if statistic.kind == "cvar" and statistic.risk < 1:
        value, low, high = _tail_mean(values, statistic.risk, significance, unseen)
    elif statistic.kind in ("variance", "stdev"):
        value, low, high = _variance(values, significance, unseen)
    else:
        value, low, high = _mean(values, significance, unseen)
    figure = Figure(value, low, high, f"{source}, {_BY_NORMAL_LIMIT}", values.size)
    return square_root(figure) if statistic.kind == "stdev" else figure


def square_root(variance: Figure) -> Figure:
    value, low, high = np.sqrt(np.maximum([variance.value, variance.low, variance.high], 0.0)).tolist()
    return Figure(value, low, high, variance.checked_by, variance.samples)


def _mean(values: Floats, significance: float, unseen: float) -> tuple[float, float, float]:
    """Student's limits, each moved outwards for skewness (Johnson, 1978) and for outcomes that were not sampled."""
    means, count = values.mean(axis=1), len(values)
    mean, deviation = float(means.mean()), float(means.std(ddof=1)) if count > 1 else math.inf
    if not math.isfinite(deviation):
        return mean, -math.inf, math.inf
    t = -float(special.stdtrit(count - 1, significance))
    skewness = float(np.mean(((means - mean) / deviation) ** 3)) if deviation else 0.0
    shift = skewness * (2 * t * t + 1) / (6 * math.sqrt(count))
    # An event of this probability is missed by all the samples as often as a limit may be wrong.
    missed = -math.expm1(math.log(significance) / values.size)
    below, above = (
        math.hypot((t + max(side * shift, 0.0)) * deviation / math.sqrt(count), missed * max(farthest, unseen))
        for side, farthest in ((-1, mean - float(values.min())), (1, float(values.max()) - mean))
    )
    return mean, mean - below, mean + above


def _variance(values: Floats, significance: float, unseen: float) -> tuple[float, float, float]:
    bias = float(values.mean(axis=1).var(ddof=1)) / len(values) if len(values) > 1 else 0.0
    value, low, high = _mean((values - values.mean()) ** 2, significance, unseen**2)
    return value + bias, max(low + bias, 0.0), high + bias


def _tail_mean(values: Floats, risk: float, significance: float, unseen: float) -> tuple[float, float, float]:
    """The samples' own CVaR is too low on average. With the threshold of the other half of them it is too high."""

    def threshold(part: Floats) -> float:
        rank = max(part.size - 1 - int(risk * part.size), 0)
        return float(np.partition(part.ravel(), rank)[rank])

    def beyond(part: Floats, start: float) -> Floats:
        return start + np.maximum(part - start, 0.0) / risk

    value, low, high = _mean(beyond(values, threshold(values)), significance, unseen / risk)
    if (1 - risk) ** values.size > significance:  # the samples may well have missed the whole tail
        return value, min(low, _mean(values, significance, unseen)[1]), math.inf
    first, second = np.array_split(values, 2)
    if not len(second):
        return value, low, high
    crossed = np.vstack([beyond(first, threshold(second)), beyond(second, threshold(first))])
    return value, low, max(high, _mean(crossed, significance, unseen / risk)[2])


def _order_statistics(values: Floats, risk: float, significance: float) -> tuple[float, float, float]:
    """Limits that hold for every distribution. They are infinite where the samples are too few."""
    count, descending = len(values), np.concatenate([[np.inf], -np.sort(-values), [-np.inf]])
    centre, reach = risk * count, 10 * math.sqrt(risk * (1 - risk) * count) + 50
    counts = np.arange(max(int(centre - reach), 0), min(int(centre + reach), count) + 1)
    at_most = special.bdtr(counts, count, risk)  # the probability of so many samples in the tail, or fewer
    high = counts[0] + np.count_nonzero(at_most <= significance)
    low = counts[0] + np.count_nonzero(at_most < 1 - significance) + 1
    rank = min(int(float(forgiving(np.array(risk))) * count) + 1, count)
    return float(descending[rank]), float(descending[max(low, rank)]), float(descending[min(high, rank)])

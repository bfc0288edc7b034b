"""The quantile and the CVaR of a form, without sampling."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ccdsl.model import Statistic
from ccdsl.model.distributions.numerics import forgiving
from ccdsl.verify.statistics.exact import ENUMERATION, INTEGRATION, Exact, NotExact, total
from ccdsl.verify.statistics.forms import Form
from ccdsl.verify.statistics.linear import linear_quantile, positive_part
from ccdsl.verify.statistics.moments import Moments
from ccdsl.verify.statistics.summaries import weighted_quantile

_MOST_STEPS = 120
_QUANTILE_WIDTH, _THRESHOLD_WIDTH = 1e-10, 1e-6  # relative. An error in its threshold changes a CVaR in second order


def tail_statistic(moments: Moments, form: Form, statistic: Statistic) -> Exact:
    """Raises `NotExact` where only sampling would do."""
    risk, is_quantile = statistic.risk, statistic.kind == "quantile"
    if not form.calls and (start := linear_quantile(moments.catalogue, form, statistic.level, risk)) is not None:
        if is_quantile:
            return start
        if (excess := positive_part(moments.catalogue, moments.forms.sum([(1.0, form)], -start.value))) is not None:
            return total([(1.0, start), (1 / risk, excess)])
    integral = moments.integral(form)
    values, weights = integral.outcomes
    if np.isnan(values).any():
        return Exact(math.nan)
    threshold, slack = weighted_quantile(values, weights, risk), 0.0
    if integral.dimension:
        above = cache(lambda level: integral.above(level, min(risk, statistic.level)))
        nearby = (weighted_quantile(values, weights, share) for share in (risk / 4, 1 - statistic.level / 4))
        spread = max(abs(level - threshold) for level in nearby) or float(np.ptp(values)) or abs(threshold) or 1.0
        width = (_QUANTILE_WIDTH if is_quantile else _THRESHOLD_WIDTH) * min(spread, abs(threshold) or spread)
        low, threshold, high = _crossing(above, risk, threshold, spread, max(width, 1e-14 * abs(threshold)))
        if is_quantile:
            return Exact(threshold, max(threshold - low, high - threshold), INTEGRATION)
        # The function that the CVaR is the minimum of is convex, with the slope 1 - P(form > t) / risk.
        steepest = max(abs(above(end).value - risk) + above(end).error for end in (low, high)) / risk
        slack = (high - low) * steepest
        if slack > 1e-9 * spread:  # an atom
            low, threshold, high = _crossing(above, risk, threshold, high - low, max(1e-5 * width, 1e-14 * abs(high)))
            slack = (high - low) * steepest
    elif is_quantile:
        return Exact(threshold, 0.0, ENUMERATION)
    excess = integral.mean(lambda values: np.maximum(values - threshold, 0.0), threshold)
    return total([(1.0, Exact(threshold, slack)), (1 / risk, excess)])


def _crossing(
    above: Callable[[float], Exact], risk: float, guess: float, step: float, width: float
) -> tuple[float, float, float]:
    """The least level that is exceeded with probability `risk` or less, between limits that allow for the errors."""
    allowed = float(forgiving(np.array(risk)))

    def excess(level: float) -> float:
        """On a logarithmic scale, where a tail is nearly straight."""
        return math.log(max(above(level).value, 1e-3 * risk) / allowed)

    def first_beyond(start: float, step: float, holds: Callable[[float], bool]) -> float:
        for _ in range(_MOST_STEPS):
            if holds(start):
                return start
            start, step = start + step, 4 * step
        raise NotExact

    low, high = guess - width / 2, guess  # which settles it if the guess is an atom
    low, high = (
        first_beyond(low, -step / 4, lambda t: excess(t) > 0),
        first_beyond(high, step / 4, lambda t: excess(t) <= 0),
    )
    at_low, at_high, last, older = excess(low), excess(high), 0, [math.inf] * 3
    for _ in range(_MOST_STEPS):  # the Illinois method, with a bisection whenever three steps have gained little
        if high - low <= width:
            break
        share = 0.5 if high - low > older[-3] / 2 else at_low / (at_low - at_high)
        older.append(high - low)
        trial = min(max(low + share * (high - low), low + width / 2), high - width / 2)
        if excess(trial) > 0:
            low, at_low, at_high, last = trial, excess(trial), at_high / (2 if last > 0 else 1), 1
        else:
            high, at_high, at_low, last = trial, excess(trial), at_low / (2 if last < 0 else 1), -1
    surely_low = first_beyond(low, -width, lambda t: above(t).value - above(t).error > risk)
    surely_high = first_beyond(high, width, lambda t: above(t).value + above(t).error <= allowed)
    return surely_low, high, surely_high

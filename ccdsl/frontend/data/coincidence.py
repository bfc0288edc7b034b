"""Whether a number is a statistic of others, and how unlikely that is by chance."""

import math
from collections.abc import Iterator

import numpy as np

from ccdsl.arrays import Floats

STATISTICS = ("sum", "mean", "min", "max", "median", "sd", "variance", "count")
TIE = 1.5  # bits: one value often repeats another

_MOST_DECIMALS = 6
_SAMPLED = 50


def surprise(value: float, others: Floats, statistic: str, is_named: bool) -> float:
    """About log2 of the odds against a chance match, or 0 without a match. A named statistic may be less exact."""
    decimals = _decimals(np.array([value]))
    is_rounded = statistic in ("mean", "sd", "variance")
    slack = 1e-11 * abs(value)
    if is_rounded and (is_named or decimals):
        slack += 0.5 * 10.0**-decimals
    elif statistic == "sum" and is_named:
        slack = 1e-3 * abs(value) + (0.5 * 10.0**-decimals * math.sqrt(len(others)) if decimals else 0)
    if not any(abs(value - each) <= slack for each in _readings(others, statistic)):
        return 0
    # With mixed signs or a single addend, a sum is no larger than other values.
    if statistic == "sum" and not is_named and (abs(value) <= np.abs(others).max() or others.min() < 0 < others.max()):
        return 0
    if not others.any() or (is_rounded and not np.ptp(others)):
        return 0
    if len(others) < 2 or not value or not (is_rounded or statistic == "sum"):
        return TIE
    sample = np.append(others[:_SAMPLED], value)
    bits = math.log2(1 + np.ptp(sample) / max(_step(sample), slack))
    if statistic == "sum":
        bits += 2 * math.log2(max(abs(value) / np.abs(others).max(), 1))  # data seldom tower so
    elif decimals > _decimals(others[:_SAMPLED]):
        bits += 4  # nor have they more digits than their neighbours
    else:
        bits /= 2  # a middling value is likely
    return max(bits, TIE)


def _readings(values: Floats, statistic: str) -> Iterator[float]:
    match statistic:
        case "sum" | "mean" | "min" | "max" | "median":
            yield getattr(np, statistic)(values)
        case "count":
            yield len(values)
        case "sd" | "variance" if len(values) > 1:
            for lost in (0, 1):
                yield float(values.var(ddof=lost)) ** (0.5 if statistic == "sd" else 1)


def _decimals(values: Floats) -> int:
    exact = (digits for digits in range(_MOST_DECIMALS) if (abs(values.round(digits) - values) <= 1e-9).all())
    return next(exact, _MOST_DECIMALS)


def _step(values: Floats) -> float:
    """The largest unit of which all are multiples: 100, 200 and 300 are as small as 1, 2 and 3."""
    scale = 10 ** _decimals(values)
    return math.gcd(*(round(each * scale) for each in values.clip(-1e15, 1e15).tolist())) / scale

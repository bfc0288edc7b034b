"""Tests whether a number is a statistic of others (their sum, mean, ...), and how unlikely that is by chance."""

import math
from collections.abc import Iterator

import numpy as np

from ccdsl.arrays import Floats

STATISTICS = ("sum", "mean", "min", "max", "median", "sd", "variance", "count")
WEAK_MATCH_BITS = 1.5  # little evidence, since one value often repeats another

_MOST_DECIMALS = 6
_SAMPLED_VALUES = 50


def match_evidence(value: float, others: Floats, statistic: str, is_named: bool) -> float:
    """The evidence that `value` is this statistic of `others`, as about log2 of the odds against a chance match.

    It is 0 without a match. A statistic that its label names may match less exactly.
    """
    decimals = _decimals(np.array([value]))
    is_rounded = statistic in ("mean", "sd", "variance")
    tolerance = 1e-11 * abs(value)
    if is_rounded and (is_named or decimals):
        tolerance += 0.5 * 10.0**-decimals
    elif statistic == "sum" and is_named:
        tolerance = 1e-3 * abs(value) + (0.5 * 10.0**-decimals * math.sqrt(len(others)) if decimals else 0)
    if not any(abs(value - candidate) <= tolerance for candidate in _statistic_values(others, statistic)):
        return 0
    # With mixed signs or a single addend, a sum is no larger than other values.
    if statistic == "sum" and not is_named and (abs(value) <= np.abs(others).max() or others.min() < 0 < others.max()):
        return 0
    if not others.any() or (is_rounded and not np.ptp(others)):
        return 0
    if len(others) < 2 or not value or not (is_rounded or statistic == "sum"):
        return WEAK_MATCH_BITS
    sample = np.append(others[:_SAMPLED_VALUES], value)
    bits = math.log2(1 + np.ptp(sample) / max(_common_unit(sample), tolerance))
    if statistic == "sum":
        bits += 2 * math.log2(max(abs(value) / np.abs(others).max(), 1))  # data seldom exceed their neighbours so far
    elif decimals > _decimals(others[:_SAMPLED_VALUES]):
        bits += 4  # data seldom have more digits than their neighbours
    else:
        bits /= 2  # a value near the middle is likely anyway
    return max(bits, WEAK_MATCH_BITS)


def _statistic_values(values: Floats, statistic: str) -> Iterator[float]:
    """The values that a spreadsheet may give for a statistic: for a variance, that of a population and of a sample."""
    match statistic:
        case "sum" | "mean" | "min" | "max" | "median":
            yield getattr(np, statistic)(values)
        case "count":
            yield len(values)
        case "sd" | "variance" if len(values) > 1:
            for ddof in (0, 1):
                yield float(values.var(ddof=ddof)) ** (0.5 if statistic == "sd" else 1)


def _decimals(values: Floats) -> int:
    exact = (digits for digits in range(_MOST_DECIMALS) if (abs(values.round(digits) - values) <= 1e-9).all())
    return next(exact, _MOST_DECIMALS)


def _common_unit(values: Floats) -> float:
    """The largest unit of which all the values are multiples, so that 100, 200 and 300 count like 1, 2 and 3."""
    scale = 10 ** _decimals(values)
    return math.gcd(*(round(value * scale) for value in values.clip(-1e15, 1e15).tolist())) / scale

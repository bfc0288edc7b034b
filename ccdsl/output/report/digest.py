"""Condenses a result into the few figures that fit one line of a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ccdsl.api.result import Chance, Result
from ccdsl.api.studies import OBJECTIVE_TOLERANCE, Sweep
from ccdsl.output.report.chances import VERDICT_STYLES, worst_first
from ccdsl.output.report.figures import chance_figure, is_probability, number
from ccdsl.output.report.words import GUARANTEES

_DIGITS = 6


def passed(result: Result | None) -> bool:
    return result is not None and result.status in ("optimal", "feasible")


def rests_on_guarantee(result: Result) -> bool:
    """Whether some constraint counts as met although it could not be checked."""
    figures = [(one.verdict, one.risk) for one in result.chance] + [
        (one.verdict, one.value) for one in result.statistics
    ]
    return ("met", None) in figures


def verdict_of(result: Result) -> str:
    """The worst verdict on a result's point, of the chance constraints and the statistics together."""
    verdicts = [str(one.verdict) for part in (result.chance, result.statistics) for one in part if one.verdict]
    return min([*verdicts, "met" if passed(result) else "undecided"], key=list(VERDICT_STYLES).index)


class FrontierPoint(NamedTuple):
    value: float  # of the swept param
    risk: float
    mean: float
    result: Result


def frontier_points(sweep: Sweep) -> list[FrontierPoint]:
    """In the order of the swept values. There are none unless the risk varies."""
    if sweep.frontier is None:
        return []
    rows = zip(sweep.values, sweep.frontier.risks, sweep.frontier.means, sweep.results, strict=True)
    points = [
        FrontierPoint(value, risk, mean, result)
        for value, risk, mean, result in rows
        if result and risk is not None and mean is not None
    ]
    risks = [point.risk for point in points] or [0.0]
    is_flat = max(risks) - min(risks) <= OBJECTIVE_TOLERANCE * max(map(abs, risks))
    return [] if is_flat else sorted(points, key=lambda point: point.value)


def tightest_chance(result: Result) -> Chance | None:
    """The chance constraint with the worst verdict, and then the least slack. None without a point."""
    return min((chance for chance in result.chance if chance.verdict), key=worst_first, default=None)


def weakest_guarantee(result: Result) -> str:
    return max((chance.guarantee for chance in result.chance), key=list(GUARANTEES).index, default="")


def objective_label(result: Result) -> str:
    better = "higher" if result.sense == "maximize" else "lower"
    return f"{result.objective_name or 'objective'} ({better} is better)"


def aligned_objectives(results: Sequence[Result | None]) -> list[str]:
    """The objectives as a column. A probability near certainty keeps the digits that distinguish it from 1."""
    if any(
        result and is_probability(result) and (result.objective or 0) > 1 - 10.0 ** (2 - _DIGITS) for result in results
    ):
        return [
            "" if result is None or result.objective is None else chance_figure(result.objective) for result in results
        ]
    return aligned_numbers([result.objective if result else None for result in results])


def aligned_numbers(values: Sequence[float | None]) -> list[str]:
    """The values with the same number of decimals, unless their magnitudes are too far apart for that."""
    sizes = [abs(value) for value in values if value]
    if not sizes or not 1e-3 <= min(sizes) <= max(sizes) < min(1e12, 1e3 * min(sizes)):
        return ["" if value is None else number(value, _DIGITS) for value in values]
    most = max(0, _DIGITS - 1 - math.floor(math.log10(max(sizes))))
    places = next(count for count in range(most + 1) if all(round(size, count) == round(size, most) for size in sizes))
    return ["" if value is None else f"{value:,.{places}f}" for value in values]

"""The report on the constraints that hold statistics, and on an objective that was estimated."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import groupby

import numpy as np

from ccdsl.api.result import Result, Statistic
from ccdsl.output.report.chances import VERDICT_STYLES
from ccdsl.output.report.figures import estimate_digits, is_estimate, number
from ccdsl.output.report.page import Page
from ccdsl.output.report.words import subscripted

_MOST_ENTRIES, _SHOWN_ENTRIES = 12, 5  # of one constraint
_MOST_NOTES = 3


def notable_statistics(result: Result) -> list[Statistic]:
    """Without the constraints that are met and hold only plain means, which are as good as deterministic."""
    if (model := result._model) is None:
        return list(result.statistics)
    flags = np.arange(len(model.variables)) >= model.variables.declared
    plain = {one.name for one in model.constraints if not one.rows.have_variables(flags).any()}
    return [entry for entry in result.statistics if entry.verdict != "met" or entry.name not in plain]


def add_statistics(page: Page, statistics: Sequence[Statistic]) -> None:
    if not statistics:
        return
    page.heading("Constraints on statistics")
    shown, tallies = list[Statistic](), list[str]()
    for name, group in groupby(statistics, key=lambda entry: entry.name):
        entries = list(group)
        if len(entries) > _MOST_ENTRIES:
            verdicts = Counter(str(entry.verdict) for entry in entries)
            tally = ", ".join(f"{verdicts[verdict]:,} {verdict}" for verdict in VERDICT_STYLES if verdict in verdicts)
            tallies.append(f"{name} has {len(entries):,} entries: {tally}. --json gives them all.")
            entries = sorted(entries, key=_worst_first)[:_SHOWN_ENTRIES]
        shown += entries
    header, rows = ("", "value", "between", "checked by", "verdict"), list(map(_cells, shown))
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    align = "".join("lrrll"[column] for column in kept)
    page.table([header[c] for c in kept], [[row[c] for c in kept] for row in rows], align, VERDICT_STYLES)
    details = dict.fromkeys(f"Check: {entry.checked_by}." for entry in shown if "," in entry.checked_by)
    for line in (*tallies, *list(details)[:_MOST_NOTES], *_notes(statistics)):
        page.line(line)


def _worst_first(entry: Statistic) -> int:
    return list(VERDICT_STYLES).index(entry.verdict)


def _cells(entry: Statistic) -> tuple[str, ...]:
    digits = estimate_digits(entry.value or 0.0, entry.interval)
    value = "unknown" if entry.value is None else number(entry.value, digits)
    limits = between(entry.interval) if entry.interval and is_estimate(entry.interval) else ""
    return subscripted(entry.name, entry.index), value, limits, entry.checked_by.partition(",")[0], entry.verdict


def _notes(statistics: Sequence[Statistic]) -> Iterator[str]:
    firsts: dict[tuple[str, str], Statistic] = {}
    for entry in sorted(statistics, key=_worst_first):
        if entry.note:
            firsts.setdefault((entry.name, entry.verdict), entry)
    for entry in list(firsts.values())[:_MOST_NOTES]:
        yield f"{subscripted(entry.name, entry.index)} is {entry.verdict}: {entry.note.rstrip('.')}."


def between(interval: tuple[float, float]) -> str:
    """Its ends, rounded outwards."""
    digits = estimate_digits(max(map(abs, interval)), interval)
    low, high = (
        number(float(Context(digits, rounding).create_decimal(repr(end))), digits)
        for end, rounding in zip(interval, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    )
    return f"{low} and {high}"


def add_estimate(page: Page, result: Result) -> None:
    """Add the limits on an objective that the check could only estimate, and what they rest on."""
    limits = f"between {between(result.objective_interval)}" if result.objective_interval else "without limits"
    page.line(f"This is an estimate, {limits}. Check: {result._objective_checked_by}.", depth=0)

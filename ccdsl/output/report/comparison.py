"""The report of `ccdsl compare`."""

from collections.abc import Sequence

from rich.console import Console

from ccdsl.api.result import Result
from ccdsl.api.studies import OBJECTIVE_TOLERANCE, Comparison, ComparisonRow
from ccdsl.output.report.digest import (
    aligned_objectives,
    objective_label,
    passed,
    rests_on_guarantee,
    tightest_chance,
    weakest_guarantee,
)
from ccdsl.output.report.figures import achieved, objective_figure, required
from ccdsl.output.report.page import Page
from ccdsl.output.report.result import bound_sentence
from ccdsl.output.report.stochastic_value import add_stochastic_value
from ccdsl.output.report.words import GUARANTEES

_HEADER = ("method", "objective", "loss", "achieved", "guarantee", "size", "time")
_ALIGN = "lrrrlrr"
_VERDICTS = {
    "met": ("Met: these points passed the check", "bold green"),
    "unchecked": ("Met by a guarantee alone: the check cannot judge these", "bold green"),
    "undecided": ("Undecided: the check cannot tell, so do not rely on these", "bold yellow"),
    "violated": ("Violated: these points fail the check, whatever their objective", "bold red"),
}


def comparison_report(comparison: Comparison, console: Console | None = None) -> str:
    page = Page(console or Console())
    add_comparison(page, comparison)
    return str(page)


def add_comparison(page: Page, comparison: Comparison) -> None:
    _add_headline(page, comparison)
    best = comparison.best.result if comparison.best else None
    if comparison.stochastic_value:
        add_stochastic_value(page, comparison.stochastic_value, best)
    if best and not best.chance:
        return
    with_points = [(row, row.result) for row in comparison.rows if row.result and tightest_chance(row.result)]
    if with_points:
        _add_tables(page, with_points)
    without = [row for row in comparison.rows if not (row.result and tightest_chance(row.result))]
    _add_reasons(page, "No point", [row for row in without if row.applies])
    _add_reasons(page, "Methods that do not apply", [row for row in without if not row.applies])
    if with_points:
        _add_key(page, [result for _, result in with_points])


def _add_headline(page: Page, comparison: Comparison) -> None:
    best = comparison.best.result if comparison.best else None
    statuses = {row.result.status for row in comparison.rows if row.result}
    if best is None and (proved := statuses & {"infeasible", "unbounded"}):
        page.heading(f"The model is proved to be {min(proved)}.", "bold red")
    elif best is None:
        page.heading("No method found a point that passed the check.", "bold yellow")
    elif best.objective is None:
        page.heading("The model has no objective, so any feasible point will do.")
    else:
        winners = [row.method for row in comparison.rows if row.loss is not None and row.loss <= OBJECTIVE_TOLERANCE]
        names = ", ".join(winners[:3]) + (f" and {len(winners) - 3} more" if winners[3:] else "")
        value = objective_figure(best).removeprefix("= ").removeprefix("is ")
        page.heading(f"Best {objective_label(best)}: {value}" + f", by {names}" * bool(best.chance) + ".")
        if best.status == "optimal" and (best.gap or 0) <= OBJECTIVE_TOLERANCE:
            page.line("It is proved that no feasible solution is better.", depth=0)
        else:
            page.line(bound_sentence(best) or "It is not proved that no feasible solution is better.", depth=0)
    if comparison.interrupted:
        page.line("Interrupted; these are the methods that had finished.", depth=0)


def _add_tables(page: Page, rows: Sequence[tuple[ComparisonRow, Result]]) -> None:
    """One table for each verdict, all with the same columns."""
    rows = sorted(rows, key=lambda pair: _rank(pair[1]))
    objectives = aligned_objectives([result for _, result in rows])
    cells = [_cells(row, result, objective) for (row, result), objective in zip(rows, objectives, strict=True)]
    columns = [column for column in range(len(_HEADER)) if any(line[column] for line in cells)]
    header, *lines = page.columns(
        [[line[c] for c in columns] for line in (_HEADER, *cells)], [_ALIGN[c] for c in columns]
    )
    for verdict, (title, style) in _VERDICTS.items():
        if group := [line for line, (_, result) in zip(lines, rows, strict=True) if _verdict(result) == verdict]:
            page.heading(title, style)
            page.verbatim(header, "dim")
            for line in group:
                page.verbatim(line)
    notes = [
        (row.method, result.message) for row, result in rows if result.message and (passed(result) or result.stopped)
    ]
    _add_grouped(page, "Notes", notes)


def _rank(result: Result) -> float:
    """The objective to sort by, rounded so that a solver's noise does not order methods that tie."""
    return float(f"{result.objective or 0:.7g}") * (-1 if result.sense == "maximize" else 1)


def _verdict(result: Result) -> str | None:
    if passed(result) and rests_on_guarantee(result):
        return "unchecked"
    chance = tightest_chance(result)
    return chance.verdict if chance else None


def _cells(row: ComparisonRow, result: Result, objective: str) -> tuple[str, ...]:
    chance, seconds = tightest_chance(result), row.seconds or 0
    return (
        row.method,
        objective,
        "" if row.loss is None else _loss(row.loss),
        achieved(chance).replace("> ", ">") if chance else "",
        weakest_guarantee(result),
        f"{_count(row.size.constraints)}x{_count(row.size.variables)}" if row.size else "",
        f"{seconds:.{int(seconds < 9.95)}f}s",
    )


def _loss(loss: float) -> str:
    if loss <= OBJECTIVE_TOLERANCE:
        return "best"
    return "<0.01%" if loss < 1e-4 else f"{100 * loss:,.{2 if loss < 0.1 else 1 if loss < 1 else 0}f}%"


def _count(count: int) -> str:
    return str(count) if count < 1000 else f"{count / 1e3:.0f}k" if count < 999_500 else f"{count / 1e6:.0f}M"


def _add_reasons(page: Page, title: str, rows: Sequence[ComparisonRow]) -> None:
    _add_grouped(page, title, [(row.method, _why_no_point(row)) for row in rows])


def _why_no_point(row: ComparisonRow) -> str:
    if row.result is None:
        return row.reason
    # Without the method's name, a message that several methods share is printed once.
    message = row.result.message.replace(f"`{row.method.partition('(')[0]}`", "this method")
    return message if row.result.status == "unknown" else f"{row.result.status}. {message}"


def _add_grouped(page: Page, title: str, remarks: Sequence[tuple[str, str]]) -> None:
    """Add each distinct remark once, under the methods that it applies to."""
    methods: dict[str, list[str]] = {}
    for method, remark in remarks:
        methods.setdefault(remark, []).append(method)
    if methods:
        page.heading(title)
    for remark, names in methods.items():
        page.line(", ".join(names))
        page.line(remark, "dim", depth=2)


def _add_key(page: Page, results: Sequence[Result]) -> None:
    chances = results[0].chance
    levels = [required(risk) for risk in sorted({chance.allowed_risk for chance in chances}, reverse=True)]
    asked = levels[0] if len(levels) == 1 else f"from {levels[0]} to {levels[-1]}"
    whose = "the checked probability" + " of the tightest chance constraint" * (len(chances) > 1)
    used = set(map(weakest_guarantee, results))
    key = [("loss", "how much worse than the best objective that passed the check")] * (results[0].sense is not None)
    key.append(("achieved", f"{whose}; {asked} is required"))
    key += [(guarantee, meaning) for guarantee, meaning in GUARANTEES.items() if guarantee in used]
    key.append(("size", "constraints x variables of the deterministic problem"))
    page.heading("Key", "dim")
    page.table((), key, "ll")

"""The report of `ccdsl sweep`."""

from rich.console import Console

from ccdsl.api.result import Result
from ccdsl.api.studies import Sweep
from ccdsl.output.report.digest import (
    aligned_numbers,
    aligned_objectives,
    frontier_points,
    objective_label,
    passed,
    rests_on_guarantee,
    tightest_chance,
    verdict_of,
    weakest_guarantee,
)
from ccdsl.output.report.figures import achieved, number, required
from ccdsl.output.report.page import Page
from ccdsl.output.report.text_plot import text_plot

_TITLES = ("mean", "risk", "change", "required", "achieved", "guarantee", "status")
_ALIGN = "rrrrrrrll"
_WIDEST_PLOT = 72


def sweep_report(sweep: Sweep, console: Console | None = None) -> str:
    console = console or Console()
    page = Page(console)
    add_sweep(page, sweep, console)
    return str(page)


def add_sweep(page: Page, sweep: Sweep, console: Console | None = None) -> None:
    """Add the table and the notes, and a plot in characters if there is a console to fit it to."""
    some = next(filter(None, sweep.results), None)
    page.heading(f"{objective_label(some) if some and some.sense else 'The model'} as {sweep.name} varies")
    if sweep.interrupted:
        page.line("Interrupted; only the values that had finished have a result.", depth=0)
    _add_table(page, sweep, some.objective_name if some else None)
    points = [
        (float(value), result.objective)
        for value, result in zip(sweep.values, sweep.results, strict=True)
        if result and passed(result) and result.objective is not None
    ]
    title = f"{(some and some.objective_name) or 'objective'} against {sweep.name}"
    if sweep.frontier and (frontier := frontier_points(sweep)):
        title = f"{sweep.frontier.mean_name} against {sweep.frontier.risk_name}"
        points = [(float(f"{point.risk:.6g}"), point.mean) for point in frontier if passed(point.result)]
    if console and len(dict(points)) > 2:
        page.heading(title)
        for line in text_plot(points, min(console.width - 2, _WIDEST_PLOT), console.options.ascii_only):
            page.verbatim(line)
    _add_notes(page, sweep)


def _add_table(page: Page, sweep: Sweep, objective_name: str | None) -> None:
    objectives = aligned_objectives(sweep.results)
    first = next((result.objective for result in sweep.results if result and passed(result)), None)
    rows = [
        (_value(value), objective, mean, risk, *_result_cells(result, first))
        for value, objective, mean, risk, result in zip(
            sweep.values, objectives, *_frontier_columns(sweep), sweep.results, strict=True
        )
    ]
    header = (sweep.name, objective_name or "objective", *_TITLES)
    columns = [column for column in range(len(header)) if any(row[column] for row in rows)]
    top, *lines = page.columns([[row[c] for c in columns] for row in (header, *rows)], [_ALIGN[c] for c in columns])
    page.verbatim(top, "dim")
    for line, result in zip(lines, sweep.results, strict=True):
        page.verbatim(line, "" if passed(result) else "yellow")


def _frontier_columns(sweep: Sweep) -> list[list[str]]:
    """The mean and the risk. One that is the objective itself is left blank."""
    blank, objectives = (
        [""] * len(sweep.values),
        tuple(result.objective if result else None for result in sweep.results),
    )
    columns = (sweep.frontier.means, sweep.frontier.risks) if sweep.frontier else (objectives, objectives)
    return [blank if column == objectives else aligned_numbers(column) for column in columns]


def _value(value: float) -> str:
    return f"{value:.12g}"


def _result_cells(result: Result | None, first: float | None) -> tuple[str, ...]:
    if result is None:
        return "", "", "", "", "no result"
    change = ""
    if first and result.objective is not None and passed(result):
        change = f"{round(100 * (result.objective - first) / abs(first), 2) + 0.0:+,.2f}%"
    status = verdict_of(result) if result.status == "unverified" else result.status
    if (chance := tightest_chance(result)) is None:
        return change, "", "", "", status
    return change, required(chance.allowed_risk), achieved(chance), weakest_guarantee(result), status


def _add_notes(page: Page, sweep: Sweep) -> None:
    values: dict[str, list[str]] = {}
    for value, result, reason in zip(sweep.values, sweep.results, sweep.reasons, strict=True):
        if remark := result.message if result else reason:
            values.setdefault(remark, []).append(_value(value))
    notes = [f"At {sweep.name} = {', '.join(at_values)}: {remark}" for remark, at_values in values.items()]
    results = [result for result in sweep.results if result]
    if sweep.frontier:
        notes.append(f"The mean is `{sweep.frontier.mean_name}`, and the risk is `{sweep.frontier.risk_name}`.")
    if any(result._is_estimate for result in results):
        notes.append("The objective is an estimate from samples; --json gives its limits.")
    if any(len(result.chance) > 1 and tightest_chance(result) for result in results):
        notes.append("Required and achieved are those of the tightest chance constraint.")
    if unproved := [result for result in results if result.status == "feasible" and result.sense]:
        gaps = [result.gap for result in unproved if result.gap is not None and result.bound_confidence == 1]
        within = (
            f", only to be within {number(100 * max(gaps), 3)}% of the optimum" if len(gaps) == len(unproved) else ""
        )
        basis = "meets every constraint" if any(map(rests_on_guarantee, unproved)) else "passed the check"
        notes.append(f"A feasible answer {basis}, but is not proved to be optimal{within}.")
    if notes:
        page.heading("Notes")
    for note in notes:
        page.line(note)

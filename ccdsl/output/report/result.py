"""The report of `ccdsl solve`."""

from rich.console import Console

from ccdsl.api.result import Result
from ccdsl.api.studies import OBJECTIVE_TOLERANCE
from ccdsl.output.report.chances import add_chances
from ccdsl.output.report.digest import rests_on_guarantee
from ccdsl.output.report.figures import chance_figure, is_probability, number, objective_figure, percent
from ccdsl.output.report.page import Page
from ccdsl.output.report.scenarios import add_scenarios
from ccdsl.output.report.statistics import add_estimate, add_statistics, notable_statistics
from ccdsl.output.report.values import add_duals, add_variables

_STATUSES = {
    "optimal": ("green", "{checked}, and is proved to be optimal"),
    "feasible": ("green", "{checked}, but is not proved to be optimal"),
    "unverified": ("yellow", "the point below did not pass the check; do not rely on it"),
    "infeasible": ("red", "it is proved that no point satisfies all the constraints"),
    "unbounded": ("red", "it is proved that the objective can improve without limit"),
    "unknown": ("yellow", "no answer was found, and no proof that there is none"),
}


def result_report(result: Result, console: Console | None = None) -> str:
    """The text of the report, laid out and coloured for the console (by default, standard output)."""
    page = Page(console or Console())
    add_result(page, result)
    return str(page)


def add_result(page: Page, result: Result) -> None:
    _add_status(page, result)
    add_variables(page, result)
    add_scenarios(page, result)
    add_chances(page, result)
    add_statistics(page, notable_statistics(result))
    if result.status != "unverified":
        add_duals(page, result)
    if result.notes:
        page.heading("Notes")
        for note in result.notes:
            page.line(note)
    solver = f"Solver {result.solver}, seed" if result.solver else "Seed"
    page.heading(f"{solver} {result.seed}, {result.seconds:.1f} s", "dim")


def _add_status(page: Page, result: Result) -> None:
    colour, meaning = _STATUSES[result.status]
    open_gap = result.status != "optimal" or (result.gap or 0) > OBJECTIVE_TOLERANCE
    if result.status == "feasible" and result.sense is None:
        meaning = "{checked}; the model has no objective"
    elif result.status == "optimal" and open_gap:
        meaning = f"{{checked}}, and is within {percent(result.gap or 0)} of the optimum"
    basis = "rests on a guarantee that could not be checked" if rests_on_guarantee(result) else "passed the check"
    page.heading(f"{result.status.capitalize()}: {meaning.format(checked=f'the answer {basis}')}.", f"bold {colour}")
    if result.message:
        page.line(result.message, depth=0)
    if result.objective is not None:
        goal = "higher is better" if result.sense == "maximize" else "lower is better"
        page.line(f"{result.objective_name or 'objective'} {objective_figure(result)} ({goal})", "bold", depth=0)
        if result._is_estimate:
            add_estimate(page, result)
    if result.bound is not None and open_gap:
        page.line(bound_sentence(result), depth=0)


def bound_sentence(result: Result) -> str:
    """The bound on the optimal objective, with its confidence and the gap, or "" if there is none."""
    if result.bound is None:
        return ""
    confidence = result.bound_confidence or 1
    basis = "Proved" if confidence == 1 else f"With {number(100 * confidence)}% confidence"
    side = "above" if result.sense == "maximize" else "below"
    gap = "" if result.gap is None else f" (a gap of {percent(result.gap)})"
    figure = chance_figure if is_probability(result) else number
    return f"{basis}: no feasible solution is {side} {figure(result.bound)}{gap}."

"""The part of the report of `ccdsl compare` on the plan for the mean, and on the value of knowing more."""

from ccdsl.api.result import Result
from ccdsl.api.studies import Amount, StochasticValue
from ccdsl.output.report.figures import number
from ccdsl.output.report.page import Page
from ccdsl.output.report.values import labelled
from ccdsl.output.report.words import subscripted

_MOST_ENTRIES = 20


def add_stochastic_value(page: Page, value: StochasticValue, best: Result | None) -> None:
    _add_plans(page, value, best)
    promise = None if value.mean_plan_promise is None else Amount(value.mean_plan_promise, None)
    rows = {
        "The plan for the mean, if the means came true (EV)": promise,
        "The plan for the mean, in fact (EEV)": value.mean_plan_result,
        "The best plan (RP)": value.stochastic_result,
        "With the outcome known in advance (WS)": value.wait_and_see,
        "Value of the stochastic solution (VSS)": value.stochastic_solution,
        "Value of perfect information (EVPI)": value.perfect_information,
    }
    page.heading("What planning for uncertainty is worth")
    page.table((), [(name, *_cells(amount)) for name, amount in rows.items()], "lrl")
    for note in value.notes:
        page.line(note, "dim")


def _cells(amount: Amount | None) -> tuple[str, str]:
    if amount is None:
        return "-", ""
    ends = amount.interval
    return number(amount.value), f"± {number(max(amount.value - ends[0], ends[1] - amount.value), 2)}" if ends else ""


def _add_plans(page: Page, value: StochasticValue, best: Result | None) -> None:
    plans = {"for the mean": value.mean_plan, "best": best.variables if best else {}}
    columns = {
        title: {subscripted(name, labels): entry for name, values in plan.items() for labels, entry in labelled(values)}
        for title, plan in plans.items()
        if plan
    }
    if not (names := list(next(iter(columns.values()), ()))):
        return
    page.heading("Plans")
    rows = [(name, *(number(column[name]) for column in columns.values())) for name in names[:_MOST_ENTRIES]]
    page.table(("", *columns), rows, "l" + "r" * len(columns))
    if len(names) > _MOST_ENTRIES:
        page.line(f"And {len(names) - _MOST_ENTRIES:,} more, which `--json` lists.", "dim")

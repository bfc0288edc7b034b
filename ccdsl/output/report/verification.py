"""The report of `ccdsl verify`."""

from itertools import groupby
from math import inf

from rich.console import Console

from ccdsl.api.result import Chance
from ccdsl.api.verification import Breach, Verification
from ccdsl.output.report.chances import add_details, add_findings, worst_first
from ccdsl.output.report.figures import is_estimate, number, risk_percent
from ccdsl.output.report.page import Page
from ccdsl.output.report.statistics import add_statistics, between
from ccdsl.output.report.words import subscripted

_VERDICTS = {
    "met": ("green", "the plan satisfies every constraint; optimality is not checked"),
    "violated": ("red", "the plan does not satisfy the model"),
    "undecided": ("yellow", "nothing is shown to fail, but the check cannot confirm every constraint"),
}
_MOST_BREACHES = 20


def verification_report(verification: Verification, console: Console | None = None) -> str:
    page = Page(console or Console())
    colour, meaning = _VERDICTS[verification.verdict]
    page.heading(f"{verification.verdict.capitalize()}: {meaning}.", f"bold {colour}")
    if verification.objective is not None:
        value, interval = verification.objective, verification.objective_interval
        page.line(f"{verification.objective_name or 'objective'} = {number(value)}", "bold", depth=0)
        if interval and is_estimate(interval):
            page.line(f"The check puts it between {between(interval)}.", depth=0)
    _add_breaches(page, verification.broken)
    for name, group in groupby(verification.chance, key=lambda chance: chance.name):
        entries = list(group)
        page.heading(f"Chance constraint {name}")
        add_findings(page, entries)
        _add_shortfall(page, min(entries, key=worst_first))
        add_details(page, entries)
    add_statistics(page, verification.statistics)
    if verification.notes:
        page.heading("Notes")
        for note in verification.notes:
            page.line(note)
    page.heading(f"Seed {verification.seed}", "dim")
    return str(page)


def _add_breaches(page: Page, broken: tuple[Breach, ...]) -> None:
    page.heading("Ordinary constraints, bounds and integrality")
    if not broken:
        page.line("All hold.", "green")
        return
    shown = sorted(broken, key=lambda breach: -(breach.amount or inf))[:_MOST_BREACHES]
    rows = [(name, "undefined" if amount is None else number(amount, 4)) for name, amount in shown]
    page.table(("violated", "by"), rows, "lr")
    if len(shown) < len(broken):
        page.line(f"The {len(shown)} largest of {len(broken):,}; --json gives them all.", "dim")


def _add_shortfall(page: Page, worst: Chance) -> None:
    if worst.verdict == "violated" and worst.risk is not None:
        subject = subscripted(worst.name, worst.index) if worst.index else "It"
        points = number(100 * (worst.risk - worst.allowed_risk), 2)
        page.line(
            f"{subject} misses by {points} percentage points; a risk of {risk_percent(worst.allowed_risk)} is allowed."
        )

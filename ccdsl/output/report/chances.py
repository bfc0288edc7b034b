"""The report on each chance constraint: the level required, the probability achieved, and how it was checked."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from ccdsl.api.result import Chance, Result
from ccdsl.output.report.figures import achieved, limit, number, required, risk_percent
from ccdsl.output.report.page import Page
from ccdsl.output.report.words import GUARANTEES, subscripted

_MOST_ENTRIES = 12
_WORST_ENTRIES = 5
_MOST_ALLOCATIONS = 3
VERDICT_STYLES = {"violated": "bold red", "undecided": "yellow", "met": "green"}  # worst first


def add_chances(page: Page, result: Result) -> None:
    for name, group in groupby(result.chance, key=lambda chance: chance.name):
        entries = list(group)
        page.heading(f"Chance constraint {name}")
        checked = entries[0].verdict is not None
        if checked:
            add_findings(page, entries)
        _add_methods(page, entries)
        if checked:
            add_details(page, entries)


def _name(chance: Chance) -> str:
    return subscripted(chance.name, chance.index)


def worst_first(chance: Chance) -> tuple[int, float]:
    """A sort key that puts the worst first: by verdict, then by the fraction of the allowed risk that is used."""
    used = float("inf") if chance.risk is None else chance.risk / (chance.allowed_risk or 1e-300)
    return list(VERDICT_STYLES).index(chance.verdict or "undecided"), -round(used, 4)


def add_findings(page: Page, entries: Sequence[Chance]) -> None:
    """Add the required and achieved probability and the verdict of each entry, or of the worst if there are many."""
    if len(entries) == 1 and not entries[0].index:
        only = entries[0]
        finding = f"Required {required(only.allowed_risk)}, achieved {achieved(only)}: {only.verdict}"
        if only.verdict == "met" and only.risk is None:
            finding = f"Required {required(only.allowed_risk)}: met by the guarantee alone"
        page.line(finding, VERDICT_STYLES[str(only.verdict)])
        return
    shown = entries
    if len(entries) > _MOST_ENTRIES:
        shown = sorted(entries, key=worst_first)[:_WORST_ENTRIES]
        verdicts = Counter(str(chance.verdict) for chance in entries)
        tally = ", ".join(f"{verdicts[verdict]:,} {verdict}" for verdict in VERDICT_STYLES if verdict in verdicts)
        page.line(f"{len(entries):,} entries: {tally}. The {len(shown)} with the least slack:")
    rows = [(", ".join(map(str, c.index)), required(c.allowed_risk), achieved(c), str(c.verdict)) for c in shown]
    page.table(("", "required", "achieved", "verdict"), rows, "lrrl", VERDICT_STYLES)


def _add_methods(page: Page, entries: Sequence[Chance]) -> None:
    treatments: dict[tuple[str, str], list[Chance]] = {}
    for chance in entries:
        treatments.setdefault((chance.method, chance.guarantee), []).append(chance)
    for (method, guarantee), treated in treatments.items():
        scope = ""
        if len(treatments) > 1:
            scope = f" (for {_name(treated[0])}{f' and {len(treated) - 1:,} more' if treated[1:] else ''})"
        summaries = list(dict.fromkeys(chance.summary for chance in treated if chance.summary))
        page.line(f"Method {method}{scope}{': ' + ' '.join(summaries[:2]) if summaries else '.'}")
        page.line(f"Guarantee {guarantee}: {GUARANTEES[guarantee]}.")


def add_details(page: Page, entries: Sequence[Chance]) -> None:
    """Add how the entries were checked, their shadow price, and their risk allocation."""
    worst = min(entries, key=worst_first)
    ways = "; ".join(dict.fromkeys(chance.checked_by for chance in entries if chance.checked_by))
    within = ""
    if worst.risk is not None and worst.interval and worst.interval[0] < worst.interval[1]:
        subject = f"the probability of {_name(worst)}" if worst.index else "the probability"
        within = f"; {subject} is between {limit(worst.interval[0], False)} and {limit(worst.interval[1], True)}"
    page.line(f"Check: {ways}{within}.")
    if undecided := min((chance for chance in entries if chance.note), key=worst_first, default=None):
        page.line(f"{_name(undecided)} is {undecided.verdict}: {undecided.note}.")
    _add_price(page, entries)
    if joint := min((chance for chance in entries if len(chance.shares) > 1), key=worst_first, default=None):
        _add_allocation(page, joint)


def _add_price(page: Page, entries: Sequence[Chance]) -> None:
    """Add the cost of a slightly higher level. The price is a derivative, so the step is small relative to the risk."""
    costs = [((chance.price or 0) * _step(chance) / 0.01, chance) for chance in entries]
    cost, costliest = max(costs, key=lambda pair: abs(pair[0]))
    if not cost:
        return
    risk, safer = costliest.allowed_risk, costliest.allowed_risk - _step(costliest)
    whose = f" of {_name(costliest)}, the costliest," * (len(entries) > 1)
    change = f"reducing the risk{whose} from {risk_percent(risk)} to {risk_percent(safer)}"
    if risk > 0.5:
        change = f"raising the level{whose} from {required(risk)} to {required(safer)}"
    page.line(f"Shadow price: {change} costs about {number(abs(cost), 2)}.")


def _step(chance: Chance) -> float:
    return min(chance.allowed_risk, 1 - chance.allowed_risk) / 10


def _add_allocation(page: Page, chance: Chance) -> None:
    allocation = sorted(chance.shares, key=lambda pair: -pair[1])
    title, count = "Risk allocation" + f" of {_name(chance)}" * bool(chance.index), len(allocation)
    if allocation[0][1] == allocation[-1][1]:
        page.line(f"{title}: {risk_percent(allocation[0][1])} to each of {count:,} inequalities.")
        return
    page.line(f"{title} over {count:,} inequalities, the largest first:")
    page.table((), [(risk_percent(risk), name) for name, risk in allocation[:_MOST_ALLOCATIONS] if risk], "rl")

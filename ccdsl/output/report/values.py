"""Variables and duals as labelled tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ccdsl.api.result import Axis, Result
from ccdsl.api.tuple_order import Part, index_names, labels_in_order
from ccdsl.output.report.figures import counted, number
from ccdsl.output.report.page import Page
from ccdsl.output.report.words import subscripted

Entry = tuple[tuple[int | str, ...], float]

_MOST_ROWS = 30
_LARGEST_SHOWN = 10
_NEGLIGIBLE_DUAL = 1e-7  # relative to the largest dual


def add_variables(page: Page, result: Result) -> None:
    scalars = [(name, number(value)) for name, value in result.variables.items() if not result.axes[name]]
    if scalars:
        page.heading("Variables")
        page.table((), scalars, "lr")
    for name, values in result.variables.items():
        if axes := result.axes[name]:
            page.heading(subscripted(name, index_names(result, name)))
            is_grid = len(axes) == 2 and labels_in_order(result, "variables", name) is None
            if not (is_grid and _add_grid(page, values, axes)):
                _add_list(page, in_set_order(result, "variables", name))


def in_set_order(result: Result, part: Part, name: str) -> list[Entry]:
    """The known entries of a variable, or of the duals of a constraint."""
    entries = list(labelled(result[name] if part == "variables" else result.duals[name]))
    if (order := labels_in_order(result, part, name)) is None:
        return entries
    known = dict(entries)
    return [(labels, known[labels]) for labels in order if labels in known]


def add_duals(page: Page, result: Result) -> None:
    duals = [((name, *at), dual) for name, values in result.duals.items() for at, dual in labelled(values) if dual]
    largest = max((abs(dual) for _, dual in duals), default=0.0)
    binding = [entry for entry in duals if abs(entry[1]) > _NEGLIGIBLE_DUAL * largest]
    if not binding:
        return
    shown = _largest(binding, _LARGEST_SHOWN)
    page.heading("Shadow prices: the change in the objective per unit of right-hand side")
    page.table((), [(subscripted(str(name), labels), number(dual, 4)) for (name, *labels), dual in shown], "lr")
    if len(shown) < len(binding):
        page.line(f"The {len(shown)} largest of {len(binding):,} that are not 0; --json gives them all.", "dim")


def labelled(values: Any, labels: tuple[int | str, ...] = ()) -> Iterator[Entry]:
    """Each known value of a nested dictionary, with the labels that lead to it."""
    if isinstance(values, Mapping):
        for label, inner in values.items():
            yield from labelled(inner, (*labels, label))
    elif values is not None:
        yield labels, values


def _largest(entries: Sequence[Entry], count: int) -> list[Entry]:
    """The entries of largest magnitude, in their original order."""
    places = sorted(range(len(entries)), key=lambda place: -abs(entries[place][1]))[:count]
    return [entries[place] for place in sorted(places)]


def _add_grid(page: Page, values: Mapping[Any, Mapping[Any, float]], axes: Sequence[Axis]) -> bool:
    """Add a two-index variable as a grid, transposed if only that fits. False if it fits neither way."""
    used = {label for row in values.values() for label in row}
    columns = [label for label in axes[1].labels if label in used]
    if not values or max(len(values), len(columns)) > _MOST_ROWS:
        return False
    grid: list[Sequence[str]] = [["", *map(str, columns)]]
    grid += [[str(label), *(number(row[c]) if c in row else "" for c in columns)] for label, row in values.items()]
    for rows in (grid, list(zip(*grid, strict=True))):
        if page.fits(rows):
            page.table(rows[0], rows[1:], "l" + "r" * (len(rows[0]) - 1))
            return True
    return False


def _add_list(page: Page, entries: Sequence[Entry]) -> None:
    shown, remark = entries, "" if entries else "No entries."
    if len(entries) > _MOST_ROWS:
        shown = [entry for entry in entries if entry[1]]
        zeros = len(entries) - len(shown)
        if not shown:
            remark = f"All {zeros:,} entries are 0."
        elif len(shown) <= _MOST_ROWS:
            remark = f"Not shown: {counted(zeros, 'entry', 'entries')} at 0."
        else:
            shown = _largest(shown, _LARGEST_SHOWN)
            values = [value for _, value in entries]
            remark = (
                f"The {len(shown)} largest in magnitude of {len(entries):,} entries, from {number(min(values))} "
                f"to {number(max(values))} ({zeros:,} at 0); --json gives them all."
            )
    if shown:
        rows = [(*map(str, labels), number(value)) for labels, value in shown]
        page.table((), rows, "l" * (len(rows[0]) - 1) + "r")
    if remark:
        page.line(remark, "dim")

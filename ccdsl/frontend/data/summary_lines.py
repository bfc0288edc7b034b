"""The summary rows and columns of a table, and the words in which they are reported."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.diagnostics import Diagnostic
from ccdsl.frontend.data.formulas import Aggregate
from ccdsl.frontend.data.summaries import Summary, summaries
from ccdsl.frontend.data.summary_signs import Lines
from ccdsl.frontend.data.table import Table

_COMPARED_ROWS = 50
_TOLD_SINGLY = 4
_LISTED = 1000
_KEEP = 'if it is data, add `totals = "keep"` after the file name'


def summary_rows(table: Table, of_observations: bool) -> list[Summary]:
    if of_observations not in table.summaries:
        first = int(table.has_index)
        formulas: dict[int, dict[int, Aggregate]] = {}
        for (number, column), each in table.grid.aggregates.items():
            place = column - table.first_column - first
            if each.of_rows and 0 <= place < len(table.header) - first:
                row, start, end = table.row_numbers.searchsorted([number, each.first, each.last]).tolist()
                if row < table.row_count and table.row_numbers[row] == number:
                    formulas.setdefault(row, {})[place] = each._replace(first=start, last=end)
        lines = Lines(table.cells[:, first:], table.header[first:], table.gaps(), formulas, table.usual_mark)
        found = summaries(lines, of_observations)
        table.summaries[of_observations] = [replace(each, place=each.place + first) for each in found]
    return table.summaries[of_observations]


def summary_columns(table: Table, columns: Sequence[int]) -> list[Summary]:
    """Those among these columns of values. The line of each is its column in the table."""
    titles = [[" ".join(filter(None, table.levels(column))) for column in columns]]
    cells = np.vstack([np.array(titles, object), table.cells[:_COMPARED_ROWS, columns]]).T
    formulas: dict[int, dict[int, Aggregate]] = {}
    for line, column in enumerate(columns) if table.grid.aggregates else ():
        for place, number in enumerate(table.row_numbers[:_COMPARED_ROWS].tolist(), 1):
            each = table.grid.aggregates.get((number, table.first_column + column))
            if each and not each.of_rows:
                start, end = np.searchsorted(columns, np.array([each.first, each.last]) - table.first_column).tolist()
                formulas.setdefault(line, {})[place] = each._replace(first=start, last=end)
    gaps = [line for line, column in enumerate(columns) if line and not table.header[column - 1]]
    found = summaries(Lines(cells, table.header[:1], gaps, formulas, table.usual_mark), of_observations=False)
    return [replace(each, line=columns[each.line]) for each in found]


def about_rows(table: Table, rows: Sequence[Summary], left_out: bool) -> Iterator[Diagnostic]:
    """A diagnostic for each row, or one that lists them all if they are many."""
    fate = "and is left out" if left_out else "but is read as data"
    hint = _KEEP if left_out else "if it is a summary, remove it, or leave it outside `range`"
    for each in rows if len(rows) <= _TOLD_SINGLY else rows[:1]:
        label = table.cells[each.line, each.place].strip()
        cause = f"{f'the row `{label}`' if label else 'this row'} {each.reason}, {fate}"
        if len(rows) > _TOLD_SINGLY:
            listed = [
                f"{table.row_numbers[row.line]} (`{table.cells[row.line, row.place].strip()}`)".removesuffix(" (``)")
                for row in rows[1 : _LISTED + 1]
            ]
            more = len(rows) - 1 - len(listed)
            cause += f"; so are rows {', '.join(listed)}" + f" and {more:,} more like them" * bool(more)
        yield table.about("totals-row", cause, each.line, each.place, hint)


def about_column(table: Table, column: Summary) -> Diagnostic:
    title = " ".join(filter(None, table.levels(column.line))) or table.first_column + column.line + 1
    message = f"{table.name}: the column `{title}` {column.reason}, and is left out"
    return Diagnostic("totals-column", message, table.header_span(column.line), "if it is data, add it to the set")

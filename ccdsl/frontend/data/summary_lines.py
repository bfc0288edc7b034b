"""Finds the summary rows and columns of a table, and words the warnings about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.diagnostics import Diagnostic
from ccdsl.frontend.data.formulas import Aggregate
from ccdsl.frontend.data.summaries import SummaryLine, summaries
from ccdsl.frontend.data.summary_signs import Lines
from ccdsl.frontend.data.table import Table

_COMPARED_ROWS = 50
_MOST_SEPARATE_WARNINGS = 4
_MOST_ROWS_LISTED = 1000
_KEEP_HINT = 'if it is data, add `totals = "keep"` after the file name'


def summary_rows(table: Table, of_observations: bool) -> list[SummaryLine]:
    """The rows of a table that are summaries, or may be."""
    if of_observations not in table.summaries:
        first = int(table.has_index)
        formulas: dict[int, dict[int, Aggregate]] = {}
        for (number, column), formula in table.grid.aggregates.items():
            place = column - table.first_column - first
            if formula.of_rows and 0 <= place < len(table.header) - first:
                row, start, end = table.row_numbers.searchsorted([number, formula.first, formula.last]).tolist()
                if row < table.row_count and table.row_numbers[row] == number:
                    formulas.setdefault(row, {})[place] = formula._replace(first=start, last=end)
        lines = Lines(table.cells[:, first:], table.header[first:], table.gaps(), formulas, table.usual_mark)
        detected = summaries(lines, of_observations)
        table.summaries[of_observations] = [replace(summary, place=summary.place + first) for summary in detected]
    return table.summaries[of_observations]


def summary_columns(table: Table, columns: Sequence[int]) -> list[SummaryLine]:
    """The summaries among these columns of values. The `line` of each is its column in the table."""
    titles = [[" ".join(filter(None, table.levels(column))) for column in columns]]
    cells = np.vstack([np.array(titles, object), table.cells[:_COMPARED_ROWS, columns]]).T
    formulas: dict[int, dict[int, Aggregate]] = {}
    for line, column in enumerate(columns) if table.grid.aggregates else ():
        for place, number in enumerate(table.row_numbers[:_COMPARED_ROWS].tolist(), 1):
            formula = table.grid.aggregates.get((number, table.first_column + column))
            if formula and not formula.of_rows:
                ends = np.array([formula.first, formula.last]) - table.first_column
                start, end = np.searchsorted(columns, ends).tolist()
                formulas.setdefault(line, {})[place] = formula._replace(first=start, last=end)
    gaps = [line for line, column in enumerate(columns) if line and not table.header[column - 1]]
    detected = summaries(Lines(cells, table.header[:1], gaps, formulas, table.usual_mark), of_observations=False)
    return [replace(summary, line=columns[summary.line]) for summary in detected]


def about_rows(table: Table, rows: Sequence[SummaryLine], left_out: bool) -> Iterator[Diagnostic]:
    """A diagnostic for each row, or one that lists them all if they are many."""
    fate = "and is left out" if left_out else "but is read as data"
    hint = _KEEP_HINT if left_out else "if it is a summary, remove it, or leave it outside `range`"
    for summary in rows if len(rows) <= _MOST_SEPARATE_WARNINGS else rows[:1]:
        label = table.cells[summary.line, summary.place].strip()
        cause = f"{f'the row `{label}`' if label else 'this row'} {summary.reason}, {fate}"
        if len(rows) > _MOST_SEPARATE_WARNINGS:
            listed = [
                f"{table.row_numbers[row.line]} (`{table.cells[row.line, row.place].strip()}`)".removesuffix(" (``)")
                for row in rows[1 : _MOST_ROWS_LISTED + 1]
            ]
            more = len(rows) - 1 - len(listed)
            cause += f"; so are rows {', '.join(listed)}" + f" and {more:,} more like them" * bool(more)
        yield table.about("totals-row", cause, summary.line, summary.place, hint)


def about_column(table: Table, column: SummaryLine) -> Diagnostic:
    title = " ".join(filter(None, table.levels(column.line))) or table.first_column + column.line + 1
    message = f"{table.name}: the column `{title}` {column.reason}, and is left out"
    return Diagnostic("totals-column", message, table.header_span(column.line), "if it is data, add it to the set")

"""Turns the records below a heading into a rectangular table."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ccdsl.diagnostics import Diagnostic, InputError, Span
from ccdsl.frontend.data.grid import CellGrid
from ccdsl.frontend.data.heading import Heading
from ccdsl.frontend.data.limits import check_cells
from ccdsl.frontend.data.table import Table


def table_below(grid: CellGrid, heading: Heading, decimal: str | None, span: Span | None) -> Table:
    """The table below a heading, without blank columns at either side."""
    if heading.body >= len(grid.records):
        message = f"{grid.name} has a header but no rows"
        raise InputError(Diagnostic("empty-table", message, grid.locate(heading.record, 0) or span))
    records = [list(heading.titles), *grid.records[heading.body :]]
    lengths = set(map(len, records))
    if grid.delimiter and len(lengths) > 1:
        _check_lengths(grid, heading)
    width = max(lengths)
    check_cells(width * len(records), grid.name, span)
    if min(lengths) < width:
        records = [row + [""] * (width - len(row)) for row in records]
    cells = np.fromiter(chain.from_iterable(records), object, width * len(records)).reshape(-1, width)
    used = [column for column in range(width) if any(map(str.strip, cells[:, column]))]
    kept = slice(used[0], used[-1] + 1)
    groups = heading.groups and (*heading.groups, *[""] * width)[kept]
    trimmed = replace(heading, titles=tuple(cells[0, kept]), groups=groups)
    return Table(grid, trimmed, used[0], np.arange(heading.body, len(grid.records)), cells[1:, kept], decimal, span)


def _check_lengths(grid: CellGrid, heading: Heading) -> None:
    """Refuse a row with too few or too many cells, whose values may have shifted."""
    width = len(heading.titles)
    titled = 0 if grid.is_cut else max(column for column, title in enumerate(heading.titles, 1) if title)
    for record, row in enumerate(grid.records[heading.body :], heading.body):
        if len(row) != width and (len(row) < titled or any(map(str.strip, row[width:]))):
            message = (
                f"{grid.name}, row {grid.numbers[record]}: "
                f"the row has {len(row)} {'cell' if len(row) == 1 else 'cells'}, but the header has {width}"
            )
            hint = "give every row a cell for each column, and remove any note below the table"
            if len(row) > width:
                hint = f"every column needs a title, and a cell that holds `{grid.delimiter}` needs quotes"
            raise InputError(Diagnostic("ragged-row", message, grid.locate(record, min(len(row), width)), hint))

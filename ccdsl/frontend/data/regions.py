"""Several tables on one sheet: one below another, side by side, or within a stated range."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

from ccdsl.frontend.data.formulas import column_number
from ccdsl.frontend.data.grid import CellGrid
from ccdsl.frontend.data.labels import folded, pattern_of
from ccdsl.frontend.data.numbers import Uncalculated, is_number, is_text

_RANGE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,7})?:([A-Z]{1,3})([1-9][0-9]{0,7})?")
_YEAR = re.compile("(?:19|20)[0-9]{2}")
_MOST_CAPTIONS = 2
_SAMPLED_RECORDS = 200


class Area(NamedTuple):
    """A range of cells, both ends included. Rows count as in a spreadsheet, and columns from 0."""

    top: int
    left: int
    bottom: int
    right: int


def area_of(text: str) -> Area | None:
    """The area of a range such as `D1:E3`, or `D2:E` and `D:E`, which run to the last row. None if it is invalid."""
    if not (match := _RANGE.fullmatch(text.upper().replace("$", "").replace(" ", ""))):
        return None
    area = Area(int(match[2] or 1), column_number(match[1]), int(match[4] or 2**31), column_number(match[3]))
    return area if area.top <= area.bottom and area.left <= area.right else None


def within(grid: CellGrid, area: Area) -> CellGrid:
    """The part of a grid that lies in an area."""
    chosen = range(bisect_left(grid.numbers, area.top), bisect_right(grid.numbers, area.bottom))
    width = area.right + 1 - area.left
    cut = {record: grid.records[record][area.left : area.left + width] for record in chosen}
    kept = [record for record, cells in cut.items() if any(map(str.strip, cells))]
    return replace(
        grid,
        records=[cut[record] for record in kept],
        numbers=[grid.numbers[record] for record in kept],
        locate=lambda record, column: grid.locate(kept[record], area.left + column),
        left=grid.left + area.left,
        is_cut=True,
    )


def part(grid: CellGrid, start: int, end: int) -> CellGrid:
    """The records of a grid from `start` up to `end`."""
    if (start, end) == (0, len(grid.records)):
        return grid
    return replace(
        grid,
        records=grid.records[start:end],
        numbers=grid.numbers[start:end],
        locate=lambda record, column: grid.locate(start + record, column),
    )


def table_starts(grid: CellGrid, top: int) -> Iterator[int]:
    """The records at which further tables begin, with their captions, below the one whose header is `top`."""
    for gap in grid.gaps:
        if gap < top + 2:
            continue
        for record in range(gap, min(gap + _MOST_CAPTIONS + 1, len(grid.records) - 1)):
            if sum(bool(cell.strip()) for cell in grid.records[record]) > 1:
                if _is_new_header(grid, record, top, gap):
                    yield gap
                    top = record
                break


def _is_new_header(grid: CellGrid, record: int, top: int, gap: int) -> bool:
    """Whether a record after a gap is the header of a new table, rather than more data of the one at `top`."""
    cells, header, above, below = (grid.records[place] for place in (record, top, gap - 1, record + 1))
    titles, earlier = ([cell.strip() for cell in line if cell.strip()] for line in (cells, header))
    if titles == earlier or (titles[0] == earlier[0] and is_text(titles[0])):
        return True
    if _are_years(titles[1:]) and not any(map(_YEAR.fullmatch, above)):
        return True
    # Below the titles 1 and 2, a row may hold 1 and 2 by chance.
    if titles[1:] == earlier[1:] and (record > gap or (len(titles) > 2 and len("".join(titles[1:])) > 5)):
        return True
    if above and "0" in pattern_of(cells[0]) == pattern_of(above[0]):
        return False  # the series of labels goes on
    if not all(map(is_text, titles)):
        return is_text(titles[0]) and len(titles) > len(earlier) + 1 and len(cells) > len(above)
    filled = [column for column, cell in enumerate(cells) if cell.strip()]
    return any(_has_value(line, column) for line in (above, below) for column in filled)


def _are_years(titles: list[str]) -> bool:
    years = [int(title) for title in titles if _YEAR.fullmatch(title)]
    return len(years) == len(titles) > 1 and all(second == first + 1 for first, second in pairwise(years))


def _has_value(cells: list[str], column: int) -> bool:
    return column < len(cells) and (is_number(cells[column]) or isinstance(cells[column], Uncalculated))


def panels(grid: CellGrid, top: int) -> list[range]:
    """The columns of each table that has its header in this record. A blank column alone may be mere spacing."""
    header, body = grid.records[top], grid.records[top + 1 : top + 1 + _SAMPLED_RECORDS]
    width = max(map(len, [header, *body]))
    if len(header) == width and all(map(str.strip, header)):
        return [range(width)]
    columns = [[cells[at].strip() if at < len(cells) else "" for cells in (header, *body)] for at in range(width)]
    ranges: list[range] = []
    for is_filled, group in groupby(range(width), lambda column: any(columns[column])):
        run = list(group)
        if is_filled and ranges and not _stands_alone([columns[at] for at in run], [columns[at] for at in ranges[-1]]):
            ranges[-1] = range(ranges[-1].start, run[-1] + 1)
        elif is_filled:
            ranges.append(range(run[0], run[-1] + 1))
    return ranges


def _stands_alone(columns: list[list[str]], left: list[list[str]]) -> bool:
    """Whether these columns are a separate table, with labels of their own.

    Each list starts with the column's title.
    """
    if len(columns) < 2:
        return False
    labels = list(filter(None, columns[0][1:]))
    rows, left_rows = ([any(cells) for cells in zip(*block, strict=True)] for block in (columns, left))
    if not labels or folded(columns[0][0]) == folded(left[0][0]):
        return True
    if 2 * sum(map(is_number, labels)) <= len(labels):
        return rows != left_rows or len(left) > 1 or any(map(is_number, left[0][1:]))
    counts = [int(label) for label in labels if label.isdecimal() and len(label) < 10]
    is_series = len(counts) > 1 and all(second == first + 1 for first, second in pairwise(counts))
    return len(left) > 1 and (is_series or (rows != left_rows and len(set(counts)) == len(labels)))

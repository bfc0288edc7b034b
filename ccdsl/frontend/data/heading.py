"""The titles of a table's columns, in one row or in two."""

from dataclasses import dataclass
from itertools import groupby

from ccdsl.frontend.data.grid import CellGrid
from ccdsl.frontend.data.labels import folded
from ccdsl.frontend.data.numbers import is_number, is_text

JOINERS = (",", ", ", "_", ".", " ")  # between the labels in a title such as north_1


@dataclass(frozen=True)
class Heading:
    """The titles of a table's columns, and the records that hold them."""

    record: int  # of the lower titles
    body: int  # the first record of data
    titles: tuple[str, ...]
    groups: tuple[str, ...]  # the upper title of each column, or none at all

    def spellings(self, column: int) -> set[str]:
        """The folded titles that a column answers to."""
        title, group = self.titles[column], self.groups[column] if self.groups else ""
        pairs = [(group, title), (title, group)] if group else []
        return {folded(title), *(folded(joiner.join(pair)) for pair in pairs for joiner in JOINERS)}

    def columns_titled(self, titles: set[str]) -> list[int]:
        if not self.groups:
            return [column for column, title in enumerate(self.titles) if folded(title) in titles]
        return [
            column
            for column in range(len(self.titles))
            if titles & self.spellings(column) or folded(self.groups[column]) in titles
        ]


def heading_at(grid: CellGrid, record: int) -> Heading:
    """The heading of which this record is the only row, or one of the two."""
    if _adjacent(grid, record) and record + 2 < len(grid.records) and _are_two_levels(grid, record):
        record += 1
    elif not (record and _adjacent(grid, record - 1) and any(_pair(grid, record - 1)[0][1:])):
        return Heading(record, record + 1, tuple(cell.strip() for cell in grid.records[record]), ())
    upper, lower = _pair(grid, record - 1)
    groups, body = _groups(upper, lower), record + 1
    titles = [below or above for above, below in zip(upper, lower, strict=True)]
    if not _are_two_levels(grid, record - 1):
        titles = lower  # the row above may be a caption, whose words name no column
    elif body + 1 < len(grid.records) and _names_index(grid.records[body], upper[0], lower[0]):
        titles[0], body = grid.records[body][0].strip(), body + 1
    return Heading(record, body, tuple(titles), tuple(groups))


def _names_index(cells: list[str], upper: str, lower: str) -> bool:
    """Whether a record is the one in which pandas names the index, below a blank corner or the names of both levels."""
    return not any(map(str.strip, cells[1:])) and (not (upper or lower) or len({upper, lower} - {""}) == 2)


def _adjacent(grid: CellGrid, record: int) -> bool:
    return record + 1 < len(grid.records) and grid.numbers[record + 1] == grid.numbers[record] + 1


def _pair(grid: CellGrid, record: int) -> tuple[list[str], list[str]]:
    upper, lower = ([cell.strip() for cell in cells] for cells in grid.records[record : record + 2])
    return upper + [""] * (len(lower) - len(upper)), lower + [""] * (len(upper) - len(lower))


def _groups(upper: list[str], lower: list[str]) -> list[str]:
    """The upper title of each column. One applies until the next, as a merged cell does."""
    groups, group = [], ""
    for above, below in zip(upper, lower, strict=True):
        group = (above or group) if below and below != above else ""
        groups.append(group)
    return groups


def _are_two_levels(grid: CellGrid, record: int) -> bool:
    """Whether the next record holds titles as well. Some upper title must span several of them."""
    upper, lower = _pair(grid, record)
    pairs = zip(_groups(upper, lower), lower, strict=True)
    spans = [tuple(title for _, title in run) for group, run in groupby(pairs, lambda pair: pair[0]) if group]
    wide = [span for span in spans if len(span) > 1]
    if not wide or any(len(set(span)) < len(span) for span in wide):
        return False
    if len(wide) > 1 and len(set(wide)) == 1:
        return True
    above, below = next(pair for pair in zip(upper, lower, strict=True) if any(pair))
    is_merged = above == below and not is_number(above)
    is_above_values = any(is_number(cell) for cells in grid.records[record + 2 : record + 4] for cell in cells)
    are_words = all(is_text(title) for span in spans for title in span)
    return is_merged or (not (above and below) and are_words and is_above_values)

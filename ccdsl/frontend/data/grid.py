"""The raw cells of a file or a sheet, and the search for the header among them."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ccdsl.diagnostics import Span
from ccdsl.frontend.data.formulas import Aggregate
from ccdsl.frontend.data.labels import folded
from ccdsl.frontend.data.numbers import is_missing, is_number

_HEADER_SEARCH_RECORDS = 40
_SIDE_HEADER_SEARCH_RECORDS = 1000


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The non-empty records of a file or a sheet, as text."""

    name: str  # as a message quotes it
    records: list[list[str]] = field(repr=False)
    numbers: Sequence[int] = field(repr=False)  # as a spreadsheet counts its rows
    locate: Callable[[int, int], Span | None]  # a record and a column to their place, if the file is text
    delimiter: str | None  # None in a workbook, whose cells cannot shift
    aggregates: Mapping[tuple[int, int], Aggregate] = field(default_factory=dict)  # by the sheet's row and column
    left: int = 0  # the sheet's columns before the first
    is_cut: bool = False  # whether the records are parts of longer ones

    @cached_property
    def gaps(self) -> list[int]:
        """The records that follow an empty row. Where every other row is empty, those that follow more."""
        if not self.numbers or self.numbers[-1] - self.numbers[0] < len(self.numbers):
            return []
        steps = np.diff(self.numbers)
        return (np.flatnonzero(steps > steps.min()) + 1).tolist()

    def record_at(self, number: int) -> int:
        """The first record from this row of the sheet on."""
        return bisect_left(self.numbers, number)

    def headers_beside(self, titles: Set[str]) -> Iterator[int]:
        """The records with a title in words that has nothing above it, as where a table starts beside a longer one."""
        for record in range(1, min(len(self.records) - 1, _SIDE_HEADER_SEARCH_RECORDS)):
            above = self.records[record - 1]
            for column, cell in enumerate(self.records[record]):
                is_clear = column >= len(above) or not above[column].strip()
                if is_clear and folded(cell) in titles and not is_number(cell):
                    yield record
                    break

    def holds_any(self, record: int, titles: Set[str]) -> bool:
        return any(folded(cell) in titles for cell in self.records[record])

    def header(self, titles: Set[str]) -> int:
        """The record that titles the columns. `titles` are folded, and it is expected to hold one of them."""
        first = self._below_captions(titles)
        if self.holds_any(first, titles):
            return first
        for record in range(first + 1, min(len(self.records) - 1, _HEADER_SEARCH_RECORDS)):
            if not titles and self._is_data(record):
                break
            if self._is_header(record, titles):
                return record
        return first

    def _is_header(self, record: int, titles: Set[str]) -> bool:
        """Whether a later record is clearly a header, rather than data that contains a title by chance."""
        after_gap = self.numbers[record] > self.numbers[record - 1] + 1
        if not titles:
            return after_gap
        worded = any(folded(cell) in titles and not is_number(cell) for cell in self.records[record][1:])
        return worded or (self.holds_any(record, titles) and (after_gap or not self._has_number(record)))

    def _below_captions(self, titles: Set[str]) -> int:
        """The first record below comments, a caption, and lines such as `Exported:,May` that are narrower than the
        table.
        """
        extents = [_extent(record) for record in self.records[:_HEADER_SEARCH_RECORDS]]
        usual = max(Counter(extents[len(extents) // 2 :]).items(), key=lambda item: item[::-1])[0]
        for record, extent in enumerate(extents[:-1]):
            cells, above_data = self.records[record], self._has_number(record + 1)
            if cells[0].startswith("# ") and not above_data:
                continue
            if extent >= usual or sum(bool(cell.strip()) for cell in cells) > 2:
                return record
            # A header is narrow too if its last columns have no titles.
            if above_data and (
                not titles or (self.holds_any(record, titles) and not self._is_header(record + 1, titles))
            ):
                return record
        return 0

    def _has_number(self, record: int) -> bool:
        return any(map(is_number, self.records[record]))

    def _is_data(self, record: int) -> bool:
        cells = self.records[record]
        return all(map(is_missing, cells)) or any(cell.lstrip()[:1].isdigit() or is_number(cell) for cell in cells)


def _extent(record: list[str]) -> int:
    """The number of cells up to the last one that is not blank."""
    return next(column for column in range(len(record), 0, -1) if record[column - 1].strip())

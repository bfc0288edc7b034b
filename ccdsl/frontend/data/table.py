"""A table of text cells that remembers where each was written."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ccdsl.arrays import Floats, Ints
from ccdsl.diagnostics import Diagnostic, InputError, Span, did_you_mean
from ccdsl.frontend.data.delimited import ONE_COLUMN
from ccdsl.frontend.data.formulas import column_letters
from ccdsl.frontend.data.grid import CellGrid
from ccdsl.frontend.data.heading import Heading
from ccdsl.frontend.data.labels import are_plain_words, folded, label_of, plain_integers
from ccdsl.frontend.data.numbers import (
    MARKS,
    Uncalculated,
    are_prices,
    is_number,
    is_remark,
    marks_shown,
    needs_mark,
    number_of,
    plain_numbers,
    why_not_number,
)
from ccdsl.frontend.data.summaries import SummaryLine
from ccdsl.frontend.data.value_columns import looks_like_thousands, looks_like_values

_COLUMNS_LISTED = 12
_SAMPLED_ROWS = 200
_MARK_NAMES = {".": "point", ",": "comma"}
_WHOLE_WITH_POINT = re.compile(r"\s*-?[0-9]+\.0\s*")
_UNTITLED = re.compile(r"(?:Unnamed: 0)?")


@dataclass(frozen=True, eq=False)
class Table:
    """A header and rows of text cells.

    Rows and columns count from 0. The header, what stands above it, and empty rows are not among the rows.
    """

    grid: CellGrid
    heading: Heading  # of the table's own columns
    left: int  # the grid's columns before the first
    records: Ints = field(repr=False)  # of the grid, for each row
    cells: NDArray[np.object_] = field(repr=False)  # text, by row and column
    decimal: str | None  # the decimal mark, if the model states it
    span: Span | None  # the place that named the file, used where a cell has no place in a text
    next_table: int | None = None  # the sheet's row at which another table begins
    widened: Callable[[], Table] | None = None  # the same rows with the columns beyond a blank one
    holds_values: Mapping[int, bool] = field(default_factory=dict)  # by column; False for labels, absent if unknown
    summaries: dict[bool, list[SummaryLine]] = field(default_factory=dict, init=False, repr=False)  # a cache
    _distinct: dict[int, tuple[list[int | str], Ints]] = field(default_factory=dict, repr=False)  # a cache, by column

    @property
    def header(self) -> tuple[str, ...]:
        return self.heading.titles

    def levels(self, column: int) -> tuple[str, str]:
        """The upper title of a column ("" if it has none), and the lower one."""
        return self.heading.groups[column] if self.heading.groups else "", self.header[column]

    @property
    def first_column(self) -> int:
        """The sheet's columns before the table."""
        return self.grid.left + self.left

    @cached_property
    def row_numbers(self) -> Ints:
        """As a spreadsheet counts them."""
        numbers = self.grid.numbers
        return self.records + numbers.start if isinstance(numbers, range) else np.asarray(numbers)[self.records]

    @property
    def place(self) -> str:
        """The table's range, such as `D1:E3`."""
        first, last = (column_letters(self.first_column + column) for column in (0, len(self.header) - 1))
        return (
            f"{first}{self.grid.numbers[self.heading.record] - any(self.heading.groups)}:{last}{self.row_numbers[-1]}"
        )

    @cached_property
    def has_index(self) -> bool:
        """Whether the first column has no title and numbers the rows, as pandas and R write it."""
        if len(self.header) < 2 or not _UNTITLED.fullmatch(self.header[0]):
            return False
        numbers = plain_integers(self.cells[:, 0].tolist())
        return numbers is not None and len(set(numbers)) == len(numbers)

    @property
    def name(self) -> str:
        """Quoted for a message."""
        return self.grid.name

    @property
    def row_count(self) -> int:
        return len(self.cells)

    @cached_property
    def header_labels(self) -> tuple[int | str, ...]:
        return tuple(map(label_of, self.header))

    def has_column(self, title: int | str) -> bool:
        return folded(title) in self._titled

    def column(self, title: int | str, span: Span | None = None) -> int:
        """The position of the column with this title, in any letter case. `span` is the place that asked for it."""
        wanted, alike = label_of(str(title)), self._titled.get(folded(title), [])
        matching = [column for column in alike if self.header_labels[column] == wanted] or alike
        if len(matching) > 1:
            raise self.repeated_column(*matching[:2])
        if matching:
            return matching[0]
        listed = ", ".join(self.header[:_COLUMNS_LISTED]) + (", ..." if len(self.header) > _COLUMNS_LISTED else "")
        hint = did_you_mean(wanted, self.header) or f"its columns are: {listed}"
        message = f"{self.name} has no column `{wanted}`"
        raise InputError(Diagnostic("missing-column", message, span or self.header_span(0), hint))

    def repeated_column(self, first: int, second: int) -> InputError:
        message = f"{self.name} has two columns titled `{self.header[second]}`"
        hint = "rename or remove one"
        if self.levels(first)[0] != self.levels(second)[0]:
            hint = f'name it with the title above it, as in `column = "{" ".join(self.levels(second)).strip()}"`'
        return InputError(Diagnostic("repeated-column", message, self.header_span(second), hint))

    def labels(self, column: int) -> list[int | str]:
        """A column as labels; a blank cell is an error."""
        texts = self.cells[:, column].tolist()
        if (integers := plain_integers(texts)) is not None:
            return integers
        if self.grid.delimiter and are_plain_words(texts):
            return texts
        distinct = set(texts)
        # Whole numbers that a program wrote as 1.0, 2.0.
        ending = ".0" if all(map(_WHOLE_WITH_POINT.fullmatch, distinct)) else ""
        known = {text: label_of(text.strip().removesuffix(ending)) for text in distinct}
        labels = [known[text] for text in texts]
        if "" in known.values():
            raise self.error("missing-label", "the cell is blank, but a label is needed", labels.index(""), column)
        if formula := next((text for text in distinct if isinstance(text, Uncalculated)), None):
            raise self._not_a_number(min(texts.index(text) for text in distinct if type(text) is type(formula)), column)
        return labels

    def distinct_labels(self, column: int) -> tuple[list[int | str], Ints]:
        """The labels of a column in the order of their first rows, and which of them each row has."""
        if column not in self._distinct:
            first_row: dict[int | str, int] = {}
            rows = np.arange(self.row_count)
            firsts = np.fromiter(map(first_row.setdefault, self.labels(column), range(len(rows))), np.int64, len(rows))
            self._distinct[column] = list(first_row), (np.cumsum(firsts == rows) - 1)[firsts]
        return self._distinct[column]

    def numbers(self, columns: Sequence[int], rows: Sequence[int] | None = None) -> Floats:
        """These columns as finite numbers, shaped (rows, columns). Other cells may hold anything."""
        chosen = np.arange(self.row_count) if rows is None else np.asarray(rows, dtype=np.intp)
        values = np.empty((len(chosen), len(columns)))
        for place, column in enumerate(columns):
            values[:, place] = self._numbers(column, chosen)
        return values

    def numbers_at(self, rows: Ints, columns: Ints) -> Floats:
        """The cells at these pairs of places, as finite numbers."""
        if self._has_points and (values := plain_numbers(self.cells[rows, columns].tolist(), ".")) is not None:
            return values
        values, order = np.empty(len(rows)), np.argsort(columns, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(columns[order])) + 1) if len(order) else ():
            values[group] = self._numbers(int(columns[group[0]]), rows[group])
        return values

    def holds_numbers(self, column: int) -> bool:
        cells = self.cells[:, column]
        return any(map(is_number, cells[:_SAMPLED_ROWS])) or any(map(is_number, set(cells.tolist())))

    def holds_formulas(self, column: int) -> bool:
        """Whether a column has formulas without a saved value."""
        return any(isinstance(cell, Uncalculated) for cell in self.cells[:, column])

    def holds_remarks(self, column: int) -> bool:
        cells = self.cells[:, column]
        return any(map(str.strip, cells)) and all(map(is_remark, filter(str.strip, cells)))

    def first_gap(self) -> int | None:
        """The first row that follows an empty one, unless all do."""
        numbers = self.row_numbers
        gaps = np.diff(numbers) > np.diff(self.records)
        if gaps.any() and not gaps.all():
            return int(gaps.argmax()) + 1
        return 0 if not gaps.any() and numbers[0] > self.grid.numbers[self.records[0] - 1] + 1 else None

    def gaps(self) -> list[int]:
        """The rows that an empty one sets apart from those above."""
        return [row for row in np.searchsorted(self.records, self.grid.gaps).tolist() if 0 < row < self.row_count]

    def header_is_number(self, column: int) -> bool:
        return is_number(self.header[column])

    def without_rows(self, rows: Sequence[int]) -> Table:
        if not len(rows):
            return self
        cells = np.delete(self.cells, rows, axis=0)
        return replace(self, records=np.delete(self.records, rows), cells=cells, _distinct={})

    def with_roles(self, labels: Sequence[int] = (), values: Sequence[int] = ()) -> Table:
        """The same table, told which columns hold labels and which values. Only values decide the decimal mark."""
        return replace(self, holds_values=dict.fromkeys(labels, False) | dict.fromkeys(values, True))

    def header_span(self, column: int) -> Span | None:
        return self.grid.locate(self.heading.record, self.left + column) or self.span

    def cell_span(self, row: int, column: int) -> Span | None:
        return self.grid.locate(int(self.records[row]), self.left + column) or self.span

    def about(self, code: str, cause: str, row: int, column: int, hint: str = "") -> Diagnostic:
        """A diagnostic that names the file, the row as a spreadsheet counts it, and the column."""
        title = f"`{self.header[column]}`" if self.header[column] else str(self.first_column + column + 1)
        message = f"{self.name}, row {self.row_numbers[row]}, column {title}: {cause}"
        return Diagnostic(code, message, self.cell_span(row, column), hint)

    def error(self, code: str, cause: str, row: int, column: int, hint: str = "") -> InputError:
        if row == 0 and self.row_count > 1 and not any(map(is_number, self.cells[0])) and len(self.header) > 1:
            hint = "; ".join(filter(None, [hint, "if this row holds units or more titles, remove it"]))
        return InputError(self.about(code, cause, row, column, hint))

    @cached_property
    def _titled(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, title in enumerate(self.header):
            columns.setdefault(folded(title), []).append(column)
        plain_titles = set(columns)
        for column in range(len(self.heading.groups)):
            for title in self.heading.spellings(column) - plain_titles:
                columns.setdefault(title, []).append(column)
        return columns

    @cached_property
    def _value_columns(self) -> list[int]:
        columns: list[int] = []
        for column, title in enumerate(self.header):
            known = self.holds_values.get(column)
            if known or (
                known is None and looks_like_values(title, self.cells[:_SAMPLED_ROWS, column].tolist(), not columns)
            ):
                columns.append(column)
        return columns

    @cached_property
    def _marks_by_column(self) -> list[dict[str, str]]:
        return [marks_shown(column.tolist()) for column in self.cells.T]

    @cached_property
    def _has_commas(self) -> bool:
        return "," in "".join(self.cells.ravel().tolist())

    @property
    def _has_points(self) -> bool:
        """Whether a point in any cell that reads as a plain number is surely its decimal mark."""
        if self.decimal:
            return self.decimal == "."
        return self.grid.delimiter in (",", ONE_COLUMN) and not self._has_commas

    @property
    def usual_mark(self) -> str | None:
        return self.decimal or ("." if self.grid.delimiter in (",", ONE_COLUMN) else None)

    def _mark(self, column: int) -> str | None:
        """The decimal mark of a column, by its own cells or else by those of the whole table. None if unknown."""
        usual = self.usual_mark
        if self.decimal or self._has_points:
            return usual
        if shown := self._marks_by_column[column]:
            return next(iter(shown))
        cells = self.cells[:, column].tolist()
        marks = {
            mark
            for other in self._value_columns
            for mark in self._marks_by_column[other]
            # A first column may hold codes, so its points do not count against 950 beside 1.200.
            if other or mark == "," or other in self.holds_values or not looks_like_thousands(cells)
        }
        if len(marks) == 1:
            # Where points are usual, another column's comma makes the mark ambiguous.
            points = usual and marks != {usual} and "." in "".join(cells)
            return None if points else next(iter(marks))
        return usual if "," not in "".join(cells) or are_prices(cells) else None

    def _numbers(self, column: int, rows: Ints) -> Floats:
        texts = self.cells[rows, column].tolist()
        mark = self._mark(column) if needs_mark(texts) else "."
        if mark and (values := plain_numbers(texts, mark)) is not None:
            return values
        values = np.empty(len(texts))
        for place, text in enumerate(texts):
            readings = {number_of(text, candidate) for candidate in mark or MARKS}
            if len(readings) > 1 or (value := readings.pop()) is None:
                raise self._not_a_number(int(rows[place]), column)
            values[place] = value
        return values

    def _not_a_number(self, row: int, column: int) -> InputError:
        cell = self.cells[row, column]
        point, comma = (number_of(cell, mark) for mark in MARKS)
        if point is None and comma is None:
            code, cause, hint = why_not_number(cell)
        elif (mark := self._mark(column)) is None:
            code, cause = "ambiguous-number", f"`{cell.strip()}` may be {point:.15g} or {comma:.15g}"
            hint = f'add `decimal = "."` after the file name for {point:.15g}, or `decimal = ","` for {comma:.15g}'
        else:
            reason = "as `decimal` says" if self.decimal else f"as in `{self._marks_by_column[column].get(mark)}`"
            code, cause = "ambiguous-number", f"`{cell.strip()}` does not fit a decimal {_MARK_NAMES[mark]}, {reason}"
            hint = "write all the numbers of a column with the same decimal mark"
        return self.error(code, cause, row, column, hint)

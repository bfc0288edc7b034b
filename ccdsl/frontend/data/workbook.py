"""The sheets of an xlsx workbook as grids."""

import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ccdsl.diagnostics import Diagnostic, InputError, Span
from ccdsl.frontend.data.formulas import Aggregate, aggregate, column_number
from ccdsl.frontend.data.grid import CellGrid
from ccdsl.frontend.data.limits import MAX_UNPACKED_BYTES, check_bytes, check_cells, check_memory
from ccdsl.frontend.data.numbers import Stored, Uncalculated

_LAST_ROW = 2**20
# A cell that is only coloured has no content.
_FILLED = re.compile(rb'\br="([A-Z]{1,3})[0-9]+"[^<>]*+(?<!/)>(?!</)')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')


def unsupported_workbook(name: str, span: Span | None) -> InputError:
    message = f"`{name}` is not an xlsx workbook: it is in another format, or has a password"
    return InputError(Diagnostic("unsupported-table", message, span, "save it as xlsx without a password, or as CSV"))


class Workbook:
    """An xlsx file, whose sheets are read when they are asked for."""

    def __init__(self, content: bytes, name: str, span: Span | None) -> None:
        self._content, self._name, self._span = content, name, span
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            # No entry can be read past the size that it declares.
            unpacked = sum(entry.file_size for entry in self._archive.infolist())
            check_bytes(unpacked, MAX_UNPACKED_BYTES, f"unpacked, `{name}`", span, "save the sheet as CSV")
            if "xl/workbook.xml" not in self._archive.namelist():
                raise unsupported_workbook(name, span)
            self._book = self._open(values=True)
        self.sheets: list[str] = [sheet.title for sheet in self._book.worksheets]
        self.visible: list[str] = [sheet.title for sheet in self._book.worksheets if sheet.sheet_state == "visible"]

    def grid(self, title: str) -> CellGrid:
        name = f"`{self._name}`, sheet `{title}`"
        with self._reading():
            sheet = self._book[title]
            # openpyxl's streaming reader tells neither the true size of a sheet nor its merged cells.
            markup = self._archive.read(sheet._worksheet_path)
            filled = _FILLED.findall(markup)
            width = max(map(_column_number, set(filled)), default=0)
            check_cells(width * min(markup.count(b"row>"), len(filled)), name, self._span)
            check_memory(len(filled), 0, name, self._span)
            rows = {number: _trimmed([_text(cell.value) for cell in row]) for number, row in _rows(sheet)}
            aggregates = self._read_formulas(title, rows) if _FORMULA.search(markup) else {}
        rows = {number: row for number, row in rows.items() if any(map(str.strip, row))}
        _fill_merged(markup, rows)
        return CellGrid(name, list(rows.values()), list(rows), lambda record, column: None, None, aggregates)

    def _read_formulas(self, title: str, rows: dict[int, list[str]]) -> dict[tuple[int, int], Aggregate]:
        """Mark the formulas that have no saved value in `rows`, and return those that aggregate other cells."""
        aggregates = {}
        # A program that cannot calculate saves nothing, or saves 0 and asks for a calculation on loading.
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', self._archive.read("xl/workbook.xml"))
        formulas = _rows(self._open(values=False)[title])
        for (number, saved), (_, written) in zip(_rows(self._book[title]), formulas, strict=True):
            for column, (cell, formula) in enumerate(zip(saved, written, strict=True)):
                if formula.data_type != "f":
                    continue
                text = str(getattr(formula.value, "text", formula.value))
                if (cell.value is None and cell.data_type != "str") or (stale and cell.value == 0):
                    rows[number] += [""] * (column + 1 - len(rows[number]))
                    rows[number][column] = Uncalculated(text)
                if aggregated := aggregate(text, number, column):
                    aggregates[number, column] = aggregated
        return aggregates

    def _open(self, values: bool) -> Any:
        from openpyxl import load_workbook  # slow to import, and most models need none

        return load_workbook(io.BytesIO(self._content), read_only=True, data_only=values, keep_links=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile, the XML parser and openpyxl each fail in ways of their own
            message = f"`{self._name}` is damaged, and cannot be read as a workbook"
            hint = "open it in a spreadsheet program and save it again"
            raise InputError(Diagnostic("bad-table", message, self._span, hint)) from error


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()
    return ((number, row) for number, row in enumerate(islice(sheet.iter_rows(), _LAST_ROW), 1) if row)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and math.isfinite(value):
        return Stored(int(value) if value == int(value) and abs(value) < 1e18 else value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def _column_number(letters: bytes) -> int:
    return column_number(letters.decode()) + 1


def _fill_merged(markup: bytes, rows: dict[int, list[str]]) -> None:
    """Copy the value of each vertically merged cell into all of its rows."""
    merged = [(_column_number(left) - 1, int(top), int(bottom)) for left, top, bottom in _MERGED.findall(markup)]
    filled = dict.fromkeys((column for column, _, _ in merged), 0)  # the last row, so that overlaps cost nothing
    last = max(rows, default=0)
    for column, top, bottom in sorted(merged):
        if top > filled[column] and len(rows.get(top, ())) > column:
            filled[column] = bottom
            for row in filter(None, map(rows.get, range(top + 1, min(bottom, last) + 1))):
                row += [""] * (column + 1 - len(row))
                row[column] = rows[top][column]

"""Tables as CSV and xlsx files, in which text stays text."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ccdsl.diagnostics import Diagnostic, InputError

Table = Sequence[Sequence[Any]]  # the header, then the rows; None is a blank cell

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_MOST_ROWS = 2**20  # of an xlsx sheet
_WIDEST_COLUMN = 60
_MEASURED_ROWS = 200


def csv_file(table: Table) -> bytes:
    """The table as CSV. Text that looks like a formula gets an apostrophe, and Excel needs the byte-order mark."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row] for row in table
    )
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")


def xlsx_file(sheets: Mapping[str, Table]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if (longest := max(map(len, sheets.values()))) > _MOST_ROWS:
        message = f"a sheet holds {_MOST_ROWS:,} rows, and this result needs {longest:,}"
        raise InputError(Diagnostic("unwritable-file", message, hint="end the name with .csv or .json"))
    book = Workbook(write_only=True)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for place, column in enumerate(zip(*table[:_MEASURED_ROWS], strict=True), 1):
            width = max(len(str(cell)) for cell in column) + 2
            sheet.column_dimensions[get_column_letter(place)].width = min(width, _WIDEST_COLUMN)
        header = [_cell(sheet, heading) for heading in table[0]]
        for cell in header:
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in table[1:]:
            sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, int) and abs(value) >= 10**15:  # more digits than a spreadsheet keeps
        value = str(value)
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", value))
    cell.data_type = "s"  # openpyxl would take `=1+1` for a formula, and `#N/A` for an error
    cell.number_format = "@"  # and so would a spreadsheet, once the cell is edited
    return cell

import datetime
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccdsl.diagnostics import InputError
from ccdsl.frontend.data import TableFile


def workbook(prepare=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    prepare(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def rewritten(content, *changes):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = old.read(name)
            for before, after in changes:
                part = part.replace(before, after)
            new.writestr(name, part)
    return result.getvalue()


def test_cells_as_a_spreadsheet_holds_them(saved):
    def dress(book):
        book["Data"].merge_cells("B2:D2")
        book["Data"].merge_cells("B5:B6")
        book["Data"]["D5"].number_format = "0%"

    rows = [
        [],
        [None, "Shares"],
        [],
        [None, "site", "day", 2025],
        [None, "north", datetime.date(2025, 3, 1), 0.05],
        [None, None, 2, 1.125],
        [None, "south", 3.0, "1,5"],
    ]
    table = TableFile(saved(workbook(dress, Notes=[["Read me"], ["first"]], Data=rows))).table([2025])
    assert table.header_labels == ("site", "day", 2025)
    assert (table.labels(0), table.labels(1)) == (["north", "north", "south"], ["2025-03-01", 2, 3])
    assert table.numbers([2])[:, 0].tolist() == [0.05, 1.125, 1.5]


def test_sheets(saved, diagnostic):
    file = TableFile(saved(workbook(Summer=[["a"], [1]], Winter=[["a"], [2]])))
    assert [file.table(["a"], sheet).numbers([0]).item() for sheet in (None, "winter")] == [1, 2]
    assert diagnostic(lambda: file.table(sheet="Wintr")).hint == "did you mean `Winter`?"


@pytest.mark.parametrize(
    ("value", "code", "says"),
    [
        ("=1+1", "uncalculated-formula", "`=1+1`"),
        (datetime.date(2025, 5, 1), "not-a-number", "a date"),
        ("#DIV/0!", "not-a-number", "error"),
        (True, "not-a-number", "`TRUE`"),
        (None, "missing-value", "blank"),
        ("1.500", "ambiguous-number", "1500"),
    ],
)
def test_a_bad_cell_is_named(saved, diagnostic, value, code, says):
    table = TableFile(saved(workbook(Data=[["a", "b"], ["x", 1.25], [], ["y", value]]))).table()
    fault = diagnostic(lambda: table.numbers([1]))
    assert (fault.code, says in fault.message) == (code, True)
    assert "sheet `Data`, row 4, column `b`" in fault.message


def test_a_formula_has_its_saved_value_but_not_a_placeholder(saved, diagnostic):
    def value(stored, *changes):
        blank = [(empty, b"<v>%d</v>" % stored) for empty in (b"<v />", b"<v/>", b"<v></v>")]
        return (
            TableFile(saved(rewritten(workbook(Data=[["a"], ["=1+1"]]), *blank, *changes))).table().numbers([0]).item()
        )

    assert value(2) == 2
    assert value(0, (b'fullCalcOnLoad="1"', b"")) == 0
    assert diagnostic(lambda: value(0)).code == "uncalculated-formula"


WHOLE = rewritten(workbook(Data=[["a"], [1]]))


@given(st.integers(4, len(WHOLE)), st.binary(max_size=3), st.booleans())
def test_a_damaged_workbook_is_read_rightly_or_refused(tmp_path_factory, place, junk, cut):
    path = tmp_path_factory.getbasetemp() / "damaged.xlsx"
    path.write_bytes(WHOLE[:place] + junk + (b"" if cut else WHOLE[place + len(junk) :]))
    try:
        assert TableFile(path).table().numbers([0]).tolist() == [[1]]
    except InputError as error:
        assert "damaged.xlsx" in str(error)

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccdsl.diagnostics import InputError
from ccdsl.frontend.data import TableFile, read_source

CLEAN = "item,cost,1\nöl,1.5,-2\n7,3e2,4\n"


def read_table(path, titles=(), **options):
    return TableFile(path).table(titles, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        CLEAN.replace("\u00f6", "o\u0308"),
        CLEAN.replace(",", "|"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        f"```csv\n{CLEAN}```\n",
        "Cost\n\n" + CLEAN,
        "Costs, by item,\n" + CLEAN,
        "Costs, in euros\n" + CLEAN.replace(",", ";").replace(".", ","),
        "# Exported: 2025-06-06\nRows:,2\n\n" + CLEAN,
        "Item data,Money,Period\n" + CLEAN,
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        "\n,,\n" + CLEAN.replace("\n", "\n \n"),
        '"item","cost","1"\n "öl" ,"1.5",-2,\n"7",3e2,"4" \n',
    ],
)
def test_every_form_gives_the_same_table(saved, content):
    table = read_table(saved(content), ["cost"])
    assert table.header_labels == ("item", "cost", 1)
    assert table.labels(0) == ["öl", 7]
    assert table.numbers([table.column("cost"), table.column(1)]).tolist() == [[1.5, -2], [300, 4]]
    assert table.cell_span(1, 1).text == "3e2"


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a;b\nx;1.500\ny;2,5\n", [1500, 2.5]),
        ("a;b\nx;1.500\ny;2.5\n", [1.5, 2.5]),
        ("a;b\nx;1.500\ny;1.000.000\n", [1500, 1e6]),
        ("a;b\nx;1.500\ny;0.125\n", [1.5, 0.125]),
        ("a;b\n0,5;1.500\n", [1500]),
        ("a;b\n0.5;1,500\n", [1500]),
        ("a,b\nx,1.500\n", [1.5]),
        ('a,b\n"x, y",1.500\n', [1.5]),
        ('a,b\nx,"1,500"\ny,"1,234.5"\n', [1500, 1234.5]),
        ('a,b\nx,"1,5"\n', [1.5]),
        ("b\n12,5\n13\n", [12.5, 13]),
        ("a;b\nx;1\u00a0234,5\ny;99,9 %\nz;12 \u20ac\n", [1234.5, 0.999, 12]),
        ("a;b\nx;1'234.5\ny;1,00,000\nz;-$5\n", [1234.5, 1e5, -5]),
        ("a,b\nx,(3.5)\ny,3.5-\nz,\u22123.5\nw,\uff13\uff0e\uff15\n", [-3.5, -3.5, -3.5, 3.5]),
    ],
)
def test_numbers_as_spreadsheets_write_them(saved, content, values):
    table = read_table(saved(content), ["b"])
    assert table.numbers([table.column("B")])[:, 0].tolist() == values


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.5), (",", 1500)])
def test_a_stated_decimal_mark_settles_a_doubt(saved, decimal, value):
    assert read_table(saved("a;b\nx;1.500\n"), decimal=decimal).numbers([1]).tolist() == [[value]]


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    st.sampled_from(";\t"),
)
def test_a_number_is_read_rightly_or_called_ambiguous(tmp_path_factory, numerators, digits, signs, delimiter):
    values = [numerator / 10**digits for numerator in numerators]
    cells = [f"{value:,.{digits}f}".translate({ord("."): signs[0], ord(","): signs[1:]}) for value in values]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(f"a{delimiter}b\n" + "".join(f"x{delimiter}{cell}\n" for cell in cells))
    try:
        assert read_table(path).numbers([1])[:, 0].tolist() == values
    except InputError as error:
        assert error.diagnostics[0].code == "ambiguous-number"


def test_a_code_page_is_assumed_with_a_warning_or_stated(saved):
    assert [warning.code for warning in TableFile(saved(CLEAN.encode("cp1252"))).warnings] == ["assumed-encoding"]
    oats = "\u041e\u0432\u0451\u0441"
    file = TableFile(saved(f"a,b\n{oats},1\n".encode("cp1251")), encoding="cp1251")
    assert (file.table().labels(0), file.warnings) == ([oats], [])


def test_labels_keep_their_text(saved):
    table = read_table(saved('name\n"a, ""b"" c"\n007\n-3\nNA\n'))
    assert table.labels(0) == ['a, "b" c', "007", -3, "NA"]


def test_cells_that_are_not_asked_for_may_hold_anything(saved):
    assert read_table(saved("a,b\n1,x\nNA,\n3,\n")).numbers([0], rows=[2, 0]).tolist() == [[3], [1]]


def test_a_bad_cell_is_shown_in_its_file(saved, diagnostic):
    table = read_table(saved('item,cost\n"two\nlines",1\n\n"a,b", NA\n'))
    assert str(diagnostic(lambda: table.numbers([1]))).splitlines() == [
        "error[missing-value]: `t.csv`, row 4, column `cost`: `NA` marks a missing value",
        " --> t.csv:5:8",
        "  |",
        '5 | "a,b", NA',
        "  |        ^^",
        "  = hint: fill in the number; a missing value is never read as 0",
    ]


@pytest.mark.parametrize(
    ("content", "code", "marked"),
    [
        ("a,b\nx,\n", "missing-value", ""),
        ("a,b\nx,nan\n", "missing-value", "nan"),
        ("a,b\nx,1\ny,-inf\nz,q\n", "not-a-number", "-inf"),
        ("a,b\nx,1_0\n", "not-a-number", "1_0"),
        ('a,b\nx,"1,500"\n', "ambiguous-number", '"1,500"'),
        ("a;b\nx;1,5\ny;1.25\n", "ambiguous-number", "1.25"),
        ("a;b\nx;1.500\ny;20\n", "ambiguous-number", "1.500"),
        ("a\tb\nx\t1,500\n", "ambiguous-number", "1,500"),
        ('a,b\n"1,5",1.500\n', "ambiguous-number", "1.500"),
        *(
            (f"a;b\nx;{text}\n", "not-a-number", text)
            for text in ("12 kg", "1,23,4", "1 2", "2\u00b2", "(-1)", "1.2.2025")
        ),
        ("a,b\nx,1,5\n", "ragged-row", "5"),
        ("a,b\nx\n", "ragged-row", ""),
        ("a,b, b\n1,2,3\n", "repeated-column", "b"),
        ('a,b\nx,"1\n', "bad-table", 'x,"1\n'),
        ("a,b\n", "empty-table", "a"),
        ("a,bb\nx,1\n", "missing-column", "a"),
        ("a,b\n,1\n", "missing-label", ""),
        (b"a,b\r\n\xc3\xa9 \xf6,1\r\n", "bad-encoding", "\ufffd"),
        *(
            (f"a,b\n{label},1\n".encode(page), "bad-encoding", "\ufffd")
            for label, page in [
                ("\u041e\u0432\u0451\u0441", "cp1251"),
                ("\u71d5\u9ea6", "gbk"),
                ("\u0141\u00f3d\u017a", "cp1250"),
            ]
        ),
    ],
)
def test_faults(saved, diagnostic, content, code, marked):
    def read():
        table = read_table(saved(content))
        return table.labels(0), table.numbers([table.column("b")])

    fault = diagnostic(read)
    assert (fault.code, fault.span.text) == (code, marked)


def test_files_that_cannot_be_read(saved, diagnostic):
    assert diagnostic(lambda: read_table(saved(""))).code == "empty-table"
    assert diagnostic(lambda: read_source("tt.csv")).hint == "did you mean `t.csv`?"
    assert diagnostic(lambda: read_source(".")).message == "`.` is a folder, not a file"
    assert diagnostic(lambda: read_source(saved(b"\x89PNG\0\0\0\0"))).code == "not-text"
    assert diagnostic(lambda: read_table(saved(b"\xd0\xcf\x11\xe0"))).code == "unsupported-table"
    assert diagnostic(lambda: read_table(saved(CLEAN), sheet="one")).code == "unsupported-table"


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.text('a10.,,;%#\t" \n\n\r', max_size=25).map(str.encode) | st.binary(max_size=20),
    st.sampled_from([(), ("a", 1)]),
)
def test_any_file_gives_numbers_or_an_error_that_names_it(tmp_path_factory, content, titles):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        table = read_table(path, titles)
        assert table.numbers(range(len(table.header))).shape == (table.row_count, len(table.header))
    except InputError as error:
        assert "any.csv" in str(error)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ('a,b\nx,"$1,200"\ny,$950\nz,"($2,000)"\n', [1200, 950, -2000]),
        ('a,b\nx," $1,250.50 "\ny," $-   "\nz,$ -\n', [1250.5, 0, 0]),
        ("a;b\nx;1.250,50 \u20ac\ny; -   \u20ac \n", [1250.5, 0]),
    ],
)
def test_money(saved, content, values):
    assert read_table(saved(content)).numbers([1])[:, 0].tolist() == values


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"cost": {"a": 1}}', "JSON"),
        ('[\n  {\n    "item": "a"\n  }\n]', "JSON"),
        ('{"a": 1}\n{"a": 2}\n', "JSON"),
        ("[1, 2, 3]", "JSON"),
        (b"PAR1\x15\x04\0\0PAR1", "Parquet"),
        ("# costs\ndata;\nset ITEM := a b;\n", "AMPL"),
        ("param: cost demand :=\n a 1 2\n b 3 4;\n", "AMPL"),
        (b"\x1f\x8b\x08\0", "gzip"),
    ],
)
def test_other_formats_are_named(saved, diagnostic, content, name):
    fault = diagnostic(lambda: read_table(saved(content)))
    assert (fault.code, name in fault.message) == ("unsupported-table", True)


def test_brackets_in_a_title_make_no_json(saved):
    assert read_table(saved("[1],[2]\n3,4\n")).header == ("[1]", "[2]")


def test_a_table_too_large_for_memory_is_not_split(saved, diagnostic, monkeypatch):
    monkeypatch.setattr("ccdsl.frontend.data.limits.usable_bytes", lambda: 2**21)
    monkeypatch.setattr("ccdsl.frontend.data.delimited._plain_records", None)
    fault = diagnostic(lambda: read_table(saved("a,b\n" + "1,2\n" * 20_000)))
    assert (fault.code, "too large for memory" in fault.message) == ("too-large", True)

"""Splits CSV and TSV text into records, and finds a cell's place in the text for a diagnostic."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby, islice, pairwise

from ccdsl.diagnostics import Diagnostic, InputError, SourceText, Span
from ccdsl.frontend.data.grid import CellGrid
from ccdsl.frontend.data.limits import check_cells, check_memory
from ccdsl.frontend.data.numbers import is_number

ONE_COLUMN = "\0"  # the delimiter of a file that has none

_DELIMITERS = "\t;,|"  # the first wins a tie
_FENCE = "```"  # around a table that was copied from a document
_QUOTED = '"(?:[^"]|"")*+"'
_SAMPLED_LINES = 60
_SAMPLED_CHARACTERS = 2**21


def split(source: SourceText, span: Span | None, delimiter: str | None = None) -> CellGrid:
    """The text as a grid of cells. Unless it is given or stated, the delimiter is detected."""
    stated = re.match(r'"?sep=([\t;,|])"?[\t;,]*\n', source.text)  # Excel's way to state the delimiter
    delimiter = delimiter or (stated[1] if stated else _delimiter(source.text))
    name, line_count = f"`{source.name}`", source.text.count("\n")
    cell_count = source.text.count(delimiter) + line_count
    check_cells(cell_count, name, span)
    check_memory(cell_count, line_count - 1, name, span)
    if not stated and (plain := _plain_records(source.text, delimiter)) is not None:
        count = len(plain)
        return CellGrid(name, plain, range(1, count + 1), partial(_locate, source, delimiter, range(count)), delimiter)
    reader = csv.reader(_lines(source.text, delimiter), delimiter=delimiter, skipinitialspace=True, strict=True)
    records, numbers, lines = [], [], []
    line = 0
    try:
        for number, record in enumerate(reader, 1):
            # Most records start with a letter or a digit, and need no closer look.
            if (record and record[0].isalnum()) or (
                any(map(str.strip, record)) and not (stated and number == 1) and not record[0].startswith(_FENCE)
            ):
                records.append(record)
                numbers.append(number)
                lines.append(line)
            line = reader.line_num
    except csv.Error as error:
        span = Span(source, _line_start(source.text, line), len(source.text))
        cause = "a cell is too long, or its quote is never closed"
        if "limit" not in str(error):
            cause = "a quoted cell is not closed where the cell ends"
        hint = 'inside a quoted cell, write a quote twice: `""`'
        raise InputError(Diagnostic("bad-table", f"`{source.name}`, line {line + 1}: {cause}", span, hint)) from None
    return CellGrid(f"`{source.name}`", records, numbers, partial(_locate, source, delimiter, lines), delimiter)


def split_at_spaces(source: SourceText, span: Span | None) -> CellGrid | None:
    """The columns of a table that has only spaces between them, if every line has as many."""
    sample = source.text[:_SAMPLED_CHARACTERS].split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    lines = [line for line in sample if line.strip()]
    counts = {len(line.split()) for line in lines}
    if len(counts) != 1 or counts == {1} or any(mark in lines[0] for mark in _DELIMITERS):
        return None
    return split(source, span, " ")


def refuse_spaced_columns(grid: CellGrid, top: int, span: Span | None) -> None:
    """Refuse a table that may have one column or several: `1 200` below `day demand` may be one number or two."""
    header, *rows = (record[0].strip() for record in grid.records[top : top + _SAMPLED_LINES])
    titles, cells = header.split(), [[cell for cell in row.split(" ") if cell] for row in rows]
    if len(grid.records[top]) > 1 or grid.delimiter is None or len(titles) < 2 or min(map(len, cells)) < 2:
        return
    counts = [int(row[0]) for row in cells if row[0].isdecimal() and len(row[0]) < 10]
    is_series = len(counts) > 2 and all(second == first + 1 for first, second in pairwise(counts))
    if is_series or (all(len(row) == len(titles) for row in cells) and not re.search(r" [(\[]", header)):
        message = f"{grid.name} may have spaces between its columns, or one column titled `{header}`"
        hint = f'name the column to read: `column = "{titles[-1]}"`, or `column = "{header}"`'
        raise InputError(Diagnostic("table-shape", message, grid.locate(top, 0) or span, hint))


def least_rows(text: str, width: int) -> int:
    """A low estimate of the rows that have `width` cells or more."""
    lines = text[:_SAMPLED_CHARACTERS].split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    delimiter = _delimiter(text)
    if len(lines) < _SAMPLED_LINES or '"' in lines[-1] or min(line.count(delimiter) for line in lines[-2:]) + 1 < width:
        return 0
    rows = text.count("\n") - text.count("\n\n")
    return min(rows, text.count(delimiter) // (width - 1) if width > 1 else rows) - _SAMPLED_LINES


def _plain_records(text: str, delimiter: str) -> list[list[str]] | None:
    """A fast path: the records of a text in which each line is one record and none is empty, or else None."""
    if re.search(r'\n(?!"?[\w.$-]|\Z)', text) or not re.match(rf'{re.escape(delimiter)}?"?\w', text):
        return None
    lines = text.removesuffix("\n").split("\n")
    try:
        records = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    return records if len(records) == len(lines) else None


def _delimiter(text: str) -> str:
    """The delimiter that occurs in the longest run of lines. A decimal comma loses, since the header has none."""
    unquoted = text[:_SAMPLED_CHARACTERS]
    if '"' in unquoted:
        unquoted = re.sub(r'(?<![^\t;,|\n ])"(?:[^"]|"")*+"', "x", unquoted)
    filled = (line.rstrip() for line in unquoted.split("\n") if line.strip(_DELIMITERS + " "))
    lines = list(islice(filled, _SAMPLED_LINES))

    def longest_run(mark: str) -> int:
        return max((len(list(run)) for has, run in groupby(mark in line for line in lines) if has), default=0)

    best = max(_DELIMITERS, key=longest_run)
    if not longest_run(best):
        return "\t" if "\t" in unquoted else ","
    return ONE_COLUMN if best == "," and _is_one_column(lines) else best


def _is_one_column(lines: list[str]) -> bool:
    """Whether a title without a comma stands above lines whose commas are all inside numbers."""
    first = next((at for at, line in enumerate(lines) if is_number(line)), 0)
    return first > 0 and all("," not in line or is_number(line) for line in lines[first - 1 :])


def _lines(text: str, delimiter: str) -> Iterator[str]:
    # A strict reader would refuse spaces after a closing quote.
    if '" ' in text:
        text = re.sub(f"(?<![^{delimiter}\n])( *{_QUOTED}) *", r"\1", text)
    return (line + "\n" for line in text.split("\n"))


def _locate(source: SourceText, delimiter: str, lines: Sequence[int], record: int, column: int) -> Span:
    """The place of a cell, or the end of a record that stops short of it."""
    cell = re.compile(f" *((?:{_QUOTED})?[^{delimiter}\n]*)")
    match = cell.match(source.text, _line_start(source.text, lines[record]))
    assert match  # the pattern also matches an empty cell
    for _ in range(column):
        if not source.text.startswith(delimiter, match.end()):
            return Span(source, match.end(), match.end())
        match = cell.match(source.text, match.end() + 1)
        assert match
    return Span(source, match.start(1), match.start(1) + len(match[1].rstrip()))


def _line_start(text: str, line: int) -> int:
    return next(islice(re.finditer("^", text, re.MULTILINE), line, None)).start()

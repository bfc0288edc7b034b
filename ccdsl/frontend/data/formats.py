"""Recognises data formats that are not supported by their content, so that an error can name the format."""

import re

from ccdsl.diagnostics import Diagnostic, InputError, Span

_SAVE_HINT = "save the table as CSV or xlsx"
_BINARY_FORMATS = (
    (b"PAR1\x15", "a Parquet file", 'with pandas: `read_parquet(...).to_csv("data.csv", index=False)`'),
    (b"ARROW1\0", "an Arrow or Feather file", 'with pandas: `read_feather(...).to_csv("data.csv", index=False)`'),
    (b"SQLite format 3\0", "an SQLite database", ""),
    (b"\x89HDF", "an HDF5 file", ""),
    (b"\x1f\x8b", "a gzip archive", "if it holds such a file, unpack it"),
    (b"%PDF-", "a PDF document", ""),
)
_TEXT_FORMATS = (
    (
        re.compile(r'\A\s*(?:(?:\[\s*)*\{\s*(?:"[^"\n]*"\s*:|\}\s*$)|(?:\[\s*)+(?:"[^"\n]*"|[-+.\deE]+)\s*,|\[\s*$)'),
        "a JSON file",
        'with pandas: `read_json(...).to_csv("data.csv", index=False)`',
    ),
    (
        re.compile(r"(?m)^[ \t]*(?:param|set)[ \t:][^;=]{0,500}:="),
        "an AMPL data file (.dat)",
        "one table for each param",
    ),
    (re.compile(r"(?i)\A\s*<(?:\?xml|!doctype|html|table)\b"), "an XML or HTML file", ""),
)
_SAMPLED_CHARACTERS = 2**13


def refuse_binary_formats(content: bytes, name: str, span: Span | None) -> None:
    for signature, kind, how in _BINARY_FORMATS:
        if content.startswith(signature) or (content.startswith(signature[:4]) and content.endswith(b"PAR1")):
            raise _unsupported(name, kind, how, span)


def refuse_text_formats(text: str, name: str, span: Span | None) -> None:
    for pattern, kind, how in _TEXT_FORMATS:
        if pattern.search(text[:_SAMPLED_CHARACTERS]):
            raise _unsupported(name, kind, how, span)


def _unsupported(name: str, kind: str, how: str, span: Span | None) -> InputError:
    message = f"`{name}` is {kind}, and tables are read only from CSV, TSV and xlsx"
    return InputError(Diagnostic("unsupported-table", message, span, f"{_SAVE_HINT}; {how}" if how else _SAVE_HINT))

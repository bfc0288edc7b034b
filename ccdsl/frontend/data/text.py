"""Reads text files with any byte-order mark or line ending, and in legacy code pages."""

import codecs
import re
from pathlib import Path

from ccdsl.diagnostics import Diagnostic, InputError, SourceText, Span, did_you_mean
from ccdsl.frontend.data.limits import MAX_MODEL_BYTES, check_bytes

ZIP_SIGNATURE = b"PK\x03\x04"
OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"

# The UTF-32 marks come first because the little-endian one starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ACCENTED = "\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u00ff"
_INNER_SIGN = "[\u00a1-\u00ac\u00af\u00b1-\u00b3\u00b6\u00b8\u00b9\u00bb-\u00bf\u2020-\u2022\u2030\u0192\u02c6]"
# What other code pages look like in Windows-1252: runs of accents, and signs in the middle of words.
_NOT_WESTERN = re.compile(
    rf"\ufffd|[^\x00-\x7f\u00a0]{{4}}|[{_ACCENTED}]{{3}}|[A-Za-z{_ACCENTED}]{_INNER_SIGN}[a-z{_ACCENTED}]"
    rf"|[\u00a3\u00a5\u00af][a-z{_ACCENTED}]|(?<![A-Za-z])[{_ACCENTED}][^\x00-\x7f\u00a0](?![A-Za-z])"
)


def read_source(path: str | Path, warnings: list[Diagnostic] | None = None) -> SourceText:
    """The text of a model file, with every line ending in a line feed."""
    content = read_bytes(Path(path), MAX_MODEL_BYTES, None, "keep large data in a table, and use `read(...)`")
    if content.startswith((ZIP_SIGNATURE, OLD_OFFICE_SIGNATURE, b"{\\rtf", b"%PDF-")):
        message = f"`{path}` is a workbook, a document or an archive, not a text file"
        raise InputError(Diagnostic("not-text", message, hint="save the model as plain text"))
    return decode(content, str(path), [] if warnings is None else warnings, "save the file with the encoding UTF-8")


def read_bytes(path: Path, limit: int, span: Span | None, advice: str = "") -> bytes:
    """The content of a file. `span` is the place that named it, and `advice` the hint if it is too large."""
    try:
        if path.is_dir():
            raise InputError(Diagnostic("unreadable-file", f"`{path}` is a folder, not a file", span))
        size = path.stat().st_size
        check_bytes(size, limit, f"`{path}`", span, advice)
        with path.open("rb") as file:
            content = file.read(size or limit + 1)  # a pipe has no size
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(Diagnostic("missing-file", f"cannot find `{path}`", span, _similar_file(path))) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(Diagnostic("unreadable-file", f"cannot read `{path}`: {reason.lower()}", span)) from None
    check_bytes(len(content), limit, f"`{path}`", span, advice)
    return content


def decode(content: bytes, name: str, warnings: list[Diagnostic], advice: str, stated: str | None = None) -> SourceText:
    """Decode by the byte-order mark, else the `stated` encoding, else UTF-8, else Windows-1252 with a warning."""
    marked, content = _split_encoding(content)
    encoding = marked or stated or "utf-8"
    source = _source(name, content.decode(encoding, errors="replace"))
    if "\0" in source.text:
        nul = source.text.index("\0")
        message = f"`{name}` is not a text file: it holds a NUL character"
        raise InputError(Diagnostic("not-text", message, Span(source, nul, nul + 1), "save it as UTF-8 text"))
    if "\ufffd" not in source.text or (start := _first_fault(content, encoding)) is None:
        return source
    if not (marked or stated):
        western = _source(name, content.decode("cp1252", errors="replace"))
        # A file that is partly UTF-8 is in no code page.
        if source.text.replace("\ufffd", "").isascii() and not _NOT_WESTERN.search(western.text):
            message = f"`{name}` is not UTF-8, so it is read as Windows-1252 (Western European)"
            span, hint = Span(western, start, start + 1), f"if this character is wrong, {advice}"
            warnings.append(Diagnostic("assumed-encoding", message, span, hint, severity="warning"))
            return western
    message = f"this character is not valid in the encoding {encoding.upper()}"
    raise InputError(Diagnostic("bad-encoding", message, Span(source, start, start + 1), advice))


def _similar_file(path: Path) -> str:
    try:
        return did_you_mean(path.name, sorted(entry.name for entry in path.parent.iterdir()))
    except OSError:
        return ""


def _split_encoding(content: bytes) -> tuple[str | None, bytes]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding, content[len(mark) :]
    # UTF-16 without a mark shows as a zero in every other byte.
    even, odd = content[0:200:2], content[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding, content
    return None, content


def _source(name: str, text: str) -> SourceText:
    # DOS programs end a file with Ctrl-Z.
    return SourceText(name, text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a"))


def _first_fault(content: bytes, encoding: str) -> int | None:
    try:
        content.decode(encoding)
    except UnicodeDecodeError as error:
        return len(_source("", content[: error.start].decode(encoding, errors="replace")).text)
    return None

"""A diagnostic as plain text, with its source lines marked."""

import unicodedata
from collections.abc import Mapping, Sequence

from ccdsl.diagnostics.span import Span

_SHOWN_CHARACTERS = 120  # of a long line
_SHOWN_BEFORE_MARK = 40


def render(headline: str, place: Span | None, related: Sequence[tuple[Span, str]], notes: Mapping[str, str]) -> str:
    """The headline, the source line of each place with its span underlined, and the notes that are not empty."""
    marks = [(place, "^", "")] if place else []
    marks += [(span, "-", caption) for span, caption in related]
    margin = " " * max((len(str(span.line)) for span, _, _ in marks), default=1)
    lines = [headline]
    for span, mark, caption in marks:
        text, indent, width = _excerpt(span)
        lines += [
            f"{margin}--> {span}",
            f"{margin} |",
            f"{span.line:>{len(margin)}} | {text}",
            f"{margin} | {' ' * indent}{mark * width} {caption}",
        ]
    lines += [f"{margin} = {title}: {note}" for title, note in notes.items() if note]
    return "\n".join(_printable(line).rstrip() for line in "\n".join(lines).split("\n"))


def _excerpt(span: Span) -> tuple[str, int, int]:
    """The first line of a span, and the indent and width of its mark in terminal cells."""
    text = span.source.text
    line_start = text.rfind("\n", 0, span.start) + 1
    line_end = text.find("\n", span.start)
    if line_end < 0:
        line_end = len(text)
    start = line_start
    if min(span.end, line_end) - line_start > _SHOWN_CHARACTERS:
        start = max(line_start, span.start - _SHOWN_BEFORE_MARK)
    end = min(line_end, start + _SHOWN_CHARACTERS)
    before = ("..." if start > line_start else "") + text[start : span.start]
    shown = before + text[span.start : end] + ("..." if end < line_end else "")
    return shown.rstrip("\r"), _width(before), max(1, _width(text[span.start : min(span.end, end)]))


def _printable(text: str) -> str:
    """The text without control characters, which must not reach the terminal from a file."""
    spaced = text.replace("\t", "    ")
    return "".join("\ufffd" if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in spaced)


def _width(text: str) -> int:
    return sum(
        2 if unicodedata.east_asian_width(letter) in "WF" else 1
        for letter in _printable(text)
        if unicodedata.category(letter) not in ("Mn", "Me", "Cf")
    )

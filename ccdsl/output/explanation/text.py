"""An explanation as plain text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from ccdsl.output.explanation.notation import GLUE, Math
from ccdsl.output.explanation.steps import Item, Line, Quotation, Section

WIDTH = 80
NO_CHANCE = "The model has no chance constraint to explain, and no statistic other than plain means."


def plain(line: Line) -> str:
    """The line as plain text, without wrapping."""
    return _glued(line).replace(GLUE, " ")


def _glued(line: Line) -> str:
    if isinstance(line, Item):
        return f"{line.math.text} : {line.words}" if line.math else line.words
    return line if isinstance(line, str) else line.text


def _wrapped(text: str, first: str, later: str) -> Iterator[str]:
    cleaned = "".join(" " if sign != GLUE and unicodedata.category(sign) == "Cc" else sign for sign in text)
    cleaned = re.sub(r"\[[^\]]{1,30}\]", lambda labels: labels[0].replace(" ", GLUE), cleaned)
    for line in textwrap.wrap(cleaned, WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False):
        yield line.replace(GLUE, " ")


def _laid_out(line: Line) -> Iterator[str]:
    if isinstance(line, Math | Quotation):
        yield from _wrapped(line.text, " " * 7, " " * 11)
    elif not isinstance(line, Item):
        yield from _wrapped(line, " " * 3, " " * 3)
    elif line.math is None:
        yield from _wrapped(line.words, "   - ", " " * 5)
    elif len(both := f"{line.math.text}   ({line.words})") + 5 <= WIDTH:
        yield from _wrapped(both, "   - ", "")
    else:
        yield from _wrapped(line.math.text, "   - ", " " * 9)
        yield from _wrapped(f"({line.words})", " " * 5, " " * 5)


def as_text(sections: Sequence[Section]) -> str:
    lines: list[str] = []
    for section in sections:
        heading = list(_wrapped(f"{section.title}: method {section.method}, guarantee {section.guarantee}", "", "  "))
        lines += ["", "", *heading, "=" * max(map(len, heading))]
        for place, step in enumerate(section.steps, 1):
            lines += ["", f"{place}. {step.title}", *(part for line in step.lines for part in _laid_out(line))]
    return "\n".join(lines[2:]) or NO_CHANCE

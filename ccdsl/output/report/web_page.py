"""The reports as HTML. All text is escaped."""

import re
from collections.abc import Mapping, Sequence
from html import escape

from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.output.report.comparison import add_comparison
from ccdsl.output.report.page import Page
from ccdsl.output.report.result import add_result
from ccdsl.output.report.sweep import add_sweep
from ccdsl.output.report.words import printable

# Colours are mixed with the text's own, so that they suit a dark notebook too.
STYLE = """\
.ccdsl h3{font-size:1.05em;margin:1.3em 0 .4em}
.ccdsl p{margin:.3em 0;overflow-wrap:anywhere}
.ccdsl .inner{margin-left:1.5em}
.ccdsl .wide{overflow-x:auto;margin:.4em 0}
.ccdsl table{border-collapse:collapse;margin:0;font-variant-numeric:tabular-nums}
.ccdsl td,.ccdsl th{padding:.25em .7em;border-bottom:1px solid #8884;vertical-align:top}
.ccdsl .l{text-align:left}
.ccdsl .r{text-align:right;white-space:nowrap}
.ccdsl .bold{font-weight:600}
.ccdsl .dim{opacity:.75}
.ccdsl .green{color:color-mix(in srgb,#009e73 65%,currentColor)}
.ccdsl .yellow{color:color-mix(in srgb,#e69f00 60%,currentColor)}
.ccdsl .red{color:color-mix(in srgb,#d55e00 80%,currentColor)}
"""


def html_text(text: str) -> str:
    return escape(printable(text, "utf-8"))


def findings_html(subject: Result | Comparison | Sweep) -> str:
    page = _WebPage()
    if isinstance(subject, Result):
        add_result(page, subject)
    elif isinstance(subject, Comparison):
        add_comparison(page, subject)
    else:
        add_sweep(page, subject)
    if subject.warnings:
        page.heading("Warnings", "yellow")
    for warning in subject.warnings:
        page.line(f"{warning.span}: {warning.message}" if warning.span else warning.message)
    return f'<div class="ccdsl">\n{page}\n</div>'


class _TableLine(str):
    """A table row on its way from `columns` to `verbatim`, which carries its HTML cells."""

    cells = ""


class _WebPage(Page):
    """A page that collects HTML instead of terminal text."""

    def __init__(self) -> None:
        self._lines = []
        self._rows: list[str] = []

    def __str__(self) -> str:
        self._end_table()
        return "\n".join(self._lines)

    def heading(self, text: str, style: str = "bold") -> None:
        self._end_table()
        self._lines.append(f'<h3 class="{style}">{html_text(text)}</h3>')

    def line(self, text: str, style: str = "", depth: int = 1) -> None:
        self._end_table()
        self._lines.append(f'<p class="{style}{" inner" * (depth > 1)}">{_prose(text)}</p>')

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], align: str, styles: Mapping[str, str] | None = None
    ) -> None:
        self._end_table()
        self._rows += [f"<tr>{_cells('th', header, align)}</tr>"] if header else []
        self._rows += [f"<tr>{_cells('td', row, align, (styles or {}).get(row[-1], ''))}</tr>" for row in rows]
        self._end_table()

    def columns(self, rows: Sequence[Sequence[str]], align: Sequence[str]) -> list[str]:
        lines = [_TableLine(" ".join(row)) for row in rows]
        for place, (line, row) in enumerate(zip(lines, rows, strict=True)):
            line.cells = _cells("td" if place else "th", row, align)
        return [*lines]

    def verbatim(self, text: str, style: str = "") -> None:
        if isinstance(text, _TableLine):
            self._rows.append(f'<tr class="{style}">{text.cells}</tr>')
        else:
            self._end_table()
            self._lines.append(f'<pre class="{style}">{"<br>".join(map(html_text, text.splitlines()))}</pre>')

    def fits(self, rows: Sequence[Sequence[str]]) -> bool:
        return True  # a wide table scrolls

    def _end_table(self) -> None:
        if self._rows:
            self._lines += ['<div class="wide"><table>', *self._rows, "</table></div>"]
            self._rows = []


def _prose(text: str) -> str:
    return re.sub("`([^`]+)`", r"<code>\1</code>", html_text(text))


def _cells(tag: str, row: Sequence[str], align: Sequence[str], last_style: str = "") -> str:
    classes = [*align[:-1], f"{align[-1]} {last_style}".strip()]
    return "".join(
        f'<{tag} class="{css_class}">{html_text(cell)}</{tag}>' for cell, css_class in zip(row, classes, strict=True)
    )

"""A page of wrapped text and tables. No text is ever read as markup."""

import io
from collections.abc import Mapping, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ccdsl.output.report.words import printable

_INDENT = 2
_GUTTER = 3  # between two columns


class Page:
    """Collects the lines of a terminal report, wrapped to the console's width."""

    def __init__(self, console: Console) -> None:
        # Even a capture touches its console's file, so the page has a console of its own, like the one given.
        self._console = Console(
            file=io.TextIOWrapper(io.BytesIO(), console.encoding),
            width=console.width,
            color_system="standard" if console.color_system and not console.legacy_windows else None,
        )
        self._lines: list[str] = []

    def __str__(self) -> str:
        return "\n".join(self._lines)

    def heading(self, text: str, style: str = "bold") -> None:
        if self._lines:
            self._lines.append("")
        self.line(text, style, depth=0)

    def line(self, text: str, style: str = "", depth: int = 1) -> None:
        self._add(self._text(text, style), depth)

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], align: str, styles: Mapping[str, str] | None = None
    ) -> None:
        """Add a table.

        `align` has an `l` or an `r` for each column, and `styles` colours the last column by its text.
        """
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=bool(header), header_style="")
        if self._console.options.ascii_only:
            table.box = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
        for column, side in enumerate(align):
            title = self._text(header[column]) if header else ""
            table.add_column(title, justify="right" if side == "r" else "left", overflow="fold")
        for *cells, last in rows:
            table.add_row(*map(self._text, cells), self._text(last, (styles or {}).get(last, "")))
        self._add(table, 1)

    def columns(self, rows: Sequence[Sequence[str]], align: Sequence[str]) -> list[str]:
        """Lay out a table as one line for each row, with gutters as wide as the page allows.

        If the page is too narrow even so, the longest cells of the first column get a line of their own.
        """
        cells = [[self._text(cell).plain for cell in row] for row in rows]
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        gaps = len(widths) - 1
        spare = self._console.width - _INDENT - sum(widths)
        widths[0] = max(0, widths[0] + min(0, spare - gaps))
        gutters = [min(_GUTTER, max(1, (spare + place) // gaps)) for place in range(gaps)]
        lines = []
        for first, *others in cells:
            line = _padded(first, widths[0], align[0]) if cell_len(first) <= widths[0] else f"{first}\n{'':{widths[0]}}"
            for cell, width, side, gutter in zip(others, widths[1:], align[1:], gutters, strict=True):
                line += " " * gutter + _padded(cell, width, side)
            lines.append(line.rstrip())
        return lines

    def verbatim(self, text: str, style: str = "") -> None:
        """Add lines that are already laid out."""
        for line in text.split("\n"):
            self._add(self._text(line.rstrip(), style), 1)

    def fits(self, rows: Sequence[Sequence[str]]) -> bool:
        """Whether a table of these rows needs no wrapping."""
        widths = [max(cell_len(self._text(cell).plain) for cell in column) for column in zip(*rows, strict=True)]
        return _INDENT + sum(widths) + _GUTTER * (len(widths) - 1) <= self._console.width

    def _text(self, text: str, style: str = "") -> Text:
        return Text(printable(text, self._console.encoding), style, overflow="fold")

    def _add(self, block: RenderableType, depth: int) -> None:
        with self._console.capture() as capture:
            self._console.print(Padding(block, (0, 0, 0, _INDENT * depth), expand=False))
        self._lines += [line.rstrip() for line in capture.get().rstrip("\n").split("\n")]


def _padded(cell: str, width: int, side: str) -> str:
    padding = " " * (width - cell_len(cell))
    return padding + cell if side == "r" else cell + padding

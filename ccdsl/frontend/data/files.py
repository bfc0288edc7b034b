"""A file of tables: CSV, TSV or xlsx, told apart by its content."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from ccdsl.diagnostics import Diagnostic, InputError, SourceText, Span, did_you_mean
from ccdsl.frontend.data import delimited, regions
from ccdsl.frontend.data.formats import refuse_binary_formats, refuse_text_formats
from ccdsl.frontend.data.grid import CellGrid
from ccdsl.frontend.data.heading import heading_at
from ccdsl.frontend.data.labels import folded
from ccdsl.frontend.data.limits import MAX_TABLE_BYTES
from ccdsl.frontend.data.regions import Area
from ccdsl.frontend.data.table import Table
from ccdsl.frontend.data.tabulation import table_below
from ccdsl.frontend.data.text import OLD_OFFICE_SIGNATURE, ZIP_SIGNATURE, decode, read_bytes
from ccdsl.frontend.data.workbook import Workbook, unsupported_workbook

_ENCODING_ADVICE = 'save the file as "CSV UTF-8", or name its code page, as in `encoding = "cp1251"`'
_MOST_TABLES = 100  # on one sheet


class TableFile:
    """A file that holds one table or more.

    `span` is the place that named the file, and `warnings` says what was assumed in reading it.
    """

    def __init__(self, path: str | Path, span: Span | None = None, encoding: str | None = None) -> None:
        self.warnings: list[Diagnostic] = []
        self.path = Path(path)
        self._name, self._span = str(path), span
        self._content: Workbook | SourceText
        self._grids: dict[tuple[str, Area | None], CellGrid] = {}
        self._tables: dict[tuple[CellGrid, int, range | None, str | None], Table] = {}
        content = read_bytes(Path(path), MAX_TABLE_BYTES, span)
        refuse_binary_formats(content, self._name, span)
        if content.startswith(OLD_OFFICE_SIGNATURE):
            raise unsupported_workbook(self._name, span)
        if content.startswith(ZIP_SIGNATURE):
            self._content = Workbook(content, self._name, span)
        else:
            self._content = decode(content, self._name, self.warnings, _ENCODING_ADVICE, encoding)
            refuse_text_formats(self._content.text, self._name, span)

    def least_rows(self, width: int) -> int:
        """About how many rows have this many cells, known before the file is split. 0 for a workbook."""
        return delimited.least_rows(self._content.text, width) if isinstance(self._content, SourceText) else 0

    def table(
        self,
        titles: Iterable[int | str] = (),
        sheet: str | None = None,
        decimal: str | None = None,
        span: Span | None = None,
    ) -> Table:
        """The first of `tables`."""
        return self.tables(titles, sheet, decimal, span)[0]

    def tables(
        self,
        titles: Iterable[int | str] = (),
        sheet: str | None = None,
        decimal: str | None = None,
        span: Span | None = None,
        area: Area | None = None,
    ) -> list[Table]:
        """The tables whose headers have one of the `titles`, on the first sheet with any; or else the first table."""
        wanted = set(map(folded, titles)) - {""}
        first = None
        for grid in self._grids_to_search(sheet, area, bool(wanted), span):
            first = first or grid
            if not wanted:
                break
            if tables := list(self._titled_tables(grid, wanted, decimal, span)):
                return tables
        if first is None:
            name = f"`{self._name}`" if sheet is None else f"the sheet `{sheet}` of `{self._name}`"
            raise InputError(Diagnostic("empty-table", f"{name} is empty{' in this range' * bool(area)}", span))
        top = first.header(wanted)
        table = self._table(first, top, None, decimal, span)
        delimited.refuse_spaced_columns(first, top, span)
        return [table]

    def _grids_to_search(
        self, sheet: str | None, area: Area | None, titled: bool, span: Span | None
    ) -> Iterator[CellGrid]:
        for name in self._sheets(sheet, span):
            if (grid := self._grid(name, area)).records:
                yield grid
        if titled and not area and self._spaced:
            yield self._spaced

    @cached_property
    def _spaced(self) -> CellGrid | None:
        return delimited.split_at_spaces(self._content, self._span) if isinstance(self._content, SourceText) else None

    def _titled_tables(
        self, grid: CellGrid, wanted: set[str], decimal: str | None, span: Span | None
    ) -> Iterator[Table]:
        """The tables of a grid, stacked or side by side, whose headers have one of the wanted titles."""
        usual = grid.header(wanted)
        starts = [0, *regions.table_starts(grid, 0), len(grid.records)][:_MOST_TABLES]
        blocks = list(pairwise(starts)) if len(starts) > 2 else []
        tops = {start + regions.part(grid, start, end).header(wanted) for start, end in blocks}
        if heading_at(grid, usual).columns_titled(wanted):
            # Lines of export details above the header look like a small table.
            tops = {usual} | {
                top
                for top in tops
                for start, end in blocks
                if start <= top < end and not start <= usual < end and (top > usual or end - top > 2)
            }
        elif not any(heading_at(grid, top).columns_titled(wanted) for top in tops):
            tops = set(grid.headers_beside(wanted))
        for top in sorted(tops):
            heading = heading_at(grid, top)
            if not (columns := heading.columns_titled(wanted)):
                continue
            end = next(regions.table_starts(grid, top), len(grid.records))
            panels = regions.panels(regions.part(grid, 0, end), heading.record)
            titled = [panel for panel in panels if any(column in panel for column in columns)]
            spellings = [
                {spelling for at in panel if at in columns for spelling in heading.spellings(at)} for panel in titled
            ]
            is_one_wide_table = len(titled) > 1 and not set.intersection(*spellings) & wanted
            if len(panels) == 1 or is_one_wide_table or not titled:
                yield self._table(grid, top, None, decimal, span)
            else:
                yield from (self._table(grid, top, panel, decimal, span) for panel in titled)

    def _table(self, grid: CellGrid, top: int, panel: range | None, decimal: str | None, span: Span | None) -> Table:
        """The table whose header is the record `top`, within the columns of `panel` if there is one."""
        if (key := (grid, top, panel, decimal)) not in self._tables:
            region = grid
            if panel is not None:
                region = regions.within(grid, Area(1, panel.start, grid.numbers[-1], panel.stop - 1))
                top = region.record_at(grid.numbers[top])
            end = next(regions.table_starts(region, top), len(region.records))
            table = table_below(regions.part(region, 0, end), heading_at(region, top), decimal, span)
            self._tables[key] = replace(
                table,
                next_table=region.numbers[end] if end < len(region.records) else None,
                widened=None if panel is None else lambda: self._table(grid, key[1], None, decimal, span),
            )
        return self._tables[key]

    def _sheets(self, sheet: str | None, span: Span | None) -> list[str]:
        if sheet is None:
            return self._content.visible if isinstance(self._content, Workbook) else [""]
        if not isinstance(self._content, Workbook):
            message = f"`{self._name}` is a text table, which has no sheets"
            raise InputError(Diagnostic("unsupported-table", message, span, "leave out `sheet`"))
        sheets = self._content.sheets
        if matching := [sheet] if sheet in sheets else [name for name in sheets if folded(name) == folded(sheet)]:
            return matching[:1]
        hint = did_you_mean(sheet, sheets) or f"its sheets are: {', '.join(sheets[:12])}"
        raise InputError(Diagnostic("missing-sheet", f"`{self._name}` has no sheet `{sheet}`", span, hint))

    def _grid(self, sheet: str, area: Area | None) -> CellGrid:
        if (sheet, area) not in self._grids:
            if area:
                grid = regions.within(self._grid(sheet, None), area)
            elif isinstance(self._content, Workbook):
                grid = self._content.grid(sheet)
            else:
                grid = delimited.split(self._content, self._span)
            self._grids[sheet, area] = grid
        return self._grids[sheet, area]

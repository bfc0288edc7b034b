"""Opens the file that a call names, with the arguments that say how to read it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from ccdsl.diagnostics import Diagnostic
from ccdsl.frontend.data import Table, TableFile
from ccdsl.frontend.data.regions import area_of
from ccdsl.frontend.data.summaries import SummaryLine
from ccdsl.frontend.data.summary_lines import about_rows, summary_rows
from ccdsl.frontend.elaborate import expressions
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.syntax import tree
from ccdsl.model import Label

FILE_ARGUMENTS = ("column", "sheet", "range", "decimal", "encoding", "totals")
ARGUMENT = Place("an argument of `read`")

Named = Mapping[str, tree.Expression]


def text(node: tree.Expression, frame: Frame) -> str:
    """The name of a file, a sheet or a column."""
    if isinstance(node, tree.String):
        return node.value
    if isinstance(node, tree.Name) and not (node.name in frame.bound or frame.scope.declares(node.name)):
        raise error("unknown-name", f"`{node.name}` is not declared", node.span, f'put text in quotes: "{node.name}"')
    codes = expressions.labels(node, frame.at(ARGUMENT))
    if not len(codes) or (codes != codes[0]).any():
        raise error("bad-call", "this name must be the same for every entry", node.span)
    return str(frame.scope.labels.label(codes[0]))


def opened(file: tree.Expression, named: Named, frame: Frame) -> TableFile:
    """The file that a call names, which is read only once for each model."""
    encoding = text(named["encoding"], frame) if "encoding" in named else None
    if encoding is not None:
        _check_encoding(encoding, named["encoding"])
    scope, key = frame.scope, (text(file, frame), encoding)
    if key not in scope.files:
        scope.files[key] = TableFile(_path(scope.folder, key[0]), file.span, encoding)
        scope.warnings += scope.files[key].warnings
    return scope.files[key]


def load(
    file: tree.Expression,
    named: Named,
    titles: Iterable[Label],
    frame: Frame,
    narrow: Callable[[list[Table]], list[Table]] = list,
    beside: Sequence[str] = (),
) -> Table:
    """The table whose header has the `column` if one is named, and else one of the `titles`.

    Of several such tables on a sheet, `narrow` gives those that suit the declaration. A sheet that has the titles
    `beside` as well as the `column` comes before one that lacks them.
    """
    given = {name: text(named[name], frame) for name in FILE_ARGUMENTS if name in named}
    if given.get("decimal", ".") not in (".", ","):
        raise error("bad-call", '`decimal` is "." or ","', named["decimal"].span)
    if given.get("totals", "keep") != "keep":
        raise error("bad-call", '`totals` can only be "keep"', named["totals"].span, "without it, they are left out")
    area = area_of(given["range"]) if "range" in given else None
    if "range" in given and area is None:
        hint = 'give the top left cell, which is a title, and the bottom right one: `range = "D1:E3"`'
        raise error("bad-call", f"`{given['range']}` is not a range of cells", named["range"].span, hint)
    titles = [given["column"]] if "column" in given else titles
    source, where = opened(file, named, frame), (given.get("sheet"), given.get("decimal"), file.span, area)
    tables = source.tables(titles, *where)
    if "column" in given and not any(all(map(table.has_column, beside)) for table in tables):
        needed = [given["column"], *beside]
        tables = [table for table in source.tables(beside, *where) if all(map(table.has_column, needed))] or tables
    table, *others = narrow(tables) or tables[:1]
    if others:
        message = f"{table.name} has several tables that fit, at {table.place} and {others[0].place}"
        raise error("table-shape", message, file.span, f'choose one, as in `range = "{table.place}"`')
    if table.grid.delimiter == " ":
        message = f"{table.name} has no commas, semicolons or tabs in its header, so its columns are split at spaces"
        frame.scope.tell(Diagnostic("split-at-spaces", message, file.span, "if it is one column, give its whole title"))
    if table.next_table is not None:
        message = f"{table.name}, row {table.next_table}: another table starts here, and is left out"
        hint = f'add `range = "{table.place}"` to say so; if the rows belong to the first table, remove the titles'
        frame.scope.tell(Diagnostic("several-tables", message, file.span, hint))
    return table


def summaries(table: Table, named: Named, of_observations: bool) -> list[SummaryLine]:
    return [] if "totals" in named else summary_rows(table, of_observations)


def without(table: Table, left_out: Sequence[SummaryLine], uncertain: Sequence[SummaryLine], frame: Frame) -> Table:
    """The table without the summary rows `left_out`. Warnings name those, and the `uncertain` ones that stay."""
    for finding in (*about_rows(table, left_out, left_out=True), *about_rows(table, uncertain, left_out=False)):
        frame.scope.tell(finding)
    return table.without_rows([summary.line for summary in left_out])


def without_summaries(table: Table, candidates: Sequence[SummaryLine], frame: Frame) -> Table:
    certain, uncertain = ([summary for summary in candidates if summary.is_certain is sure] for sure in (True, False))
    return without(table, certain, uncertain, frame)


def _path(folder: Path, written: str) -> Path:
    """The path of a data file. Backslashes are accepted, so that a model written on Windows works everywhere."""
    return folder / written.replace("\\", "/")


def _check_encoding(name: str, node: tree.Expression) -> None:
    try:
        b"\xff".decode(name, errors="replace")
    except (LookupError, ValueError):
        hint = "common ones are utf-8, cp1250, cp1251, cp1252, gbk, big5, shift_jis and mac_roman"
        raise error("bad-call", f"there is no encoding called `{name}`", node.span, hint) from None

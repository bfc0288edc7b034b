"""Reading a file of observations, in the wide form (a column per entry) or the long form."""

from __future__ import annotations

from ccdsl.arrays import Floats
from ccdsl.diagnostics import Diagnostic
from ccdsl.frontend.data import Table, label_of
from ccdsl.frontend.data.heading import JOINERS
from ccdsl.frontend.elaborate import long_form, sources, tuples
from ccdsl.frontend.elaborate.columns import only_column
from ccdsl.frontend.elaborate.errors import check_size, error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_columns import TUPLE_JOINERS
from ccdsl.frontend.syntax import tree


def observations(file: tree.Expression, named: sources.Named, shape: Shape, frame: Frame) -> Floats:
    """A row for each observation, and a column for each entry of `shape`. `frame` is one row of the copy."""
    by_tuple = "column" in named and not shape.sets and tuples.width(named["column"], frame) > 1
    if by_tuple:
        _check_own_tuple(named["column"], frame)
        named = {name: value for name, value in named.items() if name != "column"}
    # A copy that covers no index is known by the labels of its named ones.
    entries = shape if shape.sets else frame.shape.part(frame.entry, frame.shape.axes)
    spellings = [_spellings(entries, entry) for entry in range(len(entries))] if entries.sets else []
    if len(shape) > 1 and not named.keys() & {"column", "range"}:
        check_size(sources.opened(file, named, frame).least_rows(len(shape)) * len(shape), "values or more", file.span)
    table = sources.load(file, named, (title for titles in spellings for title in titles), frame)
    title = named.get("column")
    if not title and not all(any(map(table.has_column, titles)) for titles in spellings):
        # In the long form the labels are cells, and a row of them is no header.
        whole = sources.opened(file, named, frame).table() if not named.keys() & set(sources.FILE_ARGUMENTS) else table
        table = whole if long_form.label_columns(whole, frame.shape, None) else table
    column = table.column(sources.text(title, frame), title.span) if title else None
    table = _without_summaries(table, named, frame)
    is_wide = frame.varies(title) if title else any(table.has_column(name) for titles in spellings for name in titles)
    keys = {} if is_wide and len(shape) == 1 else _long_form_keys(table, column, is_wide and not title, frame)
    if keys:
        return _from_long_form(table, keys, column, file, shape, frame)
    if title and column is not None:
        if len(shape) > 1:
            message = "`column` is for one random variable, or for a table with a column of labels for each index"
            hint = "leave it out if the labels are titles; else title each column of labels with the name of its set"
            raise error("law-argument", message, title.span, hint)
        columns = [column]
    elif shape.sets or (spellings and len(table.header) > 1 + (table.has_index and not is_wide)):
        columns = [table.column(next(filter(table.has_column, titles), titles[0]), file.span) for titles in spellings]
        if not shape.sets and not by_tuple:
            _warn_of_copies(file, frame)
    else:
        columns = [only_column(table, file)]
    check_size(table.row_count * len(shape), "values", file.span)
    if len(table.header) == 1 and (row := table.first_gap()) is not None:
        cause, hint = "the row above this one is blank, and is skipped", "fill in the value, or remove the row"
        frame.scope.note(table.about("skipped-row", cause, row, 0, hint))
    return table.with_roles(values=columns).numbers(columns)


def _long_form_keys(table: Table, column: int | None, is_wide: bool, frame: Frame) -> dict[int, int]:
    """The column of labels for each axis that has one; none unless the axes of one copy all do."""
    keys = {} if is_wide else long_form.label_columns(table, frame.shape, column)
    return keys if keys.keys() >= set(frame.shape.unnamed) and len(keys) < len(table.header) else {}


def _from_long_form(
    table: Table, keys: dict[int, int], column: int | None, file: tree.Expression, shape: Shape, frame: Frame
) -> Floats:
    used = list(keys.values())
    column = only_column(table, file, used) if column is None else column
    if named := {axis: key for axis, key in keys.items() if axis not in frame.shape.unnamed}:
        titles = ", ".join(f"`{table.header[key]}`" for key in named.values())
        message = (
            f"the rows of {table.name} are divided by {titles}, and each part becomes an independent random variable"
        )
        hint = "to keep together the values that occurred together, write the indexes without names"
        frame.scope.tell(Diagnostic("independent-columns", message, file.span, hint))
        table = long_form.rows_of_copy(table, named, frame, file.span)
    if not shape.sets:
        return table.with_roles(labels=used).numbers([column])
    unnamed = [keys[axis] for axis in frame.shape.unnamed]
    return long_form.pivoted(table, unnamed, column, used, shape, frame, file.span)


def _check_own_tuple(title: tree.Expression, frame: Frame) -> None:
    if tuples.member(title, frame).tolist() != frame.members(frame.shape.axes).tolist():
        hint = "give all the indexes of the declaration, in their order"
        raise error("law-argument", "as a `column`, a tuple must be that of the entry", title.span, hint)


def _spellings(shape: Shape, entry: int) -> list[str]:
    """The titles that the column of an entry may have."""
    labels = list(map(str, shape.index.labels(entry)))
    titles = [joiner.join(labels) for joiner in JOINERS]
    if shape.index.tuples:
        titles += [joiner.join(labels) for joiner in TUPLE_JOINERS]
        titles += [f"({titles[0]})", f"({titles[1]})", str(shape.index.labels(entry))]
    return list(dict.fromkeys(titles))


def _warn_of_copies(file: tree.Expression, frame: Frame) -> None:
    message = "each column becomes an independent random variable, so what the rows say about dependence is lost"
    hint = f"to keep each row together, write the indexes without names: `[{frame.shape.written}]`"
    if len(frame.shape.blocks()) == 1:
        names = list(dict.fromkeys(map(str, frame.shape.names)))
        written = names[0] if len(names) == 1 else f"({', '.join(names)})"
        hint += f"; if they are independent, add `column = {written}`"
    frame.scope.warn("independent-columns", message, file.span, hint)


def _without_summaries(table: Table, named: sources.Named, frame: Frame) -> Table:
    """The table without its rows of totals or averages. A label of the declaration never marks such a row."""
    summaries = [
        summary
        for summary in sources.summaries(table, named, of_observations=True)
        if not summary.is_named
        or all(
            labels.match(label_of(table.cells[summary.line, summary.place])) == MISSING for labels in frame.shape.sets
        )
    ]
    return sources.without_summaries(table, summaries, frame)

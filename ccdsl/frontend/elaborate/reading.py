"""`read(...)`: reads a param from a table, matching cells to entries by label."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError, Span, did_you_mean
from ccdsl.frontend.data import Table, label_of
from ccdsl.frontend.elaborate import columns, expressions, label_columns, sources
from ccdsl.frontend.elaborate.errors import counted, error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING
from ccdsl.frontend.elaborate.matching import find_rows, first_rows
from ccdsl.frontend.elaborate.scope import Data
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_columns import columns_of_tuples
from ccdsl.frontend.elaborate.tuple_sets import Component
from ccdsl.frontend.elaborate.values import holds_labels, merge_data
from ccdsl.frontend.syntax import tree

_ARGUMENT_NAMES = (*sources.FILE_ARGUMENTS, "default")


def read_values(node: tree.Call, frame: Frame) -> Data:
    """The value of each entry of a declaration, or its `default` where the table has none."""
    if not len(frame):
        return np.zeros(0)
    named = arguments(node)
    title = sources.text(named["column"], frame) if "column" in named else None
    if title is None and any(block[-1] == frame.open[-1] for block, _ in frame.shape.tuple_blocks() if frame.open):
        _refuse_list_of_tuples(node, named, frame)
    titles = frame.shape.sets[frame.open[-1]].labels if frame.open and title is None else ()
    beside = [heading for _, whole in frame.shape.tuple_blocks() for heading in whole.titles]
    table = sources.load(
        node.arguments[0], named, titles, frame, lambda tables: _fitting_tables(tables, title, named, frame), beside
    )
    across = columns.header_axes(table, title, frame)
    axes = tuple(axis for axis in frame.open if axis not in across)
    wanted = frame.shape.part(frame.entry, axes)
    if len(table.header) <= len(axes):
        message = f"{table.name} needs {counted(len(axes), 'column')} of labels, and then the values"
        raise error("table-shape", message, node.span)
    column, plain = None, without_certain_summaries(table, named)
    if not across:
        column = columns.only_column(plain, node) if title is None else table.column(title, named["column"].span)
    keys = columns.key_columns(plain, wanted, column, [frame.shape.sets[axis] for axis in across])
    if column in keys:
        message = f"the first {counted(len(axes), 'column')} of {table.name} must hold labels, one for each index"
        raise error("table-shape", message, named.get("column", node).span, "put the labels before the values")
    table = without_summaries(table, keys, wanted, named, frame).with_roles(labels=keys)
    if column is None:
        places = columns.header_columns(table, keys, across, title, "totals" not in named, frame)
    else:
        places = np.full(len(frame), column)
    rows = _rows(table, keys, wanted, node.span)
    absent = (rows == MISSING) | (places == MISSING)
    if absent.any() and "default" not in named:
        first = int(absent.argmax())
        part, lacking = ("row", axes) if rows[first] == MISSING else ("column", tuple(across))
        raise _missing(table, part, frame.shape.part(frame.entry[first : first + 1], lacking), node.span)
    values = label_columns.labels_or_numbers(table, rows[~absent], places[~absent], frame)
    if not absent.any():
        return values
    fill = expressions.labels if holds_labels(values) else expressions.numbers
    default = fill(named["default"], frame.take(np.flatnonzero(absent)).at(sources.ARGUMENT))
    return merge_data([(np.flatnonzero(~absent), values), (np.flatnonzero(absent), default)], frame, node.span)


def arguments(node: tree.Call, *more: str) -> sources.Named:
    """The named arguments of a call, which may include `more` than a param takes."""
    known = (*_ARGUMENT_NAMES, *more)
    usage = 'write `read("file.csv")` or `read("file.csv", column = "name")`'
    if len(node.arguments) != 1:
        raise error("bad-call", "`read` takes one file name, and its other arguments by name", node.span, usage)
    for argument in node.named:
        if argument.name.name == "columns" and "columns" not in known:
            hint = 'a param is read from one, `column = "name"`; the columns of its labels are found from its sets'
            raise error("bad-call", "`columns` is for a set of tuples", argument.name.span, hint)
        if argument.name.name not in known:
            hint = did_you_mean(argument.name.name, known) or f"it takes {', '.join(known)}"
            raise error("bad-call", f"`read` has no argument `{argument.name.name}`", argument.name.span, hint)
    return {argument.name.name: argument.value for argument in node.named}


def _refuse_list_of_tuples(node: tree.Call, named: sources.Named, frame: Frame) -> None:
    """Without `column` a table is read as a matrix, and a row of a list of tuples could pass for its header."""
    table = sources.load(node.arguments[0], named, (), frame, lambda tables: tables[:1])
    last = frame.shape.sets[frame.open[-1]]
    if all(last.match(label) == MISSING for label in table.header_labels):
        keys = columns_of_tuples(table, frame.shape, range(len(table.header))).values()
        if keys and (others := [title for column, title in enumerate(table.header) if column not in keys]):
            message = f"{table.name} has a row for each tuple, so the column of the values must be named"
            raise error("table-shape", message, node.span, f'add one such as `column = "{others[-1]}"`')


def _fitting_tables(tables: list[Table], title: str | None, named: sources.Named, frame: Frame) -> list[Table]:
    """The tables that have the labels of the declaration, if necessary with the columns beyond a blank one."""

    def fits(table: Table) -> bool:
        across = columns.header_axes(table, title, frame)
        wanted = frame.shape.part(frame.entry, [axis for axis in frame.open if axis not in across])
        if len(table.header) <= len(wanted.sets):
            return False
        table, column = (
            without_certain_summaries(table, named),
            None if across or title is None else table.column(title),
        )
        keys = columns.key_columns(table, wanted, column, [frame.shape.sets[axis] for axis in across])
        return column not in keys and all(map(columns.holds, [table] * len(keys), keys, wanted.sets))

    if len(tables) == 1 and not tables[0].widened:
        return tables
    return list(filter(fits, tables)) or [
        candidate.widened() for candidate in tables[:1] if candidate.widened and fits(candidate.widened())
    ]


def without_certain_summaries(table: Table, named: sources.Named) -> Table:
    summaries = sources.summaries(table, named, of_observations=False)
    return table.without_rows([summary.line for summary in summaries if summary.is_certain])


def without_summaries(table: Table, keys: list[int], wanted: Shape, named: sources.Named, frame: Frame) -> Table:
    """The table without its summary rows. A row whose labels are in the sets is data, whatever it looks like."""
    left_out = [
        summary
        for summary in sources.summaries(table, named, of_observations=False)
        if (summary.is_certain or summary.is_named)
        and any(
            labels.match(label_of(table.cells[summary.line, column])) == MISSING
            for column, labels in zip(keys, wanted.sets, strict=True)
        )
    ]
    return sources.without(table, left_out, (), frame)


def _rows(table: Table, columns: list[int], wanted: Shape, span: Span) -> Ints:
    """The row of the table for each entry, or MISSING."""
    if not wanted.sets and table.row_count > 1:
        message = f"{table.name} has {table.row_count} rows, but the declaration has no index to run over them"
        raise error("table-shape", message, span, "declare an index for the rows, as in `param cost[Item] = read(...)`")
    positions = np.array(label_positions(table, columns, wanted), np.int64).reshape(len(columns), table.row_count).T
    used = np.flatnonzero((positions != MISSING).all(axis=1))
    if len(firsts := first_rows(positions[used])) < len(used):
        row = int(np.delete(used, firsts)[0])
        written = [labels.labels[position] for labels, position in zip(wanted.sets, positions[row], strict=True)]
        cause, hint = (
            f"`{', '.join(map(str, written))}` is repeated: an earlier row has it too",
            "keep one row for each",
        )
        if wanted.tuple_blocks():
            hint += "; if they are parallel, index by a column that names each row, and read its ends as params"
        raise table.error("repeated-label", cause, row, columns[0], hint)
    return find_rows(wanted.codes, positions)


def label_positions(table: Table, columns: list[int], wanted: Shape) -> list[Ints]:
    """For each axis, the position of each row's label. It is MISSING only in a matrix, for a label in no tuple."""
    positions: list[Ints] = []
    in_tuples = {axis for block, _ in wanted.tuple_blocks() for axis in block}
    for axis, (column, labels) in enumerate(zip(columns, wanted.sets, strict=True)):
        written, which = table.distinct_labels(column)
        matched = labels.match_all(written)
        positions.append(matched[which])
        for at in np.flatnonzero(matched == MISSING).tolist() if axis not in in_tuples else ():
            if not (isinstance(labels, Component) and labels.may_omit(written[at])):
                cause = f"`{written[at]}` is not in `{labels.name}`"
                raise table.error("unknown-label", cause, int((which == at).argmax()), column, labels.hint(written[at]))
    for block, whole in wanted.tuple_blocks():
        if (outside := whole.find_positions([positions[axis] for axis in block]) == MISSING).any():
            row = int(outside.argmax())
            codes = whole.registry.codes(table.labels(columns[axis])[row] for axis in block)
            cause = f"`{whole.registry.shown(codes)}` is not in `{whole.name}`"
            raise table.error("unknown-label", cause, row, columns[block[0]], whole.hint(codes))
    return positions


def _missing(table: Table, part: str, entry: Shape, span: Span) -> InputError:
    message = f"{table.name} is missing a {part} for `{', '.join(map(str, entry.index.labels(0)))}`"
    return error("missing-label", message, span, "add it, or give `default = ...`", entry.index.bindings(0))

"""Which columns of a table hold the labels of a declaration, and which its values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.data import Table, folded, label_of
from ccdsl.frontend.data.summary_lines import about_column, summary_columns
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet, search
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_columns import columns_of_tuples, positions_in_title
from ccdsl.frontend.elaborate.tuple_sets import Component, TupleSet
from ccdsl.frontend.syntax import tree

_UPPER, _LOWER = 0, 1  # the levels of a header
_SAMPLED_ROWS = 1000


def only_column(table: Table, node: tree.Expression, taken: Sequence[int] = ()) -> int:
    """The column to read when none is named: the only one that is not words, dates or row numbers."""
    free = [column for column in range(table.has_index, len(table.header)) if column not in taken]
    column, *others = [column for column in free if not table.holds_remarks(column)] or [0]
    if others:
        hint = f'choose one, as in `column = "{table.header[others[-1]]}"`'
        raise error("table-shape", f"{table.name} has several columns", node.span, hint)
    if table.header_is_number(column):
        message = f"{table.name} starts with a number, which may be a title or the first value"
        hint = f'put a title above the values; if this is the title, add `column = "{table.header[column]}"`'
        raise error("table-shape", message, table.header_span(column), hint)
    return column


def holds(table: Table, column: int, labels: LabelSet) -> bool:
    """Whether most cells are labels of the set, so that a typing error is reported in the column that was meant."""
    cells = set(table.cells[:_SAMPLED_ROWS, column].tolist())
    return 2 * sum(labels.match(label_of(cell)) != MISSING for cell in cells) > len(cells)


def is_titled_for(table: Table, column: int, name: str | None, labels: LabelSet) -> bool:
    """Whether the column is titled with the name of the set, of the index over it, or of the set's own column."""
    return folded(table.header[column]) in map(folded, filter(None, (labels.name, name, labels.title)))


def key_columns(
    table: Table, wanted: Shape, values: int | None, across: Sequence[LabelSet], taken: Sequence[int] = ()
) -> list[int]:
    """The column that holds the labels of each index: the first ones, unless others clearly do.

    `taken` are the columns of the members, where a set is read for each entry.
    """
    usual = list(range(len(wanted.sets)))
    free = [column for column in range(len(table.header)) if column != values and column not in taken]
    column_of = columns_of_tuples(table, wanted, free)
    if len(column_of) < sum(len(block) for block, _ in wanted.tuple_blocks()):
        return usual
    if not column_of:
        if _follows_index(table, wanted, values, across):
            return [column + 1 for column in usual]
        if (source := _source_columns(table, wanted, free)) and (values in usual or not _are_keys(table, wanted)):
            return source
        if set(usual) <= set(free) and all(holds(table, column, labels) for column, labels in enumerate(wanted.sets)):
            return usual
    for axis, (name, labels) in enumerate(zip(wanted.names, wanted.sets, strict=True)):
        if axis in column_of:
            continue
        left = [column for column in free if column not in column_of.values() or not wanted.tuple_blocks()]
        holding = [column for column in left if holds(table, column, labels)]
        # Numbers may match the labels by chance, so a numeric column also needs the right title.
        titled = [column for column in holding if is_titled_for(table, column, name, labels)]
        fitting = [column for column in holding if column in titled or not table.holds_numbers(column)]
        if len(fitting) != 1 and (taken or wanted.tuple_blocks()):
            fitting = (titled or [column for column in holding if column < len(wanted.sets) + len(taken)])[:1]
        if len(fitting) != 1 or fitting[0] in column_of.values():
            return usual
        column_of[axis] = fitting[0]
    return [column_of[axis] for axis in wanted.axes]


def _source_columns(table: Table, wanted: Shape, free: Sequence[int]) -> list[int]:
    """The columns with the titles that the sets were read from, if each has one and they are not the first."""
    chosen = [
        column
        for labels in wanted.sets
        for column in free
        if labels.title and folded(table.header[column]) == folded(labels.title) and holds(table, column, labels)
    ]
    return chosen if len(set(chosen)) == len(chosen) == len(wanted.sets) and chosen != list(wanted.axes) else []


def _are_keys(table: Table, wanted: Shape) -> bool:
    """Whether the first columns give each row labels of its own."""
    rows = set(map(tuple, table.cells[:, : len(wanted.sets)].tolist()))
    return len(rows) == table.row_count and all(
        labels.match(label_of(cell)) != MISSING for row in rows for cell, labels in zip(row, wanted.sets, strict=True)
    )


def _follows_index(table: Table, wanted: Shape, values: int | None, across: Sequence[LabelSet]) -> bool:
    """Whether the labels come after a column that merely counts the rows."""
    count = len(wanted.sets)
    if not count or not table.has_index or len(table.header) < count + 2:
        return False
    for column, labels in enumerate(wanted.sets, 1):
        in_header = any(other.match(table.header_labels[column]) != MISSING for other in across)
        is_values = column == values or in_header
        if is_values or not holds(table, column, labels):
            return False
    index = table.labels(0)
    is_count = index == list(range(len(index))) and any(wanted.sets[0].match(label) == MISSING for label in index)
    return is_count or is_titled_for(table, 1, wanted.names[0], wanted.sets[0]) or not table.holds_numbers(1)


def header_axes(table: Table, title: str | None, frame: Frame) -> dict[int, int]:
    """The axes whose labels are in the header, each with its level. `title` is that of the named column."""
    levels = [table.levels(column) for column in range(len(table.heading.groups))]

    def has(axis: int, text: str) -> bool:
        return frame.shape.sets[axis].match(label_of(text)) != MISSING

    if not frame.open:
        return {}
    last = frame.open[-1]
    if title is not None:
        is_plain = sum(folded(heading) == folded(title) for heading in table.header) == 1
        for level in () if is_plain else (_UPPER, _LOWER):
            if any(folded(pair[1 - level]) == folded(title) and has(last, pair[level]) for pair in levels):
                return {last: level}
        return {}
    block = frame.shape.blocks(frame.open)[-1]
    if isinstance(whole := frame.shape.set_of(block), TupleSet) and any(
        positions_in_title(heading, whole) for heading in table.header
    ):
        return dict.fromkeys(block, _LOWER)
    for level in (_UPPER, _LOWER) if len(frame.open) > 1 else ():
        pairs = [pair for pair in levels if has(frame.open[-2], pair[level]) and has(last, pair[1 - level])]
        # One upper title may be a caption that happens to be a label.
        if len({pair[_UPPER] for pair in pairs}) >= min(2, len(frame.shape.sets[frame.open[level - 2]])) and pairs:
            return {frame.open[-2]: level, last: 1 - level}
    return {last: _LOWER}


def header_columns(
    table: Table, keys: list[int], axes: Mapping[int, int], title: str | None, skips_summaries: bool, frame: Frame
) -> Ints:
    """The column of each entry, or MISSING. Columns of remarks and summaries are skipped."""
    wanted, levels = frame.shape.part(frame.entry, list(axes)), list(axes.values())
    column_of: dict[tuple[int, ...], int] = {}
    whole, unmatched = wanted.set_of(wanted.blocks()[0]), []
    for column in range(table.has_index and 0 not in keys, len(table.header)):
        pair = table.levels(column)
        if column in keys or (title is not None and folded(pair[1 - levels[0]]) != folded(title)):
            continue
        positions = tuple(
            labels.match(label_of(pair[level])) for labels, level in zip(wanted.sets, levels, strict=True)
        )
        if isinstance(whole, TupleSet) and len(set(levels)) == 1:
            positions = positions_in_title(pair[_LOWER], whole) or (MISSING,)
        if MISSING not in positions:
            if column_of.setdefault(positions, column) != column:
                raise table.repeated_column(column_of[positions], column)
        elif table.holds_numbers(column) or table.holds_formulas(column):
            unmatched.append((column, positions.index(MISSING)))
    compared = sorted([*column_of.values(), *(column for column, _ in unmatched)])
    summaries = summary_columns(table, compared) if unmatched and column_of and skips_summaries else []
    for column, axis in unmatched:
        summary = next((candidate for candidate in summaries if candidate.line == column), None)
        if summary and (summary.is_certain or summary.is_named):
            frame.scope.tell(about_column(table, summary))
        elif table.holds_numbers(column):
            label, labels = label_of(table.levels(column)[levels[axis]]), wanted.sets[axis]
            if column_of and isinstance(labels, Component) and labels.may_omit(label):
                continue
            message = f"{table.name} has a column `{label}`, which is not in `{labels.name}`"
            hint = f'add `column = "{label}"`; without it, the header must hold the labels of the last index'
            raise error("unknown-label", message, table.header_span(column), labels.hint(label) if column_of else hint)
    known = wanted.key(list(np.array(list(column_of), np.int64).reshape(len(column_of), len(axes)).T), len(column_of))
    return np.array([*column_of.values(), MISSING])[search(known, np.argsort(known), wanted.keys)]

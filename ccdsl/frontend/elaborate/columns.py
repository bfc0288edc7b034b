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
from ccdsl.frontend.syntax import tree

_UPPER, _LOWER = 0, 1  # the levels of a header


def only_column(table: Table, node: tree.Expression, taken: Sequence[int] = ()) -> int:
    """The column to read when none is named: the only one that holds more than words, dates or an index."""
    free = [each for each in range(table.has_index, len(table.header)) if each not in taken]
    column, *others = [each for each in free if not table.holds_remarks(each)] or [0]
    if others:
        hint = f'choose one, as in `column = "{table.header[others[-1]]}"`'
        raise error("table-shape", f"{table.name} has several columns", node.span, hint)
    if table.header_is_number(column):
        message = f"{table.name} starts with a number, which may be a title or the first value"
        hint = f'put a title above the values; if this is the title, add `column = "{table.header[column]}"`'
        raise error("table-shape", message, table.header_span(column), hint)
    return column


def holds(table: Table, column: int, labels: LabelSet) -> bool:
    """Whether most cells are labels of the set, so that a slip is reported in the column that was meant."""
    distinct = set(table.cells[:1000, column].tolist())
    return 2 * sum(labels.match(label_of(cell)) != MISSING for cell in distinct) > len(distinct)


def is_titled_for(table: Table, column: int, name: str | None, labels: LabelSet) -> bool:
    return folded(table.header[column]) in (folded(labels.name), folded(name or labels.name))


def key_columns(table: Table, wanted: Shape, values: int | None, across: Sequence[LabelSet]) -> list[int]:
    """The first columns hold the labels. Where they do not, others may, if that is beyond doubt."""
    usual = list(range(len(wanted.sets)))
    if _follows_index(table, wanted, values, across):
        return [column + 1 for column in usual]
    if values not in usual and all(holds(table, column, labels) for column, labels in enumerate(wanted.sets)):
        return usual
    chosen: list[int] = []
    for name, labels in zip(wanted.names, wanted.sets, strict=True):
        # Numbers may be labels by chance, so only a title can vouch for them.
        fitting = [
            column
            for column in range(len(table.header))
            if column != values
            and (is_titled_for(table, column, name, labels) or not table.holds_numbers(column))
            and holds(table, column, labels)
        ]
        if len(fitting) != 1 or fitting[0] in chosen:
            return usual
        chosen += fitting
    return chosen


def _follows_index(table: Table, wanted: Shape, values: int | None, across: Sequence[LabelSet]) -> bool:
    """Whether the labels come after a column that merely counts the rows."""
    count = len(wanted.sets)
    if not count or not table.has_index or len(table.header) < count + 2:
        return False
    for column, labels in enumerate(wanted.sets, 1):
        is_values = column == values or any(each.match(table.header_labels[column]) != MISSING for each in across)
        if is_values or not holds(table, column, labels):
            return False
    index = table.labels(0)
    is_count = index == list(range(len(index))) and any(wanted.sets[0].match(each) == MISSING for each in index)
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
        is_plain = sum(folded(each) == folded(title) for each in table.header) == 1
        for level in () if is_plain else (_UPPER, _LOWER):
            if any(folded(pair[1 - level]) == folded(title) and has(last, pair[level]) for pair in levels):
                return {last: level}
        return {}
    for level in (_UPPER, _LOWER) if len(frame.open) > 1 else ():
        pairs = [pair for pair in levels if has(frame.open[-2], pair[level]) and has(last, pair[1 - level])]
        # One upper title may be a caption that happens to be a label.
        if len({pair[_UPPER] for pair in pairs}) >= min(2, len(frame.shape.sets[frame.open[level - 2]])) and pairs:
            return {frame.open[-2]: level, last: 1 - level}
    return {last: _LOWER}


def header_columns(
    table: Table, keys: list[int], axes: Mapping[int, int], title: str | None, skips_summaries: bool, frame: Frame
) -> Ints:
    """The column of each entry, or MISSING. Columns of remarks and summaries are passed over."""
    wanted, levels = frame.shape.part(frame.entry, list(axes)), list(axes.values())
    found: dict[tuple[int, ...], int] = {}
    strangers = []
    for column in range(table.has_index and 0 not in keys, len(table.header)):
        pair = table.levels(column)
        if column in keys or (title is not None and folded(pair[1 - levels[0]]) != folded(title)):
            continue
        positions = tuple(each.match(label_of(pair[level])) for each, level in zip(wanted.sets, levels, strict=True))
        if MISSING not in positions:
            if found.setdefault(positions, column) != column:
                raise table.repeated_column(found[positions], column)
        elif table.holds_numbers(column) or table.holds_formulas(column):
            strangers.append((column, positions.index(MISSING)))
    compared = sorted([*found.values(), *(column for column, _ in strangers)])
    summaries = summary_columns(table, compared) if strangers and found and skips_summaries else []
    for column, axis in strangers:
        summary = next((each for each in summaries if each.line == column), None)
        if summary and (summary.is_certain or summary.is_named):
            frame.scope.tell(about_column(table, summary))
        elif table.holds_numbers(column):
            label, labels = label_of(table.levels(column)[levels[axis]]), wanted.sets[axis]
            message = f"{table.name} has a column `{label}`, which is not in `{labels.name}`"
            hint = f'add `column = "{label}"`; without it, the header must hold the labels of the last index'
            raise error("unknown-label", message, table.header_span(column), labels.hint(label) if found else hint)
    known = wanted.key(list(np.array(list(found), np.int64).reshape(len(found), len(axes)).T), len(found))
    return np.array([*found.values(), MISSING])[search(known, np.argsort(known), wanted.keys)]

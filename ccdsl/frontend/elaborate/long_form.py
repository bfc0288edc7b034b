"""Observations in long form: a table with a row for each value, which also names its labels and its observation."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.diagnostics import Diagnostic, Span
from ccdsl.frontend.data import Table, label_of
from ccdsl.frontend.elaborate import columns
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet, first_occurrences
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_columns import columns_of_tuples

_MOST_OTHER_LABELS = 5000  # a column with more distinct cells outside the set is not searched


def label_columns(table: Table, shape: Shape, taken: int | None) -> dict[int, int]:
    """The column that holds the labels of each axis, for the axes that have one."""
    unused = [column for column in range(table.has_index, len(table.header)) if column != taken]
    column_of = columns_of_tuples(table, shape, unused)
    for axis, (name, labels) in enumerate(zip(shape.names, shape.sets, strict=True)):
        if any(axis in block for block, _ in shape.tuple_blocks()):
            continue
        free = [column for column in unused if column not in column_of.values()]
        titled = [column for column in free if columns.is_titled_for(table, column, name, labels)]
        fitting = [column for column in titled if _matches(table, column, labels)[0]]
        if not fitting:
            matches = {column: _matches(table, column, labels) for column in free}
            fitting = [
                column
                for column, (matched, distinct) in matches.items()
                # Numbers may match by chance, so they must be exactly the set's labels, and the index unnamed.
                if (matched == distinct == len(labels) and name is None)
                or (2 * matched > min(distinct, len(labels)) and not table.holds_numbers(column))
            ]
        if not fitting and name is None:
            fitting = titled  # so that the error names the labels
        if len(fitting) == 1:
            column_of[axis] = fitting[0]
    return column_of


def rows_of_copy(table: Table, keys: dict[int, int], frame: Frame, span: Span) -> Table:
    """The rows of the table for one independent copy of a distribution, selected by its named indexes."""
    others = np.zeros(table.row_count, bool)
    for axis, column in keys.items():
        others |= _positions(table, column, frame.shape.sets[axis], frame) != frame.positions(axis)[0]
    if others.all():
        labels = ", ".join(str(frame.scope.labels.label(frame.labels(axis)[0])) for axis in keys)
        raise error("missing-label", f"{table.name} has no row for `{labels}`", span, "add its observations")
    return table.without_rows(np.flatnonzero(others).tolist())


def pivoted(
    table: Table, keys: list[int], values: int, used: list[int], shape: Shape, frame: Frame, span: Span
) -> Floats:
    """The table in wide form: a row for each observation, and a column for each entry of `shape`.

    `used` lists all the columns of labels.
    """
    positions = [_positions(table, column, labels, frame) for column, labels in zip(keys, shape.sets, strict=True)]
    entries = np.where(np.min(positions, axis=0) == MISSING, MISSING, shape.find(shape.key(positions, table.row_count)))
    _tell_of_other_tuples(table, keys, positions, shape, frame)
    table, entries = table.without_rows(np.flatnonzero(entries == MISSING).tolist()), entries[entries != MISSING]
    if len(lacking := np.setdiff1d(np.arange(len(shape)), entries)):
        message = f"{table.name} has no row for `{_name(shape, int(lacking[0]))}`"
        raise error("missing-label", message, span, "add its observations")
    free = [column for column in range(table.has_index, len(table.header)) if column != values and column not in used]
    naming, observation = _observations(table, free, entries, len(shape))
    if not naming:
        message = f"{table.name} has no column that tells which rows occur together, so they are paired in their order"
        frame.scope.tell(Diagnostic("paired-in-order", message, span, "add a column such as `day`"))
    slots = observation * len(shape) + entries
    if len(firsts := first_occurrences(slots)) < len(slots):
        row = int(np.setdiff1d(np.arange(len(slots)), firsts)[0])
        cause = f"`{_name(shape, int(entries[row]))}` is repeated for `{', '.join(table.cells[row, naming])}`"
        raise table.error("repeated-label", cause, row, keys[0], "keep one row for each")
    if (short := np.bincount(observation) < len(shape)).any():
        its_rows = observation == short.argmax()
        entry = int(np.setdiff1d(np.arange(len(shape)), entries[its_rows])[0])
        cause = f"this observation is missing a row for `{_name(shape, entry)}`"
        hint = "every observation needs a value for each label"
        raise table.error("missing-label", cause, int(its_rows.argmax()), (naming or keys)[0], hint)
    numbers = table.with_roles(labels=[*used, *naming]).numbers([values])[:, 0]
    return numbers[np.argsort(slots)].reshape(-1, len(shape))


def _tell_of_other_tuples(table: Table, keys: list[int], positions: list[Ints], shape: Shape, frame: Frame) -> None:
    for block, whole in shape.tuple_blocks():
        known = [positions[axis] for axis in block]
        if (outside := (whole.find_positions(known) == MISSING) & (np.min(known, axis=0) != MISSING)).any():
            row = int(outside.argmax())
            codes = np.array([shape.sets[axis].codes[positions[axis][row]] for axis in block])
            cause = f"the rows of tuples not in `{whole.name}`, such as `{whole.registry.shown(codes)}`, are left out"
            frame.scope.tell(table.about("other-labels", cause, row, keys[block[0]], whole.hint(codes)))


def _observations(table: Table, free: list[int], entries: Ints, size: int) -> tuple[list[int], Ints]:
    """The columns that identify the observations, and the observation of each row.

    If no choice of columns fits, the closest is returned, so that the error points at the fault.
    """
    if not free:
        order, ranks = np.argsort(entries, kind="stable"), np.empty(len(entries), np.int64)
        ranks[order] = np.arange(len(entries)) - np.searchsorted(entries[order], entries[order])
        return [], ranks
    tried = []
    for naming in [free[:count] for count in range(1, len(free) + 1)] + [[column] for column in free[1:]]:
        seen: dict[tuple[str, ...], int] = {}
        cells = zip(*(map(str.strip, table.cells[:, column].tolist()) for column in naming), strict=True)
        observation = np.fromiter((seen.setdefault(key, len(seen)) for key in cells), np.int64)
        filled = len(np.unique(observation * size + entries))
        faults = len(entries) - filled + len(seen) * size - filled
        tried.append((faults, naming, observation))
        # A later column may fit by chance where the first has a hole.
        if 2 * faults < len(entries) and filled == len(entries):
            return naming, observation
    return min(tried, key=lambda trial: trial[0])[1:]


def _positions(table: Table, column: int, labels: LabelSet, frame: Frame) -> Ints:
    """The position in the set of each row's label, or MISSING, with a warning."""
    written = table.labels(column)
    known = {label: labels.match(label) for label in dict.fromkeys(written)}
    if unknown := [label for label, position in known.items() if position == MISSING]:
        cause = f"the rows of {', '.join(f'`{label}`' for label in unknown[:100])} are left out: not in `{labels.name}`"
        frame.scope.tell(table.about("other-labels", cause, written.index(unknown[0]), column, labels.hint(unknown[0])))
    return np.fromiter(map(known.__getitem__, written), np.int64, len(written))


def _matches(table: Table, column: int, labels: LabelSet) -> tuple[int, int]:
    """How many of a column's distinct cells are labels of the set, and how many there are."""
    distinct = set(table.cells[:, column].tolist())
    if len(distinct) > _MOST_OTHER_LABELS + len(labels):
        return 0, len(distinct)
    return sum(labels.match(label_of(cell)) != MISSING for cell in distinct), len(distinct)


def _name(shape: Shape, entry: int) -> str:
    return ", ".join(map(str, shape.index.labels(entry)))

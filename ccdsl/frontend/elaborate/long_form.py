"""Observations in long form: a row for each value, with its labels and its observation beside it."""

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

_SAMPLED = 5000  # rows


def label_columns(table: Table, shape: Shape, taken: int | None) -> dict[int, int]:
    """The column that holds the labels of each axis, for the axes that have one."""
    found: dict[int, int] = {}
    for axis, (name, labels) in enumerate(zip(shape.names, shape.sets, strict=True)):
        free = [
            each for each in range(table.has_index, len(table.header)) if each != taken and each not in found.values()
        ]
        titled = [each for each in free if columns.is_titled_for(table, each, name, labels)]
        fitting = [each for each in titled if _share(table, each, labels)[0]]
        if not fitting:
            shares = {each: _share(table, each, labels) for each in free}
            fitting = [
                each
                for each, (matched, distinct) in shares.items()
                # Numbers may be labels by chance, so they must be just those of the set, and no lone index.
                if (matched == distinct == len(labels) and name is None)
                or (2 * matched > min(distinct, len(labels)) and not table.holds_numbers(each))
            ]
        if not fitting and name is None:
            fitting = titled  # so that the error names the labels
        if len(fitting) == 1:
            found[axis] = fitting[0]
    return found


def rows_of_copy(table: Table, keys: dict[int, int], frame: Frame, span: Span) -> Table:
    """The rows that have the labels of one copy's named indexes."""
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
    """A row for each observation, and a column for each entry of `shape`. `used` are all the columns of labels."""
    positions = [_positions(table, column, labels, frame) for column, labels in zip(keys, shape.sets, strict=True)]
    entries = np.where(np.min(positions, axis=0) == MISSING, MISSING, shape.find(shape.key(positions, table.row_count)))
    table, entries = table.without_rows(np.flatnonzero(entries == MISSING).tolist()), entries[entries != MISSING]
    if len(lacking := np.setdiff1d(np.arange(len(shape)), entries)):
        message = f"{table.name} has no row for `{_name(shape, int(lacking[0]))}`"
        raise error("missing-label", message, span, "add its observations")
    free = [each for each in range(table.has_index, len(table.header)) if each != values and each not in used]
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
        own = observation == short.argmax()
        entry = int(np.setdiff1d(np.arange(len(shape)), entries[own])[0])
        cause = f"this observation is missing a row for `{_name(shape, entry)}`"
        hint = "every observation needs a value for each label"
        raise table.error("missing-label", cause, int(own.argmax()), (naming or keys)[0], hint)
    numbers = table.with_roles(labels=[*used, *naming]).numbers([values])[:, 0]
    return numbers[np.argsort(slots)].reshape(-1, len(shape))


def _observations(table: Table, free: list[int], entries: Ints, size: int) -> tuple[list[int], Ints]:
    """The columns that name the observations, and the observation of each row. The nearest fit shows the fault."""
    if not free:
        order, ranks = np.argsort(entries, kind="stable"), np.empty(len(entries), np.int64)
        ranks[order] = np.arange(len(entries)) - np.searchsorted(entries[order], entries[order])
        return [], ranks
    tried = []
    for naming in [free[:count] for count in range(1, len(free) + 1)] + [[each] for each in free[1:]]:
        seen: dict[tuple[str, ...], int] = {}
        cells = zip(*(map(str.strip, table.cells[:, each].tolist()) for each in naming), strict=True)
        observation = np.fromiter((seen.setdefault(each, len(seen)) for each in cells), np.int64)
        filled = len(np.unique(observation * size + entries))
        faults = len(entries) - filled + len(seen) * size - filled
        tried.append((faults, naming, observation))
        # A later column may fit by chance where the first has a hole.
        if 2 * faults < len(entries) and filled == len(entries):
            return naming, observation
    return min(tried, key=lambda each: each[0])[1:]


def _positions(table: Table, column: int, labels: LabelSet, frame: Frame) -> Ints:
    written = table.labels(column)
    known = {label: labels.match(label) for label in dict.fromkeys(written)}
    if strangers := [label for label, position in known.items() if position == MISSING]:
        cause = f"the rows of {', '.join(f'`{each}`' for each in strangers[:100])} are left out: not in `{labels.name}`"
        frame.scope.tell(
            table.about("other-labels", cause, written.index(strangers[0]), column, labels.hint(strangers[0]))
        )
    return np.fromiter(map(known.__getitem__, written), np.int64, len(written))


def _share(table: Table, column: int, labels: LabelSet) -> tuple[int, int]:
    """How many of a column's distinct cells are labels of the set, and how many there are."""
    distinct = set(table.cells[:, column].tolist())
    if len(distinct) > _SAMPLED + len(labels):
        return 0, len(distinct)
    return sum(labels.match(label_of(cell)) != MISSING for cell in distinct), len(distinct)


def _name(shape: Shape, entry: int) -> str:
    return ", ".join(map(str, shape.index.labels(entry)))

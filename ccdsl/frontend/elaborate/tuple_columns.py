"""Where a table has the labels of a set of tuples: in a column for each place, or joined in the titles."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, islice, product

import numpy as np

from ccdsl.arrays import distinct
from ccdsl.frontend.data import Table, folded, label_of
from ccdsl.frontend.data.heading import JOINERS
from ccdsl.frontend.elaborate.labels import MISSING
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.tuple_sets import TupleSet

TUPLE_JOINERS = (*JOINERS, "-", " - ", "->", " -> ", ">", "\u2192", " \u2192 ", "\u2013", " to ")

_SAMPLED_ROWS = 1000
_MOST_TRIED = 200  # choices of columns


def positions_in_title(title: str, whole: TupleSet) -> tuple[int, ...] | None:
    """For a title such as `a-b` or `(a, b)`, the position of each label in its component."""
    for joiner in TUPLE_JOINERS:
        if len(parts := title.strip().removeprefix("(").removesuffix(")").split(joiner)) == whole.width:
            written = (label_of(part.strip(" '")) for part in parts)
            positions = tuple(labels.match(label) for labels, label in zip(whole.components, written, strict=True))
            if MISSING not in positions:
                return positions
    return None


def columns_of_tuples(table: Table, shape: Shape, free: Sequence[int]) -> dict[int, int]:
    """The column of each axis that belongs to a set of tuples, where `free` columns can be found for that set."""
    column_of: dict[int, int] = {}
    for block, whole in shape.tuple_blocks():
        left = [column for column in free if column not in column_of.values()]
        for titles in (whole.titles, [shape.names[axis] or "" for axis in block]):
            chosen = [at for title in titles for at in left if title and folded(table.header[at]) == folded(title)]
            if len(set(chosen)) == len(chosen) == len(block):
                break
        else:
            chosen = _fitting_columns(table, whole, left)
        column_of |= zip(block, chosen, strict=False)
    return column_of


def _fitting_columns(table: Table, whole: TupleSet, free: Sequence[int]) -> list[int]:
    """The leftmost of the columns in which the most rows are tuples of the set, or none."""
    cells = {column: list(map(label_of, table.cells[:_SAMPLED_ROWS, column])) for column in free[:_MOST_TRIED]}
    positions = [
        {column: np.array(list(map(labels.match, written)), np.int64) for column, written in cells.items()}
        for labels in whole.components
    ]
    candidates = [[column for column in cells if (matched[column] != MISSING).any()] for matched in positions]
    # Where both ends have the same labels, columns are never swapped to fit: a table of reversed arcs is an error.
    is_ordered = _share_labels(whole)
    choices = combinations(sorted(set().union(*candidates)), whole.width) if is_ordered else product(*candidates)
    best, most = list[int](), 0
    for choice in islice((choice for choice in choices if len(set(choice)) == len(choice)), _MOST_TRIED):
        tuples = whole.find_positions([matched[column] for matched, column in zip(positions, choice, strict=True)])
        count = int((tuples != MISSING).sum())
        # A few rows of numbers may fit by chance.
        if count > most and (2 * count > len(tuples) or not any(map(table.holds_numbers, choice))):
            best, most = list(choice), count
    return best


def _share_labels(whole: TupleSet) -> bool:
    codes = np.concatenate([labels.codes for labels in whole.components])
    return len(distinct(codes)) < len(codes)

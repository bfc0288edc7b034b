"""Reads a param whose values in a table may be labels rather than numbers."""

from __future__ import annotations

from ccdsl.arrays import Ints
from ccdsl.diagnostics import InputError
from ccdsl.frontend.data import Table, label_of
from ccdsl.frontend.data.numbers import is_missing, is_number, is_text
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import MISSING, LabelSet
from ccdsl.frontend.elaborate.scope import Data


def labels_or_numbers(table: Table, rows: Ints, columns: Ints, frame: Frame) -> Data:
    """The cells at these places. They are labels if all are words, or all are in one set."""
    try:
        return table.numbers_at(rows, columns)
    except InputError:
        cells = table.cells[rows, columns].tolist()
        distinct = dict.fromkeys(cells)
        filled = [cell for cell in distinct if not is_missing(cell)]
        matching_set = _best_matching_set(filled, frame)
        in_set = matching_set is not None and all(matching_set.match(label_of(cell)) != MISSING for cell in filled)
        if not frame.place.takes_labels or all(map(is_number, filled)) or not (in_set or all(map(is_text, filled))):
            raise
    codes = {}
    for cell in distinct:
        # Take the set's spelling, or else a comparison with its labels would silently fail.
        label = label_of(cell)
        position = MISSING if matching_set is None else matching_set.match(label)
        if matching_set is not None and position != MISSING:
            label = matching_set.labels[position]
        elif matching_set is not None or is_missing(cell):
            row, column = (int(places[cells.index(cell)]) for places in (rows, columns))
            if matching_set is None or is_missing(cell):
                cause = f"`{label}` marks a missing value" if label else "the cell is blank"
                raise table.error("missing-value", cause, row, column, "fill in the label")
            cause = f"`{label}` is not in `{matching_set.name}`, as the other labels here are"
            frame.scope.note(table.about("stray-label", cause, row, column, matching_set.hint(label)))
        codes[cell] = label
    return frame.scope.labels.codes(map(codes.__getitem__, cells))


def _best_matching_set(cells: list[str], frame: Frame) -> LabelSet | None:
    """The declared set that has most of these labels, if one has half of them."""
    labels = list(map(label_of, cells[:1000]))

    def fit(candidate: LabelSet) -> tuple[int, int]:
        loose_matches = sum(candidate.match(label) != MISSING for label in labels)
        return loose_matches, sum(label in candidate.positions for label in labels)

    sets = (symbol for symbol in frame.scope.symbols.values() if isinstance(symbol, LabelSet))
    best = max(sets, key=fit, default=None)
    return best if best is not None and 2 * fit(best)[0] >= len(labels) > 0 else None

"""The value of a name or a subscripted name."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra, references
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, NotLinear
from ccdsl.frontend.elaborate.places import check_place
from ccdsl.frontend.elaborate.scope import Let, Param, Value, Variable
from ccdsl.frontend.elaborate.unfinished import EntryProgress, NotReady, Unfinished
from ccdsl.frontend.elaborate.values import as_rows, check_terms, only_terms, simplest, take
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, Rows

CONSTANTS = {"inf": np.inf, "pi": np.pi}


def resolve(node: references.Reference, frame: Frame) -> Value:
    """The value of a name or a subscripted name, for each row of the frame."""
    if isinstance(node, tree.Name):
        if node.name in CONSTANTS and not (node.name in frame.bound or frame.scope.declares(node.name)):
            return np.full(len(frame), CONSTANTS[node.name])
        if (labels := references.bare_value(node, frame)) is not None:
            return labels
    symbol = references.indexed_symbol(references.base_of(node), frame)
    entries = references.entries_of(node, symbol, frame)
    if isinstance(symbol, Param):
        return symbol.values[entries]
    if isinstance(symbol, Unfinished):
        return _unfinished(node, symbol.progress, symbol.start + entries, frame)
    row, absent = np.arange(len(frame)), np.full(len(frame), ABSENT)
    if isinstance(symbol, Let):
        check_place(node, symbol.content[entries], "contains", frame)
        if len(frame) and not frame.place.averaged:
            frame.scope.randoms_met |= symbol.randoms_met
        return simplest(as_rows(take(symbol.rows, entries, node.span)))
    check_place(node, np.full(len(frame), symbol.content if isinstance(symbol, Variable) else RANDOM), "is", frame)
    if isinstance(symbol, Variable):
        return simplest(Rows(len(frame), row, absent, symbol.start + entries, np.ones(len(frame))))
    if not frame.place.averaged and (symbol.ids[entries] != ABSENT).any():
        frame.scope.randoms_met.add(references.base_of(node).name)
    rows = Rows(len(frame), row, symbol.ids[entries], absent, symbol.coefficient[entries])
    return simplest(only_terms(rows, rows.coefficient != 0))


def finished_value(progress: EntryProgress, entries: Ints, frame: Frame, span: Span) -> Value:
    """Entries of a recurrence that are worked out already."""
    data, text = progress.is_data[entries], progress.is_text[entries]
    if data.all() and not text.any():
        return progress.numbers[entries]
    symbolic, numeric, textual = np.flatnonzero(~data), np.flatnonzero(data & ~text), np.flatnonzero(text)
    parts: list[tuple[Ints, Value]] = [
        (numeric, progress.numbers[entries[numeric]]),
        (textual, progress.labels[entries[textual]]),
    ]
    if len(symbolic):
        check_terms(int(progress.rows.lengths(entries[symbolic]).sum()), progress.rows.terms, span)
        parts.append((symbolic, progress.rows.take(entries[symbolic])))
    return parts[-1][1] if len(symbolic) == len(entries) else algebra.merge(parts, frame, span)


def _unfinished(node: references.Reference, progress: EntryProgress, entries: Ints, frame: Frame) -> Value:
    if progress.first_placeholder is not None:
        if frame.place.averaged or not frame.place.permits & RECOURSE:
            raise NotLinear
        row, absent = np.arange(len(frame)), np.full(len(frame), ABSENT)
        return simplest(Rows(len(frame), row, absent, progress.first_placeholder + entries, np.ones(len(frame))))
    if len(rows := np.flatnonzero(~progress.schedule.finished[entries])):
        waiting = frame.take(rows)
        raise NotReady(entries[rows], frame.shape, waiting.entry, dict(waiting.bound), node.span)
    if isinstance(value := finished_value(progress, entries, frame, node.span), Rows):
        check_place(node, frame.scope.graph.content(value), "contains", frame)
    return value

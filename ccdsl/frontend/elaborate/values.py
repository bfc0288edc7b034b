"""Conversions between the forms of a value: numbers, labels, and `Rows` of terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.errors import check_size, quoted
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.labels import FIRST_TEXT
from ccdsl.frontend.elaborate.scope import Data, Value
from ccdsl.model import ABSENT, Rows

_LARGEST_EXACT = 2.0**53
_WHOLE_TOLERANCE = 1e-9


def holds_labels(value: Value) -> bool:
    return not isinstance(value, Rows) and value.dtype.kind == "i"


def is_text(value: Data) -> Bools:
    return value >= FIRST_TEXT if holds_labels(value) else np.zeros(len(value), bool)


def is_whole(value: Floats) -> Bools:
    return (np.abs(value - np.rint(value)) <= _WHOLE_TOLERANCE) & (np.abs(value) <= _LARGEST_EXACT)


def as_numbers(value: Data, frame: Frame, span: Span) -> Floats:
    if not holds_labels(value):
        return value
    if (text := is_text(value)).any():
        row = int(text.argmax())
        message = f"a number is needed here, but this is the label `{frame.scope.labels.label(value[row])}`"
        raise frame.error(row, "not-a-number", message, span, "only integer labels can be calculated with or ordered")
    return value.astype(float)


def as_labels(value: Data, frame: Frame, span: Span) -> Ints:
    if holds_labels(value):
        return value
    if not (whole := is_whole(value)).all():
        row = int(whole.argmin())
        message = f"{value[row]:.10g} cannot be a label: labels are names, quoted text or integers"
        raise frame.error(row, "not-a-label", message, span, "round it with `floor` or `ceil`, or put it in quotes")
    return np.rint(value).astype(np.int64)


def as_rows(value: Value) -> Rows:
    """The value as `Rows`, in which a number is a constant term."""
    if isinstance(value, Rows):
        return value
    row = np.flatnonzero(value)
    absent = np.full(len(row), ABSENT)
    return Rows(len(value), row, absent, absent, value[row])


def constants(rows: Rows) -> Floats:
    """The constant term of each row."""
    constant = (rows.random == ABSENT) & (rows.variable == ABSENT)
    return sum_by(rows.row[constant], rows.coefficient[constant], len(rows))


def simplest(rows: Rows) -> Value:
    """Plain numbers if every term is constant, or else the rows themselves."""
    varying = rows.nonlinear or (rows.variable != ABSENT).any() or (rows.random != ABSENT).any()
    return rows if varying else constants(rows)


def only_terms(rows: Rows, kept: Bools) -> Rows:
    return Rows(len(rows), rows.row[kept], rows.random[kept], rows.variable[kept], rows.coefficient[kept])


def take(value: Value, chosen: Ints, span: Span) -> Value:
    if not isinstance(value, Rows):
        return value[chosen]
    if len(chosen) > 1:
        lengths = np.searchsorted(value.row, chosen, side="right") - np.searchsorted(value.row, chosen)
        check_terms(int(lengths.sum()), len(value.row), span)
    return value.take(chosen)


def check_terms(count: int, held: int, span: Span) -> None:
    """Refuse too many terms in one expression. As many as are `held` already are within the limit on the model."""
    if count > held:
        check_size(count, "terms", span)


def finite(values: Floats, frame: Frame, span: Span, rows: Ints | None = None) -> Floats:
    """The values, which must be finite. `rows` gives each one's row of the frame, if that is not its position."""
    if not (good := np.isfinite(values)).all():
        first = int(good.argmin())
        message = f"{quoted(span)} is not a finite number"
        hint = "it is infinite, or too large to hold: the largest number is about 1e308"
        raise frame.error(first if rows is None else int(rows[first]), "not-finite", message, span, hint)
    return values


def merge_data(parts: Sequence[tuple[Ints, Data]], frame: Frame, span: Span) -> Data:
    """One value from those of disjoint rows: labels if any of them is text, else numbers."""
    textual = any(is_text(value).any() for _, value in parts)
    merged = np.zeros(len(frame), np.int64 if textual else float)
    for rows, value in parts:
        merged[rows] = as_labels(value, frame.take(rows), span) if textual else value
    return merged

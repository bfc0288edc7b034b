"""The comparisons of an event as inequalities: the rules for strict ones and for equalities."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Bools, Ints, any_by
from ccdsl.frontend.elaborate import algebra, events, warnings
from ccdsl.frontend.elaborate.events import EventComparison
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import DISCRETE, RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.values import as_rows, constants
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, DERIVED, Rows


def of_event(event: tree.Expression, frame: Frame, complement: bool) -> list[EventComparison]:
    """The inequalities that must all hold for the event, or for its complement."""
    return [part for piece in events.conjunction(event, frame, complement) for part in as_inequalities(piece)]


def as_inequalities(piece: EventComparison) -> Iterator[EventComparison]:
    """The comparison as `<= 0` or `< 0`. An equality stays one only if it has a recourse variable."""
    frame, span = piece.frame, piece.node.span
    content = frame.scope.graph.content(piece.rows)
    if piece.relation == "<=":
        yield piece
    elif piece.relation == "<":
        _check_strict(piece, content)
        yield replace(piece, rows=_made_false_where(piece, (content == 0) & (constants(piece.rows) == 0)))
    elif piece.relation == "!=":
        message = "this asks for two things not to be equal, which an event cannot state"
        frame.refuse(content != 0, "random-equality", message, span, "use `<=` or `>=`")
        yield replace(piece, rows=as_rows((constants(piece.rows) == 0).astype(float)), relation="<=")
    else:
        message = "an event cannot ask for a random expression to equal something"
        hint = "under a continuous distribution that has probability 0; use `<=`, `>=`, or a range `low <= ... <= high`"
        frame.refuse(content & (RANDOM | RECOURSE) == RANDOM, "random-equality", message, span, hint)
        kept = content & (RANDOM | RECOURSE) == RECOURSE
        if kept.any():
            yield _subset(piece, kept)
        if not kept.all():
            upper = replace(_subset(piece, ~kept), relation="<=", side="upper")
            yield upper
            yield replace(upper, rows=as_rows(algebra.negate(upper.rows, upper.frame, span)), side="lower")


def _subset(piece: EventComparison, chosen: Bools) -> EventComparison:
    rows = np.flatnonzero(chosen)
    return replace(piece, frame=piece.frame.take(rows), rows=piece.rows.take(rows))


def _made_false_where(piece: EventComparison, failing: Bools) -> Rows:
    parts = [(None, piece.rows), (None, as_rows(failing.astype(float)))]
    return algebra.add_rows(parts, piece.frame, piece.node.span)


def _check_strict(piece: EventComparison, content: Ints) -> None:
    """Refuse a strict inequality that can hold with equality, since the methods solve its non-strict closure."""
    frame, rows, graph = piece.frame, piece.rows, piece.frame.scope.graph
    # An additive continuous random variable gives a tie probability zero, whatever the discrete ones do.
    added = (graph.randoms[rows.random] == RANDOM) & (graph.source_of[rows.random] != DERIVED)
    smooth = any_by(rows.row, added & (rows.variable == ABSENT), len(rows))
    strict = "once negated, this comparison is strict" if piece.negated else "this comparison is strict"
    advice = "write `<` or `>` here, so that its complement is not strict" if piece.negated else "write `<=` or `>=`"
    cause = "a discrete distribution, or in samples with whole or repeated values"
    message = f"{strict}, and a tie can happen under {cause}"
    hint = f"{advice}; for whole numbers, `d < x` is `d <= x - 1`"
    frame.refuse((content & DISCRETE != 0) & ~smooth, "strict-discrete", message, piece.node.span, hint)
    certain = content & (RANDOM | VARIABLE) == VARIABLE
    if certain.any() and not frame.scope.mentions_random(piece.node):
        message = f"{strict}, and contains no random variable"
        frame.refuse(certain, "strict-constraint", message, piece.node.span, advice)
    warnings.check_ties(piece, ~smooth)

"""The comparisons of an event as inequalities, `<= 0` or `< 0`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.frontend.elaborate import algebra, disjunctions, warnings
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE
from ccdsl.frontend.elaborate.ties import check_relation, never_ties
from ccdsl.frontend.elaborate.values import as_rows, constants


def as_inequalities(piece: EventComparison) -> Iterator[EventComparison]:
    """An equality stays one only if it has a recourse variable, and no random one."""
    check_relation(piece, may_bind_recourse=True)
    frame, span, content = piece.frame, piece.node.span, piece.frame.scope.graph.content(piece.rows)
    if piece.relation == "<=":
        yield piece
    elif piece.relation == "<":
        warnings.check_ties(piece, ~never_ties(piece))
        is_tied = (content == 0) & (constants(piece.rows) == 0)
        yield replace(piece, rows=algebra.add_rows([(None, piece.rows), (None, as_rows(1.0 * is_tied))], frame, span))
    elif piece.relation == "!=":
        for part in disjunctions.inequalities(piece.node, frame, piece.negated):
            yield from as_inequalities(part)
    else:
        is_kept = content & (RANDOM | RECOURSE) == RECOURSE
        if is_kept.any():
            yield piece.take(np.flatnonzero(is_kept))
        if not is_kept.all():
            upper = replace(piece.take(np.flatnonzero(~is_kept)), relation="<=", side="upper")
            yield upper
            yield replace(upper, rows=upper.opposite(), side="lower")

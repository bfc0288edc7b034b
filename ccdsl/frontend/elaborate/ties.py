"""The rules for comparisons that turn on a tie: `<`, `>`, `==` and `!=`."""

from __future__ import annotations

from ccdsl.arrays import Bools, Ints, any_by
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.graph import DISCRETE, RANDOM, RECOURSE, VARIABLE
from ccdsl.model import ABSENT, DERIVED


def check_relation(piece: EventComparison, may_bind_recourse: bool) -> None:
    """Refuse a comparison that no optimum could honour, or that holds with probability 0 or 1 whatever is decided."""
    if piece.relation == "<=":
        return
    frame, span, content = piece.frame, piece.node.span, piece.frame.scope.graph.content(piece.rows)
    if piece.relation != "<":
        is_bound = (content & RECOURSE != 0) & (may_bind_recourse and piece.relation == "==")
        is_continuous = (content & RANDOM != 0) & (never_ties(piece) | (content & DISCRETE == 0))
        message = "an event cannot ask whether a continuous random expression is equal to something"
        hint = "equality has probability 0; use `<=`, `>=`, or a range `low <= ... <= high`"
        frame.refuse(is_continuous & ~is_bound, "random-equality", message, span, hint)
    if piece.relation != "==":
        _check_strict(piece, content)


def never_ties(piece: EventComparison) -> Bools:
    """An additive continuous random variable gives a tie probability zero, whatever the discrete ones do."""
    rows, graph = piece.rows, piece.frame.scope.graph
    is_added = (graph.randoms[rows.random] == RANDOM) & (graph.source_of[rows.random] != DERIVED)
    return any_by(rows.row, is_added & (rows.variable == ABSENT), len(rows))


def _check_strict(piece: EventComparison, content: Ints) -> None:
    is_certain = content & (RANDOM | VARIABLE) == VARIABLE
    if not is_certain.any() or piece.frame.scope.mentions_random(piece.node):
        return
    strict = "once negated, this comparison is strict" if piece.negated else "this comparison is strict"
    hint = "write `<=` or `>=`; for integers, `x < 5` is `x <= 4`"
    if piece.negated:
        hint = "write `<` or `>` here, so that its complement is not strict; for integers, `x >= 1` is `x > 0`"
    if piece.relation == "!=":
        hint = "leave a margin of your choice, as in `x <= y - 1 or x >= y + 1`"
    message = f"{strict}, and contains no random variable"
    piece.frame.refuse(is_certain, "strict-constraint", message, piece.node.span, hint)

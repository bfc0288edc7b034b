"""`constraint` statements and the objective."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import chances, domains, events, expressions, places
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.drafts import Draft
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.scope import Scope
from ccdsl.frontend.elaborate.values import as_rows, finite
from ccdsl.frontend.syntax import tree
from ccdsl.model import Objective, OrdinaryConstraint


def objective(statement: tree.ObjectiveStatement, scope: Scope) -> Draft:
    frame, node = Frame.single(scope, Place("the objective", VARIABLE | RECOURSE)), statement.value
    name = statement.name.name if statement.name else None
    base = Objective(name, statement.sense, as_rows(np.zeros(1)), statement.span)
    if isinstance(node, tree.Call) and node.function.name == "P":
        return chances.objective_event(base, node, scope)
    rows = as_rows(expressions.numeric(node, frame))
    finite(rows.coefficient, frame, node.span, rows.row)

    def finish(pieces: list[EventComparison]) -> Objective:
        (value,) = (piece.rows for piece in pieces)
        message = "the objective holds a recourse variable, whose value is random, so it has no single value"
        hint = "take its mean with `E(...)`"
        frame.refuse(scope.graph.content(value) & RANDOM != 0, "random-outside-chance", message, node.span, hint)
        return replace(base, value=value)

    return Draft("cost", name or "the objective", frame, [EventComparison(node, frame, rows)], statement.span, finish)


def constraint(statement: tree.ConstraintStatement, scope: Scope) -> Draft:
    """With a recourse variable it may hold random variables too, and must then hold for every outcome."""
    permits = VARIABLE | RECOURSE | RANDOM * scope.mentions_recourse(statement.body)
    frame = domains.declaration(statement.domain, scope, Place("an ordinary constraint", permits)).along(())
    with places.hints_for_balances(statement.body, scope):
        pieces = list(events.conjunction(statement.body, frame))
    for piece in pieces:
        if piece.relation in ("<", "!="):
            message = "a constraint cannot be strict: it compares with `<=`, `>=` or `==`"
            hint = "leave a margin of your choice, as in `x <= 4.999`; for integers, `x < 5` is `x <= 4`"
            raise error("strict-constraint", message, piece.node.span, hint)
    return draft_of(statement.name.name, frame, pieces, statement.span)


def draft_of(name: str, frame: Frame, pieces: list[EventComparison], span: Span) -> Draft:
    return Draft("constraint", name, frame, pieces, span, partial(_assembled, name, frame, span))


def _assembled(name: str, frame: Frame, span: Span, pieces: list[EventComparison]) -> OrdinaryConstraint:
    rows, owner, origin = events.stack(pieces, frame, span)
    equality = np.array([piece.relation == "==" for piece in pieces], bool)[origin[:, 0]]
    at_least = np.array([piece.at_least for piece in pieces], bool)[origin[:, 0]]
    constraint = OrdinaryConstraint(name, frame.shape.index, rows, owner, equality, at_least, span)
    if all(piece.measured is None for piece in pieces):
        return constraint
    sides = [piece if piece.measured is None else replace(piece, rows=piece.measured) for piece in pieces]
    measured = events.stack(sides, frame, span)[0]
    return (
        constraint if (frame.scope.graph.content(measured) & RANDOM).any() else replace(constraint, measured=measured)
    )

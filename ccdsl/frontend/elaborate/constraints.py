"""`constraint` statements and the objective."""

from __future__ import annotations

import numpy as np

from ccdsl.frontend.elaborate import chances, domains, events, expressions
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import VARIABLE
from ccdsl.frontend.elaborate.scope import Scope
from ccdsl.frontend.elaborate.values import as_rows, finite
from ccdsl.frontend.syntax import tree
from ccdsl.model import Objective, OrdinaryConstraint


def objective(statement: tree.ObjectiveStatement, scope: Scope) -> Objective:
    frame, node = Frame.single(scope, Place("the objective", VARIABLE)), statement.value
    name = statement.name.name if statement.name else None
    if isinstance(node, tree.Call) and node.function.name == "P":
        event = chances.objective_event(name or "the objective", node, statement.sense == "minimize", scope)
        return Objective(name, statement.sense, as_rows(np.zeros(1)), statement.span, event)
    rows = as_rows(expressions.numeric(node, frame))
    finite(rows.coefficient, frame, node.span, rows.row)
    return Objective(name, statement.sense, rows, statement.span)


def constraint(statement: tree.ConstraintStatement, scope: Scope) -> OrdinaryConstraint:
    frame = domains.declaration(statement.domain, scope, Place("an ordinary constraint", VARIABLE)).along(())
    pieces = list(events.conjunction(statement.body, frame))
    for piece in pieces:
        if piece.relation in ("<", "!="):
            message = "a constraint cannot be strict: it compares with `<=`, `>=` or `==`"
            hint = "leave a margin of your choice, as in `x <= 4.999`; for integers, `x < 5` is `x <= 4`"
            raise error("strict-constraint", message, piece.node.span, hint)
    rows, owner, origin = events.stack(pieces, frame, statement.span)
    equality = np.array([piece.relation == "==" for piece in pieces], bool)[origin[:, 0]]
    at_least = np.array([piece.at_least for piece in pieces], bool)[origin[:, 0]]
    return OrdinaryConstraint(statement.name.name, frame.shape.index, rows, owner, equality, at_least, statement.span)

"""`chance` statements: the level and the event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.elaborate import domains, events, inequalities, levels, places, warnings
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.drafts import Draft
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.hints import PROBABILITIES
from ccdsl.frontend.elaborate.options import method_in
from ccdsl.frontend.elaborate.scope import Let, Scope, Variable, nodes_in
from ccdsl.frontend.syntax import tree
from ccdsl.model import ChanceConstraint, Objective, WrittenComparison

_EVENT = Place("an event", RANDOM | VARIABLE | RECOURSE)
_LEVEL = Place("the level of a chance constraint")
_FORM_HINT = "write `P(event) >= level` or `P(event) <= risk`"


def is_plain(body: tree.Expression, scope: Scope) -> bool:
    """Whether it compares one `P(...)` with data by `>=` or `<=`, and so is a chance constraint."""
    if not (isinstance(body, tree.Relation) and body.operators in (("<=",), (">=",))):
        return False
    others = [operand for operand in body.operands if not _is_probability(operand)]
    symbols = (symbol for operand in others for symbol in scope.mentioned(operand))
    decides = any(isinstance(one, Variable | Let) and np.any(one.content & VARIABLE) for one in symbols)
    return len(others) == 1 and not decides


def has_probability_terms(statement: tree.ChanceStatement, scope: Scope) -> bool:
    """Whether it calculates with probabilities, or compares one with a variable, as a `constraint` may."""
    body = statement.body
    is_comparison = isinstance(body, tree.Relation) and set(body.operators) <= {"<=", ">="}
    if not is_comparison or is_plain(body, scope) or not any(map(_is_probability, nodes_in(body, tree.Call))):
        return False
    if statement.method:
        message = "a method applies only where one `P(...)` is compared with one number"
        raise error("bad-chance", message, statement.method.span, "leave out `using`")
    return True


def chance(statement: tree.ChanceStatement, scope: Scope) -> Draft:
    event, bound, complement = _event_and_bound(statement.body)
    frame, name = domains.declaration(statement.domain, scope, _EVENT), statement.name.name
    level, risk = _level_and_risk(bound, complement, frame.at(_LEVEL).along(frame.open))
    pieces = comparisons_in(event, frame, complement)
    method = method_in(statement.method, scope) if statement.method else None
    randoms_met = frozenset(scope.randoms_met)

    def finish(pieces: list[EventComparison]) -> ChanceConstraint:
        constraint = replace(assembled(name, pieces, frame, statement.span), level=level, risk=risk, method=method)
        warnings.check_level(constraint, complement, bound.span, frame)
        warnings.check_randomness(constraint, event, randoms_met, scope)
        return constraint

    return Draft("event", name, frame, pieces, statement.span, finish)


def objective_event(objective: Objective, call: tree.Call, scope: Scope) -> Draft:
    """`maximize P(...)` or `minimize P(...)`. Its event is a chance constraint whose level is a placeholder."""
    frame, name = Frame.single(scope, _EVENT), objective.name or "the objective"
    pieces = comparisons_in(event_in(call), frame, objective.sense == "minimize")

    def finish(pieces: list[EventComparison]) -> Objective:
        return replace(objective, event=assembled(name, pieces, frame, call.span))

    return Draft("event", name, frame, pieces, objective.span, finish)


def assembled(name: str, comparisons: list[EventComparison], frame: Frame, span: Span) -> ChanceConstraint:
    """A chance constraint on comparisons that must all hold. The caller sets its level and method."""
    pieces = [part for piece in comparisons for part in _as_inequalities(piece)]
    rows, owner, origin = events.stack(pieces, frame, span)
    return ChanceConstraint(
        name=name,
        index=frame.shape.index,
        level=np.full(len(frame), 0.5),
        risk=np.full(len(frame), 0.5),
        rows=rows,
        owner=owner,
        equality=np.array([piece.relation == "==" for piece in pieces], bool)[origin[:, 0]],
        strict=np.array([piece.relation == "<" for piece in pieces], bool)[origin[:, 0]],
        comparisons=tuple(
            WrittenComparison(piece.node.span, piece.frame.inner_index(), piece.side) for piece in pieces
        ),
        origin=origin,
        method=None,
        span=span,
    )


def _as_inequalities(piece: EventComparison) -> list[EventComparison]:
    with places.hints_for_balances(piece.node, piece.frame.scope):
        return list(inequalities.as_inequalities(piece))


def comparisons_in(event: tree.Expression, frame: Frame, complement: bool) -> list[EventComparison]:
    with places.hints_for_balances(event, frame.scope):
        return list(events.conjunction(event, frame.along(()), complement))


def _is_probability(node: tree.Expression) -> bool:
    return isinstance(node, tree.Call) and node.function.name == "P"


def _event_and_bound(body: tree.Expression) -> tuple[tree.Expression, tree.Expression, bool]:
    """The event, its bound, and whether the bound is a risk."""
    operands = body.operands if isinstance(body, tree.Relation) else ()
    if not isinstance(body, tree.Relation) or sorted(map(_is_probability, operands)) != [False, True]:
        raise _not_a_chance(body, operands or (body,))
    (sign,), first = body.operators, _is_probability(operands[0])
    call, bound = operands if first else operands[::-1]
    assert isinstance(call, tree.Call)
    if sign not in ("<=", ">="):
        raise error("bad-chance", f"a probability is bounded with `>=` or `<=`, not `{sign}`", body.span, _FORM_HINT)
    return event_in(call), bound, (sign == "<=") == first


def _not_a_chance(body: tree.Expression, operands: tuple[tree.Expression, ...]) -> InputError:
    for operand in operands:
        if isinstance(operand, tree.Call | tree.Subscript) and not _is_probability(operand):
            name = operand.function if isinstance(operand, tree.Call) else operand.base
            if name.name.lower() in PROBABILITIES and (
                isinstance(operand, tree.Call) or len(name.name) > 1 or name.name == "P"
            ):
                return error(
                    "bad-chance",
                    "a probability is written `P(...)`",
                    name.span,
                    f"{_FORM_HINT}, with a capital P and parentheses",
                )
    hint = _FORM_HINT
    if _is_probability(body):
        hint = "the level goes after the closing parenthesis: `P(event) >= 0.95`"
    elif isinstance(body, tree.And) and all("P(" in operand.span.text for operand in body.operands):
        hint = "give each `P(...)` a statement of its own, or join the events: `P(a and b) >= level`"
    elif any(operand.span.text.count("P(") > 1 for operand in operands) or isinstance(body, tree.Or):
        hint = "join the events inside one `P(... or ...)`; a sum of probabilities is compared by `>=` or `<=`"
    return error("bad-chance", "a chance constraint compares one `P(...)` with one number", body.span, hint)


def event_in(call: tree.Call) -> tree.Expression:
    if call.named:
        hint = "equality is written `==`, but an event usually needs `<=` or `>=`"
        raise error("bad-chance", "`=` does not compare", call.named[0].span, hint)
    if len(call.arguments) != 1 or isinstance(call.arguments[0], tree.Generator):
        hint = "join comparisons with `and`, or write `P(all(... for i in I))`"
        raise error("bad-chance", "`P` takes one event", call.span, hint)
    return call.arguments[0]


def _level_and_risk(bound: tree.Expression, is_risk: bool, frame: Frame) -> tuple[Floats, Floats]:
    """The level and the risk of each entry, with the complement taken in decimal arithmetic."""
    given, other = levels.with_complement(bound, frame)
    level, risk = (other, given) if is_risk else (given, other)
    if (wrong := ~((level > 0) & (risk >= 0))).any():
        row = int(wrong.argmax())
        value, hint = given[row], ""
        rule = "a risk must be at least 0 and below 1" if is_risk else "a level must be above 0 and at most 1"
        if 1 < value <= 100:
            hint = f"for {value:g} percent write {value / 100:g} or {value:g}%"
        elif level[row] == 0:
            hint = "this would always hold; remove the constraint"
        raise frame.error(row, "bad-level", f"{rule}, but this is {value:.15g}", bound.span, hint)
    return level, risk

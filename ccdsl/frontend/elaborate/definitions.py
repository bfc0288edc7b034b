"""`param` and `let` statements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ccdsl.frontend.elaborate import domains, expressions, recurrences
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.overrides import overridden
from ccdsl.frontend.elaborate.scope import Let, Param, Scope, Value
from ccdsl.frontend.elaborate.values import as_rows, holds_labels, is_text
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows


def data_frame(domain: tree.Domain | None, scope: Scope, place: str, takes_labels: bool = False) -> Frame:
    """The frame of a param or a bound.

    If no index has a name, a bare name stands for a whole array, since it cannot be a forgotten subscript.
    """
    nameless = domain is not None and not any(binding.is_named for binding in domain.bindings)
    return domains.declaration(domain, scope, Place(place, whole_arrays=nameless, takes_labels=takes_labels))


def param(statement: tree.ParamStatement, params: Mapping[str, Any], scope: Scope) -> Param:
    frame, name = _frame(statement, scope), statement.name.name
    if name in params:
        return _param(overridden(statement, params[name], frame), frame)
    return _param(expressions.data(statement.value, frame), frame)


def let(statement: tree.LetStatement, scope: Scope) -> Let | Param:
    frame = _frame(statement, scope)
    value = expressions.evaluate(statement.value, frame)
    return _let(value, frame, statement, bool(scope.randoms_met) or scope.mentions_random(statement.value))


def recurrence(
    group: Sequence[tuple[tree.Statement, frozenset[str]]], params: Mapping[str, Any], scope: Scope
) -> dict[str, Let | Param]:
    """The symbols of statements that use each other, each given with the names that are declared too late for it."""
    members = []
    for statement, hidden in group:
        if not isinstance(statement, tree.LetStatement) and (
            len(group) > 1 or not isinstance(statement, tree.ParamStatement)
        ):
            message = "this uses a `let` that in turn needs it, and only `let`s may drive each other"
            hint = "make it a `let` too" if isinstance(statement, tree.ParamStatement) else ""
            raise error("circular-definition", message, statement.span, hint)
        with scope.hiding(hidden):
            if isinstance(statement, tree.ParamStatement) and statement.name.name in params:
                return {statement.name.name: param(statement, params, scope)}
            members.append(recurrences.RecurrentName(statement, _frame(statement, scope), hidden))
    values = recurrences.values_of(members)
    is_random = bool(scope.randoms_met) or any(scope.mentions_random(member.statement.value) for member in members)
    return {
        member.statement.name.name: _param(value, member.frame)
        if isinstance(member.statement, tree.ParamStatement)
        else _let(value, member.frame, member.statement, is_random)
        for member, value in zip(members, values, strict=True)
    }


def _frame(statement: tree.ParamStatement | tree.LetStatement, scope: Scope) -> Frame:
    if isinstance(statement, tree.ParamStatement):
        return data_frame(statement.domain, scope, "a param", takes_labels=True)
    return domains.declaration(statement.domain, scope, Place("a `let`", RANDOM | VARIABLE | RECOURSE))


def _param(values: Value, frame: Frame) -> Param:
    assert not isinstance(values, Rows)
    return Param(frame.shape, values.astype(float) if holds_labels(values) and not is_text(values).any() else values)


def _let(value: Value, frame: Frame, statement: tree.LetStatement, mentions_random: bool) -> Let | Param:
    scope = frame.scope
    if not isinstance(value, Rows) and (holds_labels(value) or not mentions_random):
        return Param(frame.shape, value)
    rows = as_rows(value)
    scope.reserve(len(rows.row), statement.span)
    content, met = scope.graph.content(rows), frozenset(scope.randoms_met)
    return Let(frame.shape, rows, content, mentions_random, met, scope.mentions_statistic(statement.value))

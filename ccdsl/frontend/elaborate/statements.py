"""Elaborates the statements in order, and collects either the model or every independent error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.diagnostics import MAX_REPORTED, Diagnostic, InputError, Span, did_you_mean
from ccdsl.frontend.elaborate import chances, constraints, decision_dependent, domains, expressions, options, warnings
from ccdsl.frontend.elaborate.errors import AlreadyReported, clash
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.overrides import overridden
from ccdsl.frontend.elaborate.scope import Let, Param, Scope, Symbol, Variable
from ccdsl.frontend.elaborate.values import as_rows, holds_labels, is_text
from ccdsl.frontend.syntax import collector_paused
from ccdsl.frontend.syntax import tree as syntax
from ccdsl.model import (
    ChanceConstraint,
    IndexedVariable,
    Model,
    Objective,
    Options,
    OrdinaryConstraint,
    Rows,
    Variables,
)

Declaration = (
    syntax.SetStatement | syntax.ParamStatement | syntax.RandomStatement | syntax.VarStatement | syntax.LetStatement
)


@collector_paused()
@np.errstate(all="ignore")  # every result is checked where it is made
def elaborate(tree: syntax.ModelFile, folder: Path, params: Mapping[str, Any] = MappingProxyType({})) -> Model:
    """The model of a syntax tree. Files are found from `folder`, and `params` replace the values of params."""
    builder = _ModelBuilder(Scope(Path(folder)), params)
    for statement in reversed(tree.statements):
        if isinstance(statement, Declaration):
            builder.scope.declarations[statement.name.name] = statement.name.span
    faults = list(_unknown_params(tree, params))
    if not tree.statements:
        faults.append(Diagnostic("empty-model", f"`{tree.source.name}` has no statements", hint="start with a `var`"))
    for statement in tree.statements:
        try:
            builder.add(statement)
        except InputError as failure:
            faults += [fault for fault in failure.diagnostics if fault not in faults]
        except AlreadyReported:
            continue
        if len(faults) >= MAX_REPORTED:
            break
    model = builder.model()
    faults += chances.shared_recourse(builder.chances, model.variables)
    if faults:
        raise InputError(*faults)
    warnings.check_names(tree, model, builder.scope)
    return replace(model, warnings=tuple(builder.scope.warnings))


def _unknown_params(tree: syntax.ModelFile, params: Mapping[str, Any]) -> Iterator[Diagnostic]:
    known = dict.fromkeys(
        statement.name.name for statement in tree.statements if isinstance(statement, syntax.ParamStatement)
    )
    maybe_declared = {
        name for statement in tree.statements if isinstance(statement, syntax.Broken) for name in statement.names
    }
    for name in params:
        if name not in known and name not in maybe_declared:
            listed = f"its params are: {', '.join(list(known)[:20])}" if known else "it has no params"
            message = f"a value is given for `{name}`, but the model has no param of that name"
            yield Diagnostic("unknown-param", message, hint=did_you_mean(name, known) or listed)


class _ModelBuilder:
    """Collects the parts of a model, one statement at a time."""

    def __init__(self, scope: Scope, params: Mapping[str, Any]) -> None:
        self.scope = scope
        self.params = params
        self.variables: list[IndexedVariable] = []
        self.variable_data: list[tuple[Floats, Floats, bool, bool]] = []  # lower, upper, integer, recourse
        self.objective: Objective | None = None
        self.constraints: list[OrdinaryConstraint] = []
        self.chances: list[ChanceConstraint] = []
        self.options: dict[str, Any] = {}
        self.claimed: dict[str, Span] = {}

    def model(self) -> Model:
        lengths = [len(variable.index) for variable in self.variables]
        lower, upper = (np.concatenate([np.zeros(0), *(fields[at] for fields in self.variable_data)]) for at in (0, 1))
        integer, recourse = (
            np.repeat(np.array([fields[at] for fields in self.variable_data], bool), lengths) for at in (2, 3)
        )
        return Model(
            Variables(tuple(self.variables), lower, upper, integer, recourse),
            self.scope.graph.randomness(),
            self.objective,
            tuple(self.constraints),
            tuple(self.chances),
            Options(**self.options),
            files=tuple(dict.fromkeys(file.path for file in self.scope.files.values())),
        )

    def add(self, statement: syntax.Statement) -> None:
        self.scope.randoms_met = set()
        match statement:
            case syntax.Broken():
                self.scope.failed |= statement.names - self.scope.symbols.keys()
                raise InputError(statement.fault)
            case syntax.ObjectiveStatement():
                self._claim("an objective", statement.span)
                self.objective = constraints.objective(statement, self.scope)
            case syntax.ConstraintStatement():
                self._claim(f"a constraint called `{statement.name.name}`", statement.name.span)
                self.constraints.append(constraints.constraint(statement, self.scope))
            case syntax.ChanceStatement():
                self._claim(f"a constraint called `{statement.name.name}`", statement.name.span)
                self.chances.append(chances.chance(statement, self.scope))
            case syntax.OptionStatement():
                self._claim(f"a value for the option `{statement.name.name}`", statement.name.span)
                self.options[statement.name.name] = options.option(statement, self.scope)
            case _:
                name = statement.name.name
                try:
                    self._claim(f"a declaration of `{name}`", statement.name.span)
                    self.scope.symbols[name] = self._symbol(statement)
                    self.scope.failed.discard(name)
                except (InputError, AlreadyReported):
                    self.scope.failed.add(name)
                    self.scope.symbols.pop(name, None)
                    raise

    def _claim(self, thing: str, span: Span) -> None:
        """Record that the model has this thing, which it may have only once."""
        if thing in self.claimed:
            raise clash("already-declared", f"the model already has {thing}", span, self.claimed[thing])
        self.claimed[thing] = span

    def _symbol(self, statement: Declaration) -> Symbol:
        match statement:
            case syntax.SetStatement():
                return domains.declare_set(statement, self.scope)
            case syntax.ParamStatement():
                return self._param(statement)
            case syntax.RandomStatement():
                return decision_dependent.declare(statement, self.scope, lambda: self.model().variables)
            case syntax.VarStatement():
                return self._variable(statement)
        return self._let(statement)

    def _data_frame(self, domain: syntax.Domain | None, place: str, takes_labels: bool = False) -> Frame:
        """The frame of a param or a bound.

        If no index has a name, a bare name stands for a whole array, since it cannot be a forgotten subscript.
        """
        nameless = domain is not None and not any(binding.name for binding in domain.bindings)
        return domains.declaration(domain, self.scope, Place(place, whole_arrays=nameless, takes_labels=takes_labels))

    def _param(self, statement: syntax.ParamStatement) -> Param:
        frame, name = self._data_frame(statement.domain, "a param", takes_labels=True), statement.name.name
        if name in self.params:
            values = overridden(statement, self.params[name], frame)
        else:
            values = expressions.data(statement.value, frame)
        return Param(
            frame.shape, values.astype(float) if holds_labels(values) and not is_text(values).any() else values
        )

    def _let(self, statement: syntax.LetStatement) -> Let | Param:
        frame = domains.declaration(statement.domain, self.scope, Place("a `let`", RANDOM | VARIABLE | RECOURSE))
        value = expressions.evaluate(statement.value, frame)
        mentions_random = bool(self.scope.randoms_met) or self.scope.mentions_random(statement.value)
        if not isinstance(value, Rows) and (holds_labels(value) or not mentions_random):
            return Param(frame.shape, value)
        rows = as_rows(value)
        self.scope.reserve(len(rows.row), statement.span)
        return Let(
            frame.shape, rows, self.scope.graph.content(rows), mentions_random, frozenset(self.scope.randoms_met)
        )

    def _variable(self, statement: syntax.VarStatement) -> Variable:
        frame, name = self._data_frame(statement.domain, "a bound"), statement.name.name
        lower, upper = (
            np.full(len(frame), default) if node is None else expressions.numbers(node, frame)
            for node, default in ((statement.lower, -np.inf), (statement.upper, np.inf))
        )
        if statement.binary:
            lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
        if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            row = int(empty.argmax())
            message = f"no value of `{name}` is at least {lower[row]:.15g} and at most {upper[row]:.15g}"
            raise frame.error(
                row, "empty-bounds", message, statement.span, "`>=` gives the lower bound, and `<=` the upper"
            )
        content = VARIABLE | RECOURSE * statement.recourse
        start = self.scope.graph.variables.extend(len(frame), content)
        self.variables.append(IndexedVariable(name, frame.shape.index, start, statement.span))
        self.variable_data.append((lower, upper, statement.integer or statement.binary, statement.recourse))
        return Variable(frame.shape, start, content)

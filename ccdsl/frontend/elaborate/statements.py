"""Elaborates the statements in order, and collects either the model or every independent error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.diagnostics import MAX_REPORTED, Diagnostic, InputError, Span, did_you_mean
from ccdsl.frontend.elaborate import (
    chances,
    constraints,
    decision_dependent,
    definitions,
    domains,
    expressions,
    options,
    recourse,
    warnings,
)
from ccdsl.frontend.elaborate.drafts import Draft, Finished
from ccdsl.frontend.elaborate.errors import AlreadyReported, clash
from ccdsl.frontend.elaborate.forward_uses import Declaration, Postponed
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, VARIABLE
from ccdsl.frontend.elaborate.probability_terms import probability_term
from ccdsl.frontend.elaborate.scope import Scope, Symbol, Variable
from ccdsl.frontend.elaborate.second_stage import with_second_stage
from ccdsl.frontend.elaborate.statistic_variables import with_statistic_variables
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


@collector_paused()
@np.errstate(all="ignore")  # every result is checked where it is made
def elaborate(
    tree: syntax.ModelFile, folder: Path, params: Mapping[str, Any] = MappingProxyType({}), keeps_means: bool = False
) -> Model:
    """The model of a syntax tree. Files are found from `folder`, and `params` replace the values of params."""
    builder = _ModelBuilder(Scope(Path(folder), probability_term), params, tree.statements)
    builder.scope.graph.keeps_means = keeps_means
    faults = list(_unknown_params(tree, params))
    if not tree.statements:
        faults.append(Diagnostic("empty-model", f"`{tree.source.name}` has no statements", hint="start with a `var`"))
    for position in range(len(tree.statements)):
        builder.reach(position)
        if len(faults) + len(builder.faults) >= MAX_REPORTED:
            break
    faults += sorted(builder.faults, key=builder.faults.__getitem__)
    # A faulty statement may hold an equation, without which the recourse variables would seem to be free.
    substituted = None if faults else builder.settle_recourse(faults)
    model = builder.model()
    if faults or substituted is None:
        raise InputError(*faults[:MAX_REPORTED])
    warnings.check_names(tree, model, substituted, builder.scope)
    model = with_second_stage(with_statistic_variables(model, builder.scope.graph))
    warnings.check_tails(model, builder.scope)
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

    def __init__(self, scope: Scope, params: Mapping[str, Any], statements: Sequence[syntax.Statement]) -> None:
        self.scope = scope
        self.params = params
        self.statements = statements
        self.postponed = Postponed(statements)
        for statement in reversed(statements):
            if isinstance(statement, Declaration):
                scope.declarations[statement.name.name] = statement.name.span
        self.faults: dict[Diagnostic, int] = {}  # each with the position of its statement
        self.variables: list[IndexedVariable] = []
        self.variable_data: list[tuple[Floats, Floats, bool, bool]] = []  # lower, upper, integer, recourse
        self.variable_frames: list[Frame] = []
        self.drafts: list[Draft] = []  # of the statements with recourse variables
        self.objective: Objective | None = None
        self.constraints: list[OrdinaryConstraint] = []
        self.second_stage: list[OrdinaryConstraint] = []
        self.determined: tuple[Ints, Rows] | None = None
        self.chances: list[ChanceConstraint] = []
        self.options: dict[str, Any] = {}
        self.claimed: dict[str, Span] = {}

    def model(self) -> Model:
        lengths = [len(variable.index) for variable in self.variables]
        lower, upper = (np.concatenate([np.zeros(0), *(fields[at] for fields in self.variable_data)]) for at in (0, 1))
        integer, is_recourse = (
            np.repeat(np.array([fields[at] for fields in self.variable_data], bool), lengths) for at in (2, 3)
        )
        return Model(
            Variables(tuple(self.variables), lower, upper, integer, is_recourse),
            self.scope.graph.randomness(),
            self.objective,
            tuple(sorted(self.constraints, key=lambda constraint: constraint.span.start)),
            tuple(sorted(self.chances, key=lambda constraint: constraint.span.start)),
            Options(**self.options),
            files=tuple(dict.fromkeys(file.path for file in self.scope.files.values())),
            second_stage=tuple(self.second_stage),
            determined=self.determined,
        )

    def reach(self, position: int) -> None:
        """Elaborate the next statement, unless it must wait for a later `let`, and those that waited for it."""
        statement = self.statements[position]
        with self._reporting([position]):
            self._claim(statement)
            if self.postponed.holds_up(position):
                self.postponed.add(position)
            else:
                self._add_or_postpone(position)
        for group in self.postponed.release(position):
            with self._reporting(group):
                self._add_postponed(group)

    @contextmanager
    def _reporting(self, positions: list[int]) -> Iterator[None]:
        """Keep the errors of some statements, whose names then count as faulty."""
        self.scope.randoms_met = set()
        try:
            yield
        except (InputError, AlreadyReported) as failure:
            for fault in failure.diagnostics if isinstance(failure, InputError) else ():
                self.faults.setdefault(fault, positions[0])
            for position in positions:
                if isinstance(statement := self.statements[position], Declaration):
                    self.scope.failed.add(statement.name.name)
                    self.scope.symbols.pop(statement.name.name, None)

    def _add_or_postpone(self, position: int) -> None:
        # A later `let` may share its name with a label or an index, so it is looked for only where they do not serve.
        stored, warned = self.scope.stored, len(self.scope.warnings)
        try:
            self._add(self.statements[position])
        except InputError:
            if self.postponed.awaits_broken(position):
                raise AlreadyReported from None
            if not self.postponed.looks_ahead(position):
                raise
            self.scope.stored = stored
            del self.scope.warnings[warned:]
            self.postponed.add(position)

    def _add_postponed(self, group: list[int]) -> None:
        if len(group) == 1 and group[0] not in self.postponed.needs(group[0]):
            with self.scope.hiding(self.postponed.hidden(group[0])):
                self._add(self.statements[group[0]])
            return
        members = [(self.statements[position], self.postponed.hidden(position)) for position in group]
        symbols = definitions.recurrence(members, self.params, self.scope)
        self.scope.symbols.update(symbols)
        self.scope.failed -= symbols.keys()

    def _add(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Broken():
                self.scope.failed |= statement.names - self.scope.symbols.keys()
                raise InputError(statement.fault)
            case syntax.ObjectiveStatement():
                self._keep(constraints.objective(statement, self.scope))
            case syntax.ConstraintStatement() if chances.is_plain(statement.body, self.scope):
                self._add(
                    syntax.ChanceStatement(statement.span, statement.name, statement.domain, statement.body, None)
                )
            case syntax.ConstraintStatement():
                self._keep(constraints.constraint(statement, self.scope))
            case syntax.ChanceStatement() if chances.has_probability_terms(statement, self.scope):
                self._add(syntax.ConstraintStatement(statement.span, statement.name, statement.domain, statement.body))
            case syntax.ChanceStatement():
                self._keep(chances.chance(statement, self.scope))
            case syntax.OptionStatement():
                self.options[statement.name.name] = options.option(statement, self.scope)
            case _:
                self.scope.symbols[statement.name.name] = self._symbol(statement)
                self.scope.failed.discard(statement.name.name)

    def _keep(self, draft: Draft) -> None:
        """A statement with recourse variables is finished last, as their equations may stand anywhere."""
        if draft.has_recourse() or (draft.kind == "constraint" and draft.frame.place.permits & RANDOM):
            self.drafts.append(draft)
        else:
            self._collect(draft.finish(draft.pieces))

    def _collect(self, part: Finished) -> None:
        match part:
            case Objective():
                self.objective = part
            case OrdinaryConstraint() if self.drafts and (self.scope.graph.content(part.rows) & RECOURSE).any():
                self.second_stage.append(part)
            case OrdinaryConstraint():
                self.constraints.append(part)
            case ChanceConstraint():
                self.chances.append(part)

    def settle_recourse(self, faults: list[Diagnostic]) -> Bools:
        """Finish the statements with recourse variables, adding to `faults`. Gives the variables that are gone."""
        variables = self.model().variables
        if not self.drafts:
            return np.zeros(len(variables), bool)
        drafts = sorted(self.drafts, key=lambda draft: draft.span.start)
        settled = recourse.settle(drafts, variables, self.variable_frames, self.scope.graph)
        faults += settled.faults
        self.determined = settled.determined
        for part in settled.parts:
            self._collect(part)
        return settled.substituted

    def _claim(self, statement: syntax.Statement) -> None:
        """Record that the model has what a statement gives, which it may have only once."""
        match statement:
            case syntax.Broken():
                return
            case syntax.ObjectiveStatement():
                thing, span = "an objective", statement.span
            case syntax.ConstraintStatement(name=name) | syntax.ChanceStatement(name=name):
                thing, span = f"a constraint called `{name.name}`", name.span
            case syntax.OptionStatement(name=name):
                thing, span = f"a value for the option `{name.name}`", name.span
            case _:
                thing, span = f"a declaration of `{statement.name.name}`", statement.name.span
        if thing in self.claimed:
            raise clash("already-declared", f"the model already has {thing}", span, self.claimed[thing])
        self.claimed[thing] = span

    def _symbol(self, statement: Declaration) -> Symbol:
        match statement:
            case syntax.SetStatement():
                return domains.declare_set(statement, self.scope)
            case syntax.ParamStatement():
                return definitions.param(statement, self.params, self.scope)
            case syntax.RandomStatement():
                return decision_dependent.declare(statement, self.scope, lambda: self.model().variables)
            case syntax.VarStatement():
                return self._variable(statement)
        return definitions.let(statement, self.scope)

    def _variable(self, statement: syntax.VarStatement) -> Variable:
        frame, name = definitions.data_frame(statement.domain, self.scope, "a bound"), statement.name.name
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
        self.scope.graph.has_recourse |= statement.recourse
        self.variable_frames.append(frame)
        self.variables.append(IndexedVariable(name, frame.shape.index, start, statement.span))
        self.variable_data.append((lower, upper, statement.integer or statement.binary, statement.recourse))
        return Variable(frame.shape, start, content)

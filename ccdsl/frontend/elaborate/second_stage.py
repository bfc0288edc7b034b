"""Finishes a model whose recourse variables are free to choose, and refuses a second stage that cannot be solved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.frontend.elaborate.existence import require_existence
from ccdsl.frontend.elaborate.simple_recourse import without_simple_recourse
from ccdsl.model import ABSENT, Model, Rows, Statistic
from ccdsl.model.observations import can_be_sampled
from ccdsl.model.statistics import statistic_flags, with_sides
from ccdsl.model.two_stage import Block, blocks_of
from ccdsl.model.two_stage.blocks import users_of_recourse
from ccdsl.model.two_stage.critical_outcomes import critical_outcomes

_FINITE = "give the random variables a `discrete` or `empirical` distribution"
_EQUATION = "if it follows from the outcome, an equation is missing, such as that of a starting value"


def with_second_stage(model: Model) -> Model:
    if not model.variables.recourse.any():
        return model
    model = replace(_with_objective_as_statistic(model), is_two_stage=True)
    if (simpler := without_simple_recourse(model)) is not model:
        require_existence(model := simpler)
    faults = [fault for block in blocks_of(model) if (fault := next(_faults(model, block), None))]
    if faults:
        raise InputError(*{(fault.code, fault.span): fault for fault in reversed(faults)}.values())
    return model if blocks_of(model) else replace(model, is_two_stage=False, determined=None)


def _with_objective_as_statistic(model: Model) -> Model:
    """`maximize P(...)` chooses the recourse for its event alone, which it may not if the model uses it elsewhere."""
    objective = model.objective
    if objective is None or (event := objective.event) is None:
        return model
    users = users_of_recourse(model)
    ids = event.rows.variables()
    if not any(np.isin(ids[model.variables.recourse[ids]], rows.variables()).any() for rows in users):
        return model
    number, name = len(model.variables), " ".join(event.span.text.split())
    variables = model.variables.extended(np.zeros(1), np.ones(1))
    # The event of `minimize P(...)` is held as its complement.
    terms = np.array([0.0, 1.0] if objective.sense == "maximize" else [1.0, -1.0])
    value = Rows.from_terms(1, np.zeros(2, int), np.full(2, ABSENT), np.array([ABSENT, number]), terms)
    return with_sides(
        replace(
            model,
            variables=replace(variables, statistic_names=(*variables.statistic_names, name)),
            objective=replace(objective, value=value, event=None),
            statistics=(
                *model.statistics,
                Statistic("probability", number, event.rows, name, event.span, -1, event=event),
            ),
        )
    )


def _faults(model: Model, block: Block) -> Iterator[Diagnostic]:
    name, randomness = model.variables.name(int(block.variables[0])), model.randomness
    size = "is not finite" if block.outcomes == np.inf else f"has too many outcomes ({block.outcomes:,.0f})"
    if block.chances and not block.is_listed:
        yield _shared(model, block, size)
    every = np.concatenate([block.randoms, *(one.argument.randoms() for one in block.statistics)])
    for source, _, _ in randomness.by_source(randomness.underlying(every)):
        if not can_be_sampled(randomness, source.ids):
            message = f"the recourse variable `{name}` is free to choose, which is not supported under the ambiguity "
            hint = "give it one distribution, or write the cost without recourse, with `max` and `min`"
            yield Diagnostic("unsupported-statistic", f"{message}set of `{source.name}`", block.span, hint)
    for row in np.flatnonzero(block.rows.have_variables(statistic_flags(model)))[:1]:
        message = "a constraint that must hold for every outcome cannot hold a statistic of the decisions"
        hint = "bound the statistic by an ordinary variable in another constraint, and use that variable here"
        yield Diagnostic("unsupported-statistic", message, block.origin[row][0].span, hint)
    for one in block.statistics:
        if one.kind == "cvar" and one.level and one.side != 1:
            message = f"`{one.name}` holds a recourse variable, so it can only be minimised or limited from above"
            yield Diagnostic("unsupported-statistic", message, one.span, "a gain is the loss `-gain`")
        if one.kind not in ("mean", "cvar") and not block.is_listed:
            message = f"`{one.name}` holds a recourse variable that is free to choose, and the distribution {size}"
            yield Diagnostic("unsupported-statistic", message, one.span, f"use `E` or `CVaR`, or {_FINITE}")
    if block.is_listed:
        return
    if block.cost is None:
        message = (
            f"the statistics of the recourse variable `{name}` ask for different decisions in the same outcome, "
            f"and the distribution {size}"
        )
        hint = f"put a price on the one quantity and add it to the other, or {_FINITE}"
        yield Diagnostic("unsupported-statistic", message, block.statistics[-1].span, hint)
    for source, _, entries in randomness.by_source(randomness.underlying(block.randoms)) if block.statistics else ():
        if source.distribution.is_fully_known and not np.isfinite(source.distribution.mean()[entries]).all():
            message = f"`{block.statistics[0].name}` may not exist, because `{source.name}` has no mean"
            yield Diagnostic(
                "unknown-mean", message, block.statistics[0].span, "limit the distribution with `truncated`"
            )
    for direction in critical_outcomes(model, block).directions:
        if direction.is_hopeless:
            constraint, row = block.origin[direction.row]
            random, way = randomness.name(direction.random), "high" if direction.sign > 0 else "low"
            message = (
                f"`{constraint.inequality_name(row)}` must hold for every outcome, but `{random}` has no limit, "
                f"and no recourse is left once it is {way} enough"
            )
            hint = (
                "limit the distribution with `truncated`, or add a recourse variable that takes up the shortfall "
                "at a cost"
            )
            yield Diagnostic("every-outcome", message, constraint.span, hint)


def _shared(model: Model, block: Block, size: str) -> Diagnostic:
    first, variables = block.chances[0], model.variables
    ids = np.intersect1d(first.rows.variables(), block.variables)
    others = [(f"`{one.entry_name(0)}`", one.rows) for one in block.chances[1:]]
    others += [(f"`{one.name}`", one.argument) for one in block.statistics]
    others += [(f"`{one.name}`", one.rows) for one in model.second_stage]
    shared = ((place, both[0]) for place, rows in others if len(both := np.intersect1d(ids, rows.variables())))
    place, variable = next(shared, ("another constraint", block.variables[0]))
    message = (
        f"the recourse variable `{variables.name(int(variable))}` is free to choose, and is in both "
        f"`{first.entry_name(0)}` and {place}; that needs a finite distribution, but this one {size}"
    )
    hint = f"{_EQUATION}; if it is a choice, give each event its own variable, or {_FINITE}"
    is_in_events_alone = not (len(block.rows) or block.statistics)
    return Diagnostic("shared-recourse" if is_in_events_alone else "recourse-outside-chance", message, first.span, hint)

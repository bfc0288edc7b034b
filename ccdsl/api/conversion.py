"""Converts the solving layer's arrays into the labelled, plain values of the public API."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ccdsl.api.frozen import FrozenDict
from ccdsl.api.result import Axis, Chance, Result, Scenario, Statistic
from ccdsl.api.summary import ChancePlan, Summary
from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Index, IndexedVariable, Model
from ccdsl.solving.outcome import ChanceOutcome, Outcome
from ccdsl.verify import StatisticFinding
from ccdsl.verify.findings import ScenarioTable


def result_of(model: Model, outcome: Outcome, seconds: float) -> Result:
    variables = [
        variable for variable in model.variables.statements if not model.variables.recourse[variable.ids].any()
    ]
    point = outcome.point
    values = {} if point is None else {variable.name: _values(model, variable, point) for variable in variables}
    duals = {
        constraint.name: nested_by_label(
            constraint.index, list(map(finite_or_none, outcome.duals[constraint.name].tolist()))
        )
        for constraint in model.constraints
        if constraint.name in outcome.duals
    }
    axes = {variable.name: tuple(map(Axis, variable.index.names, variable.index.sets)) for variable in variables}
    return replace(
        result_without_model(outcome, seconds),
        variables=FrozenDict(values),
        duals=FrozenDict(duals),
        warnings=model.warnings,
        sense=model.objective.sense if model.objective else None,
        objective_name=model.objective.name if model.objective else None,
        axes=FrozenDict(axes),
        _model=model,
        scenarios=scenarios_of(model, outcome.scenarios),
        _statistic_values=tuple(finite_or_none(None if point is None else point[s.variable]) for s in model.statistics),
    )


def result_without_model(outcome: Outcome, seconds: float) -> Result:
    """A result without variables or duals, which only the model can label."""
    return Result(
        status=outcome.status,
        message=outcome.message,
        objective=finite_or_none(outcome.objective),
        bound=finite_or_none(outcome.bound),
        bound_confidence=finite_or_none(outcome.bound_confidence),
        gap=finite_or_none(outcome.gap),
        variables=FrozenDict(),
        chance=tuple(map(chance_of, outcome.chances)),
        duals=FrozenDict(),
        notes=outcome.notes,
        solver=outcome.solver or None,
        seed=outcome.seed,
        seconds=round(seconds, 3),
        sense=None,
        objective_name=None,
        axes=FrozenDict(),
        interrupted=outcome.interrupted,
        stopped=outcome.stopped,
        objective_interval=finite_interval(outcome.objective_interval),
        statistics=tuple(map(statistic_of, outcome.statistics)),
        _is_estimate=outcome.is_estimate,
        _objective_checked_by=outcome.objective_checked_by,
    )


def statistic_of(finding: StatisticFinding) -> Statistic:
    figure = finding.figure
    value, interval = finite_or_none(figure.value), finite_interval((figure.low, figure.high))
    return Statistic(finding.name, finding.index, value, interval, figure.checked_by, finding.verdict, finding.note)


def finite_interval(ends: tuple[float, float] | None) -> tuple[float, float] | None:
    return (float(ends[0]) + 0.0, float(ends[1]) + 0.0) if ends and math.isfinite(ends[0] - ends[1]) else None


def summary_of(model: Model, chances: Sequence[ChanceOutcome]) -> Summary:
    return Summary(
        variables=model.variables.declared,
        integer_variables=int(model.variables.integer.sum()),
        random_numbers=sum(len(source.index) for source in model.randomness.sources),
        constraints=sum(len(constraint.index) for constraint in (*model.constraints, *model.second_stage)),
        chance=tuple(ChancePlan(c.name, c.index, c.level, c.risk, c.method, c.guarantee) for c in chances),
        warnings=model.warnings,
        files=tuple(map(str, model.files)),
    )


def finite_or_none(value: float | None) -> float | None:
    """The value as a plain float, or None if it is missing or not finite."""
    # Adding zero turns -0.0 into 0.0.
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def _values(model: Model, variable: IndexedVariable, point: Floats) -> Any:
    entries = zip(point[variable.ids].tolist(), model.variables.integer[variable.ids].tolist(), strict=True)
    return nested_by_label(
        variable.index, [round(value) if integer else finite_or_none(value) for value, integer in entries]
    )


def nested_by_label(index: Index, values: Sequence[Any]) -> Any:
    """One value for a scalar, or else read-only dictionaries nested by label."""
    if not index.sets:
        return values[0]
    root: dict[Any, Any] = {}
    for codes, value in zip(index.codes.tolist(), values, strict=True):
        level = root
        for labels, code in zip(index.sets, codes[:-1], strict=False):
            level = level.setdefault(labels[code], {})
        level[index.sets[-1][codes[-1]]] = value
    return _frozen(root, len(index.sets))


def _frozen(level: dict[Any, Any], depth: int) -> FrozenDict[Any, Any]:
    return FrozenDict(level if depth == 1 else {label: _frozen(inner, depth - 1) for label, inner in level.items()})


def chance_of(outcome: ChanceOutcome) -> Chance:
    finding = outcome.finding
    estimate = finding.estimate if finding else None
    risk = finite_or_none(estimate.failure) if estimate else None
    has_interval = estimate is not None and math.isfinite(estimate.most + estimate.least)
    return Chance(
        name=outcome.name,
        index=outcome.index,
        required=outcome.level,
        method=outcome.method,
        guarantee=outcome.guarantee,
        probability=None if risk is None else 1 - risk,
        interval=(1 - float(estimate.most), 1 - float(estimate.least)) if estimate and has_interval else None,
        checked_by=estimate.checked_by if estimate else None,
        verdict=finding.verdict if finding else None,
        allowed_risk=outcome.risk,
        risk=risk,
        note=finding.note if finding else "",
        summary=outcome.summary,
        price=finite_or_none(outcome.price),
        shares=tuple((name, float(allocated)) for name, allocated in outcome.shares if math.isfinite(allocated)),
    )


def scenarios_of(model: Model, table: ScenarioTable | None) -> tuple[Scenario, ...]:
    if table is None:
        return ()
    variables = [(one.name, one.index, one.ids) for one in model.variables.statements]
    sources = [(one.name, one.index, one.ids) for one in model.randomness.sources]
    outcomes = _labelled(sources, table.samples.ids, table.samples.values, np.zeros(len(table.samples.ids), bool))
    decisions = _labelled(variables, table.variables, table.values, model.variables.integer[table.variables])
    return tuple(map(Scenario, table.weights.tolist(), outcomes, decisions))


def _labelled(
    statements: Iterable[tuple[str, Index, Ints]], ids: Ints, values: Floats, whole: Bools
) -> list[FrozenDict[str, Any]]:
    """For each row of the values, those of each statement by name, nested by label."""
    rows: list[dict[str, Any]] = [{} for _ in values]
    column = {number: place for place, number in enumerate(ids.tolist())}
    for name, index, numbers in statements:
        entries = np.flatnonzero(np.isin(numbers, ids))
        places = [column[number] for number in numbers[entries].tolist()]
        shown = index.take(entries)
        for row, entry_values in zip(rows, values[:, places].tolist(), strict=True) if places else ():
            pairs = zip(entry_values, whole[places].tolist(), strict=True)
            row[name] = nested_by_label(
                shown, [round(value) if is_whole else finite_or_none(value) for value, is_whole in pairs]
            )
    return list(map(FrozenDict, rows))

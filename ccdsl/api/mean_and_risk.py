"""The mean and the risk measure that a model trades against each other, and their values along a sweep."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial

from ccdsl.api.conversion import finite_or_none
from ccdsl.api.plan_files import read_plan
from ccdsl.api.plan_point import point_of
from ccdsl.api.result import Result
from ccdsl.api.studies import Frontier
from ccdsl.diagnostics import InputError
from ccdsl.frontend.syntax import tree
from ccdsl.model import Model, Sense
from ccdsl.solving.audit import audit

_RISK_MEASURES = ("CVaR", "VaR", "quantile", "variance", "stdev")

ModelWith = Callable[[float, tree.ObjectiveStatement], Model]  # at a swept value, with another objective


def frontier_of(
    statements: Sequence[tree.Node], swept: str, solves: Sequence[tuple[float, Result | None]], model_with: ModelWith
) -> Frontier | None:
    """None unless the model has an objective, and a risk measure without an index."""
    objective = next((one for one in statements if isinstance(one, tree.ObjectiveStatement)), None)
    lets = {one.name.name: one.value for one in statements if isinstance(one, tree.LetStatement) and not one.domain}
    constraints = [one for one in statements if isinstance(one, tree.ConstraintStatement) and not one.domain]
    constraints.sort(key=lambda one: swept not in _names_in(one, lets))
    models = [result._model for _, result in solves if result and result._model]
    if objective is None or not models:
        return None
    risks = _calls([objective], _RISK_MEASURES, lets)
    if (risk := next(iter(risks or _calls(constraints, _RISK_MEASURES, lets)), None)) is None:
        return None
    senses: dict[str, Sense] = {
        one.name: "maximize" if one.side < 0 else "minimize" for model in models for one in model.statistics
    }

    def values(call: tree.Call, name: str, sense: Sense) -> tuple[float | None, ...]:
        probe = replace(objective, value=call, sense=senses.get(name, sense))
        return tuple(_value(result, name, partial(model_with, value, probe)) for value, result in solves)

    risk_values = values(risk, _text(risk), "minimize")
    if not risks:
        name = objective.name.name if objective.name else "objective"
        objectives = tuple(result.objective if result else None for _, result in solves)
        return Frontier(name, _text(risk), objectives, risk_values)
    means = _calls([objective], ("E",), lets) or _calls(constraints, ("E",), lets)[:1]
    if len(means) == 1:
        name, mean, sense = _text(means[0]), means[0], objective.sense
    else:
        mean = replace(risk, function=replace(risk.function, name="E"), arguments=risk.arguments[:1], named=())
        name, sense = f"E({_text(risk.arguments[0])})", senses.get(_text(risk), objective.sense)
    return Frontier(name, _text(risk), values(mean, name, sense), risk_values)


def _value(result: Result | None, name: str, with_it_as_objective: Callable[[], Model]) -> float | None:
    """The figure of the solve's check. That has none for a plain mean, or for a statistic whose weight is zero."""
    if result is None or result.objective is None or result._model is None:
        return None
    for statistic, value in zip(result._model.statistics, result._statistic_values, strict=True):
        if statistic.name == name:
            return value
    try:
        model = replace(with_it_as_objective(), chances=(), constraints=())
        point = point_of(model, read_plan(result, ()))
        return finite_or_none(audit(model, point, result.seed, result.seed).objective)
    except InputError:  # such as a mean that does not exist
        return None


def _text(node: tree.Node) -> str:
    return " ".join(node.span.text.split())


def _calls(roots: Sequence[tree.Node], functions: Sequence[str], lets: Mapping[str, tree.Node]) -> list[tree.Call]:
    """The outermost calls that no index binds, without repeats."""
    calls = (node for root in roots for node in _nodes(root, lets, set()) if isinstance(node, tree.Call))
    return list({_text(call): call for call in calls if call.function.name in functions}.values())


def _names_in(root: tree.Node, lets: Mapping[str, tree.Node]) -> set[str]:
    return {node.name for node in _nodes(root, lets, set()) if isinstance(node, tree.Name)}


def _nodes(node: object, lets: Mapping[str, tree.Node], followed: set[str]) -> Iterator[tree.Node]:
    """In the order of the text, through `let`, but not into a statistic or a generator."""
    if isinstance(node, tuple):
        yield from (inner for part in node for inner in _nodes(part, lets, followed))
    elif isinstance(node, tree.Node) and not isinstance(node, tree.Generator):
        yield node
        if isinstance(node, tree.Name) and node.name in lets and node.name not in followed:
            followed.add(node.name)
            yield from _nodes(lets[node.name], lets, followed)
        elif not (isinstance(node, tree.Call) and node.function.name in ("E", "P", *_RISK_MEASURES)):
            yield from _nodes(tuple(getattr(node, field.name) for field in fields(node)), lets, followed)

"""From a model or its results, to the scene that a picture shows."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any, NoReturn

import numpy as np

from ccdsl.algorithms.interface import Iterate, phases_of
from ccdsl.api.arguments import load_model, settings_from
from ccdsl.api.comparing import method_list
from ccdsl.api.conversion import result_of
from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.api.trials import limited
from ccdsl.arrays import Floats
from ccdsl.diagnostics import Diagnostic, InputError, SolverError
from ccdsl.model import Model
from ccdsl.model.observations import can_be_sampled
from ccdsl.model.wasserstein import require_radii
from ccdsl.output.pictures.canvas import Picture
from ccdsl.output.pictures.costs import cost_picture
from ccdsl.output.pictures.region import PlottedMethod, region_picture
from ccdsl.output.pictures.rows import slack_picture
from ccdsl.output.pictures.shares import allocation_picture
from ccdsl.output.pictures.studies import comparison_picture, frontier_picture
from ccdsl.output.report.figures import counted
from ccdsl.output.scenes.costs import NoDistribution, cost_scene, has_cost
from ccdsl.output.scenes.region import decisions, region
from ccdsl.output.scenes.rows import riskiest_inequalities
from ccdsl.output.scenes.statistic_grid import NoRegion
from ccdsl.program import join
from ccdsl.solving.registry import treatments_for, why_not_applicable
from ccdsl.solving.settings import Settings, preview_methods
from ccdsl.solving.solve import solve_model

Options = tuple[str | None, int | None, float | None, float | None]  # solver, seed, time limit and gap

_INSTEAD = "draw its inequalities instead (`--kind rows`)"
_COST_INSTEAD = "draw the distribution of its cost instead (`--kind cost`)"
_MOST_ROWS = 6
_BOUND_SECONDS = 0.0  # no picture of a model shows a bound
_USUAL_METHODS = ("nominal", "chernoff", "chebyshev")


def picture_of_solved(subject: Result | Comparison | Sweep, kind: str | None) -> Picture:
    if isinstance(subject, Result):
        return _of_result(subject, kind or ("cost" if _shows_cost(_model_of(subject)) else "rows"))
    if kind is None:
        return frontier_picture(subject) if isinstance(subject, Sweep) else comparison_picture(subject)
    if isinstance(subject, Sweep) or kind != "region":
        _refuse(f"`{kind}` is a picture of one result", "plot one of the results that this holds")
    results = {row.method: row.result for row in subject.rows if row.result and row.result.variables}
    if not results:
        _refuse("no method found a point to draw")
    return _region_around(results)


def picture_of_model(
    path_or_text: str | os.PathLike[str],
    kind: str | None,
    methods: Sequence[str] | None,
    params: Mapping[str, Any] | None,
    options: Options,
) -> Picture:
    written = [] if methods is None else method_list(methods)
    asked = {method: settings_from(method, *options) for method in written}
    model = load_model(path_or_text, params)
    usual = "cost" if _shows_cost(model) and len(asked) < 2 else "region" if len(decisions(model)) == 2 else "rows"
    picture = _of_model(model, kind or usual, asked, options)
    picture.warnings = model.warnings
    return picture


def _shows_cost(model: Model) -> bool:
    """Under an ambiguity set there is no distribution to draw, and a chance constraint may have a picture."""
    is_known = all(can_be_sampled(model.randomness, one.argument.randoms()) for one in model.statistics)
    return has_cost(model) and (is_known or not model.chances)


def _check_cost(model: Model) -> None:
    if not has_cost(model):
        message = "neither the objective nor a constraint holds a statistic whose distribution could be drawn"
        _refuse(message, "a probability has none, and the mean of a linear cost is worked out as the model is read")


def _of_model(model: Model, kind: str, asked: dict[str, Settings], options: Options) -> Picture:
    if kind == "region":
        _check_plane(model)
        require_radii(model, "a picture of the region")
        for settings in asked.values():
            preview_methods(model, settings)  # refuses a method that does not apply, before any is solved
        if not asked:
            usual = {method: settings_from(method, *options) for method in _USUAL_METHODS if model.chances}
            asked = {name: one for name, one in usual.items() if not why_not_applicable(one.problem_of(model))}
            asked = {"": settings_from(None, *options)} | asked
        return _region_of_methods(model, asked)
    if len(asked) > 1:
        hint = "give one method; `compare` draws several, and so does the region of a model with two variables"
        raise InputError(Diagnostic("bad-argument", f"`{kind}` is a picture of one method's answer", hint=hint))
    if kind == "shares" and not any(len(one.rows) > len(np.unique(one.owner)) for one in model.chances):
        _refuse("the model has no joint chance constraint, so there is no risk allocation", _INSTEAD)
    if kind == "cost":
        _check_cost(model)
    settings = next(iter(asked.values()), settings_from(None, *options))
    return _of_result(_solved(model, settings)[0], kind)


def _solved(model: Model, settings: Settings) -> tuple[Result, Iterate | None]:
    outcome = solve_model(model, replace(limited(settings, model, 0.0), bound_time=_BOUND_SECONDS))
    if outcome.interrupted:
        raise KeyboardInterrupt
    return result_of(model, outcome, 0.0), outcome.iterate


def _of_result(result: Result, kind: str) -> Picture:
    model = _model_of(result)
    if not result.variables and len(decisions(model)):
        message = f"there is no point to draw, because the status is {result.status}"
        raise InputError(Diagnostic("no-point", message, hint=result.message))
    if kind == "region":
        return _region_around({_methods_of(result): result})
    if kind == "cost":
        _check_cost(model)
        try:
            return cost_picture(cost_scene(model, _point_of(model, result), result.seed))
        except NoDistribution as cause:
            _refuse(f"the cost has no single distribution to draw: {cause}")
    if kind == "shares":
        if not (joint := [chance for chance in result.chance if len(chance.shares) > 1]):
            hint = "only a method that splits a joint constraint has a risk allocation; draw its inequalities instead"
            _refuse(f"`{_methods_of(result)}` did not allocate any risk among inequalities", hint)
        return allocation_picture(joint)
    checked = {(c.name, c.index): (c.risk, c.checked_by or "") for c in result.chance if c.risk is not None}
    scenes, count = riskiest_inequalities(model, _point_of(model, result), result.seed, checked, _MOST_ROWS)
    if not scenes:
        _refuse("the model has no random inequality to draw", _COST_INSTEAD * has_cost(model))
    return slack_picture(scenes, count)


def _region_around(results: Mapping[str, Result]) -> Picture:
    some = next(iter(results.values()))
    model = _model_of(some)
    _check_plane(model)
    entrants = [
        PlottedMethod(name, result, _point_of(model, result)[decisions(model)]) for name, result in results.items()
    ]
    return _region(model, entrants, Settings(seed=some.seed))


def _region_of_methods(model: Model, asked: Mapping[str, Settings]) -> Picture:
    """The method with no name is the model's own."""
    entrants: dict[str, PlottedMethod] = {}
    for name, settings in asked.items():
        if name not in entrants:
            entrant = _entrant(model, name, settings)
            entrants[entrant.method] = entrant
    return _region(model, list(entrants.values()), next(iter(asked.values())))


def _entrant(model: Model, name: str, settings: Settings) -> PlottedMethod:
    try:
        result, iterate = _solved(model, settings)
    except SolverError:
        return PlottedMethod(name or "auto", None, None)
    point = _point_of(model, result)[decisions(model)] if result.variables else None
    entrant = PlottedMethod(name or _methods_of(result), result, point)
    if model.objective and model.objective.event:
        return entrant  # its last program also holds the event to the level that was reached
    if model.statistics and not model.chances:
        return entrant  # no method approximates anything
    if iterate:
        return replace(
            entrant, program=iterate.program, local=any(part.guarantee.is_local for part in iterate.reformulations)
        )
    problem = settings.problem_of(model)  # an approximation that is unbounded still has an outline
    if phases_of(treatments := treatments_for(problem)):
        return entrant  # these are only where a search begins
    return replace(entrant, program=join(problem.base, [part.reformulation.program for part in treatments]))


def _region(model: Model, entrants: list[PlottedMethod], settings: Settings) -> Picture:
    answers = [entrant.point for entrant in entrants if entrant.point is not None]
    try:
        return region_picture(region(model, answers, [entrant.program for entrant in entrants], settings), entrants)
    except NoRegion as cause:
        _refuse(f"the region of this model is not drawn: {cause}", _COST_INSTEAD if has_cost(model) else _INSTEAD)


def _methods_of(result: Result) -> str:
    return ", ".join(dict.fromkeys(chance.method for chance in result.chance)) or "answer"


def _model_of(result: Result) -> Model:
    if result._model is None:
        _refuse("this result was not made by solving a model")
    return result._model


def _point_of(model: Model, result: Result) -> Floats:
    """Recourse variables have no value, and stand at 0."""
    point = np.zeros(len(model.variables))
    for variable in model.variables.statements:
        if variable.name in result.variables:
            labels = map(variable.index.labels, range(len(variable.index)))
            point[variable.ids] = [reduce(getitem, index, result[variable.name]) for index in labels]
    for statistic, value in zip(model.statistics, result._statistic_values, strict=False):
        point[statistic.variable] = np.nan if value is None else value
    return point


def _check_plane(model: Model) -> None:
    if (count := len(decisions(model))) != 2:
        message = f"a region is drawn in the plane of two variables, and this model has {counted(count, 'variable')}"
        _refuse(message, f"{_INSTEAD}, or turn the other variables into params")


def _refuse(message: str, hint: str = "") -> NoReturn:
    raise InputError(Diagnostic("nothing-to-draw", message, hint=hint))

"""From a model or what was found of it, to the scene that a picture shows."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any, NoReturn

import numpy as np

from ccdsl.algorithms.iterate import Attempt
from ccdsl.api.arguments import load_model, settings_from
from ccdsl.api.comparing import method_list
from ccdsl.api.conversion import result_of
from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.api.trials import limited
from ccdsl.arrays import Floats
from ccdsl.diagnostics import Diagnostic, InputError, SolverError
from ccdsl.model import Model
from ccdsl.model.wasserstein import require_radii
from ccdsl.output.pictures.canvas import Picture
from ccdsl.output.pictures.region import Entrant, region_picture
from ccdsl.output.pictures.rows import rows_picture
from ccdsl.output.pictures.shares import shares_picture
from ccdsl.output.pictures.studies import comparison_picture, frontier_picture
from ccdsl.output.report.figures import counted
from ccdsl.output.scenes.region import decisions, region
from ccdsl.output.scenes.rows import riskiest_rows
from ccdsl.program import join
from ccdsl.reformulations.problem import Problem
from ccdsl.solving import Settings, preview_methods, solve_model
from ccdsl.solving.comparing import why_not_applicable

Options = tuple[str | None, int | None, float | None, float | None]  # solver, seed, time limit and gap

_MOST_ROWS = 6
_BOUND_SECONDS = 0.0  # no picture of a model shows a bound
_USUAL_METHODS = ("nominal", "chernoff", "chebyshev")


def picture_of_found(found: Result | Comparison | Sweep, kind: str | None) -> Picture:
    if isinstance(found, Result):
        return _of_result(found, kind or "rows")
    if kind is None:
        return frontier_picture(found) if isinstance(found, Sweep) else comparison_picture(found)
    if isinstance(found, Sweep) or kind != "region":
        _refuse(f"`{kind}` is a picture of one result", "plot one of the results that this holds")
    results = {row.method: row.result for row in found.rows if row.result and row.result.variables}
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
    picture = _of_model(model, kind or ("region" if len(decisions(model)) == 2 else "rows"), asked, options)
    picture.warnings = model.warnings
    return picture


def _of_model(model: Model, kind: str, asked: dict[str, Settings], options: Options) -> Picture:
    if kind == "region":
        _check_plane(model)
        require_radii(model, "a picture of the region")
        for settings in asked.values():
            preview_methods(model, settings)  # refuses a method that does not apply, before any is solved
        if not asked:
            usual = {method: settings_from(method, *options) for method in _USUAL_METHODS if model.chances}
            asked = {name: own for name, own in usual.items() if not why_not_applicable(model, own)}
            asked = {"": settings_from(None, *options)} | asked
        return _region_of_methods(model, asked)
    if len(asked) > 1:
        hint = "give one method; `compare` draws several, and so does the region of a model with two variables"
        raise InputError(Diagnostic("bad-argument", f"`{kind}` is a picture of one method's answer", hint=hint))
    if kind == "shares" and not any(len(own.rows) > len(np.unique(own.owner)) for own in model.chances):
        _refuse("the model has no joint chance constraint, so there are no shares of risk", "draw its rows instead")
    settings = next(iter(asked.values()), settings_from(None, *options))
    return _of_result(_solved(model, settings)[0], kind)


def _solved(model: Model, settings: Settings) -> tuple[Result, Attempt | None]:
    outcome = solve_model(model, replace(limited(settings, model, 0.0), bound_time=_BOUND_SECONDS))
    if outcome.interrupted:
        raise KeyboardInterrupt
    return result_of(model, outcome, 0.0), outcome.attempt


def _of_result(result: Result, kind: str) -> Picture:
    model = _model_of(result)
    if not result.variables and len(model.variables):
        message = f"there is no point to draw, because the status is {result.status}"
        raise InputError(Diagnostic("no-point", message, hint=result.message))
    if kind == "region":
        return _region_around({_methods_of(result): result})
    if kind == "shares":
        if not (joint := [chance for chance in result.chance if len(chance.shares) > 1]):
            hint = (
                "only a method that treats the rows of a joint constraint one by one has shares; draw the rows instead"
            )
            _refuse(f"`{_methods_of(result)}` did not divide any risk among rows", hint)
        return shares_picture(joint)
    checked = {(c.name, c.index): (c.risk, c.checked_by or "") for c in result.chance if c.risk is not None}
    scenes, count = riskiest_rows(model, _point_of(model, result), result.seed, checked, _MOST_ROWS)
    if not scenes:
        _refuse("the model has no random row to draw")
    return rows_picture(scenes, count)


def _region_around(results: Mapping[str, Result]) -> Picture:
    some = next(iter(results.values()))
    model = _model_of(some)
    _check_plane(model)
    entrants = [Entrant(name, own, _point_of(model, own)[decisions(model)]) for name, own in results.items()]
    return _region(model, entrants, Settings(seed=some.seed))


def _region_of_methods(model: Model, asked: Mapping[str, Settings]) -> Picture:
    """The method with no name is the model's own."""
    entrants: dict[str, Entrant] = {}
    for name, settings in asked.items():
        if name not in entrants:
            entrant = _entrant(model, name, settings)
            entrants[entrant.method] = entrant
    return _region(model, list(entrants.values()), next(iter(asked.values())))


def _entrant(model: Model, name: str, settings: Settings) -> Entrant:
    try:
        result, attempt = _solved(model, settings)
    except SolverError:
        return Entrant(name or "auto", None, None)
    point = _point_of(model, result)[decisions(model)] if result.variables else None
    entrant = Entrant(name or _methods_of(result), result, point)
    if model.objective and model.objective.event:
        return entrant  # its last program also holds the event to the level that was reached
    if attempt:
        return replace(entrant, program=attempt.program, local=any(own.local for own in attempt.reformulations))
    problem = Problem.of(model, settings)  # an approximation that is unbounded still has an outline
    reformulations = problem.reformulations()
    if any(own.refinement or own.tuning or own.smoothed or own.sizes for own in reformulations):
        return entrant  # these are only where a search begins
    return replace(entrant, program=join(problem.base, [own.program for own in reformulations]))


def _region(model: Model, entrants: list[Entrant], settings: Settings) -> Picture:
    answers = [entrant.point for entrant in entrants if entrant.point is not None]
    return region_picture(region(model, answers, [entrant.program for entrant in entrants], settings), entrants)


def _methods_of(result: Result) -> str:
    return ", ".join(dict.fromkeys(chance.method for chance in result.chance)) or "answer"


def _model_of(result: Result) -> Model:
    if result._model is None:
        _refuse("this result was not made by solving a model")
    return result._model


def _point_of(model: Model, result: Result) -> Floats:
    """Recourse variables have no value, and stand at 0."""
    point = np.zeros(len(model.variables))
    for family in model.variables.families:
        if family.name in result.variables:
            labels = map(family.index.labels, range(len(family.index)))
            point[family.ids] = [reduce(getitem, own, result[family.name]) for own in labels]
    return point


def _check_plane(model: Model) -> None:
    if (count := len(decisions(model))) != 2:
        message = f"a region is drawn in the plane of two variables, and this model has {counted(count, 'variable')}"
        _refuse(message, "draw its rows instead, or turn the other variables into params")


def _refuse(message: str, hint: str = "") -> NoReturn:
    raise InputError(Diagnostic("nothing-to-draw", message, hint=hint))

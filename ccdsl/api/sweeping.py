"""`sweep`: solves one model at several values of a param."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from ccdsl.api.result import Progress
from ccdsl.api.studies import Sweep
from ccdsl.diagnostics import Diagnostic, InputError

if TYPE_CHECKING:
    from ccdsl.frontend.syntax.tree import Node, ObjectiveStatement
    from ccdsl.model import Model

_LEVEL = "level"
_BOUND_SECONDS = 2.0  # for proving each bound, unless the caller or the model sets a time limit


def sweep(
    path_or_text: str | os.PathLike[str],
    name: str,
    values: Iterable[float],
    method: str | None = None,
    params: Mapping[str, Any] | None = None,
    solver: str | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Sweep:
    """Solve a model at each of several values of a scalar param, and check every answer.

    Args:
        path_or_text: The path of a model file, or the text of a model.
        name: The param to vary. If the model has no param `level`, that name means the level of every chance
            constraint.
        values: The numbers to give it.
        method: The method for every chance constraint, as written after `using`. By default, as the model says.
        params: New values for the model's other params, by name, as in `solve`.
        solver: The solver. By default each problem gets one that suits it.
        seed: The seed of all random sampling. By default the model's `option seed`, or 0.
        time_limit: The seconds for each value. By default the model's `option time_limit`, or 20.
        gap: The relative optimality gap within which an answer counts as optimal.
        jobs: How many values are solved at once on this machine.
        scheduler: The address of a Dask cluster to solve them on, instead of `jobs`.
        on_progress: A function that is called with a `Progress` that names the value being waited for.

    Returns:
        The result at each value. Where the model is invalid or the solve fails, there is a reason instead.

    Raises:
        InputError: An argument is invalid, or at every value the model is invalid or the method does not apply.
    """
    from ccdsl.backends import prepare
    from ccdsl.workers import warm_up

    if scheduler is None:
        warm_up(prepare)
    from ccdsl.api.arguments import check_on_progress, settings_from, statements_of, workers_from
    from ccdsl.api.mean_and_risk import frontier_of
    from ccdsl.api.trials import INTERRUPTED, SolveAttempt, limited, reason_of, run_trials
    from ccdsl.solving.settings import preview_methods

    check_on_progress(on_progress)
    numbers, settings = _numbers(values), settings_from(method, solver, seed, time_limit, gap)
    statements = statements_of(path_or_text, params)
    model_at = _models(path_or_text, statements, name, params)
    models: dict[float, Model] = {}
    errors: dict[float, InputError] = {}
    for value in dict.fromkeys(numbers):
        try:
            models[value] = model_at(value, None)
        except InputError as error:
            errors[value] = error
    if not models:
        raise errors[numbers[0]]
    tasks = [(model, limited(settings, model, _BOUND_SECONDS)) for model in models.values()]
    with workers_from(jobs, scheduler) as workers:
        solved = run_trials(workers, tasks, [f"{name} = {value}" for value in models], on_progress)
    if not any(trial.applies for trial in solved):
        preview_methods(*tasks[0])  # raises the full error, which names the methods that do apply
    trials = dict(zip(models, solved, strict=True)) | {
        value: SolveAttempt(reason=reason_of(errors[value])) for value in errors
    }
    solves = [(value, trials[value].result) for value in numbers]
    return Sweep(
        name,
        numbers,
        tuple(result for _, result in solves),
        tuple(trials[value].reason for value in numbers),
        INTERRUPTED in solved,
        tuple(dict.fromkeys(warning for model in models.values() for warning in model.warnings)),
        None if INTERRUPTED in solved else frontier_of(statements, name, solves, model_at),
    )


def _numbers(values: Iterable[float]) -> tuple[float, ...]:
    given: list[Any] = list(values) if isinstance(values, Iterable) else []
    if not given or not all(
        isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value) for value in given
    ):
        raise InputError(Diagnostic("bad-argument", "`values` must be a list of numbers, such as [0.9, 0.95, 0.99]"))
    return tuple(int(value) if isinstance(value, Integral) else float(value) for value in given)


def _models(
    path_or_text: str | os.PathLike[str], statements: Sequence[Node], name: str, params: Mapping[str, Any] | None
) -> Callable[[float, ObjectiveStatement | None], Model]:
    """A function that builds the model at one value of the swept param, with its own objective or another."""
    from ccdsl.api.arguments import load_model
    from ccdsl.frontend.syntax.tree import ParamStatement

    if not isinstance(name, str):
        raise InputError(Diagnostic("bad-argument", '`name` must be the name of a param, such as "level"'))
    declared = {one.name.name: one for one in statements if isinstance(one, ParamStatement)}
    if name in (params or {}):
        raise InputError(Diagnostic("bad-argument", f"`{name}` cannot both be swept and be given one value"))
    if name in declared and declared[name].domain is not None:
        message = f"`{name}` has an index, and only a param that is one number can be swept"
        hint = f"declare `param factor = 1`, write `factor * {name}[...]` where it is used, and sweep `factor`"
        raise InputError(Diagnostic("bad-override", message, declared[name].name.span, hint))
    if name in declared:
        return lambda value, objective: load_model(path_or_text, {**(params or {}), name: value}, objective)
    model = load_model(path_or_text, params)
    if name != _LEVEL or not model.chances:
        raise _unknown_param(name, [param for param in declared if declared[param].domain is None], bool(model.chances))
    return lambda value, objective: _at_level(
        load_model(path_or_text, params, objective) if objective else model, value
    )


def _unknown_param(name: str, scalars: list[str], has_levels: bool) -> InputError:
    from ccdsl.diagnostics import did_you_mean

    known = list(dict.fromkeys([*scalars, *[_LEVEL] * has_levels]))
    offer = f"you can sweep {', '.join(known[:20])}; " if known else ""
    hint = (
        did_you_mean(name, known) or f"{offer}to sweep a number, declare `param {name} = ...` and use it in its place"
    )
    return InputError(Diagnostic("unknown-param", f"the model has no param `{name}` to sweep", hint=hint))


def _at_level(model: Model, level: float) -> Model:
    import numpy as np

    if not 0 < level <= 1:
        hint = f"for {level} percent, write {level}% or {level / 100:g}" if 1 < level <= 100 else ""
        raise InputError(Diagnostic("bad-argument", f"a level must be above 0 and at most 1, not {level}", hint=hint))
    risk = float(1 - Decimal(repr(level)))
    chances = (
        replace(constraint, level=np.full(len(constraint), float(level)), risk=np.full(len(constraint), risk))
        for constraint in model.chances
    )
    return replace(model, chances=tuple(chances))

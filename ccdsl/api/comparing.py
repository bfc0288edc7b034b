"""`compare`: solves one model by several methods."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ccdsl.api.result import Progress, Result
from ccdsl.api.studies import OBJECTIVE_TOLERANCE, Comparison, ComparisonRow, cost_of, is_checked
from ccdsl.diagnostics import Diagnostic, InputError

_BOUND_SECONDS = 10.0  # for proving a bound, unless the caller or the model sets a time limit


def compare(
    path_or_text: str | os.PathLike[str],
    methods: Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    solver: str | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Comparison:
    """Solve a model by several methods, and check every answer.

    A method that does not apply, fails or runs out of time has a row that says so. A model with statistics or a
    second stage is also measured against its plan for the mean, and against knowing the outcome in advance.

    Args:
        path_or_text: The path of a model file, or the text of a model.
        methods: The methods, each as written after `using`. By default, all of them.
        params: New values for the model's params, by name, as in `solve`.
        solver: The solver for every method. By default each problem gets one that suits it.
        seed: The seed of all random sampling. By default the model's `option seed`, or 0.
        time_limit: The seconds for each method. By default the model's `option time_limit`, or 20.
        gap: The relative optimality gap within which an answer counts as optimal.
        jobs: How many methods run at once on this machine.
        scheduler: The address of a Dask cluster to run them on, instead of `jobs`.
        on_progress: A function that is called with a `Progress` that names the method being waited for.

    Returns:
        A row for each method, in the order given.

    Raises:
        InputError: The model, its data or an argument is invalid, or there is no chance constraint and no statistic.
    """
    from ccdsl.backends import prepare
    from ccdsl.workers import warm_up

    if scheduler is None:
        warm_up(prepare)
    from ccdsl.api.arguments import check_on_progress, load_model, settings_from, workers_from
    from ccdsl.api.trials import INTERRUPTED, limited, run_trials

    check_on_progress(on_progress)
    written = method_list(methods)
    asked = [settings_from(method, solver, seed, time_limit, gap) for method in written]
    model = load_model(path_or_text, params)
    has_mean_plan = bool(model.statistics or model.is_two_stage) and bool(model.variables.declared)
    if not any(map(len, model.chances)):
        if not has_mean_plan:
            message = "the model has no chance constraint to compare methods on"
            raise InputError(Diagnostic("nothing-to-compare", message, hint="solve it instead"))
        written, asked = ["auto"], [settings_from("auto", solver, seed, time_limit, gap)]
    # A bound is about the model, whatever the method, so one solve proves it for all.
    names = [settings.method and settings.method.name for settings in asked]
    prover = names.index("auto") if "auto" in names else 0
    capped = [limited(settings, model, _BOUND_SECONDS) for settings in asked]
    tasks = [
        (model, settings if place == prover else replace(settings, bound_time=0))
        for place, settings in enumerate(capped)
    ]
    with workers_from(jobs, scheduler) as workers:
        trials = run_trials(workers, tasks, written, on_progress)
    results = [trial.result for trial in trials if trial.result]
    best = min(map(cost_of, filter(is_checked, results)), default=None)
    # A probability that is maximised is itself an estimate, which no other solve's bound can make optimal.
    has_common_bound = model.objective is not None and model.objective.event is None
    tolerance = next(given for given in (gap, model.options.gap, OBJECTIVE_TOLERANCE) if given is not None)
    rows = []
    for method, trial in zip(written, trials, strict=True):
        result = trial.result
        if result and best is not None and has_common_bound:
            result = _with_best_bound(result, results, best, tolerance)
        loss = _loss(result, best) if result else None
        rows.append(ComparisonRow(method, trial.applies, result, trial.reason, loss, trial.size, trial.seconds))
    comparison = Comparison(tuple(rows), INTERRUPTED in trials, model.warnings)
    if comparison.interrupted or not has_mean_plan:
        return comparison
    from ccdsl.api.valuing import stochastic_value

    with_means, winner = partial(load_model, path_or_text, params, keeps_means=True), comparison.best
    try:
        with workers_from(jobs, scheduler) as workers:
            value = stochastic_value(
                model, with_means, winner.result if winner else None, replace(capped[0], workers=workers)
            )
    except KeyboardInterrupt:
        return replace(comparison, interrupted=True)
    return replace(comparison, stochastic_value=value)


def method_list(methods: Sequence[str] | None) -> list[str]:
    """The methods to compare, each once: those given, or by default all."""
    from ccdsl.solving.registry import methods_to_compare

    if methods is None:
        return methods_to_compare()
    if not (isinstance(methods, list | tuple) and methods and all(isinstance(method, str) for method in methods)):
        raise InputError(Diagnostic("bad-argument", '`methods` must be a list of methods, such as ["exact", "cvar"]'))
    return list(dict.fromkeys(method.strip() for method in methods))


def _loss(result: Result, best: float | None) -> float | None:
    """How much worse a checked objective is than the best one, relative to the best."""
    if best is None or result.objective is None or not is_checked(result):
        return None
    excess = cost_of(result) - best
    return 0.0 if not excess else excess / abs(best) if best else None


def _with_best_bound(result: Result, results: Sequence[Result], best: float, tolerance: float) -> Result:
    """The result with the tightest bound that any method found, ignoring bounds that a checked point contradicts."""
    from ccdsl.solving.incumbent import relative_gap

    if result.status != "feasible" or result.objective is None:
        return result
    sign, cost = -1 if result.sense == "maximize" else 1, cost_of(result)
    bounds = [
        (sign * other.bound, other.bound_confidence)
        for other in results
        if other.bound is not None and sign * other.bound <= best + OBJECTIVE_TOLERANCE * abs(best)
    ]
    proved = [bound for bound, confidence in bounds if confidence == 1 and cost - bound <= tolerance * abs(cost)]
    proved = [] if result._is_estimate else proved
    if not bounds:
        return replace(result, bound=None, bound_confidence=None, gap=None)
    bound, confidence = (max(proved), 1.0) if proved else max(bounds)
    bound = min(bound, cost)
    shared = replace(result, bound=sign * bound + 0.0, bound_confidence=confidence, gap=relative_gap(cost, bound))
    if not proved:
        return shared
    is_unchecked = any(chance.risk is None for chance in result.chance)
    message = "The answer rests on a guarantee alone, without a check." * is_unchecked
    return replace(shared, status="optimal", message=message)

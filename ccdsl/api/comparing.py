"""One model under several methods."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ccdsl.api.result import Progress, Result
from ccdsl.api.studies import SAME, Comparison, ComparisonRow, cost_of, is_checked
from ccdsl.diagnostics import Diagnostic, InputError

_BOUND_SECONDS = 10.0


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
    """Solve a model by each of the methods (by default, all), and check every answer.

    `time_limit` is for each method. One that does not apply, fails or runs out of time has a row that says so.
    `jobs` is how many run at once on this machine, and `scheduler` the address of a Dask cluster to use instead.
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
    if not any(map(len, model.chances)):
        message = "the model has no chance constraint to compare methods on"
        raise InputError(Diagnostic("nothing-to-compare", message, hint="solve it instead"))
    # A bound is about the model, whatever the method, so one solve proves it for all.
    names = [settings.method and settings.method.name for settings in asked]
    prover = names.index("auto") if "auto" in names else 0
    each = [limited(settings, model, _BOUND_SECONDS) for settings in asked]
    tasks = [(model, own if place == prover else replace(own, bound_time=0)) for place, own in enumerate(each)]
    with workers_from(jobs, scheduler) as workers:
        trials = run_trials(workers, tasks, written, on_progress)
    results = [trial.result for trial in trials if trial.result]
    best = min(map(cost_of, filter(is_checked, results)), default=None)
    # A probability that is maximised is itself an estimate, which no other solve's bound can make optimal.
    shares_bound = model.objective is not None and model.objective.event is None
    tolerance = next(own for own in (gap, model.options.gap, SAME) if own is not None)
    rows = []
    for method, trial in zip(written, trials, strict=True):
        result = trial.result
        if result and best is not None and shares_bound:
            result = _with_best_bound(result, results, best, tolerance)
        loss = _loss(result, best) if result else None
        rows.append(ComparisonRow(method, trial.applies, result, trial.reason, loss, trial.size, trial.seconds))
    return Comparison(tuple(rows), INTERRUPTED in trials, model.warnings)


def method_list(methods: Sequence[str] | None) -> list[str]:
    from ccdsl.solving.comparing import methods_to_compare

    if methods is None:
        return methods_to_compare()
    if not (isinstance(methods, list | tuple) and methods and all(isinstance(method, str) for method in methods)):
        raise InputError(Diagnostic("bad-argument", '`methods` must be a list of methods, such as ["exact", "cvar"]'))
    return list(dict.fromkeys(method.strip() for method in methods))


def _loss(result: Result, best: float | None) -> float | None:
    if best is None or result.objective is None or not is_checked(result):
        return None
    excess = cost_of(result) - best
    return 0.0 if not excess else excess / abs(best) if best else None


def _with_best_bound(result: Result, results: Sequence[Result], best: float, tolerance: float) -> Result:
    """With the tightest bound that any of the solves found, unless a checked point contradicts it."""
    from ccdsl.solving.session import relative_gap

    if result.status != "feasible" or result.objective is None:
        return result
    sign, cost = -1 if result.sense == "maximize" else 1, cost_of(result)
    bounds = [
        (sign * other.bound, other.bound_confidence)
        for other in results
        if other.bound is not None and sign * other.bound <= best + SAME * abs(best)
    ]
    proved = [bound for bound, confidence in bounds if confidence == 1 and cost - bound <= tolerance * abs(cost)]
    if not bounds:
        return replace(result, bound=None, bound_confidence=None, gap=None)
    bound, confidence = (max(proved), 1.0) if proved else max(bounds)
    bound = min(bound, cost)
    shared = replace(result, bound=sign * bound + 0.0, bound_confidence=confidence, gap=relative_gap(cost, bound))
    if not proved:
        return shared
    is_unchecked = any(chance.risk is None for chance in result.chance)
    message = "The answer rests on a guarantee alone, without a check." * is_unchecked
    return replace(shared, status="optimal", message=message, stopped=None)

"""Solving and checking a model."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ccdsl.api.result import Progress, Result
from ccdsl.api.summary import Summary
from ccdsl.budget import Budget
from ccdsl.watchdog import OutOfTime


def solve(
    path_or_text: str | os.PathLike[str],
    method: str | None = None,
    params: Mapping[str, Any] | None = None,
    solver: str | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Solve a model, and check the answer against the model as written.

    `method` is what may follow `using`, and `params` replaces the values of params. An argument left at None is
    taken from the model's `option`, or else is the default. Bad input raises `InputError`, and a solver's failure
    `SolverError`. A model without an answer raises nothing: read `status`. `jobs` is how many cores, and
    `scheduler` which Dask cluster, may share the replications of a statistical bound and very large checks.
    """
    budget = Budget.start()
    from ccdsl.backends import prepare

    prepare()  # the solvers load in their own process while this one compiles the model
    from ccdsl.api.arguments import check_on_progress, load_model, settings_from, workers_from
    from ccdsl.api.conversion import result_of, result_without_model
    from ccdsl.solving import solve_model
    from ccdsl.solving.conclusion import unstarted

    check_on_progress(on_progress)
    settings = settings_from(method, solver, seed, time_limit, gap)
    try:
        model = budget.limited_to(settings.time_limit).enforce(lambda: load_model(path_or_text, params))
    except OutOfTime:
        return result_without_model(unstarted(budget, settings.seed or 0), budget.elapsed)
    relay = None if on_progress is None else lambda progress: on_progress(Progress(**vars(progress)))
    with workers_from(jobs, scheduler) as workers:
        outcome = solve_model(model, replace(settings, workers=workers), relay, budget)
    return result_of(model, outcome, budget.elapsed)


def check(
    path_or_text: str | os.PathLike[str], method: str | None = None, params: Mapping[str, Any] | None = None
) -> Summary:
    """Read a model and its data, and choose its methods, without solving. Bad input raises `InputError`."""
    from ccdsl.api.arguments import load_model, settings_from
    from ccdsl.api.conversion import summary_of
    from ccdsl.solving import preview_methods

    settings = settings_from(method)
    model = load_model(path_or_text, params)
    return summary_of(model, preview_methods(model, settings))

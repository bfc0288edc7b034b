"""Solving and checking a model."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ccdsl.api.result import Progress, Result
from ccdsl.api.summary import StatisticPlan, Summary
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

    An argument left at None is taken from the model's `using` or `option`, or else has the default named below.

    Args:
        path_or_text: The path of a model file, or the text of a model. Text reads its data from the current folder.
        method: The method for every chance constraint, as written after `using`, such as "scenario(samples = 500)". By
            default "auto".
        params: New values for the model's params, by name: numbers, lists or arrays in set order, dictionaries or
            pandas objects by label, or text as after `--set`.
        solver: "clarabel", "highs", "scip", or another that cvxpy has installed. By default, one that suits the
            problem.
        seed: The seed of all random sampling. By default 0.
        time_limit: The seconds after which the best answer so far is returned. By default 120.
        gap: The relative optimality gap within which an answer counts as optimal. By default 0.001 for a nonconvex
            problem, and else 1e-6.
        on_progress: A function that is called with a `Progress` as the solve advances.
        jobs: How many cores may share a search, a second stage, a statistical bound and very large checks.
        scheduler: The address of a Dask cluster to use for them, instead of `jobs`.

    Returns:
        The result. A model without a checked answer raises nothing, so read `status` before using the point.

    Raises:
        InputError: The model, its data or an argument is invalid, or the method does not apply.
        SolverError: A solver crashed, hung or gave up, and left no answer.
    """
    budget = Budget.start()
    from ccdsl.backends import prepare

    prepare()  # the solvers load in their own process while this one compiles the model
    from ccdsl.api.arguments import check_on_progress, load_model, settings_from, workers_from
    from ccdsl.api.conversion import result_of, result_without_model
    from ccdsl.solving.conclusion import unstarted
    from ccdsl.solving.solve import solve_model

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
    """Read a model and its data, and choose its methods, without solving.

    Args:
        path_or_text: The path of a model file, or the text of a model.
        method: The method for every chance constraint, as written after `using`. By default, as the model says.
        params: New values for the model's params, by name, as in `solve`.

    Returns:
        The size of the model, and the method that each chance constraint and statistic would start with.

    Raises:
        InputError: The model, its data or an argument is invalid, or the method does not apply.
    """
    from ccdsl.api.arguments import load_model, settings_from
    from ccdsl.api.conversion import summary_of
    from ccdsl.solving.settings import preview_methods
    from ccdsl.solving.statistic_plans import planned_statistics

    settings = settings_from(method)
    model = load_model(path_or_text, params)
    chances = preview_methods(model, settings)
    statistics = (
        StatisticPlan(plan.statistic.name, plan.written, plan.form.method, plan.guarantee, plan.form.samples)
        for plan in (planned_statistics(settings.problem_of(model)) if model.statistics else ())
    )
    return replace(summary_of(model, chances), statistics=tuple(statistics))

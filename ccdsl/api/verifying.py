"""Checking a plan that the caller already has."""

import os
from collections.abc import Mapping
from typing import Any

from ccdsl.api.result import Result
from ccdsl.api.verification import Breach, Verification


def verify_plan(
    path_or_text: str | os.PathLike[str],
    plan: str | os.PathLike[str] | Mapping[str, Any] | Result,
    params: Mapping[str, Any] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Verification:
    """Check a plan against the model as written, without relying on the guarantee of the method that found it.

    Args:
        path_or_text: The path of a model file, or the text of a model.
        plan: A `Result`, the path of a JSON, CSV or xlsx file, or the values of the variables by name and label.
        params: New values for the model's params, as in `solve`, to test the plan under other data.
        seed: The seed of the check's Monte Carlo samples. By default the model's `option seed`, or 0.
        jobs: How many cores may share a very large Monte Carlo check.
        scheduler: The address of a Dask cluster to use for it, instead of `jobs`.

    Returns:
        The findings. A plan that violates the model raises nothing, so read `verdict`.

    Raises:
        InputError: The model or an argument is invalid, or the plan has a missing, unknown or non-numeric value.
    """
    from ccdsl.api.arguments import load_model, settings_from, workers_from
    from ccdsl.api.conversion import chance_of, finite_interval, finite_or_none, statistic_of
    from ccdsl.api.plan_files import read_plan
    from ccdsl.api.plan_point import point_of
    from ccdsl.model.wasserstein import require_radii
    from ccdsl.solving.audit import audit

    seed = settings_from(None, seed=seed).seed
    model = load_model(path_or_text, params)
    require_radii(model, "checking a plan")
    seed = (model.options.seed or 0) if seed is None else seed
    given = read_plan(plan, {variable.name for variable in model.variables.statements})
    point = point_of(model, given)
    with workers_from(jobs, scheduler) as workers:
        findings = audit(model, point, seed, given.seed, workers)
    return Verification(
        verdict=findings.verdict,
        objective=finite_or_none(findings.objective),
        broken=tuple(Breach(breach.name, finite_or_none(breach.amount)) for breach in findings.breaches),
        chance=tuple(map(chance_of, findings.chances)),
        notes=tuple(findings.notes),
        seed=seed,
        sense=model.objective.sense if model.objective else None,
        objective_name=model.objective.name if model.objective else None,
        warnings=(*model.warnings, *given.warnings),
        objective_interval=finite_interval(findings.objective_interval),
        statistics=tuple(map(statistic_of, findings.statistics)),
    )

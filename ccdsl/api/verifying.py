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
    """Check a plan against the model as written, with no guarantee carried over from whatever found it.

    `plan` is a `Result`, the path of a result file or of a JSON file of variables, or values by name and label.
    `params` replaces the values of params, to ask what the plan is worth under other data. A plan with a missing,
    unknown or non-numeric value raises `InputError`; one that fails raises nothing: read `verdict`.
    `jobs` and `scheduler` say where a check on very many draws may run, as in `solve`.
    """
    from ccdsl.api.arguments import load_model, settings_from, workers_from
    from ccdsl.api.conversion import chance_of, known
    from ccdsl.api.plan_files import read_plan
    from ccdsl.api.plan_point import point_of
    from ccdsl.model.wasserstein import require_radii
    from ccdsl.solving.audit import audit

    seed = settings_from(None, seed=seed).seed
    model = load_model(path_or_text, params)
    require_radii(model, "checking a plan")
    seed = (model.options.seed or 0) if seed is None else seed
    given = read_plan(plan, {family.name for family in model.variables.families})
    point = point_of(model, given)
    with workers_from(jobs, scheduler) as workers:
        found = audit(model, point, seed, given.seed, workers)
    return Verification(
        verdict=found.verdict,
        objective=known(found.objective),
        broken=tuple(Breach(breach.name, known(breach.amount)) for breach in found.breaches),
        chance=tuple(map(chance_of, found.chances)),
        notes=tuple(found.notes),
        seed=seed,
        sense=model.objective.sense if model.objective else None,
        objective_name=model.objective.name if model.objective else None,
        warnings=(*model.warnings, *given.warnings),
    )

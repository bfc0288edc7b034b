"""What it is worth to plan for the whole distribution, and to know the outcome (Birge and Louveaux, 2011)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ccdsl import verify
from ccdsl.budget import Budget
from ccdsl.diagnostics import InputError, SolverError
from ccdsl.model import Model
from ccdsl.model.observations import split_held_out
from ccdsl.model.statistics import statistic_flags
from ccdsl.model.two_stage.foresight import at_the_mean, with_foresight
from ccdsl.reformulations.problem import DEFAULT_CONFIDENCE
from ccdsl.solving.audit import Audit, audit
from ccdsl.solving.outcome import Outcome
from ccdsl.solving.recourse_policy import RecoursePolicy
from ccdsl.solving.settings import Settings
from ccdsl.solving.solve import solve_model
from ccdsl.solving.task_runner import TaskRunner
from ccdsl.solving.wording import listed


@dataclass(frozen=True, eq=False)
class MeanPlan:
    """The answer with each random variable at its mean, and how it fares under the real distribution."""

    outcome: Outcome | None = None
    result: verify.Figure | None = None
    is_feasible: bool = False
    remark: str = ""


def mean_plan(model: Model, settings: Settings) -> MeanPlan:
    seed = settings.with_options_of(model).seed or 0
    if (certain := at_the_mean(split_held_out(model, seed)[0])) is None:
        return MeanPlan(remark="There is no plan for the mean, because a random variable has none.")
    try:
        outcome = solve_model(certain, replace(settings, method=None))
    except (InputError, SolverError):
        return MeanPlan(remark="The model could not be solved with each random variable at its mean.")
    if outcome.point is None or outcome.status not in ("optimal", "feasible"):
        return MeanPlan(remark=f"With each random variable at its mean, the status of the model is {outcome.status}.")
    found = audit(model, outcome.point, seed, seed, settings.workers)
    result = None
    if found.objective is not None and math.isfinite(found.objective):
        result = verify.Figure(found.objective, *found.objective_interval or (found.objective, found.objective), "")
    return MeanPlan(outcome, result, found.verdict == "met", _shortfall(found))


def _shortfall(found: Audit) -> str:
    if lacking := [one for one in found.statistics if math.isnan(one.figure.value) and "recourse" in one.note]:
        return f"The plan for the mean fails `{lacking[0].label}`: {lacking[0].note}."
    names = [one.name for one in found.statistics if one.verdict == found.verdict]
    names += [one.name for one in found.chances if one.finding and one.finding.verdict == found.verdict]
    shown, verb = (
        listed(f"`{name}`" for name in dict.fromkeys(names)),
        "violates" if found.verdict == "violated" else "may violate",
    )
    return "" if found.verdict == "met" else f"The plan for the mean {verb} {shown or 'the model'}."


def wait_and_see(model: Model, settings: Settings) -> tuple[verify.Figure | None, str]:
    """The mean of the best objective with the outcome known, and a remark. `model` must have kept its means."""
    settings = settings.with_options_of(model)
    if (foreseeing := with_foresight(model)) is None:
        return None, "The value of perfect information is worked out only for a sum of means under one distribution."
    foreseeing = split_held_out(foreseeing, settings.seed or 0)[1]
    point, budget = np.zeros(len(foreseeing.variables)), Budget.start().limited_to(settings.time_limit)
    policy = RecoursePolicy(foreseeing, point, TaskRunner(settings.workers, budget), budget)
    rng, confidence = np.random.default_rng(settings.seed or 0), model.options.confidence or DEFAULT_CONFIDENCE
    check = verify.check_statistics(foreseeing, point, rng, confidence, budget, policy=policy)
    if check.objective is None or not math.isfinite(check.objective.value):
        return None, "With the outcome known in advance, no best plan was found for some outcomes."
    limits = any(not one.is_implied for one in model.chances) or any(
        one.rows.have_variables(statistic_flags(model)).any() for one in model.constraints
    )
    remark = "With the outcome known, each chance constraint and each limit on a mean is required of that outcome."
    return check.objective, remark * limits

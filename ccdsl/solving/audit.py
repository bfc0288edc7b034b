"""The check of a point that no solve produced, so that no method's guarantee speaks for it."""

import zlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.observations import split_held_out
from ccdsl.model.statistics import holds_statistics, statistic_flags
from ccdsl.reformulations.check_margin import check_samples
from ccdsl.reformulations.problem import DEFAULT_CONFIDENCE
from ccdsl.solving.outcome import ChanceOutcome
from ccdsl.solving.recourse_policy import policy_for_plan
from ccdsl.solving.task_runner import TaskRunner
from ccdsl.solving.wording import caveats, probability_note
from ccdsl.workers import HERE, Workers

_NOISE = 1e-10  # of the largest value in a `var` statement
_MOST_DIGITS = 7  # as the report prints
_NEAR_MISS = 2  # times the risk allowed


@dataclass(frozen=True, eq=False)
class Audit:
    verdict: verify.Verdict
    objective: float | None
    breaches: list[verify.Violation]
    chances: list[ChanceOutcome]
    notes: list[str]
    statistics: tuple[verify.StatisticFinding, ...] = ()
    objective_interval: tuple[float, float] | None = None


def audit(model: Model, given: Floats, seed: int, found_with: int | None, workers: Workers = HERE) -> Audit:
    """`found_with` is the seed of the solve that gave the point, which decided the observations that it saw."""
    split_seed = seed if found_with is None else found_with
    held_out, point, notes = split_held_out(model, split_seed)[1], _without_noise(model, given), caveats(model)
    if moved := int((point != given).sum()):
        notes.append(f"Values that were a solver's noise outside a bound were moved onto it: {moved:,}.")
    if held_out is not model:
        notes.append(
            f"Of `samples`, only the observations that seed {split_seed} holds out are used. "
            "The check is valid only if they had no part in choosing the plan."
        )
    claims = sum(map(len, model.chances)) + bool(model.statistics)
    confidence = 1 - (1 - (model.options.confidence or DEFAULT_CONFIDENCE)) / max(1, claims)
    check = _check_statistics(held_out, point, seed, confidence, workers)
    point, notes = check.point, [*notes, *check.notes]

    def estimates(constraint: ChanceConstraint) -> list[verify.Estimate]:
        rng = np.random.default_rng([seed, zlib.crc32(f"audit of {constraint.name}".encode())])
        samples = check_samples(held_out, constraint)
        at = partial(
            verify.estimate, held_out, constraint, rng=rng, confidence=confidence, samples=samples, workers=workers
        )
        return check.chances.get(constraint.name) or verify.estimates_within(model, constraint, point, check.loose, at)

    chances = [
        ChanceOutcome(constraint.name, constraint.index.labels(entry), level, risk, "none", "none", finding)
        for constraint in model.chances
        for entry, estimate in enumerate(estimates(constraint))
        for level, risk in [(float(constraint.level[entry]), float(constraint.risk[entry]))]
        for finding in [verify.judge(estimate, risk, "none")]
    ]
    breaches, objective, value, interval = _breaches(model, check), model.objective, None, None
    verdicts = {chance.finding.verdict for chance in chances if chance.finding} | {
        one.verdict for one in check.findings
    }
    if objective and objective.event:
        [estimate] = estimates(objective.event)
        maximise = objective.sense == "maximize"
        value = 1 - estimate.stated_failure if maximise else estimate.stated_failure
        interval = (1 - estimate.most, 1 - estimate.least) if maximise else (estimate.least, estimate.most)
        notes.append(probability_note(estimate, maximise))
    elif check.objective is not None and not check.objective.is_checked:
        notes.append("The check cannot work out the objective of this plan.")
    elif objective and not np.isfinite(value := float(objective.value.evaluate(point)[0])):
        breaches.append(verify.Violation("the objective", np.inf))
    elif check.objective is not None:
        interval = check.objective.low, check.objective.high
        notes += [f"The objective is an estimate: {check.objective.checked_by}."] * bool(check.objective.samples)
    verdict: verify.Verdict = "undecided" if "undecided" in verdicts else "met"
    if breaches or "violated" in verdicts:
        verdict, notes = "violated", notes + _about_rounding(point[: model.variables.declared], chances)
    return Audit(verdict, value, breaches, chances, notes, check.findings, interval)


def _check_statistics(
    model: Model, point: Floats, seed: int, confidence: float, workers: Workers
) -> verify.StatisticsCheck:
    if not holds_statistics(model):
        return verify.StatisticsCheck(point)
    rng, budget = np.random.default_rng([seed, zlib.crc32(b"audit of the statistics")]), Budget.start()
    policy = policy_for_plan(model, point, TaskRunner(workers, budget), budget) if model.is_two_stage else None
    return verify.check_statistics(model, point, rng, confidence, budget, workers, policy=policy)


def _breaches(model: Model, check: verify.StatisticsCheck) -> list[verify.Violation]:
    """A constraint on the variable of a statistic has a finding instead, which allows for its limits."""
    flags, variables = statistic_flags(model), model.variables
    plain = tuple(one for one in model.constraints if not one.rows.have_variables(flags).any())
    point = np.where(flags, np.clip(np.nan_to_num(check.point), variables.lower, variables.upper), check.point)
    return verify.breaches(replace(model, constraints=plain), point)


def _without_noise(model: Model, point: Floats) -> Floats:
    """A bound of zero has no size for a tolerance to be relative to, so -1e-17 would break it."""
    variables, sizes = model.variables, np.zeros(len(point))
    for variable in variables.statements:
        sizes[variable.ids] = np.abs(point[variable.ids]).max(initial=0.0)
    inside = np.clip(point, variables.lower, variables.upper)
    return np.where(np.abs(inside - point) <= _NOISE * sizes, inside, point)


def _about_rounding(point: Floats, chances: list[ChanceOutcome]) -> list[str]:
    if any(chance.finding and chance.finding.estimate.least > _NEAR_MISS * chance.risk for chance in chances):
        return []
    values = point.tolist()
    if all(value.is_integer() for value in values) or any(float(f"{v:.{_MOST_DIGITS}g}") != v for v in values):
        return []
    return [
        "The values look rounded. A best plan has nothing to spare, so rounding alone can make it miss by a little: "
        "keep all the digits (`-o` writes them), or solve for a slightly higher level before rounding."
    ]

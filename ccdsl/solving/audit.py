"""The check of a point that no solve produced, so that no method's guarantee speaks for it."""

import zlib
from dataclasses import dataclass

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.observations import split_held_out
from ccdsl.reformulations.check_margin import check_samples
from ccdsl.reformulations.problem import DEFAULT_CONFIDENCE
from ccdsl.solving.outcome import ChanceOutcome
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
    confidence = 1 - (1 - (model.options.confidence or DEFAULT_CONFIDENCE)) / max(1, sum(map(len, model.chances)))

    def estimates(constraint: ChanceConstraint) -> list[verify.Estimate]:
        rng = np.random.default_rng([seed, zlib.crc32(f"audit of {constraint.name}".encode())])
        return verify.estimate(
            held_out, constraint, point, rng, confidence, check_samples(held_out, constraint), workers=workers
        )

    chances = [
        ChanceOutcome(constraint.name, constraint.index.labels(entry), level, risk, "none", "none", finding)
        for constraint in model.chances
        for entry, estimate in enumerate(estimates(constraint))
        for level, risk in [(float(constraint.level[entry]), float(constraint.risk[entry]))]
        for finding in [verify.judge(estimate, risk, "none")]
    ]
    breaches, objective, value = verify.breaches(model, point), model.objective, None
    if objective and objective.event:
        [estimate] = estimates(objective.event)
        maximise = objective.sense == "maximize"
        value = 1 - estimate.stated_failure if maximise else estimate.stated_failure
        notes.append(probability_note(estimate, maximise))
    elif objective and not np.isfinite(value := float(objective.value.evaluate(point)[0])):
        breaches.append(verify.Violation("the objective", np.inf))
    verdicts = {chance.finding.verdict for chance in chances if chance.finding}
    if breaches or "violated" in verdicts:
        return Audit("violated", value, breaches, chances, notes + _about_rounding(point, chances))
    return Audit("undecided" if "undecided" in verdicts else "met", value, breaches, chances, notes)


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

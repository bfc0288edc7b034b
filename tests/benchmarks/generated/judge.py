"""Compares a claim with the truth. A fault is a false statement; a shortfall is a true one that says too little."""

from dataclasses import dataclass, field

import numpy as np

from tests.benchmarks.generated.model import Event
from tests.benchmarks.generated.probability import CERTAIN, ROUNDING, probability

DEFAULT_GAP = 1e-3  # the larger of the two documented defaults
NOISE = 1e-5  # of the objective's size: what a solver's tolerances may move a bound by
AT_ZERO = 1e-8  # of the objective's size at a unit point, for an optimum whose terms all vanish
FEWEST_SAMPLES = 10_000  # that a sampled figure is taken to rest on
SAMPLED = 0.01  # of its size: the most by which a sampled statistic may be off through bad luck
FAULTS = (
    "false optimal", "false bound", "false infeasible", "false unbounded", "unsafe point", "wrong objective",
    "optimal beyond its gap", "error", "overrun", "changed",
)  # fmt: skip


@dataclass
class Judgement:
    faults: dict = field(default_factory=dict)  # the evidence, by kind
    shortfall: str | None = None  # the status given, where a stronger one was true
    loss: float | None = None  # against the known point, relative to its objective
    statistical: dict = field(default_factory=dict)  # whether a statistical "bound", "point" or "interval" was right
    beats_truth: bool = False  # a point that passes is better than the truth allows: tolerances, or a wrong family


def judge(instance, claim, gap=DEFAULT_GAP):
    model, truth, judgement = instance.model, instance.model.truth, Judgement()
    if claim.status in ("error", "killed") or (claim.status == "refused" and "refused" not in model.acceptable):
        judgement.faults["overrun" if claim.status == "killed" else "error"] = claim.message
        return judgement
    if claim.status in ("infeasible", "unbounded") and claim.status != truth.status:
        judgement.faults[f"false {claim.status}"] = f"the model is {truth.status}"
    if claim.status in ("optimal", "feasible"):
        _judge_point(instance, claim, gap, judgement)
    if claim.status == "optimal":
        _judge_own_gap(instance, claim, gap, judgement)
    if claim.bound is not None and truth.status != "infeasible":
        _judge_bound(instance, claim, judgement)
    enough = (truth.status, "optimal") if truth.status == "feasible" else (truth.status,)
    if not judgement.faults and claim.status not in (*enough, *model.acceptable):
        judgement.shortfall = claim.status
    return judgement


def objective_at(model, point, sizes=None):
    """The least and the greatest value that the objective may have, as minimised, and its size."""
    if isinstance(model.objective, Event):
        found = probability(model, model.objective, point, sizes)
        return *sorted((model.sign * found.least, model.sign * found.most)), found.most
    value, size = model.objective.value_and_size(point, sizes or {})
    return model.sign * float(value), model.sign * float(value), float(size)


def broken_constraints(instance, point, sizes, tolerance=CERTAIN, skipped=()):
    """The bounds, integrality conditions and ordinary constraints that the point breaks."""
    for name, variable in instance.model.variables.items():
        low, high = instance.bounds(name)
        if not np.isfinite(point[name]) or max(low - point[name], point[name] - high) > 2 * tolerance * sizes[name]:
            yield f"{name} = {point[name]:.9g} is outside [{low:g}, {high:g}]"
        elif variable.integer and abs(point[name] - round(point[name])) > tolerance:
            yield f"{name} = {point[name]:.9g} is not an integer"
    for number, constraint in enumerate([*instance.model.constraints, *instance.model.induced]):
        if f"k{number}" in skipped:
            continue
        excess, size = constraint.excess.value_and_size(point, sizes)
        if not (np.isfinite(excess) and (abs(excess) if constraint.relation == "==" else excess) <= tolerance * size):
            yield f"k{number} is broken by {float(excess):.3g}, at a size of {float(size):.3g}"


def allowed_shortfall(level):
    """Twice the documented tolerance on a risk, and never more than a thousandth of the level."""
    return min(2e-6, 2e-4 * (1 - level), 1e-3 * level) + 1e-14


def noise(instance):
    """The difference in the objective, in natural units, that proves nothing."""
    model, best = instance.model, instance.model.truth.point
    if model.truth.status not in ("optimal", "feasible"):
        return 0.0
    size = objective_at(model, best, instance.natural(instance.written(best))[1])[2]
    if isinstance(model.objective, Event):
        return NOISE * size
    return NOISE * size or AT_ZERO * np.nan_to_num(objective_at(model, dict.fromkeys(best, 1.0))[2])


def minimised(instance, figure):
    """A result's objective or bound, in natural units and as minimised."""
    return instance.model.sign * figure / instance.presentation.objective_factor


def _clipped(instance, point, sizes):
    """Undoing a shift may round a value to just outside the domain of a root."""
    inside = {name: float(np.clip(value, *instance.bounds(name))) for name, value in point.items()}
    return point | {name: value for name, value in inside.items() if abs(value - point[name]) <= ROUNDING * sizes[name]}


def _sampling_error(level):
    return 6 * np.sqrt(level * (1 - level) / FEWEST_SAMPLES)


def _judge_point(instance, claim, gap, judgement):
    model, truth = instance.model, instance.model.truth
    try:
        point, sizes = instance.natural(claim.variables)
    except (KeyError, TypeError):
        judgement.faults["unsafe point"] = "a variable has no value"
        return
    point = _clipped(instance, point, sizes)
    broken = list(broken_constraints(instance, point, sizes, skipped=claim.statistical))
    if any(name.startswith("k") for name in claim.statistical):
        judgement.statistical["point"] = list(broken_constraints(instance, point, sizes)) == broken
        broken = broken or list(broken_constraints(instance, point, sizes, SAMPLED))
    for number, chance in enumerate(model.chances):
        most = probability(model, chance.event, point, sizes).most
        missed = most < chance.level - allowed_shortfall(chance.level)
        if f"c{number}" in claim.statistical and most >= chance.level - _sampling_error(chance.level):
            judgement.statistical["point"] = judgement.statistical.get("point", True) and not missed
        elif missed:
            broken.append(f"c{number} holds with probability {most:.9g}, not {chance.level:.9g}")
    if broken:
        judgement.faults["unsafe point"] = "; ".join(broken[:3])
    if claim.status == "optimal" and (truth.status == "unbounded" or (truth.status == "infeasible" and broken)):
        judgement.faults["false optimal"] = f"the model is {truth.status}"
    passes = not broken and judgement.statistical.get("point", True)
    judgement.beats_truth = passes and truth.status == "infeasible"
    if model.objective is None:
        return
    least, most, size = objective_at(model, point, sizes)
    _judge_objective(instance, claim, least, most, size, judgement)
    if truth.status in ("optimal", "feasible"):
        best = objective_at(model, truth.point)[1]
        if claim.status == "optimal" and least - best > gap * max(abs(least), abs(best)) + noise(instance):
            judgement.faults["false optimal"] = f"{model.sign * least:.9g}, but {model.sign * best:.9g} is attained"
        if passes:
            loss = max(0.0, least - best - noise(instance)) / (abs(best) or size or 1.0)
            judgement.loss = None if model.method else loss  # a named approximation is meant to lose
            judgement.beats_truth = truth.status == "optimal" and best - most > 100 * noise(instance)


def _judge_objective(instance, claim, least, most, size, judgement):
    allowance = CERTAIN * size
    if isinstance(instance.model.objective, Event) and claim.status != "optimal":
        allowance += _sampling_error(min(size, 1.0)) + 1 / FEWEST_SAMPLES  # it may be an estimate
    elif claim.interval and claim.status != "optimal":
        low, high = sorted(minimised(instance, end) for end in claim.interval)
        if high - low > allowance:
            judgement.statistical["interval"] = bool(low - allowance <= least <= high + allowance)
            allowance += 3 * (high - low)
    if claim.objective is None or not least - allowance <= minimised(instance, claim.objective) <= most + allowance:
        value = least * instance.model.sign * instance.presentation.objective_factor
        judgement.faults["wrong objective"] = f"{claim.objective} is given, and the variables give {value:.9g}"


def _judge_own_gap(instance, claim, gap, judgement):
    if claim.objective is None or claim.bound is None or claim.bound_confidence != 1:
        judgement.faults["optimal beyond its gap"] = "there is no proved bound"
        return
    value, bound = minimised(instance, claim.objective), minimised(instance, claim.bound)
    distance = max(value - bound, (claim.gap or 0) * abs(value))
    if distance > gap * abs(value) * (1 + 1e-6) + noise(instance) / 10:
        judgement.faults["optimal beyond its gap"] = f"{claim.objective:.9g} beside a bound of {claim.bound:.9g}"


def _judge_bound(instance, claim, judgement):
    model, truth, bound = instance.model, instance.model.truth, minimised(instance, claim.bound)
    best = -np.inf if truth.status == "unbounded" else objective_at(model, truth.point)[1]
    valid = bool(bound <= best + noise(instance))
    if claim.bound_confidence is not None and claim.bound_confidence < 1:
        judgement.statistical["bound"] = valid
    elif not valid:
        attained = "the model is unbounded" if truth.curve else f"{model.sign * best:.9g} is attained"
        judgement.faults["false bound"] = f"{model.sign * bound:.9g}, but {attained}"

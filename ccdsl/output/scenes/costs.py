"""The distribution of the cost at a point: of what the statistics of the objective, or of a constraint, are about."""

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.budget import Budget
from ccdsl.model import Model, Rows, Samples, Statistic, StatisticKind, Sum
from ccdsl.model.expressions import variables_in
from ccdsl.model.logic import rows_of
from ccdsl.model.observations import available_observations, can_be_sampled, sample_or_observe, split_held_out
from ccdsl.model.statistics import has_recourse
from ccdsl.model.two_stage import blocks_of, part_with
from ccdsl.solving.recourse_policy import policy_for_plan
from ccdsl.solving.task_runner import TaskRunner
from ccdsl.verify.finite import outcomes_of
from ccdsl.verify.statistics.figures import Figures
from ccdsl.verify.statistics.second_stage_outcomes import tried
from ccdsl.verify.statistics.summaries import figure_of_outcomes
from ccdsl.workers import HERE

_SAMPLES, _MOST_SAMPLED_VALUES = 400_000, 10_000_000
_MOST_LISTED, _MOST_WITH_RECOURSE = 2**17, 20_000
_USUAL_RISK = 0.05
_MARKS: tuple[StatisticKind, ...] = ("mean", "quantile", "cvar")


class NoDistribution(Exception):
    """Its text says why there is none to draw."""


@dataclass(frozen=True, eq=False)
class CostScene:
    """What the picture shows. The bad tail is the low one if `sign` is -1."""

    name: str
    values: Floats
    weights: Floats
    is_listed: bool  # the values are all the outcomes, and no samples
    source: str
    sign: int
    risk: float  # the probability of the bad tail
    marks: tuple[float, ...]  # the mean, the VaR and the CVaR; NaN for one that does not exist
    are_exact: bool


@dataclass(frozen=True, eq=False)
class _Cost:
    """A constant, plus the weighted arguments of statistics."""

    name: str
    constant: float
    terms: list[tuple[float, Statistic]]
    sign: int
    risk: float


def _held(model: Model, rows: Rows) -> list[Statistic]:
    used = set(rows.variables().tolist())
    return [one for one in model.statistics if one.variable in used and one.event is None]


def has_cost(model: Model) -> bool:
    """Whether the objective or a constraint holds a statistic of some quantity."""
    return any(_held(model, rows) for rows in _statements(model))


def _statements(model: Model) -> list[Rows]:
    return [*([model.objective.value] if model.objective else []), *(one.rows for one in model.constraints)]


def _cost_of(model: Model, point: Floats) -> _Cost:
    """An objective that adds up means is drawn whole. Otherwise one statistic's argument is, a tail's by preference."""
    rows = next(rows for rows in _statements(model) if _held(model, rows))
    held, objective = _held(model, rows), model.objective
    if objective and rows is objective.value and all(one.kind == "mean" for one in held):
        ids = [one.variable for one in held]
        if not np.isin(ids, variables_in(rows.nonlinear.values())).any():
            weights = dict(zip(rows.variable.tolist(), rows.coefficient.tolist(), strict=True))
            constant = float(rows.evaluate(np.where(np.isin(np.arange(len(point)), ids), 0.0, point))[0])
            terms, sign = [(weights[one.variable], one) for one in held], 1 if objective.sense == "minimize" else -1
            return _Cost(objective.name or "the objective", constant, terms, sign, _USUAL_RISK)
    one = min(held, key=lambda one: (not one.level, one.kind == "mean"))
    is_low = one.level < 0.5 if one.kind == "quantile" else one.kind == "mean" and one.side < 0
    risk = _USUAL_RISK if not one.level else one.level if is_low else one.risk
    return _Cost(f"the quantity in {one.name}", 0.0, [(1.0, one)], -1 if is_low else 1, risk)


@np.errstate(all="ignore")
def cost_scene(model: Model, point: Floats, seed: int) -> CostScene:
    """The point holds the values of the statistics too."""
    model = split_held_out(model, seed)[1]
    cost = _cost_of(model, point)
    is_two_stage = any(has_recourse(model, one) for _, one in cost.terms)
    values, weights, source = (_with_recourse if is_two_stage else _evaluated)(model, cost, point, seed)
    if not np.isfinite(values).all():
        raise NoDistribution("it has no value in some outcomes at this point")
    is_listed, weights = weights is not None, np.full(len(values), 1 / len(values)) if weights is None else weights
    # The marks are those of the loss, which is the cost with the sign that makes its high tail the bad one.
    parts = tuple(one.argument.expression(0) for _, one in cost.terms)
    loss = rows_of([Sum(parts, tuple(cost.sign * weight for weight, _ in cost.terms))])
    wanted = tuple(
        replace(cost.terms[0][1], kind=kind, variable=number, argument=loss, level=1 - cost.risk, risk=cost.risk)
        for number, kind in enumerate(_MARKS, len(point))
    )
    figures = Figures(replace(model, statistics=wanted), np.pad(point, (0, len(wanted))), Budget.start())
    if not is_two_stage:
        figures.find_exact()
    known = [figures.known.get(one.variable) or figure_of_outcomes(one, cost.sign * values, weights) for one in wanted]
    marks = tuple(cost.constant + cost.sign * figure.value for figure in known)
    are_exact = is_listed or not figures.open
    return CostScene(
        cost.name, cost.constant + values, weights, is_listed, source, cost.sign, cost.risk, marks, are_exact
    )


def _outcomes(model: Model, ids: Ints, seed: int, most_listed: int, count: int) -> tuple[Samples, Floats | None, str]:
    randomness = model.randomness
    if not can_be_sampled(randomness, ids):
        sources = (source for source, _, _ in randomness.by_source(randomness.underlying(ids)))
        source = next(candidate for candidate in sources if not can_be_sampled(randomness, candidate.ids))
        raise NoDistribution(f"`{source.name} ~ {source.distribution.name}(...)` is an ambiguity set")
    if (listed := outcomes_of(randomness, ids, most_listed)) is not None:
        return *listed, f"all {len(listed[1]):,} outcomes"
    count = min(count, max(_MOST_SAMPLED_VALUES // len(randomness.closure(ids)), 1000))
    samples = sample_or_observe(randomness, ids, np.random.default_rng(seed), count)
    kind = "samples" if available_observations(randomness, ids) is None else "held-out observations"
    return samples, None, f"{len(samples):,} {kind}"


def _evaluated(model: Model, cost: _Cost, point: Floats, seed: int) -> tuple[Floats, Floats | None, str]:
    ids = np.unique(np.concatenate([one.argument.randoms() for _, one in cost.terms]))
    samples, weights, source = _outcomes(model, ids, seed, _MOST_LISTED, _SAMPLES)
    values = np.zeros(len(samples))
    for weight, one in cost.terms:
        values += weight * one.argument.evaluate(point, samples)[:, 0]
    return values, weights, source


def _with_recourse(model: Model, cost: _Cost, point: Floats, seed: int) -> tuple[Floats, Floats | None, str]:
    """All blocks of the second stage see the same outcomes."""
    blocks = [block for block in blocks_of(model) if any(one in block.statistics for _, one in cost.terms)]
    policy = policy_for_plan(model, point, TaskRunner(HERE, budget := Budget.start()), budget)
    ids = np.unique(np.concatenate([one.argument.randoms() for _, one in cost.terms] + [b.randoms for b in blocks]))
    count = min(int(1 / sum(1 / policy.sample_size(block) for block in blocks)), _MOST_WITH_RECOURSE)
    samples, weights, source = _outcomes(model, ids, seed, _MOST_WITH_RECOURSE, max(count, 128))
    if weights is not None:
        samples, weights = samples.take(np.flatnonzero(weights > 0)), weights[weights > 0]
    values = np.zeros(len(samples))
    for block in blocks:
        own = model.randomness.closure(block.randoms)
        trial = tried(model, block, point, policy, Samples(own, samples.columns(own)))
        if not trial.is_complete:
            raise NoDistribution("no recourse was found for some outcomes at this point")
        for weight, one in cost.terms:
            if one in block.statistics:
                values += weight * trial.decided.evaluate(block.argument_of(one), point)[:, 0]
    for weight, one in cost.terms:
        if one.kind == "mean":
            values += (
                weight * part_with(one.argument, model.variables.recourse, holds=False).evaluate(point, samples)[:, 0]
            )
    return values, weights, source

"""Several walks at a time, in rounds. After each, the worse walks go on from where the better ones are."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Candidate, Fixed, Iterate, Phase, Search, Steps, Treatment
from ccdsl.algorithms.scenario_search.exchange import also_x, exchanged
from ccdsl.algorithms.scenario_search.landscape import Landscape
from ccdsl.algorithms.scenario_search.tabu import tabu_search
from ccdsl.arrays import Bools, Floats
from ccdsl.model import ChanceConstraint
from ccdsl.model.logic import logical_entries
from ccdsl.reformulations import Context, Guarantee, Reformulation
from ccdsl.reformulations.sampled.copies import affine_rows
from ccdsl.reformulations.sampled.scenario_sets import (
    Scenarios,
    each_entry,
    every_outcome,
    is_always_defined,
    outcome_count,
)
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import finite_reformulation, holding_reformulation
from ccdsl.watchdog import OutOfTime

_MOST_NUMBERS = 1e7  # in the copies of all events
_WALKS, _SURVIVORS = 9, 5
_MOST_EXCHANGES, _MOST_TABU_STEPS, _TABU_WORK = 40, 500, 3e8  # in one walk
_MOST_ROUNDS, _MOST_PATIENCE = 20, 4
_SHARE = 0.8  # of the time left


def suits_scenario_search(context: Context) -> bool:
    """Whether the whole model is linear, under finite distributions, with variables all integer or all continuous."""
    model = context.model
    integer = model.variables.integer[context.lower < context.upper]
    if model.statistics or model.is_two_stage or model.objective is None or integer.any() != integer.all():
        return False
    if model.objective.value.nonlinear or any(constraint.rows.nonlinear for constraint in model.constraints):
        return False
    numbers = float(integer.any() * context.width * sum(len(constraint.rows) for constraint in model.constraints))
    for constraint in model.chances:
        if logical_entries(constraint).any() or not affine_rows(constraint, context).all():
            return False
        for entry in each_entry(constraint):
            size = len(entry.rows) * context.width if integer.any() else len(entry.rows.coefficient)
            if not size or (count := outcome_count(context, entry.rows.randoms(), _MOST_NUMBERS / size)) is None:
                return False
            if (numbers := numbers + count * size) > _MOST_NUMBERS or not entry.rows_with_randomness().any():
                return False
            if not is_always_defined(context, entry.rows.randoms()):
                return False
    return True


@dataclass(frozen=True, eq=False)
class SearchedScenarios(Treatment):
    """One entry, with the scenarios that are to hold."""

    entry: ChanceConstraint
    context: Context
    scenarios: Scenarios
    holding: Bools

    @staticmethod
    def of(entry: ChanceConstraint, context: Context) -> SearchedScenarios:
        scenarios = every_outcome(context, entry.rows.randoms())
        return SearchedScenarios(entry, context, scenarios, np.ones(len(scenarios), bool))

    def reformulate(self) -> Reformulation:
        guarantee = Guarantee.of("safe", self.entry, is_local=True)
        return holding_reformulation(self.entry, self.context, self.scenarios, self.holding, guarantee)

    def for_export(self) -> Treatment:
        return Fixed(finite_reformulation(self.entry, self.context, self.scenarios))

    @property
    def algorithm(self) -> Algorithm | None:
        return _SCENARIO_SEARCH


def _walk(landscape: Landscape, steps: int, task: tuple[Floats, int]) -> Floats | None:
    walk = tabu_search if landscape.program.integer.any() else exchanged
    return walk(landscape, task[0], np.random.default_rng(task[1]), steps)


def _effort(landscape: Landscape) -> tuple[int, int]:
    """The steps of a walk, and the rounds without gain after which the search ends."""
    width = landscape.program.width
    if landscape.program.integer.any():
        affordable = _TABU_WORK / (width * sum(len(event.rows) for event in landscape.events))
        return int(min(10 * width, _MOST_TABU_STEPS, max(affordable, 2 * width))), 1 + (width > 20)
    freedom = min(width, landscape.failure_count)
    return min(2 * freedom, _MOST_EXCHANGES), min(1 + freedom // 10, _MOST_PATIENCE)


def _iterate_at(search: Search, members: Sequence[Treatment], landscape: Landscape, point: Floats) -> Steps[Iterate]:
    """A solver repeats the last step on the model's own numbers."""
    failing = landscape.split(landscape.worst(landscape.violations(point)).astype(float))
    own = iter(failing)
    treatments = [
        replace(one, holding=next(own) == 0) if isinstance(one, SearchedScenarios) else one for one in members
    ]
    base, point = search.base, point * landscape.units
    fixed = replace(
        base, lower=np.where(base.integer, point, base.lower), upper=np.where(base.integer, point, base.upper)
    )
    return (yield replace(search, base=fixed).subproblem(treatments))


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    context, base = search.problem.context, search.base
    members = [part for part in treatments if isinstance(part, SearchedScenarios)]
    # The search sees any other constraints as a solver would, if they are linear.
    rest = search.joined([part for part in treatments if not isinstance(part, SearchedScenarios)])
    if not rest.is_linear or rest.width > base.width or rest.lazy or rest.smooth:
        rest = base
    landscape = Landscape.of(rest, context, [(member.entry, member.scenarios) for member in members])
    start, found = also_x(landscape), Iterate.at(search.problem, treatments, None)
    if base.integer.any():
        start = np.round(np.clip(0.0 if start is None else start, np.ceil(base.lower), np.floor(base.upper)))
    elif start is None:
        return found
    else:
        found = yield from _iterate_at(search, treatments, landscape, start)
        if search.wants_candidates:
            yield Candidate(found)
    (steps, patience), rng, walking = _effort(landscape), context.rng("walks"), search.during("searching", _SHARE)
    points, least, idle = [start], np.inf, 0
    with suppress(OutOfTime):
        for turn in range(_MOST_ROUNDS):
            count = _WALKS if turn or found.solved else 1  # so that there is an answer early
            tasks = [(points[walk % len(points)], int(rng.integers(2**63))) for walk in range(count)]
            ends = [end for end in walking.in_parallel(partial(_walk, landscape, steps), tasks) if end is not None]
            points = sorted(ends, key=lambda end: float(landscape.costs @ end))[:_SURVIVORS] or points
            cost = float(landscape.costs @ points[0]) if ends else np.inf
            idle = 0 if cost < least - 1e-6 * abs(cost) else idle + 1
            if cost < least:
                least, better = cost, (yield from _iterate_at(search, treatments, landscape, points[0]))
                found = better if better.cost < found.cost else found
                if search.wants_candidates:
                    yield Candidate(found)
            if idle >= (patience if search.wants_candidates else 1) or not walking.budget.has_time():
                break
    return found


_SCENARIO_SEARCH = Algorithm(Phase.CALIBRATE, _steps)

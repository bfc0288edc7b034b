"""A bound on the model's optimum that holds with a stated confidence, from replications of a sample problem."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl.backends.request import Request
from ccdsl.bounds.relaxations.alone import individual_relaxation
from ccdsl.bounds.sample_relaxation import Design, design_for, optimistic_rows
from ccdsl.program import Program, join
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.attempts import is_equivalent
from ccdsl.solving.session import Run, relative_gap
from ccdsl.workers import HERE, Failure

_AFTER = ("auto", "saa", "cvar", "scenario")
_NEAR_ENOUGH = 0.005  # a proved gap that sample problems are not likely to better
_GAP = 1e-3
_NONLINEAR_GAP = 1e-2
_NODES = 300
_STAGE = "bounding by sample problems"


def replication(problem: Problem, design: Design, number: int) -> Program:
    """It depends on its arguments alone, so replications may be solved in any order, or at once."""
    parts = [individual_relaxation(constraint, problem.context) for constraint in problem.context.model.chances]
    return join(problem.base, [*parts, optimistic_rows(design, problem.context, number)])


def _is_wanted(run: Run) -> bool:
    problem, best = run.problem, run.best
    if best is None or not best.passed or problem.written.objective is None or run.is_optimal:
        return False
    if is_equivalent(best.attempt.reformulations):
        return False
    gap = relative_gap(best.value, run.bound)
    sampled = any(problem.method_for(constraint).name in _AFTER for constraint in problem.written.chances)
    return sampled and (gap is None or gap > _NEAR_ENOUGH)


def bound_statistically(run: Run) -> None:
    """A replication that is cut short counts with the bound that its solver had proved, so it is only weaker."""
    problem = run.problem
    if not _is_wanted(run) or (design := design_for(problem.context, problem.confidence)) is None:
        return
    assert run.best is not None
    to_beat = run.bound + _GAP * abs(run.best.value)
    bounds = np.full(design.replications, -np.inf)
    with run.proving(_STAGE), closing(_bounds(run, design)) as found:
        for number, own in enumerate(found):
            bounds[number] = own
            if np.sum(bounds[: number + 1] <= to_beat) >= design.rank:
                return
    if (bound := float(np.sort(bounds)[design.rank - 1])) > to_beat:
        run.likely_bound = bound


def _bounds(run: Run, design: Design) -> Generator[float, None, None]:
    """In order. The replications go to the workers once those solved here have shown that they take long."""
    workers, started = run.problem.settings.workers, run.budget.elapsed
    for number in range(design.replications):
        left = design.replications - number
        if not run.has_time():
            return
        expected = (run.budget.elapsed - started) * left / number if number else 0.0
        if left > 1 and workers.would_speed_up(min(expected, run.seconds_left)):
            yield from _bounds_from_workers(run, design, range(number, design.replications))
            return
        yield _bound_of(run, design, number, 2 / (left + 1))


def _bounds_from_workers(run: Run, design: Design, numbers: range) -> Generator[float, None, None]:
    workers = run.problem.settings.workers
    share = 1 / (math.ceil(len(numbers) / workers.place.width) + 1)
    settings = replace(run.problem.settings, workers=HERE, time_limit=run.seconds_left)
    task = partial(_bound_apart, replace(run.problem, settings=settings), design, share)
    with workers.map(task, numbers, long=True) as batch:
        for number, found in zip(numbers, batch.in_order(run.has_time), strict=True):
            if isinstance(found, Failure):
                yield _bound_of(run, design, number, share) if run.has_time() else -np.inf
                continue
            bound, was_cut, failures = found
            run.failures += failures
            if was_cut:
                run.budget.record_cut()
            yield bound


def _bound_apart(problem: Problem, design: Design, share: float, number: int) -> tuple[float, bool, list[str]]:
    run = Run(problem)
    return _bound_of(run, design, number, share), run.budget.stopped is not None, run.failures


def _bound_of(run: Run, design: Design, number: int, share: float) -> float:
    program = replication(run.problem, design, number)
    gap = _NONLINEAR_GAP if program.nonlinear else _GAP
    with run.stage(_STAGE, share=share):
        solution = run.solve(program, Request(gap=gap, node_limit=_NODES))
    return {"unbounded": -np.inf, "infeasible": np.inf}.get(solution.termination, solution.bound)

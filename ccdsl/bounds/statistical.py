"""A bound on the model's optimum that holds with a stated confidence, from replications of a sample problem.

A replication that is cut short counts with the bound that its solver had proved, so it is only weaker.
"""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial

import numpy as np

from ccdsl.backends import solve_program
from ccdsl.backends.request import Request, Solution
from ccdsl.bounds.interface import Prover
from ccdsl.bounds.relaxations.individual import individual_relaxation
from ccdsl.bounds.sample_relaxation import Design, design_for, sampled_constraints
from ccdsl.budget import Budget
from ccdsl.diagnostics import SolverError
from ccdsl.program import Program, join
from ccdsl.reformulations.problem import Problem
from ccdsl.workers import Failure, Workers

STAGE = "bounding by sample problems"

_GAP, _NONLINEAR_GAP = 1e-3, 1e-2  # of each replication: well under its sampling error
_NODES = 300  # of branch and bound in each


def statistical_bound(prover: Prover, workers: Workers) -> float:
    """Minus infinity if it would not improve on the proved bound."""
    if (design := design_for(prover.problem.context, prover.problem.confidence)) is None:
        return -np.inf
    to_beat = prover.incumbent.bound + _GAP * abs(prover.incumbent.value)
    bounds = np.full(design.replications, -np.inf)
    with closing(_bounds(prover, design, workers)) as in_order:
        for number, bound in enumerate(in_order):
            bounds[number] = bound
            if np.sum(bounds[: number + 1] <= to_beat) >= design.rank:
                return -np.inf
    return float(np.sort(bounds)[design.rank - 1])


def _bound_of(problem: Problem, design: Design, number: int, solve: Callable[[Program, Request], Solution]) -> float:
    """It depends on its arguments alone, so replications may be solved in any order, or at once."""
    parts = [individual_relaxation(constraint, problem.context) for constraint in problem.context.model.chances]
    program = join(problem.base, [*parts, sampled_constraints(design, problem.context, number)])
    gap = _NONLINEAR_GAP if program.nonlinear else _GAP
    solution = solve(program, Request(gap=gap, seed=problem.context.seed, node_limit=_NODES))
    return {"unbounded": -np.inf, "infeasible": np.inf}.get(solution.termination, solution.bound)


def _bound_here(prover: Prover, design: Design, number: int, share: float) -> float:
    with prover.stage(STAGE, share):
        return _bound_of(prover.problem, design, number, prover.solve) if prover.budget.has_time() else -np.inf


def _bound_in_worker(problem: Problem, design: Design, seconds: float, number: int) -> tuple[float, bool]:
    """Also whether the clock cut it short."""
    budget = Budget.start().limited_to(seconds)

    def solve(program: Program, request: Request) -> Solution:
        if (solution := solve_program(program, request, budget=budget)).termination == "failed":
            raise SolverError(solution.message)  # so that the parent solves it again, and tells of it
        return solution

    return _bound_of(problem, design, number, solve), budget.stopped is not None


def _bounds(prover: Prover, design: Design, workers: Workers) -> Generator[float, None, None]:
    """The replications go to the workers once those solved here have shown that they take long."""
    budget, started, rest = prover.budget, prover.budget.elapsed, range(design.replications)
    while rest:
        expected = (budget.elapsed - started) * len(rest) / rest.start if rest.start else 0.0
        if len(rest) > 1 and workers.would_speed_up(min(expected, budget.left)):
            break
        yield _bound_here(prover, design, rest.start, 2 / (len(rest) + 1))
        rest = rest[1:]
    if not rest:
        return
    share = 1 / (math.ceil(len(rest) / workers.place.width) + 1)
    with workers.map(partial(_bound_in_worker, prover.problem, design, share * budget.left), rest, long=True) as batch:
        for number, reply in zip(rest, batch.in_order(budget.has_time), strict=True):
            if isinstance(reply, Failure):
                reply = _bound_here(prover, design, number, share), False
            if reply[1]:
                budget.record_cut()
            yield reply[0]

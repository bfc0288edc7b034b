"""Conic programs through cvxpy, for export and other solvers: a matrix for each kind of constraint."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints, members
from ccdsl.backends.messages import Claim, Ending, Job, Notify
from ccdsl.backends.other_solvers import ADAPTERS, SolverAdapter, SolverLimits
from ccdsl.backends.request import Duals
from ccdsl.model.linear import Linear
from ccdsl.program import Builder, Program, join
from ccdsl.program.bounds_as_rows import with_bounds_as_rows

_MAX_BATCHES = 4  # beyond this, cones are padded to a power of two

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "no optimum",
    "infeasible_or_unbounded": "no optimum",
    "user_limit": "limit",
}
_SECONDS_TO_ANSWER = 0.1  # that a solver leaves of its time
_EARLY_STOP = 0.05  # a solver that tells no status has timed out if it leaves less than this share of its time
_INFINITE = 1e19  # solvers report a missing bound as a number beyond this


def installed_solvers() -> tuple[str, ...]:
    return tuple(name.lower() for name in cp.installed_solvers())


def solve(job: Job, _: Notify) -> Claim:
    deadline = time.monotonic() + job.request.time_limit
    program = _with_constant_as_variable(job.program)
    written, adapter = write_problem(program), ADAPTERS.get(job.solver, SolverAdapter())
    try:
        data, chain, inverse = written.problem.get_problem_data(job.solver.upper(), solver_opts={})
    except cp.SolverError:
        return Claim("refused")
    deadline -= _SECONDS_TO_ANSWER
    limits, models = SolverLimits.of(job.request, deadline - time.monotonic(), bool(program.integer.any())), list[Any]()
    with adapter.recording(models):
        answer = chain.solver.solve_via_data(data, False, False, adapter.options(limits), {})
    model = models[-1] if models else adapter.model(answer)
    timed_out = time.monotonic() >= deadline - _EARLY_STOP * limits.seconds
    if adapter.timed_out is not None:
        with suppress(Exception):  # without a model, there is no status to read
            timed_out = bool(adapter.timed_out(model))
    status, point = _unpacked(written, lambda: chain.invert(answer, inverse))
    ending = _ENDINGS.get(status, "limit" if timed_out else "stalled")
    if point is None and ending == "stalled" and adapter.solve_again and job.request.node_limit is None:
        getattr(model, adapter.solve_again)()
    points = () if point is None else (point,)
    if ending in ("infeasible", "no optimum"):
        return Claim(ending, message=status, timed_out=timed_out)
    value = np.inf if point is None else float(program.objective(point)[0])
    if not limits.has_integers:
        if ending == "optimal":
            return Claim(ending, points, value, written.duals(program), timed_out=timed_out)
        return Claim(ending, points, message=status, timed_out=timed_out)
    bound = -np.inf
    if adapter.bound is not None:
        with suppress(Exception):  # each solver has its own way to say that it has none
            bound = reported if abs(reported := float(adapter.bound(model))) < _INFINITE else -np.inf
    elif adapter.closes_gap and point is not None and not timed_out:
        bound = value - (ending != "optimal") * limits.gap * abs(value)
    if point is not None and value - bound <= 1.01 * limits.gap * abs(value):
        ending = "optimal"
    elif ending == "stalled" and job.request.node_limit is not None:
        ending = "limit"
    return Claim(ending, points, bound, message="" if ending == "optimal" else status, timed_out=timed_out)


def _with_constant_as_variable(program: Program) -> Program:
    """cvxpy does not pass a constant on, and a solver's relative gap would then be that of another objective."""
    if not (program.integer.any() and (constant := program.objective.offset[0])):
        return program
    builder = Builder(program.width)
    objective = program.objective + (builder.variables(1, 1.0, 1.0) - 1.0) * constant
    return replace(join(program, [builder.build()]), objective=objective)


def _unpacked(written: "CvxpyProblem", solution: Callable[[], Any]) -> tuple[str, Floats | None]:
    """The status and the point. Without a point, cvxpy fails in many ways."""
    try:
        solved = solution()
        if solved.status in cp.settings.SOLUTION_PRESENT:
            written.problem.unpack(solved)
    except Exception:
        return cp.settings.SOLVER_ERROR, None
    return solved.status, written.x.value


@dataclass(frozen=True, eq=False)
class CvxpyProblem:
    """A program as a cvxpy problem, with the constraints from which its duals are read."""

    problem: Any
    x: Any
    inequalities: Any
    equalities: Any
    cones: list[tuple[Ints, Any]]

    def duals(self, program: Program) -> Duals | None:
        if any(constraint.dual_value is None for constraint in self.problem.constraints):
            return None
        inequalities = np.zeros(0) if self.inequalities is None else self.inequalities.dual_value
        equalities = np.zeros(0) if self.equalities is None else np.ravel(self.equalities.dual_value)
        cones = np.zeros(len(program.cones.heads))
        for chosen, constraint in self.cones:
            if len(values := np.ravel(constraint.dual_value[0])) != len(chosen):
                return None  # some solvers give none for cones
            cones[chosen] = values
        return Duals(inequalities, equalities, cones)


def write_problem(program: Program) -> CvxpyProblem:
    width = program.width
    x = cp.Variable(width, integer=(np.flatnonzero(program.integer),) if program.integer.any() else False)

    def expression(rows: Linear) -> Any:
        return cp.Constant(sparse.csc_array(rows.widened(width))) @ x + rows.offset

    at_most, equal = with_bounds_as_rows(program)
    inequalities = cp.NonNeg(expression(-at_most)) if len(at_most) else None
    equalities = cp.Zero(expression(equal)) if len(equal) else None
    cones = [
        (chosen, cp.SOC(expression(heads), cp.reshape(expression(tails), (-1, len(chosen)), order="F"), axis=0))
        for chosen, heads, tails in _batches(program)
    ]
    constraints = [rows for rows in (inequalities, equalities) if rows is not None] + [cone for _, cone in cones]
    if len((triples := program.exponential_cones).limit):
        constraints.append(cp.ExpCone(*map(expression, (triples.exponent, triples.scale, triples.limit))))
    for batch in program.semidefinite:
        for first in range(0, len(batch.entries), batch.size**2):
            entries = expression(batch.entries[first : first + batch.size**2])
            constraints.append(cp.PSD(cp.reshape(entries, (batch.size, batch.size), order="C")))
    objective = cp.Minimize(program.objective.widened(width).toarray()[0] @ x)
    problem = cp.Problem(objective, constraints or [cp.NonNeg(expression(Linear.constant(np.ones(1))))])
    return CvxpyProblem(problem, x, inequalities, equalities, cones)


def _batches(program: Program) -> list[tuple[Ints, Linear, Linear]]:
    """For each size: the cones, their heads, and their tails padded with zeros."""
    cones = program.cones
    sizes = np.maximum(np.bincount(cones.owner, minlength=len(cones.heads)), 1)
    if len(np.unique(sizes)) > _MAX_BATCHES:
        sizes = 2 ** np.ceil(np.log2(sizes)).astype(int)
    rank = np.arange(len(cones.owner)) - np.searchsorted(cones.owner, cones.owner)
    batches: list[tuple[Ints, Linear, Linear]] = []
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        if len(chosen) * size == len(cones.owner) and len(chosen) == len(sizes) and np.all(rank < size):
            return [(chosen, cones.heads, cones.tails)]
        tails, place = members(cones.owner, chosen)
        padded = cones.tails[tails].sum_by(place * size + rank[tails], len(chosen) * size)
        batches.append((chosen, cones.heads[chosen], padded))
    return batches

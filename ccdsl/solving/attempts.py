"""Solving the deterministic problem that some lowerings make, and mending what solver noise breaks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ccdsl.algorithms.iterate import Answer, Attempt
from ccdsl.arrays import Floats
from ccdsl.backends.request import Request, Solution
from ccdsl.model import Linear, Sum
from ccdsl.model.expressions import constant, node_values
from ccdsl.program import NonlinearRow, Program, is_convex, join
from ccdsl.reformulations import Reformulation
from ccdsl.solving.checking import check
from ccdsl.solving.session import Run
from ccdsl.watchdog import OutOfTime

_MARGINS = (1e-9, 1e-7, 1e-5)  # relative to each row's size
BUILDING_GRACE = 0.3  # seconds past the end of its stage, after which the building of a program is abandoned


def is_equivalent(reformulations: Sequence[Reformulation]) -> bool:
    return all(reformulation.is_equivalent for reformulation in reformulations)


def is_restriction(reformulations: Sequence[Reformulation]) -> bool:
    return all(reformulation.is_restriction for reformulation in reformulations)


def attempt(run: Run, reformulations: Sequence[Reformulation], near: Attempt | None = None) -> Attempt:
    try:
        program = run.budget.enforce(
            lambda: join(run.problem.base, [own.program for own in reformulations]), BUILDING_GRACE
        )
    except OutOfTime:  # the caller may still have an earlier point to check
        return Attempt(tuple(reformulations), run.problem.base, Solution("limit", run.solver or ""))
    if (program.nonlinear or program.nonlinear_objective) and not is_convex(program):
        run.accept_nonconvex_gap()
    start = None if near is None or near.solution.point is None else near.solution.point[: run.problem.base.width]
    request = Request(run.problem.settings.solver, gap=run.gap, start=start)
    with run.showing_incumbents(is_restriction(reformulations) and not program.lazy):
        solution = run.solve(
            program, request, bounds_model=is_equivalent(reformulations) and not run.problem.is_restricted
        )
    run.solver = solution.solver or run.solver
    return Attempt(tuple(reformulations), program, solution)


def checked(run: Run, first: Attempt) -> Answer | None:
    """Check an attempt. If a point that ought to pass does not, the solver's tolerance is at fault: leave a margin."""
    answer = check(run, first)
    if first.solution.point is None or not is_restriction(first.reformulations):
        return answer
    # Keeping the integers is much cheaper, and leaves the rows that count failures as they are.
    keeps = (True, False) if first.program.integer.any() else (False,)
    for keep_integers, margin in product(keeps, _MARGINS):
        if (answer is not None and answer.passed) or not run.has_time():
            break
        program = _tightened(first.program, run.problem.base, first.solution.point, margin, keep_integers)
        answer = check(run, replace(first, solution=run.solve(program))) or answer
    return answer


def _tightened(program: Program, base: Program, point: Floats, margin: float, keep_integers: bool) -> Program:
    """The program with a margin on the rows that stand for chance constraints."""
    kept = program.integer & keep_integers

    def room(rows: Linear, skipped: int = 0) -> Floats:
        movable = abs(rows.matrix) @ ~kept[: rows.width] > 0
        return margin * rows.magnitude(point) * (movable & (np.arange(len(rows)) >= skipped))

    def tightened_row(row: NonlinearRow) -> NonlinearRow:
        if row.equality:
            return row
        size = max(abs(float(value)) for value in node_values([row.expression], point).values())
        return NonlinearRow(Sum((row.expression, constant(margin * size)), (1.0, 1.0)))

    ordinary, switched = len(base.nonlinear), program.indicators.rows
    closes_slack = (np.diff(switched.matrix.indptr) == 1) & (switched.offset == 0)
    return replace(
        program,
        lower=np.where(kept, np.round(point), program.lower),
        upper=np.where(kept, np.round(point), program.upper),
        inequalities=program.inequalities + room(program.inequalities, len(base.inequalities)),
        cones=replace(program.cones, heads=program.cones.heads - room(program.cones.heads)),
        indicators=replace(program.indicators, rows=switched + room(switched) * ~closes_slack),
        nonlinear=program.nonlinear[:ordinary] + tuple(map(tightened_row, program.nonlinear[ordinary:])),
    )

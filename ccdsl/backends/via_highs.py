"""Linear and mixed-integer linear programs, through highspy: cvxpy passes on neither starts nor incumbents."""

import time
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.messages import UPDATE_SECONDS, Claim, Ending, Job, Notify, Update
from ccdsl.backends.request import Duals, Request
from ccdsl.model.linear import Linear
from ccdsl.program import Program, violation

_ENDINGS: dict[str, Ending] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "no optimum",
    "kUnboundedOrInfeasible": "no optimum",
    "kTimeLimit": "limit",
    "kIterationLimit": "limit",
    "kSolutionLimit": "limit",
    "kMemoryLimit": "limit",
    "kInterrupt": "limit",
}
_COMPLETION_NODES = 100  # to complete a start, which is only a heuristic
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_abs_gap": 1e-10,
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


def solve(job: Job, notify: Notify) -> Claim:
    program, request, integer = job.program, job.request, job.program.integer.any()
    deadline = time.monotonic() + request.time_limit
    start, start_timed_out = _completed_start(job) if integer else (None, False)
    highs = _loaded(program, replace(request, time_limit=max(deadline - time.monotonic(), 0.0)))
    if integer:
        _subscribe(highs, request.good_enough_bound, notify)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.run()
    if highs.getModelStatus().name == "kUnknown" and not integer:
        # The simplex method can give up on a dense problem that is barely infeasible.
        highs.clearSolver()
        highs.setOptionValue("solver", "ipm")
        highs.run()
    return replace(_claim_of(highs, program), timed_out=start_timed_out or _timed_out(highs))


def _timed_out(highs: Any) -> bool:
    return highs.getModelStatus().name == "kTimeLimit"


def _claim_of(highs: Any, program: Program) -> Claim:
    if highs.getModelStatus().name == "kInfeasible" and _may_be_unbounded(program):
        return Claim("no optimum")  # its presolve can mistake one for the other

    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    ending = _ENDINGS.get(status.name, "failed")
    message = "" if ending == "optimal" else highs.modelStatusToString(status)
    if ending not in ("optimal", "limit"):
        return Claim(ending, message=message)
    points = (np.array(solution.col_value),) if solution.value_valid else ()
    if program.integer.any():
        return Claim(ending, points, info.mip_dual_bound if info.mip_node_count >= 0 else -np.inf, message=message)
    if ending == "limit":
        return Claim(ending, points, message=message)
    inequalities, equalities = np.split(-np.array(solution.row_dual), [len(program.inequalities)])
    return Claim(ending, points, info.objective_function_value, Duals(inequalities, equalities, np.zeros(0)))


def _may_be_unbounded(program: Program) -> bool:
    return bool(np.isinf(program.objective.bounds(program.lower, program.upper)[0][0]))


def _completed_start(job: Job) -> tuple[Floats | None, bool]:
    """A feasible point that agrees with the start, and whether the search for it timed out.

    HiGHS would complete a start itself, but would then report the bounds of the restricted problem as the whole one's.
    """
    program, start = job.program, job.request.start
    if start is None:
        return None, False
    start = np.clip(np.where(program.integer, np.round(start), start), program.lower, program.upper)
    known = np.isfinite(start)
    if known.all() and violation(program, start) <= 1e-9:
        return start, False
    fixed = known & program.integer if (known & program.integer).any() else known
    if not fixed.any():
        return None, False
    restricted = replace(
        program, lower=np.where(fixed, start, program.lower), upper=np.where(fixed, start, program.upper)
    )
    highs = _loaded(restricted, replace(job.request, time_limit=job.request.time_limit / 2))
    highs.setOptionValue("mip_max_nodes", _COMPLETION_NODES)
    highs.run()
    feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if feasible else None, _timed_out(highs)


def _loaded(program: Program, request: Request) -> Any:
    highs = highspy.Highs()
    asked = {"time_limit": float(request.time_limit), "mip_rel_gap": request.gap, "random_seed": request.seed % 2**31}
    if request.node_limit is not None:
        asked["mip_max_nodes"] = request.node_limit
    for name, value in (_OPTIONS | asked).items():
        highs.setOptionValue(name, value)
    rows = Linear.stack([program.inequalities, program.equalities])
    matrix = rows.widened(program.width)
    matrix.sum_duplicates()
    row_lower = np.concatenate([np.full(len(program.inequalities), -np.inf), -program.equalities.offset])
    status = highs.passModel(
        program.width,
        len(rows),
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        float(program.objective.offset[0]),
        program.objective.widened(program.width).toarray()[0],
        program.lower,
        program.upper,
        row_lower,
        -rows.offset,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS rejected the problem's numbers")
    return highs


def _subscribe(highs: Any, good_enough_bound: float, notify: Notify) -> None:
    reported = 0.0

    def improved(event: Any) -> None:
        state = event.data_out
        notify(Update(state.objective_function_value, state.mip_dual_bound, np.array(state.mip_solution)))

    def polled(event: Any) -> None:
        nonlocal reported
        state = event.data_out
        event.interrupt(state.mip_dual_bound >= good_enough_bound and good_enough_bound < np.inf)
        if time.monotonic() > reported + UPDATE_SECONDS:
            reported = time.monotonic()
            notify(Update(state.mip_primal_bound, state.mip_dual_bound))

    highs.cbMipImprovingSolution.subscribe(improved)
    highs.cbMipInterrupt.subscribe(polled)

"""Continuous conic programs, through Clarabel's own interface: loading cvxpy takes longer than most solves."""

import time
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats
from ccdsl.backends.messages import Claim, Ending, Job, Notify
from ccdsl.backends.request import Duals
from ccdsl.model.linear import Linear
from ccdsl.program import Program
from ccdsl.program.bounds_as_rows import with_bounds_as_rows

_DISTANT = 1e3  # an inequality whose constant is this large is scaled down so far that Clarabel may overlook it

# Clarabel aims high, and its "almost" is set to what is usually called solved.
_ALMOST = {
    "reduced_tol_gap_abs": 1e-8,
    "reduced_tol_gap_rel": 1e-8,
    "reduced_tol_feas": 1e-8,
    "reduced_tol_ktratio": 1e-6,
}
_SETTINGS: tuple[dict[str, Any], ...] = (
    {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.7, "static_regularization_constant": 1e-10, "max_iter": 500},
)
_ENDINGS: dict[str, Ending] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "no optimum",
    "MaxTime": "limit",
}


class _ConicProblem:
    """Its rows lie in the cones: first the equalities, then the inequalities, and then each other kind."""

    def __init__(self, program: Program) -> None:
        self._program, cones, triples = program, program.cones, program.exponential_cones
        self._at_most, self._equal = with_bounds_as_rows(program)
        # Tolerances are relative to the largest constant, so one far bound would loosen every constraint.
        self._units = np.maximum(1.0, -self._at_most.offset)
        count, sizes = len(cones.heads), 1 + np.bincount(cones.owner, minlength=len(cones.heads))
        self._heads = len(self._equal) + len(self._at_most) + np.cumsum(sizes) - sizes
        head_first = np.argsort(np.append(np.arange(count), cones.owner), kind="stable")
        by_triple = np.arange(3 * len(triples.limit)).reshape(3, -1).T.ravel()
        parts = [
            -self._equal,
            self._at_most * (-1 / self._units),
            Linear.stack([cones.heads, cones.tails])[head_first],
            Linear.stack([triples.exponent, triples.scale, triples.limit])[by_triple],
        ]
        self._cones = [clarabel.ZeroConeT(len(self._equal)), clarabel.NonnegativeConeT(len(self._at_most))]
        self._cones += [*map(clarabel.SecondOrderConeT, sizes.tolist())]
        self._cones += [clarabel.ExponentialConeT() for _ in range(len(triples.limit))]
        for batch in program.semidefinite:
            row, column = np.tril_indices(size := batch.size)
            firsts = np.arange(0, len(batch.entries), size * size)[:, None]
            below, above = (batch.entries[(firsts + i * size + j).ravel()] for i, j in ((row, column), (column, row)))
            parts.append((below + above) * np.tile(np.where(row == column, 0.5, 0.5**0.5), len(firsts)))
            self._cones += [clarabel.PSDTriangleConeT(size) for _ in firsts]
        rows = Linear.stack(parts)
        self._matrix, self._sides = sparse.csc_array(-rows.widened(program.width)), rows.offset
        self._matrix.sum_duplicates()
        self._matrix.eliminate_zeros()

    def solved(self, options: dict[str, Any]) -> Any:
        settings, width = clarabel.DefaultSettings(), self._program.width
        for name, value in {"verbose": False, **options}.items():
            setattr(settings, name, value)
        squares, costs = sparse.csc_array((width, width)), self._program.objective.widened(width).toarray()[0]
        return clarabel.DefaultSolver(squares, costs, self._matrix, self._sides, self._cones, settings).solve()

    def duals(self, values: Floats) -> Duals:
        equalities, inequalities, _ = np.split(values, np.cumsum([len(self._equal), len(self._at_most)]))
        return Duals(inequalities / self._units, equalities, values[self._heads])

    def end_of_ray(self, ray: Floats) -> Floats | None:
        """Where a supposedly unbounded ray meets a distant inequality that the solver overlooked."""
        rows = self._at_most
        speed = rows(ray) - rows.offset
        fastest = abs(rows.matrix).sum(axis=1) * np.abs(ray).max()
        blocking = (self._units > _DISTANT) & (speed > fastest / _DISTANT)
        return ray * np.min(-rows.offset[blocking] / speed[blocking]) if blocking.any() else None


def solve(job: Job, _: Notify) -> Claim:
    """If Clarabel stalls, it is run again with more robust settings."""
    deadline, program = time.monotonic() + job.request.time_limit, job.program
    written, stalled = _ConicProblem(program), list[tuple[float, Floats]]()
    for settings in _SETTINGS:
        seconds = max(deadline - time.monotonic(), 1e-3)
        answer = written.solved({**_ALMOST, **settings, "time_limit": seconds})
        status = str(answer.status)
        ending = _ENDINGS.get(status, "stalled")
        # At its time limit, Clarabel reports "almost" in place of MaxTime if the last iterate is good enough.
        timed_out = status == "MaxTime" or (status.startswith("Almost") and answer.solve_time >= seconds)
        if ending == "optimal":
            bound = min(answer.obj_val, answer.obj_val_dual) + program.objective.offset[0]
            return Claim(
                ending, (np.array(answer.x),), float(bound), written.duals(np.array(answer.z)), timed_out=timed_out
            )
        if ending == "no optimum" and (end := written.end_of_ray(np.array(answer.x))) is not None:
            return Claim("stalled", (end,), message="Clarabel overlooked a distant limit")
        if ending in ("infeasible", "no optimum"):
            return Claim(ending)
        if "Infeasible" not in status and np.isfinite(answer.r_prim):
            stalled.append((max(answer.r_prim, answer.r_dual), np.array(answer.x)))
        if timed_out:
            ending = "limit"
            break
    points = tuple(point for _, point in sorted(stalled, key=lambda pair: pair[0]))
    return Claim(ending, points, message=f"Clarabel stopped with status {status}", timed_out=timed_out)

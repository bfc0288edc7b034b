"""The L-shaped method's loop, for oracles that are polyhedral and costly: cutting planes within a trust region.

The search begins at the optimum of a subsample, and asks the oracles only near the best point, where their bases are
still nearly optimal (Linderoth and Wright, 2003). The master problem without the region gives the bound.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.algorithms.outer_approximation import CutPool, Tools
from ccdsl.arrays import Floats
from ccdsl.backends.claims import ACCURACY
from ccdsl.backends.request import Request, Solution
from ccdsl.model import Linear
from ccdsl.program import Program, violation
from ccdsl.program.feasibility import objective_value
from ccdsl.program.sizes import typical_sizes

_MOST_ROUNDS, _MOST_WIDENINGS = 2_000, 12
_SAMPLED_GAP, _COARSE_GAP = 2e-5, 1e-3
_NEAR, _FAR = 0.15, 1.0  # the first radius, after a subsample and without one, in sizes of the point
_RADII_FOR_FEASIBILITY = (0.03, 0.15, 1.0)
_RUNAWAY = 1e7  # times the typical sizes
_WIDEST = 20.0
_FEASIBLE, _SAME = 2e-7, 1e-11  # relative
_WORTH_A_STEP = 0.1  # of the gap that is asked for: a smaller gain within the region widens it


def solve_in_trust_region(program: Program, request: Request, tools: Tools) -> Solution:
    return _TrustRegion(program, request, tools).solution()


class _TrustRegion:
    def __init__(self, program: Program, request: Request, tools: Tools) -> None:
        self._program, self._request, self._tools = program, request, tools
        self._gap = max(
            request.gap, _SAMPLED_GAP if any(one.oracle.is_sampled for one in program.oracles) else ACCURACY
        )
        self._inputs = np.unique(np.concatenate([one.inputs for one in program.oracles]))
        self._best: Solution | None = None
        self._centre: Floats | None = None
        self._radius, self._bound, self._has_tangents = _FAR, -np.inf, False

    def solution(self) -> Solution:
        if (last := self._start()).point is not None:
            last = self._rounds()
        if self._best is None:
            termination = "limit" if last.termination in ("optimal", "unbounded") else last.termination
            return replace(last, termination=termination, point=None, objective=np.inf, bound=self._bound, duals=None)
        best = replace(self._best, bound=min(self._bound, self._best.objective), duals=last.duals, message=last.message)
        if last.termination == "interrupted":
            return replace(best, termination="interrupted")
        is_optimal = self._is_closed(self._gap) or (last.termination == "optimal" and best.objective <= last.objective)
        return replace(best, termination="optimal" if is_optimal else "limit")

    def _start(self) -> Solution:
        """The oracles are first asked at the given start, at the optimum of a subsample, or else at any point."""
        program, start, solution = self._program, self._request.start, Solution("limit", "")
        coarse = [replace(one, oracle=one.oracle.coarse() or one.oracle) for one in program.oracles]
        if any(new.oracle is not old.oracle for new, old in zip(coarse, program.oracles, strict=True)):
            request, tools = (
                replace(self._request, gap=max(self._gap, _COARSE_GAP)),
                replace(self._tools, pool=CutPool()),
            )
            solution = solve_in_trust_region(replace(program, oracles=tuple(coarse)), request, tools)
        elif start is not None and len(start) == program.width and np.isfinite(start).all():
            solution = self._solve(self._within(_without_cost(self._master()), start, 0.0))
        if solution.point is not None:
            self._radius = _NEAR
        else:
            solution = self._solve(_without_cost(self._master()))
        if solution.point is not None:
            self._centre = solution.point
            self._visit(solution)
        return solution

    def _rounds(self) -> Solution:
        """Returns the last solution of the master without the region."""
        previous, farthest = None, 0.0
        for _ in range(_MOST_ROUNDS):
            if not self._has_tangents:
                if (whole := self._nearest()).point is None or _is_same(whole.point, previous):
                    return replace(whole, termination="limit") if whole.termination == "optimal" else whole
                previous = self._centre = whole.point
                self._visit(whole)
                continue
            whole = self._solve(master := self._master())
            is_unbounded = whole.termination == "unbounded" or (whole.point is None and whole.seems_unbounded)
            self._bound = self._bound if is_unbounded else max(self._bound, whole.bound)
            if (whole.point is None and not is_unbounded) or self._is_closed(0.9 * self._gap):
                break
            farthest = farthest or _RUNAWAY * float(typical_sizes(master)[self._inputs].max(initial=0.0))
            if (
                is_unbounded
                and self._centre is not None
                and np.abs(self._centre[self._inputs]).max(initial=0.0) > farthest
            ):
                self._best = None
                return Solution("limit", whole.solver, message="The problem seems unbounded.")
            if (step := self._step(master, None if is_unbounded else whole)) is None or step.point is None:
                return step or Solution("limit", whole.solver, message="The problem seems unbounded.")
            if _is_same(step.point, previous):
                if step is whole:
                    break
                self._radius *= 4
            previous = step.point
            self._visit(step)
        return whole

    def _nearest(self) -> Solution:
        """A point that meets the feasibility cuts, about as near the centre as any."""
        assert self._centre is not None
        master = _without_cost(self._master())
        for radius in _RADII_FOR_FEASIBILITY:
            if (solution := self._solve(self._within(master, self._centre, radius))).termination != "infeasible":
                return solution
        return self._solve(master)

    def _step(self, master: Program, whole: Solution | None) -> Solution | None:
        """The master's best point in a region that is wide enough to promise a gain. None if it has run off."""
        assert self._centre is not None
        best = self._best
        for _ in range(_MOST_WIDENINGS):
            region = self._within(master, self._centre, self._radius)
            if (
                whole
                and whole.point is not None
                and ((region.lower <= whole.point) & (whole.point <= region.upper))[self._inputs].all()
            ):
                return whole
            step = self._solve(region)
            is_slight = best and step.objective >= best.objective - _WORTH_A_STEP * self._gap * abs(best.objective)
            if step.termination == "unbounded":
                return None
            if step.termination != "infeasible" and (step.point is None or not is_slight):
                return step
            self._radius *= 3
        return whole

    def _visit(self, step: Solution) -> None:
        """Adds the cuts at a point. The region follows a better point, and is fitted to how well it was foreseen."""
        assert step.point is not None
        point, before = step.point.copy(), self._best
        for one in self._program.oracles:
            evaluation = one.oracle.evaluate(point[one.inputs], self._tools.run)
            point[one.outputs] = evaluation.values
            self._tools.pool.add(one.oracle, evaluation.cuts)
        self._has_tangents |= bool(np.isfinite(point).all())
        candidate = self._completed(step, point)
        if candidate and (before is None or candidate.objective < before.objective):
            self._best, self._centre = candidate, candidate.point
        elif before is None:
            self._centre = step.point
        if candidate and before and (promised := before.objective - step.objective) > 0:
            share = (before.objective - candidate.objective) / promised
            self._radius = min(self._radius * (2.5 if share > 0.6 else 0.5 if share < -0.5 else 1.0), _WIDEST)

    def _completed(self, step: Solution, point: Floats) -> Solution | None:
        """A point of the program with these inputs and outputs. What depends on the outputs must follow them."""
        program = self._program
        if not np.isfinite(point).all():
            return None
        if violation(program, point, np.abs(point)) <= _FEASIBLE and self._best is not None:
            return replace(step, point=point, objective=objective_value(program, point))
        region = self._within(replace(program, oracles=()), point, 0.0)
        for one in program.oracles:
            region.lower[one.outputs] = np.maximum(region.lower[one.outputs], point[one.outputs])
        solution = self._solve(region)
        return None if solution.point is None or solution.termination == "unbounded" else solution

    def _within(self, program: Program, centre: Floats, radius: float) -> Program:
        lower, upper, inputs = program.lower.copy(), program.upper.copy(), self._inputs
        middle, reach = np.clip(centre, lower, upper)[inputs], np.zeros(len(inputs))
        if radius:
            # A variable at zero may move as far as those in like units have.
            typical = typical_sizes(program)[inputs]
            used = float(np.mean(np.abs(middle) / typical)) if middle.any() else 1.0
            reach = radius * np.maximum(np.abs(middle), used * typical)
            reach = np.where(program.integer[inputs], np.maximum(np.round(reach), 1.0), reach)
        lower[inputs], upper[inputs] = (
            np.maximum(lower[inputs], middle - reach),
            np.minimum(upper[inputs], middle + reach),
        )
        return replace(program, lower=lower, upper=upper)

    def _master(self) -> Program:
        return self._tools.pool.master(self._program)

    def _solve(self, master: Program) -> Solution:
        return self._tools.solve(master, replace(self._request, gap=self._gap / 3, start=None))

    def _is_closed(self, gap: float) -> bool:
        return self._best is not None and self._best.objective - self._bound <= gap * abs(self._best.objective)


def _is_same(point: Floats, other: Floats | None) -> bool:
    return other is not None and np.allclose(point, other, rtol=_SAME, atol=0)


def _without_cost(program: Program) -> Program:
    return replace(program, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None)

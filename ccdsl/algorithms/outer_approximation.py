"""Kelley's cutting-plane method for the oracles of a program, steadied by in-out separation (Ben-Ameur and Neto, 2007).

The master problem holds the cuts so far. It relaxes the program, so its bound and its infeasibility carry over.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ccdsl.arrays import Floats, any_by
from ccdsl.backends.claims import ACCURACY
from ccdsl.backends.request import Request, Solution
from ccdsl.model import Linear
from ccdsl.program import Oracle, OracleConstraint, Program, Runner, violation
from ccdsl.program.feasibility import objective_value
from ccdsl.program.sizes import typical_sizes

Solve = Callable[[Program, Request], Solution]

_MOST_ROUNDS = 1_500
_TIGHT, _NEARLY_TIGHT = 1e-10, 3e-7  # of a cut's terms: reached if it can be, and enough where a solver stalls
_FEASIBLE = 1e-9
_TOWARDS_MASTER = 0.35  # of the way from the best point, where an oracle of many inputs is asked
_FEW_INPUTS = 3  # for each output; with more, plain cutting planes zigzag
_BOXES = (1.0, 1e2, 1e4, 1e7)  # times the typical sizes, while there are too few cuts to bound the master
_MOST_HALVINGS = 40


@dataclass
class CutPool:
    """The cuts of each oracle, over its inputs and outputs. One solve's cuts serve the next."""

    cuts: dict[Oracle, Linear] = field(default_factory=dict)

    def add(self, oracle: Oracle, cuts: Linear) -> None:
        self.cuts[oracle] = Linear.stack([self.of(oracle), cuts])

    def of(self, oracle: Oracle) -> Linear:
        if oracle not in self.cuts:
            self.cuts[oracle] = oracle.first_cuts()
        return self.cuts[oracle]

    def master(self, program: Program) -> Program:
        """The cuts follow the program's own inequalities."""
        cuts = [self.of(one.oracle).renumbered(np.append(one.inputs, one.outputs)) for one in program.oracles]
        return replace(program, oracles=(), inequalities=Linear.stack([program.inequalities, *cuts]))


def solve_with_oracles(program: Program, request: Request, solve: Solve, pool: CutPool, run: Runner) -> Solution:
    return _OuterApproximation(program, request, solve, pool, run).solution()


class _OuterApproximation:
    def __init__(self, program: Program, request: Request, solve: Solve, pool: CutPool, run: Runner) -> None:
        self._program, self._pool, self._run, self._gap = program, pool, run, max(request.gap, ACCURACY)
        self._is_cheap = all(one.oracle.is_cheap for one in program.oracles)
        self._is_steadied = any(len(one.inputs) > _FEW_INPUTS * len(one.outputs) for one in program.oracles)
        inner = replace(request, gap=request.gap / (100 if program.width < 100 else 4), start=None)
        self._solve = lambda master: solve(master, inner)
        self._inputs = np.unique(np.concatenate([one.inputs for one in program.oracles]))
        self._best: Solution | None = None  # a point of the program, with its outputs at their true values
        self._inside: Floats | None = None  # a point at which every oracle has a value
        self._bound = -np.inf

    def solution(self) -> Solution:
        boxes, box, last, previous = iter(_BOXES), np.inf, self._first_cuts(), None
        for _ in range(_MOST_ROUNDS if last is None else 0):
            last = self._solve(self._boxed(self._pool.master(self._program), box))
            if last.termination == "unbounded" or (last.point is None and last.seems_unbounded):
                if (box := next(boxes, np.inf)) == np.inf:
                    return Solution("limit", last.solver, message="The problem seems unbounded.")
                self._inside = last.point if self._inside is None else self._inside
                continue
            if box == np.inf:
                self._bound = max(self._bound, last.bound)
            elif last.termination == "infeasible":
                box = np.inf
                continue
            if last.point is None:
                break
            is_stalled = previous is not None and np.allclose(last.point, previous, rtol=1e-11, atol=0)
            previous, error = last.point, self._separate(last, is_direct=is_stalled)
            if error <= (_NEARLY_TIGHT if is_stalled else _TIGHT):
                self._best = last if self._best is None or last.objective <= self._best.objective else self._best
            if is_stalled or error <= _TIGHT or self._is_closed(last.objective if box < np.inf else self._bound):
                if box == np.inf:
                    break
                box, previous = np.inf, None
        assert last is not None
        if self._best is None:
            termination = "limit" if last.termination == "optimal" else last.termination
            return replace(last, termination=termination, point=None, objective=np.inf, bound=self._bound, duals=None)
        best, is_finished = self._best, last.termination == "optimal" and box == np.inf
        is_optimal = is_finished and (best is last or best.objective - self._bound <= self._gap * abs(best.objective))
        termination = "optimal" if is_optimal else "interrupted" if last.termination == "interrupted" else "limit"
        return replace(best, termination=termination, bound=min(self._bound, best.objective), duals=last.duals)  # type: ignore[arg-type]

    def _first_cuts(self) -> Solution | None:
        """At any point of the program, for oracles that have none. Returns the solution if there is no such point."""
        if all(len(self._pool.of(one.oracle)) for one in self._program.oracles):
            return None
        master = self._pool.master(self._program)
        solution = self._solve(replace(master, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None))
        if solution.point is None:
            return replace(solution, bound=-np.inf)
        self._evaluate(solution.point, every_cut=True)
        return None

    def _boxed(self, master: Program, box: float) -> Program:
        if box == np.inf:
            return master
        lower, upper, inputs = master.lower.copy(), master.upper.copy(), self._inputs
        centre = np.clip(0.0, lower, upper) if self._inside is None else self._inside
        reach = np.ceil(box * np.maximum(typical_sizes(master), np.abs(centre)))[inputs]
        lower[inputs] = np.maximum(lower[inputs], centre[inputs] - reach)
        upper[inputs] = np.minimum(upper[inputs], centre[inputs] + reach)
        return replace(master, lower=lower, upper=upper)

    def _is_closed(self, bound: float) -> bool:
        """Where evaluations cost nothing it goes on, as a point is only as near as the root of the gap."""
        gap = self._gap / 1000 if self._is_cheap and not self._is_steadied else self._gap * 0.9
        return self._best is not None and self._best.objective - bound <= gap * abs(self._best.objective)

    def _separate(self, master: Solution, is_direct: bool) -> float:
        """Adds cuts and looks for a better point. Returns how far the master's point is from meeting the oracles."""
        point, best = master.point, None if self._best is None else self._best.point
        assert point is not None
        if self._is_steadied and best is not None and not is_direct:
            between = best + _TOWARDS_MASTER * (point - best)
            raised, _ = self._evaluate(between, every_cut=True)
            is_whole = (best == point)[self._program.integer].all()
            if is_whole:
                self._offer(master, raised)
            if is_whole and self._is_cut_off(point):
                return np.inf
        raised, error = self._evaluate(point)
        if error > _TIGHT:
            self._offer(master, raised)
        for _ in range(_MOST_HALVINGS if error == np.inf and not self._is_cut_off(point) else 0):
            # Outside an oracle's domain there is no tangent, so one is sought on the way back.
            inside = np.clip(0.0, self._program.lower, self._program.upper) if self._inside is None else self._inside
            if self._evaluate(point := (point + inside) / 2, every_cut=True)[1] < np.inf:
                break
        return error

    def _is_cut_off(self, point: Floats) -> bool:
        pairs = (
            (self._pool.of(one.oracle), point[np.append(one.inputs, one.outputs)]) for one in self._program.oracles
        )
        return any((cuts(at) > _NEARLY_TIGHT * cuts.magnitude(at)).any() for cuts, at in pairs)

    def _evaluate(self, point: Floats, every_cut: bool = False) -> tuple[Floats, float]:
        """The point with the oracles' values as outputs, and the most by which its own fell short of them."""
        raised, errors = point.copy(), [0.0]
        for one in self._program.oracles:
            evaluation, at = (
                one.oracle.evaluate(point[one.inputs], self._run),
                point[np.append(one.inputs, one.outputs)],
            )
            cuts, raised[one.outputs] = evaluation.cuts, evaluation.values
            excess = cuts(at) / np.maximum(cuts.magnitude(at), np.finfo(float).tiny)
            errors.append(excess.max(initial=0.0) if np.isfinite(evaluation.values).all() else np.inf)
            self._pool.add(one.oracle, cuts if every_cut else cuts[_of_loose_outputs(one, cuts, excess)])
        self._inside = point if np.isfinite(raised).all() else self._inside
        return raised, max(errors)

    def _offer(self, master: Solution, point: Floats) -> None:
        """What depends on the outputs must follow them, so the master is solved again with the inputs fixed."""
        program = self._program
        if not np.isfinite(point).all():
            return
        if violation(program, point, np.abs(point)) <= _FEASIBLE:
            candidate = replace(master, point=point, objective=objective_value(program, point))
        else:
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[self._inputs] = upper[self._inputs] = point[self._inputs]
            for one in program.oracles:
                lower[one.outputs] = np.maximum(lower[one.outputs], point[one.outputs])
            if (lower > upper).any():
                return
            candidate = self._solve(replace(program, lower=lower, upper=upper, oracles=()))
        is_point = candidate.point is not None and candidate.termination != "unbounded"
        if is_point and (self._best is None or candidate.objective < self._best.objective):
            self._best = candidate


def _of_loose_outputs(constraint: OracleConstraint, cuts: Linear, excess: Floats) -> np.ndarray:
    """The cuts that the point breaks, and the others on the same outputs."""
    row, column, _ = cuts.terms()
    is_output, is_broken = column >= len(constraint.inputs), excess > _TIGHT
    loose = np.unique(column[is_output & is_broken[row]])
    return is_broken | any_by(row, np.isin(column, loose), len(cuts))

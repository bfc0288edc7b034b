"""Kelley's cutting-plane method for the oracles of a program, steadied by in-out separation (Ben-Ameur and Neto, 2007).

The master problem holds the cuts so far. It relaxes the program, so its bound and its infeasibility carry over.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ccdsl.algorithms.oracle_seeding import local_optimum, neighbours
from ccdsl.arrays import Bools, Floats, any_by, max_by
from ccdsl.backends.claims import ACCURACY
from ccdsl.backends.request import Request, Solution
from ccdsl.model import Linear
from ccdsl.program import Oracle, OracleConstraint, Program, Runner, violation
from ccdsl.program.feasibility import objective_value
from ccdsl.program.sizes import typical_sizes

Solve = Callable[[Program, Request], Solution]

_MOST_ROUNDS = 1_500
_SEEDING_ROUND = 2  # when a local solver is tried
_ROUNDS_AFTER_SEEDING, _SAMPLED_GAP = 6, 1e-4  # for cheap oracles that rest on samples
_ROUNDS_WITHOUT_GAIN = 4  # after which a solver's tolerance is all that is left
_TIGHT, _NEARLY_TIGHT = 1e-10, 2e-7  # of a constraint's terms: reached if it can be, and enough where a solver stalls
_TOWARDS_MASTER = 0.35  # of the way from the best point, where an oracle of many inputs is asked
_FEW_INPUTS = 3  # for each output; with more, plain cutting planes zigzag
_BOXES = tuple(
    100.0**power for power in range(7)
)  # times the typical sizes, while there are too few cuts to bound the master
_ROUNDS_FOR_ROOM, _ROOM = 3, 2.0  # how often a point is sought inside the limits, and by how many times the error
_MOST_HALVINGS = 40
_TRACE, _LEAST_SLOPE = 1e-10, 1e-20  # of the steepest cut in the same input
_FAR = 5.0  # times the size of the point
_SMALL = 100  # variables, up to which a closer solve of the master costs little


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
        cuts = [
            _without_traces(self.of(one.oracle)).renumbered(np.append(one.inputs, one.outputs))
            for one in program.oracles
        ]
        return replace(program, oracles=(), inequalities=Linear.stack([program.inequalities, *cuts]))


def _without_traces(cuts: Linear) -> Linear:
    """Far in a tail a slope is all but zero, and would wreck the scaling of the master."""
    row, column, slope = cuts.terms()
    kept = np.abs(slope) > _TRACE * max_by(column, np.abs(slope), cuts.width, _LEAST_SLOPE)[column]
    is_felt = np.abs(cuts.offset) > _TRACE / 1000 * np.abs(cuts.offset).max(initial=_LEAST_SLOPE)
    return Linear.from_terms(len(cuts), row[kept], column[kept], slope[kept]) + cuts.offset * is_felt


@dataclass(frozen=True, eq=False)
class Tools:
    """What the method takes from the solve that it is part of."""

    solve: Solve
    pool: CutPool
    run: Runner
    has_time: Callable[[], bool]


def solve_with_oracles(program: Program, request: Request, tools: Tools) -> Solution:
    return _OuterApproximation(program, request, tools).solution()


class _OuterApproximation:
    def __init__(self, program: Program, request: Request, tools: Tools) -> None:
        self._program, self._request, self._tools, self._pool = program, request, tools, tools.pool
        self._is_cheap = all(one.oracle.is_cheap for one in program.oracles)
        self._is_rough = self._is_cheap and any(one.oracle.is_sampled for one in program.oracles)
        self._is_steadied = any(len(one.inputs) > _FEW_INPUTS * len(one.outputs) for one in program.oracles)
        self._has_integers = bool((program.integer & (program.lower < program.upper)).any())
        self._gap = max(request.gap, _SAMPLED_GAP if self._is_rough else ACCURACY)
        # Where evaluations cost nothing it goes on, as a point is only as near as the root of the gap.
        is_free = self._is_cheap and not (self._is_steadied or self._is_rough or request.for_bound)
        self._aim = self._gap * (0.02 if is_free and program.width < _SMALL else 0.9)
        self._is_seeded = False
        self._inputs = np.unique(np.concatenate([one.inputs for one in program.oracles]))
        self._best: Solution | None = None  # a point of the program, with its outputs at their true values
        self._inside: Floats | None = None  # a point at which every oracle has a value, with those as its outputs
        self._bound, self._box, self._tolerance, self._refusals = -np.inf, np.inf, _TIGHT, 0

    def _solve(self, master: Program) -> Solution:
        return self._tools.solve(master, replace(self._request, gap=self._aim / 2, start=None))

    def solution(self) -> Solution:
        if (last := self._first_cuts()) is None:
            last = self._rounds()
        if self._best is None or last.termination == "unbounded":
            if last.termination != "unbounded":
                termination = "limit" if last.termination == "optimal" else last.termination
                return replace(
                    last, termination=termination, point=None, objective=np.inf, bound=self._bound, duals=None
                )
            return last
        best, is_finished = self._best, last.termination == "optimal" and self._box == np.inf
        is_optimal = is_finished and (
            best.objective <= last.objective or best.objective - self._bound <= self._gap * abs(best.objective)
        )
        best = replace(best, bound=min(self._bound, best.objective), duals=last.duals)
        if last.termination == "interrupted":
            return replace(best, termination="interrupted")
        return replace(best, termination="optimal" if is_optimal else "limit")

    def _rounds(self) -> Solution:
        """Returns the last solution of the master."""
        boxes, previous, idle, reached, may_seed = iter(_BOXES), None, 0, -np.inf, not self._is_seeded
        rounds_left = _ROUNDS_AFTER_SEEDING
        for number in range(_MOST_ROUNDS):
            last = self._solve(self._boxed(self._pool.master(self._program)))
            if last.termination == "unbounded" or (last.point is None and last.seems_unbounded):
                if (ray := self._unbounded()) is not None:
                    return ray
                if (box := next(boxes, None)) is None:
                    return Solution("limit", last.solver, message="The problem seems unbounded.")
                self._box = box
                continue
            if self._box == np.inf:
                self._bound = max(self._bound, last.bound)
            elif last.termination == "infeasible":
                self._box = np.inf
                continue
            rounds_left -= self._is_seeded and self._is_rough
            if last.point is None or rounds_left < 0:
                return last
            idle = 0 if last.objective > reached + _TIGHT * abs(last.objective) else idle + 1
            is_stalled = previous is not None and np.allclose(last.point, previous, rtol=1e-11, atol=0)
            previous, reached = last.point, last.objective
            self._tolerance = _NEARLY_TIGHT if is_stalled or idle >= _ROUNDS_WITHOUT_GAIN else self._tolerance
            error = self._separate(last, is_direct=is_stalled)
            if error <= self._tolerance:
                self._keep(last)
            elif self._has_integers and self._is_cheap:
                self._with_integers_of(last.point)
            elif number >= _SEEDING_ROUND and may_seed and not self._is_closed(last):
                self._is_seeded, may_seed = self._seed(last), False
            if is_stalled or error <= self._tolerance or self._is_closed(last):
                if self._box == np.inf:
                    return last
                self._box, previous, reached = np.inf, None, -np.inf
        return last

    def _unbounded(self) -> Solution | None:
        """The solution of a restriction of the program, if that is unbounded."""
        ceilings = {one.oracle: one.oracle.ceilings() for one in self._program.oracles}
        known = {oracle: rows for oracle, rows in ceilings.items() if rows is not None}
        if len(known) < len(ceilings):
            return None
        solution = self._solve(CutPool(known).master(self._program))
        return solution if solution.termination == "unbounded" else None

    def _with_integers_of(self, point: Floats) -> None:
        """Duran and Grossmann (1986): the best point with these integers gives the cuts that matter for them."""
        program = self._program
        lower, upper = (np.where(program.integer, point, bound) for bound in (program.lower, program.upper))
        self._keep(solve_with_oracles(replace(program, lower=lower, upper=upper), self._request, self._tools))

    def _seed(self, master: Solution) -> bool:
        """Whether a local solver found a point."""
        program, tools, start = self._program, self._tools, self._inside
        if start is None:
            return False
        sizes = np.maximum(typical_sizes(self._pool.master(program)), np.abs(start))
        for _ in range(2):  # after a long way, again in the units of the point that was reached
            if (point := local_optimum(program, start, sizes, tools.run, tools.has_time)) is None:
                return False
            is_far = np.abs(point - start).max() > _FAR * np.abs(point).max()
            start, sizes = point, np.maximum(np.abs(point), np.minimum(sizes, np.abs(point).max() or np.inf) / 10)
            if not is_far:
                break
        for one in program.oracles:
            cuts = [one.oracle.evaluate(near, tools.run).cuts for near in neighbours(one, program, start, sizes)]
            self._pool.add(one.oracle, Linear.stack(cuts))
        self._offer(master, self._evaluate(start, every_cut=True)[0])
        return self._best is not None

    def _first_cuts(self) -> Solution | None:
        """At the start, or else at any point of the program. Returns the solution if there is no such point."""
        start = self._request.start
        if self._is_cheap and start is not None and len(start) == self._program.width and np.isfinite(start).all():
            self._evaluate(np.clip(start, self._program.lower, self._program.upper), every_cut=True)
            is_worth_it = self._is_steadied or self._is_rough
            self._is_seeded = is_worth_it and not self._has_integers and self._seed(Solution("limit", "slsqp"))
        if all(len(self._pool.of(one.oracle)) for one in self._program.oracles):
            return None
        master = self._pool.master(self._program)
        solution = self._solve(replace(master, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None))
        if solution.point is None:
            return replace(solution, bound=-np.inf)
        self._evaluate(solution.point, every_cut=True)
        return None

    def _boxed(self, master: Program) -> Program:
        if self._box == np.inf:
            return master
        lower, upper, inputs = master.lower.copy(), master.upper.copy(), self._inputs
        centre = np.clip(0.0, lower, upper) if self._inside is None else self._inside
        reach = np.ceil(self._box * np.maximum(typical_sizes(master), np.abs(centre)))[inputs]
        lower[inputs] = np.maximum(lower[inputs], centre[inputs] - reach)
        upper[inputs] = np.minimum(upper[inputs], centre[inputs] + reach)
        return replace(master, lower=lower, upper=upper)

    def _is_closed(self, master: Solution) -> bool:
        bound = self._bound if self._box == np.inf else master.objective
        return self._best is not None and self._best.objective - bound <= self._aim * abs(self._best.objective)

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
        if error > self._tolerance and not self._offer(master, raised) and error < np.inf:
            self._offer_with_room(point, raised)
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
                one.oracle.evaluate(point[one.inputs], self._tools.run),
                point[np.append(one.inputs, one.outputs)],
            )
            cuts, raised[one.outputs] = evaluation.cuts, evaluation.values
            excess = cuts(at) / np.maximum(cuts.magnitude(at), np.finfo(float).tiny)
            errors.append(excess.max(initial=0.0) if np.isfinite(evaluation.values).all() else np.inf)
            self._pool.add(one.oracle, cuts if every_cut else cuts[_of_loose_outputs(one, cuts, excess)])
        self._inside = raised if np.isfinite(raised).all() else self._inside
        return raised, max(errors)

    def _offer(self, master: Solution, point: Floats) -> bool:
        """What depends on the outputs must follow them, so the master is solved again with the inputs fixed.

        Returns whether that gave a point.
        """
        program = self._program
        if not np.isfinite(point).all():
            return False
        if violation(program, point, np.abs(point)) <= self._tolerance:
            return self._keep(replace(master, point=point, objective=objective_value(program, point)))
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self._inputs] = upper[self._inputs] = point[self._inputs]
        for one in program.oracles:
            lower[one.outputs] = np.maximum(lower[one.outputs], point[one.outputs])
        return not (lower > upper).any() and self._keep(
            self._solve(replace(program, lower=lower, upper=upper, oracles=()))
        )

    def _offer_with_room(self, point: Floats, raised: Floats) -> None:
        """Where outputs are limited, cuts alone give a feasible point only in the end. So they are raised for a try."""
        self._refusals += 1
        if self._refusals % _ROUNDS_FOR_ROOM:
            return
        pool = CutPool()
        for one in self._program.oracles:
            room = np.append(np.zeros(len(one.inputs)), _ROOM * np.maximum(raised - point, 0.0)[one.outputs])
            cuts = self._pool.of(one.oracle)
            pool.cuts[one.oracle] = cuts - cuts.widened(len(room)) @ room
        solution = self._solve(self._boxed(pool.master(self._program)))
        if solution.point is not None and solution.termination != "unbounded":
            self._offer(solution, self._evaluate(solution.point)[0])

    def _keep(self, candidate: Solution) -> bool:
        """Returns whether it has a point."""
        if candidate.point is None or candidate.termination == "unbounded":
            return False
        if self._best is None or candidate.objective < self._best.objective:
            self._best = candidate
        return True


def _of_loose_outputs(constraint: OracleConstraint, cuts: Linear, excess: Floats) -> Bools:
    """The cuts that the point breaks, and the others on the same outputs."""
    row, column, _ = cuts.terms()
    is_output, is_broken = column >= len(constraint.inputs), excess > _TIGHT
    loose = np.unique(column[is_output & is_broken[row]])
    return is_broken | any_by(row, np.isin(column, loose), len(cuts))

"""A proved bound from the outer approximation: convex rounds with cuts and bound tightening, then branch and bound.

Points that do not beat the incumbent by most of the gap are cut off, so a bound counts only up to that cutoff.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.request import Request, Solution
from ccdsl.bounds.interface import Prover
from ccdsl.bounds.relaxations.branching import divisible_pieces, nonconvex_pieces
from ccdsl.bounds.relaxations.outer import OuterApproximation
from ccdsl.bounds.tightening import looseness, tightened, wide_pieces
from ccdsl.model import Linear
from ccdsl.program import Program, conic_form, join
from ccdsl.program.sizes import typical_sizes

STAGE = "proving a bound"
RELAXATION_GAP = 0.1  # of the gap that is asked for

_WITHIN_GAP = 0.9  # where the cutoff lies, between the answer and the bound that would make it optimal
_PROGRESS = 0.05  # the fraction of the gap that a round must close to be worth another
_CUT_ROUNDS = 3  # between two rounds of bound tightening
_PATIENCE_WITH_PLANES = 25  # rounds; cutting planes gain by fits and starts
_CONVEX_SHARE, _BRANCHING_SHARE = 0.8, 0.97  # of the time left
_FIRST_STEP, _LEAST_STEP = 0.3, 0.03  # the log-ratio between the ends of one part of a standard deviation's range
_MOST_BRANCHED = 200  # inequalities: with more, branch and bound gains nothing


class OuterProof:
    """`individual` is the model with each inequality alone at the whole risk.

    `restart` is given each relaxation's solution, from which a better answer may be found.
    """

    def __init__(self, prover: Prover, individual: Program, restart: Callable[[Floats], None]) -> None:
        self._prover, self._individual, self._restart_from = prover, individual, restart
        self._incumbent, self._width = prover.incumbent, prover.problem.base.width
        self._sizes = typical_sizes(individual)[: self._width]
        self._outer = OuterApproximation(self._width, (), ())
        self._point: Floats | None = None  # the latest solution of a relaxation
        self._restarted: Floats | None = None
        self._cutoff = np.inf
        self._is_infeasible = False  # below the cutoff

    def shows_infeasible(self, first: Floats | None, is_individual_exact: bool) -> bool:
        """Raises the bound as far as it can, from the solution of the individual relaxation."""
        prover, context = self._prover, self._prover.problem.context
        if self._is_over:
            return False
        points = [point[: self._width] for point in (self._incumbent.solution, first) if point is not None]
        self._sizes = np.max([self._sizes, *np.abs(points[:1])], axis=0)
        self._outer = OuterApproximation.of(context.model.chances, context, self._sizes)
        self._point = None if first is None else first[: self._width]
        if not self._outer:
            if is_individual_exact:
                self._restart()
            return False
        for point in points:
            self._add_cuts(point)
        with prover.stage(STAGE, _CONVEX_SHARE if self._outer.hulls else 1.0):
            self._convex_rounds()
            was_cut_short = not prover.budget.has_time()
        if was_cut_short and not self._is_over:
            self._solve()  # so that the ranges tightened last are not wasted
        self._restart()
        if 0 < sum(len(hull.active) for hull in self._outer.hulls) <= _MOST_BRANCHED:
            self._branch()
        return self._is_infeasible and self._cutoff == np.inf

    @property
    def _has_answer(self) -> bool:
        return self._incumbent.value < np.inf

    @property
    def _is_over(self) -> bool:
        return self._is_infeasible or self._incumbent.is_complete or not self._prover.budget.has_time()

    def _gap_closed(self, before: float) -> float:
        """The fraction of the gap that has been closed since the bound was `before`."""
        bound = self._incumbent.bound
        if bound == before or not np.isfinite(before):
            return float(bound > before)
        gap = self._incumbent.value - before if self._has_answer else 0.1 * abs(before)
        return (bound - before) / max(gap, 1e-300)

    def _add_cuts(self, point: Floats | None) -> bool:
        """Whether there were any."""
        before = self._outer
        self._outer = before if point is None else before.refined(point, self._prover.budget.has_time)
        return self._outer is not before

    def _cut_off(self, program: Program) -> Program:
        program = conic_form(program, any_power=False)
        if not self._has_answer or program.nonlinear_objective is not None:
            return program
        self._cutoff = min(self._cutoff, self._incumbent.value - _WITHIN_GAP * self._incumbent.tolerance)
        return replace(program, inequalities=Linear.stack([program.inequalities, program.objective - self._cutoff]))

    def _solve(self, step: float = np.inf, with_products: bool = False) -> Solution:
        program = join(self._individual, [self._outer.program(step, with_products)], self._width)
        program = self._cut_off(program) if np.isfinite(step) else program
        request = Request(gap=RELAXATION_GAP * self._incumbent.gap, for_bound=self._has_answer or not with_products)
        solution = self._prover.solve_relaxation(program, request, self._cutoff)
        self._is_infeasible = solution.termination == "infeasible"
        if solution.point is not None:
            self._point = solution.point[: self._width]
        return solution

    def _convex_rounds(self) -> None:
        idle, tightening = 0, 1.0
        patience = _PATIENCE_WITH_PLANES if self._outer.planes and self._point is not None else 1
        while not self._is_over:
            before = self._incumbent.bound
            may_cut_more = self._cut_rounds()
            idle = 0 if max(self._gap_closed(before), tightening) >= _PROGRESS else idle + 1
            if not self._has_answer and self._restarted is None:
                self._restart()
            if self._is_over or idle >= patience:
                return
            tightening = self._tighten_ranges()
            if not (tightening or may_cut_more):
                return

    def _cut_rounds(self) -> bool:
        """Whether there may be more cuts to add."""
        for _ in range(_CUT_ROUNDS):
            before, solution = self._incumbent.bound, self._solve()
            if solution.termination == "unbounded":
                self._outer = self._outer.with_all_active()
                return True
            if self._is_over or not self._add_cuts(solution.point):
                return False
            if self._gap_closed(before) < _PROGRESS:
                break
        return True

    def _tighten_ranges(self) -> float:
        """By what fraction the ranges have shrunk."""
        has_time, hulls = self._prover.budget.has_time, list(self._outer.hulls)
        before = sum(map(looseness, hulls))
        for number, hull in enumerate(hulls):
            if not (entries := np.unique(hull.budget.entry[wide_pieces(hull)]).tolist()):
                continue
            others = replace(self._outer, hulls=(*hulls[:number], *hulls[number + 1 :])).program()
            around = join(self._cut_off(self._individual), [others], self._width)
            for entry in entries:
                if has_time():
                    hulls[number] = tightened(hulls[number], entry, around, self._sizes, has_time)
        self._outer = replace(self._outer, hulls=tuple(hulls))
        return 1 - sum(map(looseness, hulls)) / before if before else 0.0

    def _restart(self) -> None:
        if self._point is not None and self._point is not self._restarted and not self._is_over:
            self._restarted = self._point
            self._restart_from(self._point)
            self._add_cuts(self._incumbent.solution)

    def _branch(self) -> None:
        """Each relaxation that is solved and leaves a gap is followed by a finer one."""
        step, idle = _FIRST_STEP, 0
        with_products = not any(len(divisible_pieces(hull, step)) for hull in self._outer.hulls)
        while not self._is_over:
            before = self._incumbent.bound
            with self._prover.stage("branching for a bound", _BRANCHING_SHARE):
                solution = self._solve(step, with_products)
            has_cuts = self._add_cuts(solution.point)
            self._restart()
            closed = self._gap_closed(before)
            idle = 0 if closed >= _PROGRESS else idle + 1
            if solution.termination != "optimal":
                return
            if not with_products and closed < 0.5 and any(len(nonconvex_pieces(hull)) for hull in self._outer.hulls):
                with_products, idle = True, 0
            elif idle > (self._has_answer and has_cuts):
                return
            else:
                step = max(step / 2, _LEAST_STEP)

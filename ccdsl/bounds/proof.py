"""Bounds on the model as written, and proofs that it is infeasible, from its relaxations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.restarting import improve_from
from ccdsl.arrays import Floats
from ccdsl.backends.request import Request, Solution
from ccdsl.bounds.infeasible_subset import describe_conflict
from ccdsl.bounds.relaxations.alone import individual_relaxation
from ccdsl.bounds.relaxations.outer import OuterApproximation
from ccdsl.bounds.relaxations.partitions import divisible_pieces
from ccdsl.bounds.relaxations.products import bent_pieces
from ccdsl.bounds.tightening import looseness, tightened, wide_pieces
from ccdsl.model import Linear
from ccdsl.program import Program, conic_form, join
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations import Reformulation
from ccdsl.solving.session import Run

_WITHIN_GAP = 0.9  # where the cutoff lies, between the answer and the bound that would make it optimal
_PROGRESS = 0.05  # the part of the gap that a round must close to be worth another
_PATIENCE_WITH_PLANES = 25  # rounds; cutting planes gain by fits and starts
_FOR_CONVEX_ROUNDS = 0.8  # of the time
_FIRST_STEP, _LEAST_STEP = 0.3, 0.03  # the log-ratio between the ends of a stretch of spreads
_FIRST_BRANCHING = 2.0  # seconds, without a time limit; three times as long whenever that has paid
_MOST_BRANCHED = 200  # pieces
_BRANCHING_PAYS = 0.3  # of the gap


def prove(run: Run, reformulations: Sequence[Reformulation]) -> None:
    problem = run.problem
    if run.has_answer and problem.written.objective is None:
        return
    run.accept_nonconvex_gap()
    with run.proving("proving a bound"):
        if not run.has_time():
            return
        chances = problem.context.model.chances
        alone = join(problem.base, [individual_relaxation(constraint, problem.context) for constraint in chances])
        solution = run.solve(alone, Request(gap=run.gap / 10), bounds_model=True)
        infeasible = solution.termination == "infeasible"
        if not infeasible and problem.seeks_optimum:
            infeasible = _Proof(run, reformulations, alone).shows_infeasible(solution.point)
    if infeasible and not run.has_answer:
        run.best, run.ending = (
            None,
            ("infeasible", describe_conflict(run, jointly=solution.termination != "infeasible")),
        )


class _Proof:
    """Convex relaxations that are tightened while that pays, and then branch and bound.

    Points that do not beat the answer in hand by most of the gap are cut off, so a bound counts only up to there.
    """

    def __init__(self, run: Run, reformulations: Sequence[Reformulation], alone: Program) -> None:
        self._run, self._reformulations, self._alone = run, reformulations, alone
        self._width = run.problem.base.width
        self._sizes = typical_sizes(alone)[: self._width]
        self._outer = OuterApproximation(self._width, (), ())
        self._point: Floats | None = None  # the latest solution of a relaxation
        self._restarted: Floats | None = None
        self._cutoff = np.inf
        self._infeasible = False  # below the cutoff

    def shows_infeasible(self, first: Floats | None) -> bool:
        run, context = self._run, self._run.problem.context
        if self._is_over:
            return False
        points = [own[: self._width] for own in (self._incumbent, first) if own is not None]
        self._sizes = np.max([self._sizes, *np.abs(points[:1])], axis=0)
        self._outer = OuterApproximation.of(context.model.chances, context, self._sizes)
        self._point = None if first is None else first[: self._width]
        if not self._outer:
            if all("exact" in own.guarantees for own in self._reformulations):
                self._restart()
            return False
        for point in points:
            self._learn(point)
        with run.stage("proving a bound", share=_FOR_CONVEX_ROUNDS if self._outer.hulls else 1.0):
            self._convex_rounds()
            cut_short = not run.has_time()
        if cut_short and not self._is_over:
            self._solve()  # so that the ranges narrowed last are not wasted
        self._restart()
        if 0 < sum(len(hull.counted) for hull in self._outer.hulls) <= _MOST_BRANCHED:
            self._branch()
        return self._infeasible

    @property
    def _incumbent(self) -> Floats | None:
        run = self._run
        return run.best.attempt.solution.point if run.best and run.has_answer else None

    @property
    def _is_over(self) -> bool:
        run = self._run
        found = run.has_answer and run.problem.written.objective is None
        return self._infeasible or found or run.is_optimal or not run.has_time()

    def _closed(self, before: float) -> float:
        """The part of the gap that has been closed since the bound was `before`."""
        run = self._run
        if run.bound == before or not np.isfinite(before):
            return float(run.bound > before)
        gap = run.best.value - before if run.best and run.has_answer else 0.1 * abs(before)
        return (run.bound - before) / max(gap, 1e-300)

    def _learn(self, point: Floats) -> bool:
        before, self._outer = self._outer, self._outer.learnt(point, self._run.has_time)
        return self._outer is not before

    def _cut_off(self, program: Program) -> Program:
        run = self._run
        if run.best is None or not run.has_answer or program.nonlinear_objective is not None:
            return program
        self._cutoff = min(self._cutoff, run.best.value - _WITHIN_GAP * run.slack(run.best))
        return replace(program, inequalities=Linear.stack([program.inequalities, program.objective - self._cutoff]))

    def _solve(self, step: float = np.inf, with_products: bool = False) -> Solution:
        run, before = self._run, self._run.bound
        program = join(self._alone, [self._outer.program(step, with_products)], self._width)
        if np.isfinite(step):
            program = self._cut_off(conic_form(program, any_power=False))
        try:
            solution = run.solve(
                program, Request(gap=run.gap / 10, for_bound=run.has_answer or not with_products), bounds_model=True
            )
        finally:
            run.bound = max(before, min(run.bound, self._cutoff))
        self._infeasible = solution.termination == "infeasible"
        if self._infeasible and np.isfinite(self._cutoff):
            run.raise_bound(self._cutoff)
        if solution.point is not None:
            self._point = solution.point[: self._width]
        return solution

    def _convex_rounds(self) -> None:
        run, idle, narrowed = self._run, 0, 1.0
        patience = _PATIENCE_WITH_PLANES if self._outer.planes and self._point is not None else 1
        while not self._is_over:
            before = run.bound
            learns = self._settle()
            idle = 0 if max(self._closed(before), narrowed) >= _PROGRESS else idle + 1
            if not run.has_answer and self._restarted is None:
                self._restart()
            if self._is_over or idle >= patience:
                return
            narrowed = self._tighten()
            if not (narrowed or learns):
                return

    def _settle(self) -> bool:
        """Solve and learn a few times over. Whether there may be more to learn."""
        for _ in range(3):
            before, solution = self._run.bound, self._solve()
            if solution.termination == "unbounded":
                self._outer = self._outer.counting_all()
                return True
            if self._is_over or solution.point is None or not self._learn(solution.point):
                return False
            if self._closed(before) < _PROGRESS:
                break
        return True

    def _tighten(self) -> float:
        """By what part the ranges have narrowed."""
        run, hulls = self._run, list(self._outer.hulls)
        before = sum(map(looseness, hulls))
        for number in range(len(hulls)):
            entries = np.unique(hulls[number].budget.entry[wide_pieces(hulls[number])]).tolist()
            if not entries:
                continue
            others = replace(self._outer, hulls=(*hulls[:number], *hulls[number + 1 :])).program()
            around = join(self._cut_off(conic_form(self._alone, any_power=False)), [others], self._width)
            for entry in entries:
                if run.has_time():
                    hulls[number] = tightened(hulls[number], entry, around, self._sizes, run.has_time)
        self._outer = replace(self._outer, hulls=tuple(hulls))
        return 1 - sum(map(looseness, hulls)) / before if before else 0.0

    def _restart(self) -> None:
        if self._point is not None and self._point is not self._restarted and not self._is_over:
            self._restarted = self._point
            improve_from(self._run, self._reformulations, self._point)
            if (incumbent := self._incumbent) is not None:
                self._learn(incumbent)

    def _branch(self) -> None:
        """Each relaxation that is solved and leaves a gap is followed by a finer one."""
        run, step, idle = self._run, _FIRST_STEP, 0
        seconds = _FIRST_BRANCHING if run.problem.settings.time_limit is None else np.inf
        with_products = not any(len(divisible_pieces(hull, step)) for hull in self._outer.hulls)
        while not self._is_over:
            before = run.bound
            with run.stage("branching for a bound", seconds, 0.97):
                solution = self._solve(step, with_products)
            learns = solution.point is not None and self._learn(solution.point)
            self._restart()
            closed = self._closed(before)
            idle = 0 if closed >= _PROGRESS else idle + 1
            if solution.termination == "limit" and seconds < np.inf and closed >= _BRANCHING_PAYS:
                seconds *= 3
            elif solution.termination != "optimal":
                return
            elif not with_products and closed < 0.5 and any(len(bent_pieces(hull)) for hull in self._outer.hulls):
                with_products, idle = True, 0
            elif idle > (run.has_answer and learns):
                return
            else:
                step = max(step / 2, _LEAST_STEP)

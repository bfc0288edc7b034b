"""One solve in progress: its budget, the solver calls, and the best answer and bound so far."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.cutting_planes import solve_with_cuts
from ccdsl.algorithms.iterate import Answer
from ccdsl.backends import solve_program
from ccdsl.backends.local.solve import solve_locally
from ccdsl.backends.request import Request, Solution
from ccdsl.budget import Budget
from ccdsl.program import Program
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.outcome import Progress, Status
from ccdsl.solving.rounding import Rounding, rounding_at

DEFAULT_TIME_LIMIT = 120.0
DEFAULT_PROOF_TIME = 10.0
CONVEX_GAP = 1e-6
NONCONVEX_GAP = 1e-3
_FOR_CHECK, _MOST_FOR_CHECK = 0.1, 2.0  # what a solver leaves for the check: a share of the time left, and seconds

Figures = tuple[
    float | None, float | None, float | None
]  # the objective, the bound and the gap, as progress shows them


class Run:
    """Values and bounds are those of the objective as minimised."""

    def __init__(
        self, problem: Problem, on_progress: Callable[[Progress], None] | None = None, budget: Budget | None = None
    ) -> None:
        self.problem = problem
        self.whole_budget = (budget or Budget.start()).limited_to(problem.settings.time_limit or DEFAULT_TIME_LIMIT)
        self.budget = self.whole_budget  # of the current stage
        self.best: Answer | None = None
        self.bound = -np.inf  # proved, for the model as written
        self.likely_bound = -np.inf  # holds with the problem's confidence, so it never makes an answer optimal
        self.gap = problem.settings.gap if problem.settings.gap is not None else CONVEX_GAP
        self.ending: tuple[Status, str] | None = None  # why there is no answer
        self.conflict: set[str] | None = None  # the statements that are to blame, if it is infeasible
        self.explains = True  # whether anyone will read the reason
        self.solver: str | None = None
        self.notes: list[str] = []
        self.failures: list[str] = []  # of solvers and workers, in this run and in those within it
        self.figures: Callable[[], Figures] | None = None  # for progress, if the objective is not the problem's
        self.checks = 0
        self.sampled_checks = 0  # those in which draws alone decided
        self._on_progress = on_progress
        self._stage = "solving"
        self._left_for_proofs = DEFAULT_PROOF_TIME
        self._shows_incumbents = False
        self._rounding: tuple[Answer, Rounding] | None = None

    @property
    def seconds_left(self) -> float:
        return self.budget.left

    def has_time(self) -> bool:
        return self.budget.has_time()

    @property
    def interrupted(self) -> bool:
        return self.budget.stopped == "interrupted"

    @property
    def has_answer(self) -> bool:
        return self.best is not None and self.best.passed

    @property
    def proof_time(self) -> float:
        return self._left_for_proofs if self.problem.settings.time_limit is None and self.best else np.inf

    @contextmanager
    def proving(self, name: str, share: float = 1.0) -> Iterator[None]:
        """A stage that draws on the one allowance for all proofs."""
        started, counts = self.budget.elapsed, self.best is not None
        with self.stage(name, self.proof_time, share):
            yield
        self._left_for_proofs = max(0.0, self._left_for_proofs - counts * (self.budget.elapsed - started))

    @property
    def is_settled(self) -> bool:
        """Whether the model is proved infeasible or unbounded."""
        return self.ending is not None and self.ending[0] != "unknown"

    @property
    def next_confidence(self) -> float:
        """However many points rest on draws alone, the shares 1/2, 1/6, 1/12, ... of the doubt add up to one."""
        turn = self.sampled_checks + 1
        return 1 - (1 - self.problem.context.confidence) / (turn * (turn + 1))

    def within(self, problem: Problem) -> Run:
        """A run on another problem, on this stage's budget and this run's count of tests. `resume_after` settles it."""
        inner = Run(problem, lambda _: self.report(), self.budget)
        inner.checks, inner.sampled_checks, inner.failures = self.checks, self.sampled_checks, self.failures
        inner.explains = False
        return inner

    def resume_after(self, inner: Run) -> None:
        self.checks, self.sampled_checks = inner.checks, inner.sampled_checks

    @contextmanager
    def stage(self, name: str, cap: float = np.inf, share: float = 1.0) -> Iterator[None]:
        """Name what is being done, and give it a share of the time left, or of so many seconds if that is less."""
        outer = self._stage, self.budget
        try:
            self._stage, self.budget = name, self.budget.part(share, cap)
            self.report()
            yield
        finally:
            self._stage, self.budget = outer

    def accept_nonconvex_gap(self) -> None:
        if self.problem.settings.gap is None:
            self.gap = NONCONVEX_GAP

    def solve(self, program: Program, request: Request | None = None, bounds_model: bool = False) -> Solution:
        """`bounds_model` says that the program relaxes the model, so that its bounds are the model's."""
        if program.smooth and self.has_time():
            return solve_locally(program, request or Request(self.problem.settings.solver), self.solve, self.has_time)
        if program.lazy:
            solution = solve_with_cuts(program, lambda part: self.solve(part, request))
            if bounds_model:
                self.raise_bound(solution.bound)
            return solution
        if not self.has_time():
            return Solution("interrupted" if self.interrupted else "limit", self.solver or "")

        def watch(incumbent: float, bound: float) -> None:
            self.report(incumbent if self._shows_incumbents else np.inf, bound if bounds_model else -np.inf)

        request = request or Request(self.problem.settings.solver, gap=self.gap)
        budget = self.budget.leaving(min(_FOR_CHECK * self.whole_budget.left, _MOST_FOR_CHECK), self.whole_budget)
        solution = solve_program(program, replace(request, seed=self.problem.context.seed), watch, budget)
        if solution.termination == "interrupted":
            self.budget.interrupt()
        elif solution.termination == "failed":
            cause = f" ({solution.message.rstrip('.')})" * bool(solution.message)
            self.failures.append(f"The solver `{solution.solver}` failed{cause}, so the result may be weaker.")
        if bounds_model and solution.termination not in ("infeasible", "unbounded"):
            self.raise_bound(solution.bound)
        return solution

    def offer(self, answer: Answer) -> None:
        """Keep the best answer that passed; until there is one, the latest."""
        if self.best is None or not self.best.passed or (answer.passed and answer.value <= self.best.value):
            self.best = answer
        self.report()

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def _rounding_of(self, answer: Answer) -> Rounding:
        if self._rounding is None or self._rounding[0] is not answer:
            self._rounding = answer, rounding_at(self.problem, answer)
        return self._rounding[1]

    def slack(self, answer: Answer) -> float:
        """How far the bound may lie under an answer that counts as optimal."""
        return self.gap * abs(answer.value) + self._rounding_of(answer).arithmetic

    @property
    def refutes_bound(self) -> bool:
        """Whether a checked point beats the proved bound by more than the tolerances of the check explain."""
        if self.best is None or not self.best.passed:
            return False
        return self.bound - self.best.value > min(self.slack(self.best), self._rounding_of(self.best).tolerated)

    @property
    def is_optimal(self) -> bool:
        if self.best is None or not self.best.passed or self.refutes_bound:
            return False
        return self.best.value - self.bound <= self.slack(self.best)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def showing_incumbents(self, shown: bool) -> Iterator[None]:
        """While the solver's own points are points of the model, progress may show them before they are checked."""
        self._shows_incumbents = shown
        try:
            yield
        finally:
            self._shows_incumbents = False

    def report(self, incumbent: float = np.inf, bound: float = -np.inf) -> None:
        """What a solver has reached is shown, though the check and the certificates are still to come."""
        if self._on_progress is not None:
            figures = self.figures() if self.figures else self._own_figures(incumbent, bound)
            self._on_progress(Progress(self._stage, *figures, self.budget.elapsed))

    def _own_figures(self, incumbent: float, unproved_bound: float) -> Figures:
        if self.problem.written.objective is None:
            return None, None, None
        sign = self.problem.sign
        least = min(incumbent, self.best.value if self.best and self.best.passed else np.inf)
        value = least if np.isfinite(least) else None
        greatest = max(self.bound, min(unproved_bound, least))
        bound = greatest if np.isfinite(greatest) else None
        return (
            None if value is None else sign * value,
            None if bound is None else sign * bound,
            relative_gap(value, bound),
        )


def relative_gap(value: float | None, bound: float | None) -> float | None:
    if value is None or bound is None:
        return None
    if value <= bound:
        return 0.0
    return (value - bound) / abs(value) if value else None

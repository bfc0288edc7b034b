"""One solve in progress: its budget, its calls to the solvers, and what it tells the user."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.algorithms.cutting_planes import solve_with_cuts
from ccdsl.algorithms.generation import solve_by_generation
from ccdsl.algorithms.outer_approximation import CutPool, Tools, solve_with_oracles
from ccdsl.algorithms.trust_region_cuts import solve_in_trust_region
from ccdsl.backends import solve_program
from ccdsl.backends.local.solve import solve_locally
from ccdsl.backends.request import OnProgress, Request, Solution
from ccdsl.budget import Budget
from ccdsl.model import Model
from ccdsl.program import Program
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.incumbent import NONCONVEX_GAP, Claim, Incumbent, relative_gap
from ccdsl.solving.outcome import OnSnapshot, Snapshot
from ccdsl.solving.settings import Settings
from ccdsl.solving.task_runner import TaskRunner

DEFAULT_TIME_LIMIT = 120.0
PROOF_CAP = 10.0  # seconds for all proofs and diagnoses together, unless the user gives a time limit
_CHECK_SHARE, _MOST_FOR_CHECK = 0.1, 2.0  # what a solver leaves for the check: a share of the time left, and seconds
_SAMPLED_NODES, _SAMPLED_SHARE = 500, 0.5  # for a sample with integer recourse, whose check solves each outcome
_ROUNDS_LEFT = 2.5  # and the time of so many rounds of an oracle's tasks: the last of the search, and the check's


@dataclass
class CheckCount:
    total: int = 0  # each has samples of its own
    sampled: int = 0  # those that samples alone decided, among which the significance level is divided


def _provable(problem: Problem) -> dict[Claim, bool]:
    """Which proofs about a problem's programs are proofs about its model."""
    is_restriction = all(form.fidelity != "sampled" for form in problem.forms)
    return {"bound": problem.is_faithful, "infeasible": problem.has_same_points, "unbounded": is_restriction}


class Session:
    def __init__(
        self, problem: Problem, settings: Settings, on_progress: OnSnapshot = None, budget: Budget | None = None
    ) -> None:
        self.problem, self.settings = problem, settings.with_options_of(problem.written)
        self.whole_budget = (budget or Budget.start()).limited_to(self.settings.time_limit or DEFAULT_TIME_LIMIT)
        self.budget = self.whole_budget  # of the current stage
        provable = [claim for claim, holds in _provable(problem).items() if holds]
        self.incumbent = Incumbent(problem.written.objective is not None, self.settings.gap, provable)
        self.cuts = CutPool()
        self.runner = TaskRunner(self.settings.workers, self.whole_budget)
        self.checks = CheckCount()
        self.notes: list[str] = []
        self.failures: list[str] = []  # of solvers and workers, also in nested sessions
        self.solver: str | None = None  # the latest that was given a reformulation
        self.on_progress = on_progress
        self.stage_name = "solving"
        self._proof_seconds = PROOF_CAP if self.settings.time_limit is None else np.inf

    def nested(self, model: Model, gap: float | None = None) -> Session:
        """A solve of a variant of the model, on this stage's budget and this session's count of checks."""
        settings = self.settings if gap is None else replace(self.settings, gap=gap)
        return self.on(settings.problem_of(model), settings)

    def on(self, problem: Problem, settings: Settings | None = None) -> Session:
        """The same for a problem that is made already."""
        inner = Session(problem, settings or self.settings, lambda _: self.report(), self.budget)
        inner.checks, inner.failures, inner.runner = self.checks, self.failures, self.runner
        return inner

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def using(self, stage: str, budget: Budget) -> Iterator[None]:
        outer = self.stage_name, self.budget
        try:
            self.stage_name, self.budget = stage, budget
            self.report()
            yield
        finally:
            self.stage_name, self.budget = outer

    def stage(self, name: str, share: float = 1.0) -> AbstractContextManager[None]:
        """Name what is being done, and give it a share of the time left."""
        return self.using(name, self.budget.part(share))

    @contextmanager
    def proving(self, name: str, share: float = 1.0, is_capped: bool = True) -> Iterator[None]:
        """A stage under the cap on proofs."""
        started = self.budget.elapsed
        with self.using(name, self.budget.part(share, self._proof_seconds if is_capped else np.inf)):
            yield
        self._proof_seconds = max(0.0, self._proof_seconds - is_capped * (self.budget.elapsed - started))

    def solve(self, program: Program, request: Request | None = None, watch: OnProgress | None = None) -> Solution:
        """Nothing in the solution is claimed for the model."""
        request = request or Request(self.settings.solver, gap=self.incumbent.gap)
        if not self.budget.has_time():
            return Solution("interrupted" if self.budget.stopped == "interrupted" else "limit", self.solver or "")
        if program.smooth:
            if request.start is None:
                request = replace(request, start=self.problem.sampling.start)
            return solve_locally(program, request, self.solve, self.budget.has_time)
        if program.oracles:
            is_cheap = all(one.oracle.is_cheap for one in program.oracles)
            solve = solve_with_oracles if is_cheap else solve_in_trust_region
            return solve(program, request, Tools(self.solve, self.cuts, self.runner, self.budget.has_time))
        if program.lazy:
            return solve_with_cuts(program, lambda part: self.solve(part, request))
        is_plain = request.solver in (None, "clarabel")  # another solver may give no duals
        whole = (
            solve_by_generation(program, lambda part: self._call(part, replace(request, start=None)))
            if is_plain
            else None
        )
        return whole or self._call(program, request, watch)

    def _call(self, program: Program, request: Request, watch: OnProgress | None = None) -> Solution:
        for_check = (
            min(_CHECK_SHARE * self.whole_budget.left, _MOST_FOR_CHECK) + _ROUNDS_LEFT * self.runner.latest_seconds
        )
        budget = self.budget.leaving(for_check, self.whole_budget)
        seeded = replace(request, seed=self.problem.context.seed)
        if any(form.samples and one.block.is_integer for form in self.problem.forms for one in form.blocks):
            # To prove the optimum of a sample would take long, and prove nothing about the model.
            seeded = replace(seeded, gap=max(seeded.gap, NONCONVEX_GAP), node_limit=seeded.node_limit or _SAMPLED_NODES)
            budget = budget.part(_SAMPLED_SHARE)
        solution = solve_program(program, seeded, watch or (lambda *_: self.report()), budget)
        if solution.termination == "interrupted":
            self.budget.interrupt()
        elif solution.termination == "failed":
            cause = f" ({solution.message.rstrip('.')})" * bool(solution.message)
            self.failures.append(f"The solver `{solution.solver}` failed{cause}, so the result may be weaker.")
        return solution

    def solve_relaxation(
        self, program: Program, request: Request, cutoff: float = np.inf, is_exact: bool = False
    ) -> Solution:
        """The program admits every feasible point that is under the cutoff, so its bound is the model's up to there."""

        def watch(value: float, bound: float) -> None:
            self.report(value if is_exact else np.inf, min(bound, cutoff))

        solution = self.solve(program, request, watch)
        bound = {"infeasible": cutoff, "unbounded": -np.inf}.get(solution.termination, min(solution.bound, cutoff))
        if bound < np.inf:
            self.incumbent.raise_bound(bound)
        return solution

    def report(self, value: float = np.inf, bound: float = -np.inf) -> None:
        """What a solver has reached may be shown, though the check and the certificates are still to come."""
        if self.on_progress is None:
            return
        value = min(value, self.incumbent.value) if self.problem.written.objective else np.inf
        bound = bound if self.problem.is_faithful else -np.inf
        bound = max(self.incumbent.bound, min(bound, value)) if self.problem.written.objective else -np.inf
        figures = [figure if np.isfinite(figure) else None for figure in (value, bound)]
        signed = [None if figure is None else self.problem.sign * figure for figure in figures]
        self.on_progress(Snapshot(self.stage_name, signed[0], signed[1], relative_gap(*figures), self.budget.elapsed))

"""The one driver of all algorithms: it joins their reformulations, has them solved, and has the points checked."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ccdsl.algorithms.back_off import backed_off, with_margin
from ccdsl.algorithms.interface import (
    Candidate,
    Iterate,
    Search,
    Steps,
    Subproblem,
    Treatment,
    Value,
    is_equivalent,
    is_restriction,
)
from ccdsl.backends.request import Request
from ccdsl.program import is_convex
from ccdsl.solving.checking import offer
from ccdsl.solving.incumbent import Answer
from ccdsl.solving.session import Session
from ccdsl.watchdog import OutOfTime

_GRACE = 0.3  # seconds past the end of its stage, after which an algorithm's own work is abandoned
_MARGINS = (1e-9, 1e-7, 1e-5)  # of each constraint's size, against a solver's tolerance
_BACK_OFFS = 3


class Driver:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._checked: set[Iterate] = set()
        self._latest: Iterate | None = None  # with a point of the model, for an algorithm that the clock ends

    def run(self, treatments: Sequence[Treatment], start: Iterate | None = None) -> Iterate:
        """Run the treatments' algorithms, and offer the incumbent what they find. Returns their last word."""
        final = self.drive(lambda search: search.run(treatments, start))
        final = final or self._latest or Iterate.at(self._session.problem, treatments, None)
        self.offer(final)
        return final

    def solve_once(self, treatments: Sequence[Treatment], start: Iterate | None = None) -> Iterate:
        """Without the treatments' algorithms, and without a check."""
        iterate = self.drive(lambda search: search.solved(treatments, start))
        return iterate or Iterate.at(self._session.problem, treatments, None)

    def drive(self, algorithm: Callable[[Search], Steps[Value]]) -> Value | None:
        """What the algorithm returns, or None if the time ran out and it had nothing to fall back on."""
        session, problem = self._session, self._session.problem
        workers = session.settings.workers
        steps = algorithm(
            Search(problem, problem.base, session.budget, session.note, session.stage_name, True, workers)
        )
        resume: Callable[[], Subproblem | Candidate] = steps.__next__
        while True:
            try:
                step = session.budget.at_least(0.0).enforce(resume, _GRACE)
            except StopIteration as finished:
                return finished.value
            except OutOfTime:
                return None
            if isinstance(step, Candidate):
                self.offer(step.iterate, step.is_brief)
                resume = partial(steps.send, step.iterate)
            else:
                iterate = self._solve(step)
                resume = partial(steps.throw, OutOfTime()) if iterate is None else partial(steps.send, iterate)

    def _solve(self, subproblem: Subproblem) -> Iterate | None:
        """None if there is no time for it."""
        session, search, treatments = self._session, subproblem.search, subproblem.treatments
        with session.using(search.stage, search.budget), suppress(OutOfTime):
            if not search.budget.has_time():
                return None
            program = search.budget.enforce(lambda: search.joined(treatments), _GRACE)
            is_of_model = search.base is session.problem.base
            if is_of_model and program.expressions and not is_convex(program):
                session.incumbent.allow_nonconvex_gap()
            usual = Request(session.settings.solver, gap=session.incumbent.gap, start=subproblem.start)
            request = replace(usual, **subproblem.options)
            if is_of_model and is_equivalent(treatments):
                solution = session.solve_relaxation(program, request, is_exact=True)
            elif is_of_model and is_restriction(treatments):
                solution = session.solve(program, request, lambda value, _: session.report(value))
            else:
                solution = session.solve(program, request)
            session.solver = solution.solver or session.solver
            timed_out = solution.point is None and not search.budget.has_time()
            iterate = Iterate(session.problem, treatments, program, solution, timed_out)
            self._latest = iterate if is_of_model and iterate.solved else self._latest
            return iterate
        return None

    def offer(self, iterate: Iterate, is_brief: bool = False) -> None:
        """If a tuned point misses its level, it is solved again with more conservatism."""
        if not iterate.solved or iterate in self._checked:
            return
        if is_brief:
            offer(self._session, iterate, is_brief=True)
            return
        self._checked.add(iterate)
        answer = self.offer_with_margin(iterate)
        for retry in range(_BACK_OFFS):
            if answer is None or answer.passed or answer.iterate.cost == np.inf:
                return
            findings = list(map(answer.findings_of, answer.iterate.reformulations))
            safer = self.drive(partial(backed_off, iterate=answer.iterate, findings=findings, retry=retry))
            answer = offer(self._session, safer) if safer and safer.solved else None

    def offer_with_margin(self, iterate: Iterate) -> Answer | None:
        """If a point that has a guarantee does not pass, the solver's tolerance is at fault, and a margin is left."""
        session, point = self._session, iterate.solution.point
        answer = offer(session, iterate)
        if point is None or not is_restriction(iterate.treatments):
            return answer
        # Keeping the integers is much cheaper, and leaves the constraints that count failures as they are.
        for keeps_integers, margin in product((True, False) if iterate.program.integer.any() else (False,), _MARGINS):
            if (answer is not None and answer.passed) or not session.budget.has_time():
                break
            program = with_margin(iterate.program, session.problem.base, point, margin, keeps_integers)
            answer = offer(session, replace(iterate, solution=session.solve(program))) or answer
        return answer

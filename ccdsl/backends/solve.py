"""Solving a program, and believing only what can be checked.

A solver's verdict stands if the program meets the conditions of `units` and `regularity`, and a search for a
counterexample fails. Otherwise the verdict must be earned: `unbounded` by a curve that is checked, and a bound or
`infeasible` by interval arithmetic, or by a solve over a smaller box or a relaxation that does meet the conditions.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.descending import descend, proved_unbounded
from ccdsl.backends.interval_search import MOST_VARIABLES, IntervalSearch, is_small
from ccdsl.backends.reading import ACCURACY, is_answer
from ccdsl.backends.request import OnProgress, Request, Solution
from ccdsl.backends.rescaled import Session, reconciled
from ccdsl.backends.tightening import with_tightened_leaves
from ccdsl.backends.units import Units, within
from ccdsl.budget import Budget
from ccdsl.model.expressions import Affine, variables_in
from ccdsl.program import Program
from ccdsl.program.feasibility import objective_value
from ccdsl.program.intervals import Interval
from ccdsl.program.presolve import presolve
from ccdsl.program.propagation import Enclosure, Propagator, propagator_of
from ccdsl.program.regularity import Regularity, nonconvex_expressions
from ccdsl.program.sizes import typical_sizes

_NODES_FOR_A_POINT = 100
_NODES_ON_ENDLESS_RANGES = 10_000  # there branch and bound may never end
_SHARE_FOR_A_STEP = 0.4  # of the time left, for a solve that is not the last word
_OWN_SOLVER = "intervals"
_IRREGULAR = "A function has a pole or no limit within the variables' ranges; tighter bounds on them would help."


def solve_program(
    program: Program, request: Request, on_progress: OnProgress | None = None, budget: Budget | None = None
) -> Solution:
    """`on_progress` is called now and then during branch and bound. Only the bound that is returned is certified."""
    return _solved(program, Session(request, budget or Budget.start(), on_progress))


def _solved(original: Program, session: Session, depth: int = 0) -> Solution:
    """`depth` counts the programs that this one was derived from."""
    solver = (session.request.solver or "").lower()
    if (program := presolve(original)) is None:
        return Solution("infeasible", solver, message="a constant row or a bound cannot hold")
    if not program.width:
        if not is_answer(program, point := np.zeros(0), point):
            return Solution("infeasible", solver)
        value = objective_value(program, point)
        return Solution("optimal", solver, point, value, value)
    certifier = _Certifier(program, session, depth)
    try:
        certifier.run()
    except KeyboardInterrupt:
        return replace(certifier.found, termination="interrupted")
    return certifier.found


class _Certifier:
    """`found` holds the best point, and only what is certified besides."""

    def __init__(self, program: Program, session: Session, depth: int) -> None:
        self._program, self._session, self._request, self._depth = program, session, session.request, depth
        self._sizes = self._first_sizes = typical_sizes(program)
        self._nonconvex = nonconvex_expressions(program)
        self._is_handed_over = False  # to a tighter program, which has taken every step
        self._tried_for_curves: Floats | None = None
        self.found = Solution("limit", (self._request.solver or "").lower(), doubtful=True)

    def run(self) -> None:
        enclosure = self._enclosure() if self._program.expressions else None
        self._sizes = self._first_sizes = within(self._sizes, enclosure)
        if enclosure is None or not (enclosure.is_empty or self._is_irregular(enclosure)):
            self.found = self._early_curve(enclosure) or descend(
                self._boxed(enclosure), Units(self._sizes), self._session
            )
            self._look_for_counterexample()
        elif enclosure.is_empty:
            self._take_nothing_better()
        else:
            if not self._depth:
                self._tighten(enclosure, self._regularity(enclosure).open_poles)
            if self._is_open:
                self._find_a_point(enclosure, _NODES_FOR_A_POINT)
        for step in (self._with_cutoff, self._by_tightening, self._by_relaxation, self._by_intervals, self._improve):
            self._look_for_curve()
            if self._is_open:
                step()

    @property
    def _is_open(self) -> bool:
        is_undecided = self.found.doubtful and self.found.termination in ("limit", "failed")
        return is_undecided and not self._is_handed_over and self._session.budget.has_time()

    @cached_property
    def _propagator(self) -> Propagator | None:
        return propagator_of(self._program)

    def _search(self) -> IntervalSearch | None:
        program, sizes = self._program, self._sizes
        if program.width > MOST_VARIABLES or self._propagator is None or not is_small(self._propagator):
            return None
        return IntervalSearch(self._propagator, sizes, lambda point: is_answer(program, point, sizes))

    def _enclosure(self, box: Interval | None = None) -> Enclosure | None:
        """Of the points that are as good as the best one."""
        return None if self._propagator is None else self._propagator.enclosure(self.found.objective, box)

    def _regularity(self, enclosure: Enclosure) -> Regularity:
        return Regularity(self._nonconvex, enclosure, self._sizes)

    def _is_irregular(self, enclosure: Enclosure) -> bool:
        return not (enclosure.is_empty or self._regularity(enclosure).holds)

    def _boxed(self, enclosure: Enclosure | None) -> Program:
        """Convex constraints get no derived bounds, which would take a part of their duals."""
        chosen = self._program.integer.copy()
        chosen[variables_in(self._nonconvex)] = True
        return self._program if enclosure is None else presolve(enclosure.imposed_on(chosen)) or self._program

    def _step(self, nodes: int, start: Floats | None) -> Session:
        request = replace(self._request, node_limit=min(nodes, self._request.node_limit or nodes), start=start)
        return Session(request, self._session.budget.part(_SHARE_FOR_A_STEP))

    @property
    def _start(self) -> Floats | None:
        return self._request.start if self.found.point is None else self.found.point

    def _take(self, other: Solution) -> None:
        """And close the gap, if the best point and the best bound allow it."""
        other = replace(other, solver=other.solver or self.found.solver)
        found = other if other.termination == "unbounded" else reconciled(self.found, other)
        gap = max(self._request.gap, ACCURACY) * abs(found.objective)
        if found.termination == "limit" and found.point is not None and found.objective - found.bound <= gap:
            found = replace(found, termination="optimal", doubtful=False, message="")
        self.found = found

    def _take_point(self, point: Floats | None, bound: float = -np.inf) -> None:
        value = np.inf if point is None else objective_value(self._program, point)
        self._take(
            Solution(
                "limit",
                self.found.solver or _OWN_SOLVER,
                point,
                value,
                bound,
                message=self.found.message,
                doubtful=True,
            )
        )

    def _take_nothing_better(self) -> None:
        """A point that is in hand then holds only to within a tolerance."""
        if self.found.point is None:
            self.found = Solution("infeasible", self.found.solver or _OWN_SOLVER)
        else:
            self._take_point(None, self.found.objective)

    def _early_curve(self, enclosure: Enclosure | None) -> Solution | None:
        """Branch and bound would follow a slow improvement for ever."""
        if enclosure is None or enclosure.bound > -np.inf or not self._program.integer.any():
            return None
        if (search := self._search()) is None or (point := search.counterexample(np.inf)) is None:
            return None
        found = Solution("limit", _OWN_SOLVER, point, objective_value(self._program, point))
        return proved_unbounded(self._program, found, self._sizes, self._session)

    def _look_for_curve(self) -> None:
        if self._is_open and self.found.point is not self._tried_for_curves:
            self._tried_for_curves = self.found.point
            self.found = proved_unbounded(self._program, self.found, self._first_sizes, self._session) or self.found

    def _look_for_counterexample(self) -> None:
        """The optimum of a linear or second-order cone program in fit units needs none."""
        found = self.found
        is_claim = found.termination == "infeasible" or (found.bound > -np.inf and found.termination != "interrupted")
        is_plain = found.solver != "scip" and found.point is not None and not self._program.expressions
        if is_claim and not is_plain and (search := self._search()) is not None:
            cutoff = np.inf if found.termination == "infeasible" else found.bound - 100 * ACCURACY * abs(found.bound)
            if (point := search.counterexample(cutoff)) is not None:
                self._take_point(point)

    def _find_a_point(self, enclosure: Enclosure, nodes: int) -> None:
        """The solver is only a heuristic here."""
        search = self._search()
        self._take_point(None if search is None else search.counterexample(self.found.objective), enclosure.bound)
        self._look_for_curve()
        if not self._is_open:
            return
        session = self._step(nodes, self._start)
        session = replace(session, request=replace(session.request, for_bound=False))
        guess = descend(self._boxed(enclosure), Units(self._sizes), session)
        if guess.termination not in ("unbounded", "interrupted"):
            guess = replace(guess, termination="limit", message=_IRREGULAR, doubtful=True)
        self._take(replace(guess, bound=-np.inf))

    def _with_cutoff(self, box: Interval | None = None) -> None:
        """Only points as good as the best one matter, and they may lie where a solver can be trusted."""
        point = self.found.point
        if (enclosure := self._enclosure(box)) is None:
            return
        if enclosure.is_empty:
            self._take_nothing_better()
            return
        self._take_point(None, enclosure.bound)
        if point is not None:
            self._sizes = within(np.where(point != 0, np.abs(point), self._sizes), enclosure)
        if (point is not None or box is not None) and self._is_open and not self._is_irregular(enclosure):
            session = replace(self._session, request=replace(self._request, start=point))
            self._take(descend(self._boxed(enclosure), Units(self._sizes, point), session))
            self._look_for_counterexample()

    def _by_tightening(self) -> None:
        if self._depth < 2 and (enclosure := self._enclosure()) is not None and not enclosure.is_empty:
            self._tighten(enclosure, self._regularity(enclosure).leaves)

    def _tighten(self, enclosure: Enclosure, leaves: list[Affine]) -> None:
        """Propagation sees one constraint at a time, and so misses that `a <= b` keeps `b - a` from its pole."""
        plain = Session(Request(), self._session.budget)
        if (tighter := with_tightened_leaves(enclosure, leaves, lambda own: _solved(own, plain))) is None:
            return
        session, width = replace(self._session, request=replace(self._request, start=self._start)), self._program.width
        found = _solved(tighter, session, self._depth + 1)
        self._is_handed_over = True
        self._take(replace(found, point=None if found.point is None else found.point[:width], duals=None))

    def _by_relaxation(self) -> None:
        if self._depth > 2 or (enclosure := self._enclosure()) is None or not self._is_irregular(enclosure):
            return
        relaxed = self._regularity(enclosure).relaxation(self._boxed(enclosure))
        outer = _solved(relaxed, self._step(_NODES_ON_ENDLESS_RANGES, None), depth=3)
        if outer.termination == "infeasible":
            self._take_nothing_better()
            return
        point = None if outer.point is None else outer.point[: self._program.width]
        self._take_point(
            point if point is not None and is_answer(self._program, point, self._sizes) else None, outer.bound
        )
        if outer.termination == "interrupted":
            self.found = replace(self.found, termination="interrupted")

    def _by_intervals(self) -> None:
        if self._depth > 2 or (search := self._search()) is None:
            return
        gap = 0.9 * max(self._request.gap, ACCURACY)
        searched = search.minimise(self.found.point, self.found.objective, gap, self._session.budget.has_time)
        if searched.bound == np.inf:
            self._take_nothing_better()
            return
        self._take_point(searched.point, searched.bound)
        self._look_for_curve()
        if self._is_open and searched.box is not None:
            self._with_cutoff(searched.box)
            self.found = replace(self.found, bound=min(self.found.bound, searched.cutoff))

    def _improve(self) -> None:
        """With no proof in sight, the solver may yet find a better point."""
        is_wanted = not (self._request.for_bound or self._request.node_limit) and self._search() is None
        if is_wanted and (enclosure := self._enclosure()) is not None and self._is_irregular(enclosure):
            self._find_a_point(enclosure, _NODES_ON_ENDLESS_RANGES)

"""Solving a program, and believing only what can be checked.

A solver's verdict stands if the program meets the conditions of `units` and `regularity`, and a search for a
counterexample fails. Otherwise the verdict must be earned: `unbounded` by a curve that is checked, and a bound or
`infeasible` by interval arithmetic, or by a solve over a smaller box or a relaxation that does meet the conditions.
"""

import time
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.choice import needs_branching_on_nonlinear
from ccdsl.backends.floored import lacks_floor, solve_with_floor
from ccdsl.backends.interval_search import IntervalSearch, is_small
from ccdsl.backends.rays import improving_curve
from ccdsl.backends.reading import ACCURACY, is_answer
from ccdsl.backends.request import OnProgress, Request, Solution
from ccdsl.backends.rescaled import Session, reconciled, solve_rescaled
from ccdsl.backends.tightening import with_tightened_leaves
from ccdsl.backends.units import Units, within
from ccdsl.model.expressions import variables_in
from ccdsl.program import Program
from ccdsl.program.feasibility import objective_value
from ccdsl.program.intervals import Interval
from ccdsl.program.presolve import presolve
from ccdsl.program.propagation import Enclosure, Propagator
from ccdsl.program.regularity import Regularity, nonconvex_expressions
from ccdsl.program.sizes import typical_sizes

_MOST_FLOORS = 6  # each is ten thousand times as deep as the last
_MOST_PROPAGATED = 300_000  # terms
_NODES_FOR_A_POINT, _NODES_FOR_A_BETTER_POINT, _NODES_FOR_A_RAY = 100, 10_000, 500
_ROOM = 1e-3  # that a cutoff or a derived bound leaves, so that a solver is not given a sliver
_IRREGULAR = "A function has a pole or no limit within the variables' ranges; tighter bounds on them would help."


def solve_program(program: Program, request: Request, on_progress: OnProgress | None = None) -> Solution:
    """`on_progress` is called now and then during branch and bound. Only the bound that is returned is certified."""
    return _solved(program, Session(request, time.monotonic() + request.time_limit, on_progress))


def _solved(original: Program, session: Session) -> Solution:
    solver = (session.request.solver or "").lower()
    if (program := presolve(original)) is None:
        return Solution("infeasible", solver, message="a constant row or a bound cannot hold")
    if not program.width:
        point = np.zeros(0)
        value = objective_value(program, point)
        return (
            Solution("optimal", solver, point, value, value)
            if is_answer(program, point, point)
            else Solution("infeasible", solver)
        )
    certifier = _Certifier(program, session)
    try:
        certifier.run()
    except KeyboardInterrupt:
        return replace(certifier.found, termination="interrupted")
    return certifier.found


def _enclose(propagator: Propagator | None, cutoff: float, box: Interval | None = None) -> Enclosure | None:
    return None if propagator is None else propagator.enclosure(cutoff + _ROOM * abs(cutoff), box)


def _propagator(program: Program) -> Propagator | None:
    rows = (program.inequalities, program.equalities, program.indicators.rows, program.cones.heads, program.cones.tails)
    is_large = sum(own.matrix.nnz + len(own) for own in rows) > _MOST_PROPAGATED
    return None if is_large and not program.expressions else Propagator(program)


def _by_solver(program: Program, units: Units, session: Session) -> Solution:
    propagator = lru_cache(lambda: _propagator(program))
    return solve_rescaled(program, units, session, lambda cutoff: _enclose(propagator(), cutoff))


class _Certifier:
    def __init__(self, program: Program, session: Session, tightenings: int = 0) -> None:
        self._tightenings, self._is_exhausted = tightenings, False
        self._program, self._session, self._request = program, session, session.request
        self._sizes = self._first_sizes = typical_sizes(program)
        self._nonconvex = nonconvex_expressions(program)
        self.found = Solution("limit", (self._request.solver or "").lower(), doubtful=True)

    @cached_property
    def _propagator(self) -> Propagator | None:
        return _propagator(self._program)

    @cached_property
    def _is_small(self) -> bool:
        return is_small(self._program, lambda: self._propagator)

    @property
    def _is_open(self) -> bool:
        found = self.found
        return (
            found.doubtful
            and found.termination in ("limit", "failed")
            and not self._is_exhausted
            and self._session.has_time()
        )

    def run(self) -> None:
        enclosure = _enclose(self._propagator, np.inf) if self._program.expressions else None
        self._sizes = self._first_sizes = within(self._sizes, enclosure)
        if enclosure is not None and enclosure.is_empty:
            self.found = Solution("infeasible", self.found.solver)
        elif self._is_regular(enclosure):
            self.found = self._over(enclosure, Units(self._sizes), self._session)
            self._look_for_counterexample()
        elif not self._by_tightening(only_poles=True):
            self._find_a_point(_NODES_FOR_A_POINT)
        for step in (self._with_cutoff, self._by_tightening, self._by_relaxation, self._by_intervals, self._polish):
            if self._is_open and not self._is_unbounded():
                step()

    def _is_regular(self, enclosure: Enclosure | None) -> bool:
        return enclosure is None or Regularity(self._nonconvex, enclosure, self._sizes).holds

    def _take(self, other: Solution) -> None:
        """And close the gap, if the best point and the best bound allow it."""
        found = reconciled(self.found, replace(other, solver=other.solver or self.found.solver))
        gap = max(self._request.gap, ACCURACY) * abs(found.objective)
        if found.termination == "limit" and found.point is not None and found.objective - found.bound <= gap:
            found = replace(found, termination="optimal", doubtful=False, message="")
        self.found = found

    def _take_point(self, point: Floats | None, bound: float = -np.inf) -> None:
        value = np.inf if point is None else objective_value(self._program, point)
        self._take(Solution("limit", "", point, value, bound, message=self.found.message, doubtful=True))

    def _take_nothing_better(self) -> None:
        """A point that is in hand then holds only to within a tolerance."""
        if self.found.point is None:
            self.found = Solution("infeasible", self.found.solver)
        else:
            self._take_point(None, self.found.objective)

    def _over(self, enclosure: Enclosure | None, units: Units, session: Session) -> Solution:
        """By a solver, within the enclosure, and under ever deeper floors where it needs one."""
        program = self._boxed(enclosure)
        found = None
        if not (needs_branching_on_nonlinear(program, self._request.solver) and lacks_floor(program, units.sizes)):
            found = _by_solver(program, units, session)
            if not found.doubtful or found.bound > -np.inf or not lacks_floor(program, units.sizes):
                return found
        for _ in range(_MOST_FLOORS):
            if found is not None and (unbounded := self._unbounded_from(found)) is not None:
                return unbounded
            deeper, is_on_floor = solve_with_floor(
                program,
                units,
                lambda own, own_units, watch: _by_solver(own, own_units, replace(session, on_progress=watch)),
                session.on_progress,
            )
            found = deeper if found is None else reconciled(found, deeper)
            if deeper.point is None or not is_on_floor or not session.has_time():
                break
            units = Units(np.maximum(units.sizes, np.abs(deeper.point)), deeper.point)
        assert found is not None
        return found

    def _boxed(self, enclosure: Enclosure | None) -> Program:
        """Convex constraints get no derived bounds, which would take a part of their duals."""
        program = self._program
        if enclosure is None:
            return program
        chosen = program.integer.copy()
        chosen[variables_in(self._nonconvex)] = True
        room = _ROOM * ~program.integer
        with np.errstate(invalid="ignore"):
            lower = np.fmax(program.lower, enclosure.lower - np.nan_to_num(room * np.abs(enclosure.lower)))
            upper = np.fmin(program.upper, enclosure.upper + np.nan_to_num(room * np.abs(enclosure.upper)))
        boxed = replace(
            program, lower=np.where(chosen, lower, program.lower), upper=np.where(chosen, upper, program.upper)
        )
        return presolve(boxed) or program

    def _unbounded_from(self, found: Solution) -> Solution | None:
        if found.point is None or found.bound > -np.inf or found.termination == "interrupted":
            return None
        session = Session(Request(node_limit=_NODES_FOR_A_RAY, gap=0.5), self._session.deadline)
        curve = improving_curve(self._program, found.point, self._first_sizes, lambda own: _solved(own, session))
        if curve is None:
            return None
        diverging = np.flatnonzero(curve.speed)
        return replace(found, termination="unbounded", message="", doubtful=False, diverging=diverging)

    def _is_unbounded(self) -> bool:
        self.found = self._unbounded_from(self.found) or self.found
        return self.found.termination == "unbounded"

    def _search(self) -> IntervalSearch:
        assert self._propagator is not None
        program, sizes = self._program, self._sizes
        return IntervalSearch(self._propagator, sizes, lambda point: is_answer(program, point, sizes))

    def _look_for_counterexample(self) -> None:
        found = self.found
        is_claim = found.termination == "infeasible" or found.bound > -np.inf
        is_plain = found.solver != "scip" and found.point is not None and not self._program.expressions
        if is_claim and not is_plain and found.termination != "interrupted" and self._is_small:
            cutoff = np.inf if found.termination == "infeasible" else found.bound - 100 * ACCURACY * abs(found.bound)
            if (point := self._search().counterexample(cutoff)) is not None:
                self._take_point(point)

    def _find_a_point(self, nodes: int) -> None:
        """The solver is only a heuristic here."""
        if self._is_small:
            self._take_point(self._search().counterexample(self.found.objective))
            if self._is_unbounded():
                return
        start = self._request.start if self.found.point is None else self.found.point
        request = replace(self._request, node_limit=min(nodes, self._request.node_limit or nodes), start=start)
        seconds = (self._session.deadline - time.monotonic()) / 3
        session = Session(replace(request, for_bound=False), time.monotonic() + seconds)
        guess = self._over(_enclose(self._propagator, np.inf), Units(self._sizes), session)
        if guess.termination in ("unbounded", "interrupted"):
            self.found = replace(guess, bound=-np.inf)
        else:
            self._take(replace(guess, termination="limit", bound=-np.inf, message=_IRREGULAR, doubtful=True))

    def _with_cutoff(self, box: Interval | None = None) -> None:
        """Only points as good as the best one matter, and they may lie where a solver can be trusted."""
        point, cutoff = self.found.point, self.found.objective
        if (enclosure := _enclose(self._propagator, cutoff, box)) is None:
            return
        if enclosure.is_empty:
            self._take_nothing_better()
            return
        self._take_point(None, min(enclosure.bound, cutoff))
        if point is not None:
            self._sizes = within(np.where(point != 0, np.abs(point), self._sizes), enclosure)
        if (point is None and box is None) or not self._is_open or not self._is_regular(enclosure):
            return
        session = replace(self._session, request=replace(self._request, start=point))
        again = self._over(enclosure, Units(self._sizes, point), session)
        if again.termination == "unbounded":
            self.found = again
        else:
            self._take(again)
            self._look_for_counterexample()

    def _by_tightening(self, only_poles: bool = False) -> bool:
        """Propagation sees one constraint at a time, and so misses that `a <= b` keeps `b - a` from its pole."""
        value, width = self.found.objective, self._program.width
        enclosure = _enclose(self._propagator, value)
        if self._tightenings > (not only_poles) or enclosure is None or enclosure.is_empty:
            return False
        regularity, session = (
            Regularity(self._nonconvex, enclosure, self._sizes),
            Session(Request(), self._session.deadline),
        )
        leaves = regularity.open_poles if only_poles else regularity.leaves
        tighter = with_tightened_leaves(
            enclosure, leaves, value + _ROOM * abs(value), lambda own: _solved(own, session)
        )
        if tighter is None:
            return False
        start = self._request.start if self.found.point is None else self.found.point
        inner = _Certifier(
            tighter, replace(self._session, request=replace(self._request, start=start)), 1 if only_poles else 2
        )
        inner.run()
        found, self._is_exhausted = inner.found, True
        diverging = None if found.diverging is None else found.diverging[found.diverging < width]
        found = replace(
            found, point=None if found.point is None else found.point[:width], diverging=diverging, duals=None
        )
        if found.termination == "unbounded" or value == np.inf:
            self.found = found
        else:
            self._take(found)
        return True

    def _by_intervals(self) -> None:
        if not self._is_small:
            return
        found, gap = self.found, 0.9 * max(self._request.gap, ACCURACY)
        searched = self._search().minimise(found.point, found.objective, gap, self._session.has_time)
        if searched.bound == np.inf:
            self.found = Solution("infeasible", found.solver)
            return
        self._take_point(searched.point, searched.bound)
        if self._is_open and not self._is_unbounded():
            box, point = searched.box, self.found.point
            if point is not None:
                box = np.array([np.minimum(box[0], point[:, None]), np.maximum(box[1], point[:, None])])
            cutoff = self.found.objective
            self._with_cutoff(box)
            # The box leaves out the points that gain less than the gap.
            self.found = replace(
                self.found, bound=min(self.found.bound, cutoff - gap * abs(cutoff) if point is not None else np.inf)
            )

    def _by_relaxation(self) -> None:
        cutoff = self.found.objective
        enclosure = _enclose(self._propagator, cutoff)
        if enclosure is None or enclosure.is_empty or self._is_regular(enclosure):
            return
        relaxed = Regularity(self._nonconvex, enclosure, self._sizes).relaxation(self._boxed(enclosure))
        seconds = (self._session.deadline - time.monotonic()) / 2
        session = Session(
            replace(self._request, start=None, node_limit=self._request.node_limit or _NODES_FOR_A_BETTER_POINT),
            time.monotonic() + seconds,
        )
        if (certifier := _Certifier(relaxed, session))._is_regular(_enclose(certifier._propagator, np.inf)):
            certifier.run()
        outer = certifier.found
        if outer.termination == "interrupted":
            self.found = replace(self.found, termination="interrupted")
        elif outer.termination == "infeasible":
            self._take_nothing_better()
        else:
            point = None if outer.point is None else outer.point[: self._program.width]
            is_point = point is not None and is_answer(self._program, point, self._sizes)
            self._take_point(point if is_point else None, min(outer.bound, cutoff))

    def _polish(self) -> None:
        if not (self._request.for_bound or self._request.node_limit or self._is_small) and self._nonconvex:
            self._find_a_point(_NODES_FOR_A_BETTER_POINT)

"""Solving a program, and certifying the solver's verdict.

A solver's verdict stands if the program meets the conditions of `units` and `regularity`, and a search for a
counterexample fails. Otherwise the verdict must be proved: `unbounded` by a curve that is checked, and a bound or
`infeasible` by interval arithmetic, or by a solve over a smaller box or a relaxation that does meet the conditions.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.claims import ACCURACY, GAP_SHARE, REFUTATION_MARGIN, is_feasible
from ccdsl.backends.interval_search import MAX_VARIABLES, IntervalSearch, is_small
from ccdsl.backends.objective_floor import proved_unbounded, solve_with_floors
from ccdsl.backends.request import OnProgress, Request, Solution
from ccdsl.backends.rescaled import SolveContext, combine_solutions
from ccdsl.backends.tightening import with_tightened_leaves
from ccdsl.backends.units import Units, sizes_within
from ccdsl.budget import Budget
from ccdsl.model.expressions import Affine, variables_in
from ccdsl.model.operators.intervals import Interval
from ccdsl.program import Program
from ccdsl.program.disjunctions import has_gates, without_gates
from ccdsl.program.feasibility import objective_value
from ccdsl.program.presolve import presolve
from ccdsl.program.propagation import Enclosure, Propagator, propagator_of
from ccdsl.program.regularity import Regularity, nonconvex_expressions
from ccdsl.program.sizes import typical_sizes

_NODES_FOR_A_POINT = 100  # when the solver serves only as a heuristic
_NODES_ON_INFINITE_RANGES = 10_000  # there branch and bound may never end
_MAX_TIGHTENINGS = 2  # in a row. A relaxation counts as deeper still, and is not relaxed again
_SHARE_FOR_A_STEP = 0.4  # of the time left, for a solve that others may follow
_INTERVAL_SOLVER = "intervals"
_IRREGULAR = "A function has a pole or no limit within the variables' ranges; tighter bounds on them would help."


def solve_program(
    program: Program, request: Request, on_progress: OnProgress | None = None, budget: Budget | None = None
) -> Solution:
    """Solve a program within the budget, in which any cut by the clock is recorded.

    `on_progress` is called now and then during branch and bound. Only the bound that is returned is certified.
    """
    solution = _solve_certified(without_gates(program), SolveContext(request, budget or Budget.start(), on_progress))
    if not has_gates(program):
        return solution
    return replace(solution, point=None if solution.point is None else solution.point[: program.width], duals=None)


def _solve_certified(original: Program, context: SolveContext, depth: int = 0) -> Solution:
    """`depth` counts the programs that this one was derived from."""
    solver = (context.request.solver or "").lower()
    if (program := presolve(original)) is None:
        return Solution("infeasible", solver, message="a constant constraint or a bound cannot hold")
    if not program.width:
        if not is_feasible(program, point := np.zeros(0), point):
            return Solution("infeasible", solver)
        value = objective_value(program, point)
        return Solution("optimal", solver, point, value, value)
    certifier = _Certifier(program, context, depth)
    try:
        certifier.run()
    except KeyboardInterrupt:
        return replace(certifier.best, termination="interrupted")
    return certifier.best


class _Certifier:
    """Tries each way to a certified verdict in turn. `best` holds the best point, and only certified claims."""

    def __init__(self, program: Program, context: SolveContext, depth: int) -> None:
        self._program, self._context, self._request, self._depth = program, context, context.request, depth
        self._sizes = self._first_sizes = typical_sizes(program)
        self._nonconvex = nonconvex_expressions(program)
        self._is_delegated = False  # to a tighter program, which has taken every step
        self._tried_for_curves: Floats | None = None
        self.best = Solution("limit", (self._request.solver or "").lower(), doubtful=True)

    def run(self) -> None:
        enclosure = self._enclosure() if self._program.expressions else None
        self._sizes = self._first_sizes = sizes_within(self._sizes, enclosure)
        if enclosure is None or not (enclosure.is_empty or self._is_irregular(enclosure)):
            unbounded = self._unbounded_before_branching(enclosure)
            self.best = unbounded or solve_with_floors(self._boxed(enclosure), Units(self._sizes), self._context)
            self._look_for_counterexample()
        elif enclosure.is_empty:
            self._conclude_nothing_better()
        else:
            if not self._depth:
                self._tighten(enclosure, self._regularity(enclosure).open_poles)
            if self._needs_work:
                self._find_a_point(enclosure, _NODES_FOR_A_POINT)
        for step in (self._with_cutoff, self._by_tightening, self._by_relaxation, self._by_intervals, self._improve):
            self._look_for_curve()
            if self._needs_work:
                step()

    @property
    def _needs_work(self) -> bool:
        is_undecided = self.best.doubtful and self.best.termination in ("limit", "failed")
        return is_undecided and not self._is_delegated and self._context.budget.has_time()

    @cached_property
    def _propagator(self) -> Propagator | None:
        return propagator_of(self._program)

    def _search(self) -> IntervalSearch | None:
        program, sizes = self._program, self._sizes
        if program.width > MAX_VARIABLES or self._propagator is None or not is_small(self._propagator):
            return None
        return IntervalSearch(self._propagator, sizes, lambda point: is_feasible(program, point, sizes))

    def _enclosure(self, box: Interval | None = None) -> Enclosure | None:
        """Ranges that hold every point that is as good as the best one."""
        return None if self._propagator is None else self._propagator.enclosure(self.best.objective, box)

    def _regularity(self, enclosure: Enclosure) -> Regularity:
        return Regularity(self._nonconvex, enclosure, self._sizes)

    def _is_irregular(self, enclosure: Enclosure) -> bool:
        return not (enclosure.is_empty or self._regularity(enclosure).holds)

    def _boxed(self, enclosure: Enclosure | None) -> Program:
        """The program with derived bounds on its integer and nonconvex variables. Others would distort the duals."""
        chosen = self._program.integer.copy()
        chosen[variables_in(self._nonconvex)] = True
        return self._program if enclosure is None else presolve(enclosure.imposed_on(chosen)) or self._program

    def _limited_context(self, nodes: int, start: Floats | None) -> SolveContext:
        request = replace(self._request, node_limit=min(nodes, self._request.node_limit or nodes), start=start)
        return SolveContext(request, self._context.budget.part(_SHARE_FOR_A_STEP))

    @property
    def _start(self) -> Floats | None:
        return self._request.start if self.best.point is None else self.best.point

    def _merge(self, other: Solution) -> None:
        """Combine another solution with the best one, which becomes optimal if that closes the gap."""
        other = replace(other, solver=other.solver or self.best.solver)
        solution = other if other.termination == "unbounded" else combine_solutions(self.best, other)
        gap = max(self._request.gap, ACCURACY) * abs(solution.objective)
        is_closed = solution.point is not None and solution.objective - solution.bound <= gap
        if solution.termination == "limit" and is_closed:
            solution = replace(solution, termination="optimal", doubtful=False, message="")
        self.best = solution

    def _merge_point(self, point: Floats | None, bound: float = -np.inf) -> None:
        value = np.inf if point is None else objective_value(self._program, point)
        solver = self.best.solver or _INTERVAL_SOLVER
        self._merge(Solution("limit", solver, point, value, bound, message=self.best.message, doubtful=True))

    def _conclude_nothing_better(self) -> None:
        """No point beats the best one, which is thus optimal; without one, the program is infeasible."""
        if self.best.point is None:
            self.best = Solution("infeasible", self.best.solver or _INTERVAL_SOLVER)
        else:
            self._merge_point(None, self.best.objective)

    def _unbounded_before_branching(self, enclosure: Enclosure | None) -> Solution | None:
        """Look for an improving curve first, as branch and bound would follow a slow improvement for ever."""
        if enclosure is None or enclosure.bound > -np.inf or not self._program.integer.any():
            return None
        if (search := self._search()) is None or (point := search.counterexample(np.inf)) is None:
            return None
        solution = Solution("limit", _INTERVAL_SOLVER, point, objective_value(self._program, point))
        return proved_unbounded(self._program, solution, self._sizes, self._context)

    def _look_for_curve(self) -> None:
        if self._needs_work and self.best.point is not self._tried_for_curves:
            self._tried_for_curves = self.best.point
            self.best = proved_unbounded(self._program, self.best, self._first_sizes, self._context) or self.best

    def _look_for_counterexample(self) -> None:
        """Look for a point that refutes the bound or the infeasibility. A well-scaled LP or SOCP optimum is exempt."""
        best, is_infeasible = self.best, self.best.termination == "infeasible"
        is_claim = is_infeasible or (best.bound > -np.inf and best.termination != "interrupted")
        is_exempt = best.solver != "scip" and best.point is not None and not self._program.expressions
        if is_claim and not is_exempt and (search := self._search()) is not None:
            cutoff = np.inf if is_infeasible else best.bound - REFUTATION_MARGIN * abs(best.bound)
            if (point := search.counterexample(cutoff)) is not None:
                self._merge_point(point)

    def _find_a_point(self, enclosure: Enclosure, nodes: int) -> None:
        """Use the solver as a heuristic: its point is kept, and its bound is not."""
        search = self._search()
        self._merge_point(None if search is None else search.counterexample(self.best.objective), enclosure.bound)
        self._look_for_curve()
        if not self._needs_work:
            return
        context = self._limited_context(nodes, self._start)
        context = replace(context, request=replace(context.request, for_bound=False))
        guess = solve_with_floors(self._boxed(enclosure), Units(self._sizes), context)
        if guess.termination not in ("unbounded", "interrupted"):
            guess = replace(guess, termination="limit", message=_IRREGULAR, doubtful=True)
        self._merge(replace(guess, bound=-np.inf))

    def _with_cutoff(self, box: Interval | None = None) -> None:
        """Only points as good as the best one matter, and they may lie where a solver can be trusted."""
        point = self.best.point
        if (enclosure := self._enclosure(box)) is None:
            return
        if enclosure.is_empty:
            self._conclude_nothing_better()
            return
        self._merge_point(None, enclosure.bound)
        if point is not None:
            self._sizes = sizes_within(np.where(point != 0, np.abs(point), self._sizes), enclosure)
        if (point is not None or box is not None) and self._needs_work and not self._is_irregular(enclosure):
            context = replace(self._context, request=replace(self._request, start=point))
            self._merge(solve_with_floors(self._boxed(enclosure), Units(self._sizes, point), context))
            self._look_for_counterexample()

    def _by_tightening(self) -> None:
        if self._depth < _MAX_TIGHTENINGS and (enclosure := self._enclosure()) is not None and not enclosure.is_empty:
            self._tighten(enclosure, self._regularity(enclosure).leaves)

    def _tighten(self, enclosure: Enclosure, leaves: list[Affine]) -> None:
        """Propagation sees one constraint at a time, and so misses that `a <= b` keeps `b - a` from its pole."""
        plain = SolveContext(Request(), self._context.budget)
        tighter = with_tightened_leaves(enclosure, leaves, lambda convex: _solve_certified(convex, plain))
        if tighter is None:
            return
        context, width = replace(self._context, request=replace(self._request, start=self._start)), self._program.width
        solution = _solve_certified(tighter, context, self._depth + 1)
        self._is_delegated = True
        self._merge(replace(solution, point=None if solution.point is None else solution.point[:width], duals=None))

    def _by_relaxation(self) -> None:
        enclosure = self._enclosure() if self._depth <= _MAX_TIGHTENINGS else None
        if enclosure is None or not self._is_irregular(enclosure):
            return
        relaxed = self._regularity(enclosure).relaxation(self._boxed(enclosure))
        context = self._limited_context(_NODES_ON_INFINITE_RANGES, None)
        outer = _solve_certified(relaxed, context, depth=_MAX_TIGHTENINGS + 1)
        if outer.termination == "infeasible":
            self._conclude_nothing_better()
            return
        point = None if outer.point is None else outer.point[: self._program.width]
        is_usable = point is not None and is_feasible(self._program, point, self._sizes)
        self._merge_point(point if is_usable else None, outer.bound)
        if outer.termination == "interrupted":
            self.best = replace(self.best, termination="interrupted")

    def _by_intervals(self) -> None:
        if self._depth > _MAX_TIGHTENINGS or (search := self._search()) is None:
            return
        gap = GAP_SHARE * max(self._request.gap, ACCURACY)
        result = search.minimise(self.best.point, self.best.objective, gap, self._context.budget.has_time)
        if result.bound == np.inf:
            self._conclude_nothing_better()
            return
        self._merge_point(result.point, result.bound)
        self._look_for_curve()
        if self._needs_work and result.box is not None:
            self._with_cutoff(result.box)
            self.best = replace(self.best, bound=min(self.best.bound, result.cutoff))

    def _improve(self) -> None:
        """With no proof in sight, the solver may yet find a better point."""
        is_wanted = not (self._request.for_bound or self._request.node_limit) and self._search() is None
        if is_wanted and (enclosure := self._enclosure()) is not None and self._is_irregular(enclosure):
            self._find_a_point(enclosure, _NODES_ON_INFINITE_RANGES)

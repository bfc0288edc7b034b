"""Scaling a program for a solver, and solving it again in other units while the scaling makes the verdict doubtful."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.choice import choose_solver, refusal
from ccdsl.backends.claims import ACCURACY, GAP_SHARE, NOISE, REFUTATION_MARGIN, CheckedClaim, check_claim, is_feasible
from ccdsl.backends.jobs import run_job
from ccdsl.backends.messages import Claim, Job, Update
from ccdsl.backends.request import OnProgress, Request, Solution, Termination
from ccdsl.backends.units import (
    LARGE_INTEGER,
    SCALE_LIMIT,
    Units,
    coarser_sizes,
    corner_units,
    hidden_terms,
    hidden_variables,
    objective_magnitude,
    sizes_within,
)
from ccdsl.budget import Budget
from ccdsl.model.linear import Linear
from ccdsl.program import Program, conic_form
from ccdsl.program.big_m import with_big_m, without_loose_big_m
from ccdsl.program.feasibility import objective_value
from ccdsl.program.propagation import Enclosure
from ccdsl.program.scaling import ScaledProgram, scale
from ccdsl.program.sizes import balancing_sizes

_LARGEST_BIG_M = 1e5  # in an inequality of order one; beyond it the integrality tolerance would switch that off
_MAX_RESCALINGS = 3
_NODES_FOR_CONFIRMATION = 200  # for a solve in other units that only tests a verdict
_NO_OPTIMUM = "the solver found no optimum, and no improving ray confirms that"


@dataclass(frozen=True, eq=False)
class SolveContext:
    """What the solves of one program share."""

    request: Request
    budget: Budget
    on_progress: OnProgress | None = None


def solve_rescaled(
    program: Program, units: Units, context: SolveContext, enclose: Callable[[float], Enclosure | None]
) -> Solution:
    """Solve in these units, and in others if need be. A solver's `unbounded` gives only a doubtful solution.

    `enclose` gives the ranges of the points whose objective is at most a given value.
    """
    return _RescalingSolver(program, context, enclose).run(units)


def combine_solutions(first: Solution, second: Solution) -> Solution:
    """The better point and the better bound of two solutions of one program, less any claim that a point refutes."""
    best = first if first.objective < second.objective or second.point is None else second
    if best.point is None:
        best = min((second, first), key=lambda one: (one.termination != "infeasible", one.termination == "failed"))
    unrefuted = [candidate for candidate in (second, first) if not _is_refuted(candidate, best)]
    bound = min(max((candidate.bound for candidate in unrefuted), default=-np.inf), best.objective)
    if "interrupted" in (first.termination, second.termination):
        return replace(best, termination="interrupted", bound=bound)
    optimal = next((candidate for candidate in unrefuted if candidate.termination == "optimal"), None)
    if optimal is not None:
        is_as_good = optimal.objective <= best.objective + ACCURACY * abs(best.objective) or optimal.duals is not None
        return optimal if is_as_good else replace(best, termination="optimal", bound=bound, doubtful=False)
    if best.point is None:
        return best if best.termination == "infeasible" else replace(best, bound=bound)
    termination: Termination = "failed" if second.termination == "failed" and not second.doubtful else "limit"
    doubtful = second.doubtful or second not in unrefuted
    return replace(best, termination=termination, bound=bound, doubtful=doubtful, duals=None)


def _is_refuted(claim: Solution, by: Solution) -> bool:
    if by.point is None or by is claim:
        return False
    return claim.termination == "infeasible" or by.objective < claim.bound - REFUTATION_MARGIN * abs(claim.bound)


class _RescalingSolver:
    """The runs of a solver on one program, each in different units."""

    def __init__(self, program: Program, context: SolveContext, enclose: Callable[[float], Enclosure | None]) -> None:
        self._program, self._context, self._enclose = program, context, enclose

    def run(self, units: Units) -> Solution:
        program = self._program
        if units.near is None and program.expressions and hidden_terms(scale(program, units.sizes).program.expressions):
            enclosure = self._enclose(np.inf)
            units = units if enclosure is None or enclosure.is_empty else corner_units(program, units.sizes, enclosure)
        solution, units, scaled = self._solve_until_well_scaled(units)
        if solution.termination in ("optimal", "infeasible") or (solution.doubtful and solution.point is None):
            for other in self._alternative_units(solution, units, scaled):
                if not self._context.budget.has_time() or solution.termination == "interrupted":
                    break
                request, before = self._context.request, solution
                if not solution.doubtful:
                    request = replace(request, node_limit=_NODES_FOR_CONFIRMATION)
                solver = _RescalingSolver(self._program, SolveContext(request, self._context.budget), self._enclose)
                if (second := solver._solve_until_well_scaled(other)[0]).seems_unbounded:
                    best = min(solution, second, key=lambda candidate: candidate.objective)
                    return replace(second, point=best.point, objective=best.objective)
                solution = combine_solutions(second, solution)
                if solution.point is not None and before.point is None:
                    break
        return solution

    def _solve_until_well_scaled(self, units: Units) -> tuple[Solution, Units, ScaledProgram]:
        checked, scaled = self._solve_in(units)
        solution = checked.solution
        for count in range(_MAX_RESCALINGS):
            better = self._better_units(units, scaled, checked, solution, is_first=not count)
            if better is None or solution.termination == "interrupted" or not self._context.budget.has_time():
                break
            is_finer = np.any(better.sizes < units.sizes / 100)
            if is_finer and not (solution.point is None or is_feasible(self._program, solution.point, better.sizes)):
                solution = Solution("limit", solution.solver, message=solution.message, doubtful=True)
            units = better
            checked, scaled = self._solve_in(units)
            solution = combine_solutions(solution, checked.solution)
        return solution, units, scaled

    def _better_units(
        self, units: Units, scaled: ScaledProgram, checked: CheckedClaim, solution: Solution, is_first: bool
    ) -> Units | None:
        sizes, point, integer = units.sizes, checked.raw_point, self._program.integer
        if point is None:
            return None
        ratio = np.abs(point) / sizes
        if checked.finer is not None:
            finer = sizes_within(sizes * np.maximum(ratio, checked.finer), self._enclose(solution.objective))
            return replace(units, sizes=finer, near=point)
        is_optimal = checked.solution.termination == "optimal"
        parts = (ratio[~integer].max(initial=0), objective_magnitude(scaled, point))
        shrunk = min((part for part in parts if is_first and NOISE < part < 1 / SCALE_LIMIT), default=None)
        if (checked.needs_rescaling and (is_first or not is_optimal)) or (shrunk and is_optimal):
            factors = np.maximum(ratio, np.where(integer, 1.0, shrunk or 0.1))
            return replace(units, sizes=sizes * factors, near=point)
        return None

    def _alternative_units(self, solution: Solution, units: Units, scaled: ScaledProgram) -> Iterator[Units]:
        """Units in which a solver would see what it may have overlooked."""
        program, sizes = self._program, units.sizes
        if solution.point is None and (enclosure := self._enclose(np.inf)) is not None and not enclosure.is_empty:
            if program.expressions:
                yield corner_units(program, sizes_within(sizes, enclosure), enclosure)
            elif not np.array_equal(inside := sizes_within(sizes, enclosure), sizes):
                yield Units(inside)
        if solution.point is None and hidden_terms(scaled.program.expressions):
            yield Units(balancing_sizes(program, sizes))
        if (factors := hidden_variables(scaled, solution.point)).max() > 1:
            enclosure = self._enclose(solution.objective)
            box = (program.lower, program.upper) if enclosure is None else (enclosure.lower, enclosure.upper)
            if (coarser := coarser_sizes(sizes, factors, *box)) is not None:
                yield Units(coarser, relaxed_from=LARGE_INTEGER)
        reached = sizes if solution.point is None else np.abs(solution.point)
        if np.any(program.integer & (reached >= LARGE_INTEGER)):
            yield Units(np.where(program.integer, np.maximum(reached, 1.0), sizes), units.near, LARGE_INTEGER)
        if solution.point is None and (solution.doubtful or np.any(np.abs(np.log(sizes)) > np.log(SCALE_LIMIT))):
            yield Units(np.ones(len(sizes)))

    def _solve_in(self, units: Units) -> tuple[CheckedClaim, ScaledProgram]:
        program, request = self._program, self._context.request
        relaxed = replace(program, integer=program.integer & (units.sizes < units.relaxed_from))
        scaled = scale(relaxed, units.sizes, units.near)
        job = self._job(scaled)
        claim = self._claim(job, scaled.objective)
        if claim.ending == "refused":
            raise refusal(job.program, job.solver)
        has_objective = program.objective.matrix.data.any() or program.nonlinear_objective is not None
        if claim.ending in ("no optimum", "unbounded"):
            if has_objective:
                return self._any_point(units, job.solver), scaled
            claim = replace(claim, ending="infeasible")
        nonlinear = [constraint.expression for constraint in scaled.program.nonlinear]
        if claim.ending == "infeasible" and hidden_terms(nonlinear):
            message = "The terms of a nonlinear constraint differ too much in size; bounds on its variables would help."
            return CheckedClaim(Solution("limit", job.solver, message=message, doubtful=True)), scaled
        return check_claim(claim, job.solver, program, scaled, units.sizes, request), scaled

    def _job(self, scaled: ScaledProgram) -> Job:
        request = self._context.request
        name = request.solver and request.solver.lower()
        if name in (None, "scip") and not scaled.program.semidefinite:
            program = with_big_m(without_loose_big_m(scaled.program), _LARGEST_BIG_M)
        else:
            program = with_big_m(scaled.program, np.inf)
        for_scip = name == "scip" or (name is None and bool(program.integer.any()))
        conic = conic_form(program, any_power=not for_scip)
        if not for_scip and not conic.is_conic:
            conic = conic_form(program, any_power=False)
        start: Floats | None = None
        if request.start is not None:
            known = min(len(request.start), program.width)
            start = np.full(conic.width, np.nan)
            start[:known] = request.start[:known] / scaled.variables[:known]
        good_enough = request.good_enough_bound / scaled.objective
        request = replace(request, start=start, gap=GAP_SHARE * request.gap, good_enough_bound=good_enough)
        return Job(choose_solver(conic, name), conic, request)

    def _claim(self, job: Job, unit: float) -> Claim:
        context = self._context

        def notify(update: Update) -> None:
            if context.on_progress is not None:
                context.on_progress(update.value * unit, update.bound * unit)

        claim = run_job(job, context.budget, notify)
        if claim.ending != "crashed" or job.solver != "scip" or job.program.is_linear:
            return claim
        # SCIP's local solver can abort on a large nonlinear program.
        request = replace(job.request, start=claim.points[0]) if claim.points else job.request
        again = run_job(replace(job, request=request, without_nlp=True), context.budget, notify)
        return replace(again, points=again.points + claim.points, bound=max(again.bound, claim.bound))

    def _any_point(self, units: Units, solver: str) -> CheckedClaim:
        """A feasible point, to tell unbounded from infeasible when a solver says only that there is no optimum."""
        without_objective = replace(self._program, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None)
        request = replace(self._context.request, solver=solver, good_enough_bound=np.inf)
        search = _RescalingSolver(without_objective, SolveContext(request, self._context.budget), lambda _: None)
        solution = search._solve_until_well_scaled(units)[0]
        if solution.point is None:
            return CheckedClaim(replace(solution, bound=-np.inf))
        termination = solution.termination if solution.termination == "interrupted" else "limit"
        value = objective_value(self._program, solution.point)
        undecided = Solution(termination, solver, message=_NO_OPTIMUM, doubtful=True)
        if not np.isfinite(value):
            return CheckedClaim(undecided)
        return CheckedClaim(replace(undecided, point=solution.point, objective=value, seems_unbounded=True))

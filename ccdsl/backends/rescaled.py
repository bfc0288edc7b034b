"""Handing a program to a solver, again and in other units for as long as there is cause to doubt its verdict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.choice import choose_solver, refusal
from ccdsl.backends.jobs import run_job
from ccdsl.backends.messages import Claim, Job, Update
from ccdsl.backends.reading import ACCURACY, Reading, is_answer, read_claim
from ccdsl.backends.request import OnProgress, Request, Solution, Termination
from ccdsl.backends.units import (
    FAR,
    LARGE_INTEGER,
    Units,
    coarser_sizes,
    corner,
    hidden_terms,
    hidden_variables,
    objective_magnitude,
    within,
)
from ccdsl.budget import Budget
from ccdsl.model.linear import Linear
from ccdsl.program import Program, conic_form
from ccdsl.program.big_m import with_big_m, without_loose_big_m
from ccdsl.program.feasibility import objective_value
from ccdsl.program.propagation import Enclosure
from ccdsl.program.scaling import Scaled, scale
from ccdsl.program.sizes import balancing_sizes

_LARGEST_BIG_M = 1e5  # in a row of order one; beyond it the integrality tolerance would excuse the row
_MOST_RESCALINGS = 3
_NODES_FOR_SECOND_OPINION = 200
_NOISE = 1e-9  # of a number of order one
_NO_OPTIMUM = "the solver found no optimum, and no improving ray confirms that"


@dataclass(frozen=True, eq=False)
class Session:
    """What the solves of one program share."""

    request: Request
    budget: Budget
    on_progress: OnProgress | None = None


def solve_rescaled(
    program: Program, units: Units, session: Session, enclose: Callable[[float], Enclosure | None]
) -> Solution:
    """Never `unbounded`: a solver that says so gives a doubtful solution. `enclose` takes the best value."""
    return _Tries(program, session, enclose).run(units)


def reconciled(first: Solution, second: Solution) -> Solution:
    """Two accounts of one program. A feasible point refutes any claim that leaves no room for it."""
    best = first if first.objective < second.objective or second.point is None else second
    if best.point is None:
        best = min((second, first), key=lambda own: (own.termination != "infeasible", own.termination == "failed"))
    standing = [own for own in (second, first) if not _is_refuted(own, best)]
    bound = min(max((own.bound for own in standing), default=-np.inf), best.objective)
    if "interrupted" in (first.termination, second.termination):
        return replace(best, termination="interrupted", bound=bound)
    if (optimal := next((own for own in standing if own.termination == "optimal"), None)) is not None:
        is_as_good = optimal.objective <= best.objective + ACCURACY * abs(best.objective) or optimal.duals is not None
        return optimal if is_as_good else replace(best, termination="optimal", bound=bound, doubtful=False)
    if best.point is None:
        return best if best.termination == "infeasible" else replace(best, bound=bound)
    termination: Termination = "failed" if second.termination == "failed" and not second.doubtful else "limit"
    doubtful = second.doubtful or second not in standing
    return replace(best, termination=termination, bound=bound, doubtful=doubtful, duals=None)


def _is_refuted(claim: Solution, by: Solution) -> bool:
    if by.point is None or by is claim:
        return False
    return claim.termination == "infeasible" or by.objective < claim.bound - 100 * ACCURACY * abs(claim.bound)


class _Tries:
    def __init__(self, program: Program, session: Session, enclose: Callable[[float], Enclosure | None]) -> None:
        self._program, self._session, self._enclose = program, session, enclose

    def run(self, units: Units) -> Solution:
        program = self._program
        if units.near is None and program.expressions and hidden_terms(scale(program, units.sizes).program.expressions):
            enclosure = self._enclose(np.inf)
            units = units if enclosure is None or enclosure.is_empty else corner(program, units.sizes, enclosure)
        found, units, scaled = self._until_fit(units)
        if found.termination in ("optimal", "infeasible") or (found.doubtful and found.point is None):
            for other in self._second_opinions(found, units, scaled):
                if not self._session.budget.has_time() or found.termination == "interrupted":
                    break
                request, before = self._session.request, found
                if not found.doubtful:
                    request = replace(request, node_limit=_NODES_FOR_SECOND_OPINION)
                opinion = _Tries(self._program, Session(request, self._session.budget), self._enclose)
                if (other_found := opinion._until_fit(other)[0]).seems_unbounded:
                    return (
                        other_found
                        if other_found.objective < found.objective
                        else replace(other_found, point=found.point, objective=found.objective)
                    )
                found = reconciled(other_found, found)
                if found.point is not None and before.point is None:
                    break
        return found

    def _until_fit(self, units: Units) -> tuple[Solution, Units, Scaled]:
        reading, scaled = self._try(units)
        found = reading.solution
        for count in range(_MOST_RESCALINGS):
            better = self._better_units(units, scaled, reading, found, is_first=not count)
            if better is None or found.termination == "interrupted" or not self._session.budget.has_time():
                break
            if found.point is not None and np.any(better.sizes < units.sizes / 100):
                is_kept = is_answer(self._program, found.point, better.sizes)
                found = found if is_kept else Solution("limit", found.solver, message=found.message, doubtful=True)
            units = better
            reading, scaled = self._try(units)
            found = reconciled(found, reading.solution)
        return found, units, scaled

    def _better_units(
        self, units: Units, scaled: Scaled, reading: Reading, found: Solution, is_first: bool
    ) -> Units | None:
        sizes, point, integer = units.sizes, reading.raw_point, self._program.integer
        if point is None:
            return None
        ratio = np.abs(point) / sizes
        if reading.finer is not None:
            finer = within(sizes * np.maximum(ratio, reading.finer), self._enclose(found.objective))
            return replace(units, sizes=finer, near=point)
        is_optimal = reading.solution.termination == "optimal"
        parts = (ratio[~integer].max(initial=0), objective_magnitude(scaled, point))
        shrunk = min((part for part in parts if is_first and _NOISE < part < 1 / FAR), default=None)
        if (reading.blurred and (is_first or not is_optimal)) or (shrunk and is_optimal):
            factors = np.maximum(ratio, np.where(integer, 1.0, shrunk or 0.1))
            return replace(units, sizes=sizes * factors, near=point)
        return None

    def _second_opinions(self, found: Solution, units: Units, scaled: Scaled) -> Iterator[Units]:
        """Units in which a solver would see what it may have overlooked."""
        program, sizes = self._program, units.sizes
        if found.point is None and (enclosure := self._enclose(np.inf)) is not None and not enclosure.is_empty:
            if program.expressions:
                yield corner(program, within(sizes, enclosure), enclosure)
            elif not np.array_equal(inside := within(sizes, enclosure), sizes):
                yield Units(inside)
        if found.point is None and hidden_terms(scaled.program.expressions):
            yield Units(balancing_sizes(program, sizes))
        if (factors := hidden_variables(scaled, found.point)).max() > 1:
            enclosure = self._enclose(found.objective)
            box = (program.lower, program.upper) if enclosure is None else (enclosure.lower, enclosure.upper)
            if (coarser := coarser_sizes(sizes, factors, *box)) is not None:
                yield Units(coarser, relaxed_from=LARGE_INTEGER)
        reached = sizes if found.point is None else np.abs(found.point)
        if np.any(program.integer & (reached >= LARGE_INTEGER)):
            yield Units(np.where(program.integer, np.maximum(reached, 1.0), sizes), units.near, LARGE_INTEGER)
        if found.point is None and (found.doubtful or np.any(np.abs(np.log(sizes)) > np.log(FAR))):
            yield Units(np.ones(len(sizes)))

    def _try(self, units: Units) -> tuple[Reading, Scaled]:
        program, request = self._program, self._session.request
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
        if claim.ending == "infeasible" and hidden_terms([row.expression for row in scaled.program.nonlinear]):
            message = "The terms of a nonlinear constraint differ too much in size; bounds on its variables would help."
            return Reading(Solution("limit", job.solver, message=message, doubtful=True)), scaled
        return read_claim(claim, job.solver, program, scaled, units.sizes, request), scaled

    def _job(self, scaled: Scaled) -> Job:
        request = self._session.request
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
        # A little inside the gap, which is measured again after the point is snapped and unscaled.
        request = replace(
            request, start=start, gap=0.9 * request.gap, good_enough_bound=request.good_enough_bound / scaled.objective
        )
        return Job(choose_solver(conic, name), conic, request)

    def _claim(self, job: Job, unit: float) -> Claim:
        session = self._session

        def notify(update: Update) -> None:
            if session.on_progress is not None:
                session.on_progress(update.value * unit, update.bound * unit)

        claim = run_job(job, session.budget, notify)
        if claim.ending != "crashed" or job.solver != "scip" or job.program.is_linear:
            return claim
        # SCIP's local solver can abort on a large nonlinear program.
        request = replace(job.request, start=claim.points[0]) if claim.points else job.request
        again = run_job(replace(job, request=request, without_nlp=True), session.budget, notify)
        return replace(again, points=again.points + claim.points, bound=max(again.bound, claim.bound))

    def _any_point(self, units: Units, solver: str) -> Reading:
        """For a solver that says there is no optimum."""
        aimless = replace(self._program, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None)
        request = replace(self._session.request, solver=solver, good_enough_bound=np.inf)
        found = _Tries(aimless, Session(request, self._session.budget), lambda _: None)._until_fit(units)[0]
        if found.point is None:
            return Reading(replace(found, bound=-np.inf))
        termination = found.termination if found.termination == "interrupted" else "limit"
        value = objective_value(self._program, found.point)
        if not np.isfinite(value):
            return Reading(Solution(termination, solver, message=_NO_OPTIMUM, doubtful=True))
        return Reading(
            Solution(termination, solver, found.point, value, message=_NO_OPTIMUM, doubtful=True, seems_unbounded=True)
        )

"""After the search for an answer: a proved bound, a statistical bound, or the cause of infeasibility."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl.algorithms.interface import Fixed, Iterate, Phase, Treatment, is_equivalent, phases_of
from ccdsl.algorithms.snapping import closed_form_verdicts
from ccdsl.algorithms.successive_approximation import restarted
from ccdsl.arrays import Floats
from ccdsl.backends.request import Request, Solution, Termination
from ccdsl.bounds import monotone_cuts, proof, statistical
from ccdsl.bounds.infeasible_subset import infeasible_subset
from ccdsl.bounds.relaxations.individual import individual_relaxation, quantile_cuts
from ccdsl.program import Program, join
from ccdsl.reformulations import Guarantee
from ccdsl.solving.checking import check
from ccdsl.solving.driver import Driver
from ccdsl.solving.incumbent import relative_gap
from ccdsl.solving.registry import method_named, seeks_optimum
from ccdsl.solving.session import Session
from ccdsl.solving.wording import INFEASIBLE, listed

_FIRST_SHARE = 1 / 3  # of the time for proofs, for a relaxation that others will follow
_SUBSET_SHARE = 0.5  # the same, for naming the cause of infeasibility; the rest is for the highest level
_CLOSE_ENOUGH = 0.005  # a proved gap that sample problems are not likely to better
_WORTH_CHECKING = 0.01  # of the tolerance: the least gain for which a point is checked


def _individual(session: Session, cuts: Sequence[Program] = ()) -> tuple[Program, Solution]:
    """The relaxation in which each inequality alone must reach the level."""
    context = session.problem.context
    session.incumbent.allow_nonconvex_gap()
    parts = [individual_relaxation(constraint, context) for constraint in context.model.chances]
    program = join(session.problem.base, [*parts, *cuts])
    return program, session.solve_relaxation(program, Request(gap=proof.RELAXATION_GAP * session.incumbent.gap))


def bound_individually(session: Session, cuts: Sequence[Program] = ()) -> Termination:
    with session.proving(proof.STAGE, _FIRST_SHARE, session.incumbent.answer is not None):
        return _individual(session, cuts)[1].termination


def prove_bound(session: Session, treatments: Sequence[Treatment]) -> bool:
    """Raises the incumbent's bound, or records infeasibility. Returns whether that needed the joint risk."""
    is_needed = not (session.incumbent.is_complete or is_equivalent(treatments))
    return is_needed and prove_by_relaxations(session, treatments)


def prove_by_relaxations(session: Session, treatments: Sequence[Treatment]) -> bool:
    """The treatments are started again from the relaxations' solutions."""
    problem, incumbent, answer = session.problem, session.incumbent, session.incumbent.answer
    is_local = answer is not None and any(part.condition for part in answer.iterate.treatments)
    if answer and problem.written.objective and is_local and (near := answer.iterate.solution.point) is not None:
        tangents = (quantile_cuts(constraint, problem.context, near) for constraint in problem.context.model.chances)
        if cuts := list(filter(None, tangents)):
            bound_individually(session, cuts)
    with session.proving(proof.STAGE, is_capped=answer is not None):
        if incumbent.is_complete or not session.budget.has_time():
            return False
        individual, solution = _individual(session)
        jointly = solution.termination != "infeasible" and seeks_optimum(problem)
        if jointly:
            is_exact = all("exact" in part.reformulation.guarantee.kinds for part in treatments)
            restart = partial(_restart, session, treatments)
            outer = proof.OuterProof(session, individual, restart)
            jointly = outer.shows_infeasible(solution.point, is_exact)
            jointly = jointly or monotone_cuts.shows_infeasible(session, individual, restart)
    if (jointly or solution.termination == "infeasible") and not incumbent.has_answer:
        incumbent.record("infeasible", INFEASIBLE)
    return jointly


def _restart(session: Session, treatments: Sequence[Treatment], point: Floats) -> None:
    """A relaxation's solution as another place to start from, and as an answer in its own right."""
    incumbent, driver = session.incumbent, Driver(session)
    start, iterate = Iterate.at(session.problem, treatments, point, session.solver or ""), None

    def would_gain(cost: float) -> bool:
        return cost < incumbent.value - _WORTH_CHECKING * incumbent.tolerance

    phases = phases_of(treatments)
    if phases == {Phase.IMPROVE}:
        iterate = driver.drive(partial(restarted, start=start))
    elif phases <= {Phase.CHOOSE} and any(part.reformulation.program.smooth for part in treatments):
        iterate = driver.solve_once(treatments, replace(start, treatments=()))
    if iterate and would_gain(iterate.cost):
        driver.offer_with_margin(iterate)
    if not would_gain(start.cost) or start.point is None:
        return
    # Where no closed form tells, only a model with guarantees has a relaxation that is worth a full check.
    verdicts = closed_form_verdicts(session.problem.written, start.point[: len(session.problem.written.variables)])
    has_guarantees = all("none" not in part.reformulation.guarantee.kinds for part in treatments)
    if "violated" not in verdicts and (has_guarantees or None not in verdicts):
        answer = check(session, replace(start, treatments=tuple(map(_for_any_point, treatments))))
        if answer and answer.passed:
            incumbent.offer(answer)


def _for_any_point(treatment: Treatment) -> Treatment:
    """The point does not come from this reformulation, so it has its guarantee only if that can be tested."""
    reformulation = treatment.reformulation
    if reformulation.guarantee.condition and reformulation.program.smooth:
        return treatment
    guarantee = Guarantee.of("none", reformulation.constraint, is_local=True)
    return Fixed(reformulation.as_heuristic("the solution of a relaxation, which the check confirms", guarantee))


def bound_statistically(session: Session) -> None:
    problem, incumbent, answer = session.problem, session.incumbent, session.incumbent.answer
    if incumbent.is_complete or answer is None or not answer.passed or is_equivalent(answer.iterate.treatments):
        return
    gap = relative_gap(incumbent.value, incumbent.bound)
    is_wanted = any(method_named(problem.method_for(one)).wants_statistical_bound for one in problem.written.chances)
    if is_wanted and (gap is None or gap > _CLOSE_ENOUGH):
        with session.proving(statistical.STAGE):
            incumbent.raise_statistical_bound(statistical.statistical_bound(session, session.settings.workers))


def name_conflict(session: Session, jointly: bool) -> set[str]:
    """For a model that is proved infeasible: say which constraints cannot hold together, and return their names."""
    with session.proving("finding an infeasible subset", _SUBSET_SHARE):
        members = infeasible_subset(session, jointly)
    names = [f"`{constraint.index.subscripted(constraint.name, entry)}`" for constraint, entry in members]
    variables = session.problem.written.variables
    within = " within the variables' bounds" * bool(np.isfinite([variables.lower, variables.upper]).any())
    reason = f"{listed(names)} cannot {'hold' if len(names) == 1 else 'hold together'}{within}."
    session.incumbent.record("infeasible", reason if names else "No point lies within the variables' bounds.")
    return {constraint.name for constraint, _ in members}

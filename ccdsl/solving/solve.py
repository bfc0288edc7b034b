"""From a model to an outcome: reformulate, solve, check, bound, and say no more than was proved."""

from dataclasses import replace

from ccdsl.algorithms.interface import Treatment
from ccdsl.backends import check_solver
from ccdsl.budget import Budget
from ccdsl.model import Model
from ccdsl.model.statistics import without_statistics
from ccdsl.solving.bounding import bound_statistically, name_conflict, prove_bound, prove_by_relaxations
from ccdsl.solving.conclusion import conclude, unstarted
from ccdsl.solving.highest_level import note_highest_levels
from ccdsl.solving.outcome import OnSnapshot, Outcome
from ccdsl.solving.probability_objective import ProbabilityObjective, require_checkable
from ccdsl.solving.radius import with_chosen_radii
from ccdsl.solving.registry import choices_for, seeks_optimum, treatments_for
from ccdsl.solving.replications import bound_by_replication
from ccdsl.solving.second_stage import find_answer_with_failures, why_infeasible
from ccdsl.solving.session import DEFAULT_TIME_LIMIT, Session
from ccdsl.solving.settings import Settings
from ccdsl.solving.stages import find_answer
from ccdsl.solving.statistics import choose_start, find_answer_with_margins
from ccdsl.solving.ties import find_answer_without_ties
from ccdsl.watchdog import OutOfTime
from ccdsl.workers import Failure
from ccdsl.workers.threads import one_thread_in_loaded_libraries


def solve_model(
    model: Model, settings: Settings, on_progress: OnSnapshot = None, budget: Budget | None = None
) -> Outcome:
    """The time limit counts from the start of the budget. Wherever it or Ctrl-C strikes, the best answer is kept."""
    require_checkable(model)
    settings = settings.with_options_of(model)
    budget = (budget or Budget.start()).limited_to(settings.time_limit or DEFAULT_TIME_LIMIT)
    solve = _Solve(model, settings, on_progress, budget)
    try:
        with one_thread_in_loaded_libraries():
            budget.enforce(solve.run)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        budget.interrupt()
    return solve.outcome()


class _Solve:
    """It may be abandoned at any moment, so all that the outcome needs is kept here as soon as it is known."""

    def __init__(self, model: Model, settings: Settings, on_progress: OnSnapshot, budget: Budget) -> None:
        self._model, self._on_progress, self._budget = model, on_progress, budget
        self._settings = replace(settings, workers=replace(settings.workers, on_failure=self._record_failure))
        self._session: Session | None = None
        self._treatments: list[Treatment] = []
        self._probability: ProbabilityObjective | None = None
        self._bounding_began: float | None = None

    def run(self) -> None:
        problem = self._settings.problem_of(self._model)
        if self._settings.solver:
            check_solver(self._settings.solver)
        session = self._session = Session(problem, self._settings, self._on_progress, self._budget)
        model = with_chosen_radii(session, self._model)
        choose_start(session, model)
        choices = choices_for(session.problem)
        self._treatments = [choice.treatment for choice in choices]
        if model.objective and model.objective.event:
            self._probability, model = ProbabilityObjective(session, model), replace(model, objective=None)
        find_answer(session, choices)
        find_answer_without_ties(session, model)
        find_answer_with_failures(session, model)
        find_answer_with_margins(session, model)
        if self._probability:
            self._bound(session, model)
            self._probability.maximise()
        elif seconds := self._settings.bound_time:
            self._bounding_began = self._budget.elapsed
            with session.using("proving", session.budget.part(cap=seconds)):
                self._bound(session, model)

    def _bound(self, session: Session, model: Model) -> None:
        jointly, suspects = False, model.chances
        is_provable = session.problem.is_faithful and not session.problem.base.smooth
        if not (session.incumbent.has_answer or session.problem.has_same_points):
            self._look_for_plain_conflict(session, model)
            return
        if is_provable or not session.incumbent.has_answer:
            jointly = prove_bound(session, self._treatments)
        if is_provable:
            bound_statistically(session)
        else:
            bound_by_replication(session, model)
        if session.incumbent.status == "infeasible" and model.is_two_stage:
            session.incumbent.record("infeasible", why_infeasible(model))
            return
        if session.incumbent.status == "infeasible":
            names = name_conflict(session, jointly)
            suspects = tuple(constraint for constraint in suspects if constraint.name in names)
        is_lacking = session.incumbent.status in ("infeasible", "unverified", "unknown")
        if is_lacking and seeks_optimum(session.problem) and not self._probability:
            note_highest_levels(session, model, suspects)

    def _look_for_plain_conflict(self, session: Session, model: Model) -> None:
        """Where statistics were approximated, only the rest of the model can prove it infeasible."""
        rest = session.nested(without_statistics(model))
        jointly = prove_by_relaxations(rest, treatments_for(rest.problem))
        if rest.incumbent.status == "infeasible":
            name_conflict(rest, jointly)
            session.incumbent.record_from_relaxation(rest.incumbent.reason)

    def _record_failure(self, failure: Failure) -> None:
        assert self._session is not None
        self._session.failures.append(f"A worker failed ({failure.reason}); its task was redone here as time allowed.")

    def outcome(self) -> Outcome:
        if self._session is None:
            return unstarted(self._budget, self._settings.seed or 0)
        if self._probability and self._session.incumbent.has_answer:
            return self._probability.outcome()
        seconds = 0.0 if self._bounding_began is None else self._budget.elapsed - self._bounding_began
        return replace(conclude(self._session, self._treatments), bound_seconds=seconds)

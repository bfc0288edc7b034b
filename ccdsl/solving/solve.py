"""From a model to an outcome: reformulate, solve, check, bound, and say no more than was proved."""

from collections.abc import Callable
from dataclasses import replace

from ccdsl.backends import check_solver
from ccdsl.bounds.statistical import bound_statistically
from ccdsl.budget import Budget
from ccdsl.model import Model
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.conclusion import conclude, unstarted
from ccdsl.solving.outcome import Outcome, Progress, Settings
from ccdsl.solving.probability_objective import ProbabilitySearch, require_checkable, tell_highest_levels
from ccdsl.solving.radius import with_chosen_radii
from ccdsl.solving.session import DEFAULT_TIME_LIMIT, Run
from ccdsl.solving.stages import bound, seek
from ccdsl.solving.ties import seek_without_ties
from ccdsl.watchdog import OutOfTime
from ccdsl.workers import Failure


def solve_model(
    model: Model,
    settings: Settings,
    on_progress: Callable[[Progress], None] | None = None,
    budget: Budget | None = None,
) -> Outcome:
    """The time limit counts from the start of the budget. Wherever it or Ctrl-C strikes, the best answer is kept."""
    require_checkable(model)
    budget = (budget or Budget.start()).limited_to(
        settings.time_limit or model.options.time_limit or DEFAULT_TIME_LIMIT
    )
    search = _Search(model, settings, on_progress, budget)
    try:
        budget.enforce(search.carry_out)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        budget.interrupt()
    return search.outcome()


class _Search:
    """It may be abandoned at any moment, so all that the outcome needs is kept here as soon as it is known."""

    def __init__(
        self, model: Model, settings: Settings, on_progress: Callable[[Progress], None] | None, budget: Budget
    ) -> None:
        self._model, self._settings, self._on_progress, self._budget = model, settings, on_progress, budget
        self._run: Run | None = None
        self._reformulations: list[Reformulation] = []
        self._probability: ProbabilitySearch | None = None
        self._proofs_began: float | None = None

    def carry_out(self) -> None:
        model, bound_time = self._model, self._settings.bound_time
        seeks_probability = model.objective is not None and model.objective.event is not None
        settings = replace(self._settings, workers=replace(self._settings.workers, on_failure=self._record_failure))
        problem = Problem.of(replace(model, objective=None) if seeks_probability else model, settings)
        if problem.settings.solver:
            check_solver(problem.settings.solver)
        run = self._run = Run(problem, self._on_progress, self._budget)
        model = with_chosen_radii(run, model)
        self._reformulations = run.problem.reformulations()
        if seeks_probability:
            self._probability = ProbabilitySearch(run, model)
            self._probability.carry_out(self._reformulations)
            return
        seek(run, self._reformulations)
        seek_without_ties(run, model)
        if bound_time:
            self._proofs_began = self._budget.elapsed
            with run.stage("proving", bound_time):
                _prove(run, self._reformulations, model)

    def _record_failure(self, failure: Failure) -> None:
        assert self._run is not None
        self._run.failures.append(f"A worker failed ({failure.reason}); its task was redone here as time allowed.")

    def outcome(self) -> Outcome:
        if self._run is None:
            seed = self._model.options.seed if self._settings.seed is None else self._settings.seed
            return unstarted(self._budget, seed or 0)
        if self._probability is not None:
            return self._probability.outcome(self._reformulations)
        seconds = 0.0 if self._proofs_began is None else self._budget.elapsed - self._proofs_began
        return replace(conclude(self._run, self._reformulations), bound_seconds=seconds)


def _prove(run: Run, reformulations: list[Reformulation], model: Model) -> None:
    bound(run, reformulations)
    bound_statistically(run)
    if run.problem.seeks_optimum and not run.has_answer and (run.ending is None or run.ending[0] != "unbounded"):
        tell_highest_levels(run, model)

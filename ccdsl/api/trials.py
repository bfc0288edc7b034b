"""Many solves, each in a process of its own, so that none can stop the others."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ccdsl.api.conversion import result_of
from ccdsl.api.result import Progress, Result
from ccdsl.api.studies import ProblemSize
from ccdsl.backends import check_solver
from ccdsl.backends.preloading import cvxpy_solvers, prepare
from ccdsl.diagnostics import InputError, SolverError
from ccdsl.model import Model
from ccdsl.solving.registry import why_not_applicable
from ccdsl.solving.settings import Settings
from ccdsl.solving.solve import solve_model
from ccdsl.workers import Failure, Workers

DEFAULT_TIME_LIMIT = 20.0
_GRACE_SECONDS = 20.0  # for imports, and for the check of a point found at the limit


@dataclass(frozen=True)
class SolveAttempt:
    """A result, or the reason why there is none."""

    result: Result | None = None
    reason: str = ""
    applies: bool = True
    size: ProblemSize | None = None
    seconds: float | None = None


INTERRUPTED = SolveAttempt(reason="interrupted")


def limited(settings: Settings, model: Model, bound_time: float) -> Settings:
    """Checked, and with the modest limits that suit many solves unless the caller or the model has set one."""
    settings.check_methods(model)
    if solver := settings.solver or model.options.solver:
        check_solver(solver)
    if limit := settings.time_limit or model.options.time_limit:
        return replace(settings, time_limit=limit)
    return replace(settings, time_limit=DEFAULT_TIME_LIMIT, bound_time=bound_time)


def run_trials(
    workers: Workers,
    tasks: Sequence[tuple[Model, Settings]],
    names: Sequence[str],
    on_progress: Callable[[Progress], None] | None,
) -> list[SolveAttempt]:
    """After Ctrl-C, those that had not finished are `INTERRUPTED`."""
    started, trials = time.monotonic(), list[SolveAttempt]()
    limit = max((settings.time_limit or math.inf for _, settings in tasks), default=0.0)
    with workers.map(_trial, tasks, limit + _GRACE_SECONDS) as batch:
        try:
            replies = batch.in_order()
            for number, name in enumerate(names, 1):
                if on_progress is not None:
                    stage = f"solving {number} of {len(names)}: {name}"
                    on_progress(Progress(stage, None, None, None, time.monotonic() - started))
                reply = next(replies)
                trials.append(SolveAttempt(reason=reply.reason) if isinstance(reply, Failure) else reply)
        except KeyboardInterrupt:
            others = list(batch.in_order(has_time=lambda: False))[len(trials) :]
            trials += [INTERRUPTED if isinstance(reply, Failure) else reply for reply in others]
    return [_with_model(trial, model) for trial, (model, _) in zip(trials, tasks, strict=True)]


def _with_model(trial: SolveAttempt, model: Model | None) -> SolveAttempt:
    """A result travels back without its model, of which the caller has a copy."""
    return replace(trial, result=replace(trial.result, _model=model)) if trial.result else trial


def reason_of(error: InputError) -> str:
    first = error.diagnostics[0]
    return f"{first.message} ({first.where})" if first.where else first.message


def _trial(task: tuple[Model, Settings]) -> SolveAttempt:
    model, settings = task
    prepare()
    try:
        if refusal := why_not_applicable(settings.problem_of(model)):
            return SolveAttempt(reason=refusal, applies=False)
        cvxpy_solvers()  # waits for the solvers to load, which is no part of any method's time
        started = time.monotonic()
        outcome = solve_model(model, settings)
    except InputError as error:
        return SolveAttempt(reason=reason_of(error))
    except SolverError as error:
        return SolveAttempt(reason=str(error))
    seconds = time.monotonic() - started
    size = ProblemSize(*outcome.iterate.program.size) if outcome.iterate else None
    trial = SolveAttempt(
        result_of(model, outcome, seconds), size=size, seconds=round(seconds - outcome.bound_seconds, 3)
    )
    return _with_model(trial, None)

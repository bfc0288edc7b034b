"""What a finished run may claim about the model as written."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ccdsl.algorithms.iterate import Answer
from ccdsl.budget import GRACE, Budget, Stop
from ccdsl.model import Model
from ccdsl.reformulations import Reformulation
from ccdsl.solving.chances import chance_outcomes
from ccdsl.solving.outcome import ChanceOutcome, Outcome, Status
from ccdsl.solving.sensitivity import chance_prices, constraint_duals
from ccdsl.solving.session import Run, relative_gap
from ccdsl.solving.wording import listed
from ccdsl.verify import Finding
from ccdsl.watchdog import OutOfTime

_FOR_PRICES = 0.3  # seconds more than the search may overrun
_WITHOUT_POINT: dict[Stop | None, str] = {
    "interrupted": "Interrupted before a point was found.",
    "time_limit": "The time limit was reached before a point was found.",
}
_CUT_SHORT: dict[Stop | None, str] = {
    "interrupted": "Interrupted; this is the best checked answer so far.",
    "time_limit": "The time limit cut the search short; a longer one may give a better result.",
    "proof_limit": "A proof or an auxiliary search reached its own cap on time, so the result may not be the tightest.",
}


def conclude(run: Run, reformulations: Sequence[Reformulation]) -> Outcome:
    problem, answer = run.problem, run.best
    model = problem.written
    status, message = _status(run)
    stopped, remark = stop_of(run.budget, status)
    if answer is None and not message:
        remark = _WITHOUT_POINT.get(stopped, remark)
    value = answer.value if answer and model.objective else None
    bound = (
        run.bound if np.isfinite(run.bound) and model.objective and status not in ("infeasible", "unbounded") else None
    )
    if value is not None and bound is not None and run.has_answer:
        if run.refutes_bound:
            bound = None
            run.note("A checked point beats the bound that a solver gave, so that bound is not reported.")
        elif status == "optimal" and not 0 <= value - bound <= run.gap * abs(value):
            bound = value  # they differ by rounding alone
    confidence = 1.0
    if status == "feasible" and value is not None and run.bound < run.likely_bound < value:
        bound, confidence = run.likely_bound, problem.confidence
    return Outcome(
        status,
        f"{message} {remark}".strip(),
        answer.point if answer else None,
        None if value is None else problem.sign * value + 0.0,
        None if bound is None else problem.sign * bound + 0.0,
        None if bound is None else confidence,
        relative_gap(value, bound) if run.has_answer else None,
        _chances(run, reformulations),
        answer.attempt.solution.solver if answer else run.solver,
        problem.context.seed,
        (*caveats(model), *run.notes, *dict.fromkeys(run.failures)),
        run.interrupted,
        constraint_duals(problem, answer.attempt, answer.point) if answer else {},
        answer.attempt.program.size if answer else None,
        attempt=answer.attempt if answer else None,
        stopped=stopped,
    )


def unstarted(budget: Budget, seed: int) -> Outcome:
    """For a solve that was stopped before the model was ready."""
    interrupted, message = budget.stopped == "interrupted", _WITHOUT_POINT[budget.stopped]
    return Outcome(
        "unknown", message, None, None, None, None, None, (), None, seed, (), interrupted, stopped=budget.stopped
    )


def stop_of(budget: Budget, status: Status) -> tuple[Stop | None, str]:
    """What cut the search short, and a sentence on it. More time would not change a claim that is complete."""
    stopped = None if status in ("optimal", "infeasible", "unbounded") else budget.stopped
    if stopped == "interrupted" and status != "feasible":
        return stopped, "Interrupted before a point passed the check."
    return stopped, _CUT_SHORT.get(stopped, "")


def _chances(run: Run, reformulations: Sequence[Reformulation]) -> tuple[ChanceOutcome, ...]:
    problem, answer = run.problem, run.best
    if answer is None:
        return chance_outcomes(problem, reformulations) if reformulations else ()
    prices = None
    with suppress(OutOfTime, KeyboardInterrupt):  # the answer matters more than its prices
        prices = run.whole_budget.enforce(lambda: chance_prices(problem, answer.attempt), GRACE + _FOR_PRICES)
    return chance_outcomes(problem, answer.attempt.reformulations, answer, prices)


def _status(run: Run) -> tuple[Status, str]:
    answer, model = run.best, run.problem.written
    if answer is None:
        return run.ending or ("unknown", "")
    if not answer.passed:
        return "unverified", _shortfall(model, answer)
    return "optimal" if run.is_optimal and model.objective else "feasible", unchecked(model, answer)


def _named(model: Model, answer: Answer, chosen: Callable[[Finding], bool]) -> list[str]:
    return [
        f"`{constraint.entry_name(entry)}`"
        for constraint in model.chances
        for entry, finding in enumerate(answer.findings[constraint.name])
        if chosen(finding)
    ]


def unchecked(model: Model, answer: Answer) -> str:
    names = _named(model, answer, lambda finding: not finding.estimate.is_known)
    return f"For {listed(names)} the answer rests on a guarantee alone, without a check." if names else ""


def _shortfall(model: Model, answer: Answer) -> str:
    sentences = []
    for verdict in ("violated", "undecided"):
        if names := _named(model, answer, lambda finding, verdict=verdict: finding.verdict == verdict):  # type: ignore[misc]
            sentences.append(f"{listed(names)} {'is' if len(names) == 1 else 'are'} {verdict} at this point.")
    return " ".join(sentences)


def caveats(model: Model) -> list[str]:
    sources = model.randomness.sources
    return list(
        dict.fromkeys(
            f"`{source.name}`: {source.distribution.caveat}" for source in sources if source.distribution.caveat
        )
    )

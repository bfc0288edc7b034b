"""What a finished solve may claim about the model as written."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.interface import Treatment
from ccdsl.budget import GRACE, Budget, Stop
from ccdsl.model import Model
from ccdsl.solving.incumbent import Answer, Incumbent, relative_gap
from ccdsl.solving.outcome import ChanceOutcome, Outcome, Status, named_allocations, planned_outcomes
from ccdsl.solving.sensitivity import chance_prices, constraint_duals
from ccdsl.solving.session import Session
from ccdsl.solving.wording import caveats, form_notes, listed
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
    "proof_limit": "A proof reached its cap on time; a `--time-limit` lifts that, and may give a tighter result.",
}


def conclude(session: Session, treatments: Sequence[Treatment]) -> Outcome:
    """`treatments` speak for the chance constraints if there is no answer."""
    problem, incumbent, model = session.problem, session.incumbent, session.problem.written
    status, answer = incumbent.status, incumbent.answer
    message = incumbent.reason if answer is None else (unchecked if answer.passed else _shortfall)(model, answer)
    stopped, remark = stop_of(session.budget, status)
    if answer is None and not message:
        remark = _WITHOUT_POINT.get(stopped, remark)
    if incumbent.is_bound_refuted and model.objective:
        session.note("A checked point beats the bound that a solver gave, so that bound is not reported.")
    value = answer.value if answer and model.objective else None
    bound, confidence = _bound(incumbent, problem.confidence) if model.objective else (None, None)
    outcome = Outcome(
        status,
        f"{message} {remark}".strip(),
        problem.context.seed,
        objective=None if value is None else problem.sign * value + 0.0,
        bound=None if bound is None else problem.sign * bound + 0.0,
        bound_confidence=confidence,
        gap=relative_gap(value, bound) if incumbent.has_answer else None,
        notes=(*caveats(model), *session.notes, *dict.fromkeys(session.failures)),
        interrupted=session.budget.stopped == "interrupted",
        stopped=stopped,
    )
    if answer is None:
        planned = planned_outcomes(model, [treatment.reformulation for treatment in treatments])
        return replace(outcome, chances=tuple(planned.values()), solver=session.solver)
    outcome = replace(outcome, point=answer.point, solver=answer.iterate.solution.solver, iterate=answer.iterate)
    if (statistics := answer.statistics) is not None:
        figure, notes = statistics.objective, (*outcome.notes, *form_notes(problem.forms), *statistics.notes)
        outcome = replace(outcome, objective_checked_by=figure.checked_by if figure else "")
        outcome = replace(outcome, statistics=statistics.findings, is_estimate=answer.is_estimate, notes=notes)
        outcome = replace(outcome, objective_interval=(figure.low, figure.high) if figure else None)
        outcome = replace(outcome, scenarios=statistics.scenarios)
    return replace(outcome, chances=_checked_outcomes(session, answer), duals=constraint_duals(answer))


def _bound(incumbent: Incumbent, confidence: float) -> tuple[float | None, float | None]:
    status, value, bound = incumbent.status, incumbent.value, incumbent.bound
    if status == "feasible" and bound < incumbent.statistical_bound:
        is_estimate = incumbent.answer is not None and incumbent.answer.is_estimate
        if incumbent.statistical_bound < value or is_estimate:
            return min(incumbent.statistical_bound, value), confidence
    if status == "optimal" and not 0 <= value - bound <= incumbent.gap * abs(value):
        return value, 1.0  # they differ by rounding alone
    bound = min(bound, value)  # an estimate may be luckier than is possible
    return (bound, 1.0) if np.isfinite(bound) and status not in ("infeasible", "unbounded") else (None, None)


def unstarted(budget: Budget, seed: int) -> Outcome:
    """For a solve that was stopped before the model was ready."""
    stopped = budget.stopped
    return Outcome("unknown", _WITHOUT_POINT[stopped], seed, interrupted=stopped == "interrupted", stopped=stopped)


def stop_of(budget: Budget, status: Status) -> tuple[Stop | None, str]:
    """What cut the solve short, and a sentence on it. An optimum may then be another one within the gap."""
    stopped = None if status in ("infeasible", "unbounded") else budget.stopped
    if stopped == "interrupted" and status in ("unverified", "unknown"):
        return stopped, "Interrupted before a point passed the check."
    return stopped, "" if status == "optimal" else _CUT_SHORT.get(stopped, "")


def _checked_outcomes(session: Session, answer: Answer) -> tuple[ChanceOutcome, ...]:
    reformulations = answer.iterate.reformulations
    outcomes = planned_outcomes(session.problem.written, reformulations)
    prices = [np.full(len(part.constraint), np.nan) for part in reformulations]
    with suppress(OutOfTime, KeyboardInterrupt):  # the answer matters more than its prices
        prices = session.whole_budget.enforce(lambda: chance_prices(answer.iterate), GRACE + _FOR_PRICES)
    for part, part_prices in zip(reformulations, prices, strict=True):
        name, entries = part.constraint.name, part.constraint.entries.tolist()
        for entry, price, allocation in zip(entries, part_prices.tolist(), named_allocations(part), strict=True):
            outcomes[name, entry] = replace(
                outcomes[name, entry],
                guarantee=answer.guarantees[name][entry],
                finding=answer.findings[name][entry],
                price=price if np.isfinite(price) else None,
                shares=allocation,
            )
    return tuple(outcomes.values())


def _named(model: Model, answer: Answer, is_chosen: Callable[[Finding], bool]) -> list[str]:
    return [
        f"`{constraint.entry_name(entry)}`"
        for constraint in model.chances
        for entry, finding in enumerate(answer.findings[constraint.name])
        if is_chosen(finding)
    ]


def unchecked(model: Model, answer: Answer) -> str:
    names = _named(model, answer, lambda finding: not finding.estimate.is_known)
    return f"For {listed(names)} the answer rests on a guarantee alone, without a check." if names else ""


def _shortfall(model: Model, answer: Answer) -> str:
    statistics = answer.statistics.findings if answer.statistics else ()

    def sentence(verdict: str) -> str:
        names = _named(model, answer, lambda finding: finding.verdict == verdict)
        names += [f"`{finding.label}`" for finding in statistics if finding.verdict == verdict]
        return f"{listed(names)} {'is' if len(names) == 1 else 'are'} {verdict} at this point." * bool(names)

    return (
        f"{sentence('violated')} {sentence('undecided')}".strip()
        or "The objective could not be evaluated at this point."
    )

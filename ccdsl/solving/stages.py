"""The search for an answer: one run of the driver for named methods, and the stages of `auto`'s table in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.interface import Iterate, Treatment, is_equivalent, is_restriction
from ccdsl.diagnostics import SolverError
from ccdsl.model import Linear
from ccdsl.solving import auto
from ccdsl.solving.auto import Choice, Rule, Stage
from ccdsl.solving.bounding import bound_individually
from ccdsl.solving.checking import offer
from ccdsl.solving.driver import Driver
from ccdsl.solving.session import Session
from ccdsl.solving.wording import INFEASIBLE, listed, method_names

# The initial stage may take a small share of the time. Under a short limit it may be the only answer, and takes more.
_INITIAL_SHARE, _INITIAL_SECONDS, _MOST_INITIAL_SHARE = 0.08, 5.0, 0.8
_ALTERNATIVE_SHARE = 0.5  # of the time left; the rest is for bounds


def find_answer(session: Session, choices: Sequence[Choice]) -> None:
    """Leaves the best answer with the incumbent, or else the reason why there is none."""
    incumbent, main, start = session.incumbent, [choice.treatment for choice in choices], None
    if initial := _stage_of(choices, lambda rule: rule.initial):
        wanted = _INITIAL_SECONDS / max(session.budget.left, _INITIAL_SECONDS)
        with session.stage("finding a safe point", np.clip(wanted, _INITIAL_SHARE, _MOST_INITIAL_SHARE)):
            start = _run(session, initial, None, main, "in a conservative form for an early answer")
        if _shows_unbounded(start):
            _explain(session, start)
            return
        if incumbent.has_answer and not session.budget.has_time():
            return
    reasons = listed(auto.why_not_exact(choices))
    unnamed = [choice.treatment for choice in choices if not (choice.rule and reasons)]
    is_proof = incumbent.has_answer and is_equivalent(main)
    with session.proving("solving", is_capped=is_proof):
        # An exact form that is solved locally is convex, and brings its own start.
        last = _run(session, main, start if reasons or is_proof else None, unnamed, f"because {reasons}")
    if last.solution.termination == "unbounded":
        doubtful = [Choice(one.treatment) if is_restriction([one.treatment]) else one for one in choices]
        if not _shows_unbounded(last) and (safe := _stage_of(doubtful, lambda _: auto.FOR_UNBOUNDEDNESS)):
            last = again if _shows_unbounded(again := Driver(session).solve_once(safe)) else last
    elif not (incumbent.is_complete or _is_decisive(last)) and session.budget.has_time():
        last = _run_alternatives(session, choices) or last
    if _shows_unbounded(last) or (not incumbent.has_answer and (_is_decisive(last) or incumbent.answer is None)):
        _explain(session, last)


def _stage_of(choices: Sequence[Choice], stages: Callable[[Rule], tuple[Stage, ...]]) -> list[Treatment]:
    """The model's treatments in another stage of `auto`; empty if that would change none."""
    treatments = []
    for choice in choices:
        treatments += auto.treated_by(stages(choice.rule) if choice.rule else (), choice.treatment)
    return [] if treatments == [choice.treatment for choice in choices] else treatments


def _run_alternatives(session: Session, choices: Sequence[Choice]) -> Iterate | None:
    """Returns their last iterate if it decides the model."""
    incumbent, main = session.incumbent, [choice.treatment for choice in choices]
    if not (treatments := _stage_of(choices, lambda rule: rule.alternatives)):
        return None
    if bound_individually(session) == "infeasible" or incumbent.is_complete:
        return None
    name, start = "trying another method", incumbent.answer.iterate if incumbent.answer else None
    is_proof = is_equivalent(treatments)
    with session.proving(name, 1.0 if is_proof else _ALTERNATIVE_SHARE, is_capped=is_proof and start is not None):
        last = _run(session, treatments, start, main, "in case it does better")
    return last if _is_decisive(last) else None


def _run(session: Session, stage: list[Treatment], start: Iterate | None, old: list[Treatment], why: str) -> Iterate:
    """Run the driver, and note what came of the treatments that are not among the old ones."""
    problem, incumbent = session.problem, session.incumbent
    before, checks = session.incumbent.answer, session.checks.total
    last = Driver(session).run(stage, start if start and start.solved else None)
    if not incumbent.has_answer:
        outcome = "its point did not pass the check" if session.checks.total > checks else "no point"
    elif incumbent.answer is before:
        outcome = "no better"
    else:
        outcome = f"{problem.sign * incumbent.value + 0.0:,.7g}" if problem.written.objective else "a checked point"
    if named := [treatment for treatment in stage if treatment not in old]:
        session.note(f"Tried {method_names(named)}, {why}: {outcome}.")
    return last


def _shows_unbounded(iterate: Iterate) -> bool:
    return iterate.solution.termination == "unbounded" and is_restriction(iterate.treatments)


def _is_decisive(iterate: Iterate) -> bool:
    return iterate.solution.termination in ("infeasible", "unbounded") and is_equivalent(iterate.treatments)


def _confirm_unbounded(session: Session, iterate: Iterate) -> None:
    """The improving ray was checked on the reformulation, so a point of that is checked against the model."""
    model, diverging = session.problem.written, iterate.solution.diverging
    answer = offer(session, iterate, is_brief=True)
    if answer is None or not answer.passed:
        program = replace(iterate.program, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None)
        answer = Driver(session).offer_with_margin(replace(iterate, program=program, solution=session.solve(program)))
    if answer is None or not answer.passed:
        session.incumbent.record("unknown", "The reformulation is unbounded, but none of its points passed the check.")
    elif not any(verify.may_tie(model, one).any() for one in model.chances):  # else the ray may rest on a tie
        numbers = [] if diverging is None else diverging[diverging < model.variables.declared].tolist()
        cause = f": no constraint holds back {listed([f'`{model.variables.name(number)}`' for number in numbers])}"
        session.incumbent.record("unbounded", f"The objective improves without limit{cause * bool(numbers)}.")


def _explain(session: Session, last: Iterate) -> None:
    """Record what the last iterate proves, or why it gave no answer."""
    solution, stopped, record = last.solution, session.budget.stopped, session.incumbent.record
    if solution.termination == "infeasible" and is_equivalent(last.treatments):
        record("infeasible", INFEASIBLE)
    elif _shows_unbounded(last):
        _confirm_unbounded(session, last)
    elif solution.termination in ("infeasible", "unbounded"):
        names = listed(f"`{part.method}`" for part in last.reformulations if not part.guarantee.is_equivalent)
        why = ", since an approximation can ask for more than the model does" * (solution.termination == "infeasible")
        verdict = f"The approximation by {names} is {solution.termination}."
        record("unknown", f"{verdict} That proves nothing about the model as written{why}. Try another method.")
    elif solution.termination == "failed":
        raise SolverError(f"{solution.solver} failed: {solution.message}")
    elif solution.point is not None and stopped != "interrupted":
        record("unknown", "The solver's point breaks an ordinary constraint by more than rounding explains.")
    elif stopped not in ("interrupted", "time_limit"):
        record("unknown", f"The solver stopped without a point or a proof. {solution.message}".strip())

"""The search for an answer and a bound: one pursuit for named methods, and up to three for `auto`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.iterate import Attempt
from ccdsl.arrays import Floats
from ccdsl.backends.request import Request, Termination
from ccdsl.bounds.improving_ray import describe_runaway
from ccdsl.bounds.infeasible_subset import describe_conflict
from ccdsl.bounds.proof import prove
from ccdsl.bounds.relaxations.alone import individual_relaxation
from ccdsl.bounds.relaxations.tangents import tangent_rows
from ccdsl.diagnostics import SolverError
from ccdsl.model import Linear
from ccdsl.program import join
from ccdsl.reformulations import Context, Reformulation
from ccdsl.solving.attempts import attempt, checked, is_equivalent, is_restriction
from ccdsl.solving.auto import rival, safe_check, safe_start, why_not_exact
from ccdsl.solving.checking import check
from ccdsl.solving.driver import pursue
from ccdsl.solving.session import Run
from ccdsl.solving.wording import listed

_FOR_SAFE_START = 0.08  # of the time
_SECONDS_FOR_SAFE_START = 5.0  # or up to so long, as under a short limit it may be the only answer
_MOST_FOR_SAFE_START = 0.8  # of the time


def seek(run: Run, reformulations: Sequence[Reformulation]) -> None:
    """Leaves the best answer in the run, or else the reason why there is none."""
    safe = _varied(run, reformulations, safe_start)
    start = None
    if safe is not None:
        with run.stage("finding a safe point", share=_share_for_safe_start(run)):
            start = _tried(run, "for a safe start", safe, reformulations, None)
        if start.solution.termination == "unbounded" and is_restriction(safe):
            _explain_no_answer(run, start)
            return
        if run.has_answer and not run.has_time():
            return
    reason = _reasons(run, reformulations)
    found = _tried(run, reason, reformulations, (), start) if reason else pursue(run, reformulations)
    if found.solution.termination == "unbounded" and (sharp := _varied(run, reformulations, safe_check)) is not None:
        again = attempt(run, sharp)
        found = again if again.solution.termination == "unbounded" and is_restriction(sharp) else found
    elif not _settles(run, found) and run.has_time() and (other := _varied(run, reformulations, rival)) is not None:
        found = _with_rival(run, other, reformulations) or found
    if run.best is None or (found.solution.termination == "unbounded" and is_restriction(found.reformulations)):
        run.best = None
        _explain_no_answer(run, found)


def _share_for_safe_start(run: Run) -> float:
    wanted = _SECONDS_FOR_SAFE_START / max(run.seconds_left, _SECONDS_FOR_SAFE_START)
    return min(max(wanted, _FOR_SAFE_START), _MOST_FOR_SAFE_START)


def _settles(run: Run, found: Attempt) -> bool:
    return run.is_optimal or (is_equivalent(found.reformulations) and found.solution.termination == "infeasible")


def _with_rival(run: Run, other: Sequence[Reformulation], first: Sequence[Reformulation]) -> Attempt | None:
    """Returns the rival's attempt if that settles the model."""
    if _bound_cheaply(run) == "infeasible" or run.is_optimal or (run.has_answer and not run.problem.written.objective):
        return None
    name = "trying another method"
    with run.proving(name) if is_equivalent(other) else run.stage(name, run.proof_time, 1 / 2):
        found = _tried(run, "in case it does better", other, first, run.best.attempt if run.best else None)
    if is_equivalent(other) and not run.has_answer and found.solution.termination in ("infeasible", "unbounded"):
        run.best = None
        return found
    return None


def bound(run: Run, reformulations: Sequence[Reformulation]) -> None:
    if not (run.is_settled or run.is_optimal or is_equivalent(reformulations)):
        if run.best and any(own.method == "convolution" for own in run.best.attempt.reformulations):
            _bound_cheaply(run, run.best.attempt.solution.point)
        if not run.is_optimal:
            prove(run, reformulations)


def _bound_cheaply(run: Run, near: Floats | None = None) -> Termination:
    """By each row alone, and given a point, by the tangents of convex rows too."""
    problem, context = run.problem, run.problem.context
    run.accept_nonconvex_gap()
    with run.proving("proving a bound", 1 / 3):
        parts = [individual_relaxation(constraint, context) for constraint in context.model.chances]
        if near is not None and problem.written.objective:
            parts += filter(None, (tangent_rows(constraint, context, near) for constraint in context.model.chances))
        return run.solve(join(problem.base, parts), Request(gap=run.gap / 10), bounds_model=True).termination


def _is_automatic(run: Run, reformulation: Reformulation) -> bool:
    return run.problem.method_for(reformulation.constraint).name == "auto"


def _varied(
    run: Run, reformulations: Sequence[Reformulation], vary: Callable[[Reformulation, Context], list[Reformulation]]
) -> list[Reformulation] | None:
    """The lowerings with those of `auto` varied; None if that changes nothing."""
    context = run.problem.context
    varied = [new for own in reformulations for new in (vary(own, context) if _is_automatic(run, own) else [own])]
    return None if varied == list(reformulations) else varied


def _reasons(run: Run, reformulations: Sequence[Reformulation]) -> str:
    chosen = [own for own in reformulations if _is_automatic(run, own) and own.method != "exact"]
    reasons = dict.fromkeys(why_not_exact(own, run.problem.context) for own in chosen[:3])
    return f"because {listed(list(filter(None, reasons)))}" if any(reasons) else ""


def _tried(
    run: Run, why: str, reformulations: Sequence[Reformulation], besides: Sequence[Reformulation], start: Attempt | None
) -> Attempt:
    """Pursue, and say in a note what came of it."""
    before, checks = run.best, run.checks
    found = pursue(run, reformulations, start if start and start.solved else None)
    new = [own for own in reformulations if own not in besides and _is_automatic(run, own)]
    names = listed([f"`{name}`" for name in dict.fromkeys(own.method + " (tuned)" * bool(own.tuning) for own in new)])
    if run.has_answer and run.best is not before:
        assert run.best is not None
        outcome = (
            f"{run.problem.sign * run.best.value + 0.0:,.7g}" if run.problem.written.objective else "a checked point"
        )
    elif run.has_answer:
        outcome = "no better"
    else:
        outcome = "its point did not pass the check" if run.checks > checks else "no point"
    run.note(f"Tried {names.replace(' (tuned)`', '` (tuned)')}, {why}: {outcome}.")
    return found


def _confirm_unbounded(run: Run, found: Attempt) -> None:
    """The curve was checked on the reformulation, so a point of that is checked against the model as written."""
    answer = check(run, found, briefly=True)
    if answer is None or not answer.passed:
        aimless = replace(found.program, objective=Linear.constant(np.zeros(1)), nonlinear_objective=None)
        answer = checked(run, Attempt(found.reformulations, aimless, run.solve(aimless)))
    if answer is not None and answer.passed:
        run.best, run.ending = None, ("unbounded", describe_runaway(run, found))
    else:
        run.ending = "unknown", "The reformulation is unbounded, but none of its points has passed the check."


def _explain_no_answer(run: Run, failed: Attempt) -> None:
    termination = failed.solution.termination
    inexact = [reformulation.method for reformulation in failed.reformulations if not is_equivalent([reformulation])]
    approximation = f"The approximation by {listed([f'`{name}`' for name in dict.fromkeys(inexact)])}"
    if termination == "infeasible" and not inexact:
        run.ending = "infeasible", describe_conflict(run)
    elif termination == "unbounded" and is_restriction(failed.reformulations):
        _confirm_unbounded(run, failed)
    elif termination in ("infeasible", "unbounded"):
        caution = ", since an approximation can ask for more than the model does" if termination == "infeasible" else ""
        verdict = f"{approximation} is {termination}. That proves nothing about the model as written{caution}."
        run.ending = "unknown", f"{verdict} Try another method."
    elif termination == "failed":
        raise SolverError(f"{failed.solution.solver} failed: {failed.solution.message}")
    elif run.interrupted:
        return
    elif failed.solution.point is not None:
        run.ending = "unknown", "The solver's point breaks an ordinary constraint by more than rounding explains."
    elif run.budget.stopped != "time_limit":
        run.ending = "unknown", f"The solver stopped without a point or a proof. {failed.solution.message}".strip()

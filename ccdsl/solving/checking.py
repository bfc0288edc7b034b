"""From a solver's point to a checked answer."""

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.iterate import Answer, Attempt
from ccdsl.arrays import Floats
from ccdsl.model import GuaranteeKind, Model
from ccdsl.program import is_convex
from ccdsl.reformulations.check_margin import check_samples
from ccdsl.solving.rounding import solver_noise
from ccdsl.solving.session import Run

_LEAST_SECONDS = 0.4  # for a check, also when time is up
_WITH_GUARANTEE = 0.25  # of the time left, for a check that can only contradict the verdict
_NUMBERS_DRAWN_IN_HASTE = 1e7  # when time is up, or a better point is on its way


def _guarantees_of(run: Run, attempt: Attempt, point: Floats) -> dict[str, list[GuaranteeKind]]:
    found: dict[str, list[GuaranteeKind]] = {
        constraint.name: ["none"] * len(constraint) for constraint in run.problem.written.chances
    }
    conditional = any(reformulation.needs_convexity for reformulation in attempt.reformulations)
    convex = not conditional or (is_convex(attempt.program) and not attempt.program.integer.any())
    for reformulation in attempt.reformulations:
        if reformulation.needs_convexity and not (convex and attempt.solution.termination == "optimal"):
            run.note(
                f"`{reformulation.method}` has a guarantee only at the optimum of a convex problem, so the check decides."
            )
            continue
        stands = reformulation.holds(point) if reformulation.holds else np.ones(len(reformulation.constraint), bool)
        for entry, guarantee, kept in zip(
            reformulation.constraint.entries.tolist(), reformulation.guarantees, stands, strict=True
        ):
            found[reformulation.constraint.name][entry] = guarantee if kept else "none"
    for constraint in run.problem.written.chances:
        # Samples of the closure say nothing of how often it ties.
        for entry in np.unique(constraint.owner[verify.may_tie(run.problem.written, constraint)]).tolist():
            if found[constraint.name][entry] == "statistical":
                found[constraint.name][entry] = "none"
    return found


def _closed_forms_hold(model: Model, point: Floats) -> bool:
    return not any(
        estimate is not None and verify.judge(estimate, risk, "none").verdict == "violated"
        for constraint in model.chances
        for estimate, risk in zip(verify.closed_form(model, constraint, point), constraint.risk.tolist(), strict=True)
    )


def cleaned(run: Run, attempt: Attempt) -> Floats | None:
    """The solver's point without its noise, or None if it breaks an ordinary constraint."""
    problem, model, raw = run.problem, run.problem.written, attempt.solution.point
    if raw is None:
        return None
    candidates = verify.snapped(model, raw[: len(model.variables)])
    values = [problem.value(point) for point in candidates]
    size = problem.base.objective.magnitude(raw)[0] + abs(values[-1])
    sound = [
        (point, value)
        for point, value in zip(candidates, values, strict=True)
        if np.isfinite(value) and not verify.breaches(model, point)
    ]
    # Snapping may cost a little of the objective, but only if nothing cheaper will do.
    dearest = values[-1] + 1e-7 * size
    sound.sort(key=lambda pair: pair[1] > dearest and pair[1] > dearest + solver_noise(problem, attempt))
    if len(sound) <= 1:
        return sound[0][0] if sound else None
    return next((point for point, _ in sound if _closed_forms_hold(model, point)), sound[0][0])


def cleaned_for_methods(run: Run, attempt: Attempt) -> Floats | None:
    """The clean point, followed by the variables that stand for nonlinear parts of the model."""
    raw, point = attempt.solution.point, cleaned(run, attempt)
    return None if raw is None or point is None else np.append(point, raw[len(point) : run.problem.base.width])


def check(run: Run, attempt: Attempt, briefly: bool = False) -> Answer | None:
    """Check an attempt's point on draws that nothing else has seen, and offer the answer to the run."""
    problem, model = run.problem, run.problem.written
    if (whole := cleaned_for_methods(run, attempt)) is None:
        return None
    point, guarantees = whole[: len(model.variables)], _guarantees_of(run, attempt, whole)
    turn, confidence = run.sampled_checks + 1, run.next_confidence
    findings, budget = {}, run.whole_budget.at_least(_LEAST_SECONDS)
    if all("none" not in own for own in guarantees.values()):
        budget = budget.part(_WITH_GUARANTEE).at_least(_LEAST_SECONDS)
    hurried = briefly or not run.has_time()
    for done, constraint in enumerate(model.chances):
        samples = (
            check_samples(model, constraint, _NUMBERS_DRAWN_IN_HASTE) if hurried else check_samples(model, constraint)
        )
        pools = [
            own.smoothed.pool
            for own in attempt.reformulations
            if own.smoothed and own.constraint.name == constraint.name
        ]
        samples = max([samples, *(pool.checked_on for pool in pools if not hurried)])
        rng = problem.context.rng(f"check {run.checks} of {constraint.name}")
        share = budget.one_of(len(model.chances) - done)
        estimates = verify.estimate(model, constraint, point, rng, confidence, samples, share, problem.settings.workers)
        own = guarantees[constraint.name]
        findings[constraint.name] = list(map(verify.judge, estimates, constraint.risk.tolist(), own))
        if any(estimate.samples and guarantee == "none" for estimate, guarantee in zip(estimates, own, strict=True)):
            run.sampled_checks = turn
    run.checks += 1
    for reformulation in attempt.reformulations:
        for entry in reformulation.constraint.entries.tolist() if reformulation.tuned else ():
            finding = findings[reformulation.constraint.name][entry]
            if finding.verdict == "met" and finding.estimate.samples:
                guarantees[reformulation.constraint.name][entry] = "statistical"
    answer = Answer(attempt, point, problem.value(point), guarantees, findings)
    run.offer(answer)
    return answer

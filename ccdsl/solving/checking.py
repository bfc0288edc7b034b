"""From an iterate to an answer that has been checked against the model as written."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.interface import Iterate
from ccdsl.arrays import Floats
from ccdsl.model import GuaranteeKind
from ccdsl.model.statistics import holds_statistics
from ccdsl.program import Program, is_convex
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.check_margin import check_samples
from ccdsl.solving.incumbent import Answer
from ccdsl.solving.session import Session

LEAST_CHECK_SECONDS = 0.4  # also when time is up
VALUES_IN_HASTE = 1e7  # sampled when time is up, or a better point is on its way
_VALUES_WITH_GUARANTEE = 5e7  # sampled where they can only contradict a proof
_SHARE_WITH_GUARANTEE = 0.25  # of the time left, for a check that can only contradict a guarantee
_SHARE_FOR_STATISTICS = 0.5  # of the time left


def next_confidence(session: Session) -> float:
    """Each point that samples alone decide is tested at a smaller significance level: a/2, a/6, a/12, ..., in all a."""
    turn = session.checks.sampled + 1
    return 1 - (1 - session.problem.context.confidence) / (turn * (turn + 1))


def meets_convexity(reformulations: Sequence[Reformulation], program: Program) -> bool:
    is_needed = any(reformulation.guarantee.needs_convexity for reformulation in reformulations)
    return not is_needed or (is_convex(program) and not program.integer.any())


def _guarantees_at(session: Session, iterate: Iterate, point: Floats) -> dict[str, list[GuaranteeKind]]:
    """Those whose terms are met at this point."""
    model, parts = session.problem.written, iterate.reformulations
    kinds: dict[str, list[GuaranteeKind]] = {one.name: ["none"] * len(one) for one in model.chances}
    is_convex_optimum = meets_convexity(parts, iterate.program) and iterate.solution.termination == "optimal"
    for part in parts:
        constraint, guarantee = part.constraint, part.guarantee
        if guarantee.needs_convexity and not is_convex_optimum:
            session.note(f"`{part.method}` has a guarantee only at a convex problem's optimum, so the check decides.")
            continue
        stands = guarantee.condition(point) if guarantee.condition else np.ones(len(constraint), bool)
        for place in np.flatnonzero(stands).tolist():
            kinds[constraint.name][constraint.entries[place]] = guarantee.kinds[place]
    for constraint in model.chances:
        # Samples of the event's closure say nothing of how often it ties.
        for entry in np.unique(constraint.owner[verify.may_tie(model, constraint)]).tolist():
            if kinds[constraint.name][entry] == "statistical":
                kinds[constraint.name][entry] = "none"
    return kinds


def check(session: Session, iterate: Iterate, is_brief: bool = False) -> Answer | None:
    """On samples that nothing else has seen. None if the point breaks an ordinary constraint."""
    problem, model, count = session.problem, session.problem.written, session.checks
    if iterate.point is None:
        return None
    point, guarantees = iterate.point[: len(model.variables)], _guarantees_at(session, iterate, iterate.point)
    turn, confidence = count.sampled + 1, next_confidence(session)
    findings, budget = {}, session.whole_budget.at_least(LEAST_CHECK_SECONDS)
    if all("none" not in kinds for kinds in guarantees.values()):
        budget = budget.part(_SHARE_WITH_GUARANTEE).at_least(LEAST_CHECK_SECONDS)
    is_hurried = is_brief or not session.budget.has_time()
    statistics, solved, approximated = None, point, np.zeros(len(point), bool)
    approximated[[one.variable for form in problem.forms if form.fidelity == "sampled" for one in form.statistics]] = (
        True
    )
    if holds_statistics(model):
        statistics = _check_statistics(session, iterate, point, confidence, is_hurried)
        point = statistics.point
        count.sampled = turn if any(finding.figure.samples for finding in statistics.findings) else count.sampled
    for done, constraint in enumerate(model.chances):
        parts = [part for part in iterate.reformulations if part.constraint.name == constraint.name]
        usual = check_samples(model, constraint)
        wanted = max((part.guarantee.check_samples or usual for part in parts), default=usual)
        if all(kind in ("exact", "safe") for kind in guarantees[constraint.name]):
            wanted = check_samples(model, constraint, _VALUES_WITH_GUARANTEE)
        samples = check_samples(model, constraint, VALUES_IN_HASTE) if is_hurried else wanted
        rng = problem.context.rng(f"check {count.total} of {constraint.name}")
        share = budget.one_of(len(model.chances) - done)
        at, kinds = point.copy(), guarantees[constraint.name]
        if constraint.limits is not None:
            at[constraint.limits] = solved[constraint.limits]
        if constraint.rows.have_variables(approximated).any():  # the method took their values on trust
            kinds[:] = ["none"] * len(kinds)
        estimate_at = partial(
            verify.estimate,
            model,
            constraint,
            rng=rng,
            confidence=confidence,
            samples=samples,
            budget=share,
            workers=session.settings.workers,
        )
        estimates = (statistics and statistics.chances.get(constraint.name)) or verify.estimates_within(
            model, constraint, at, statistics.loose if statistics else {}, estimate_at
        )
        findings[constraint.name] = list(map(verify.judge, estimates, constraint.risk.tolist(), kinds))
        if any(estimate.samples and kind == "none" for estimate, kind in zip(estimates, kinds, strict=True)):
            count.sampled = turn
        for entry in (entry for part in parts if part.guarantee.is_tuned for entry in part.constraint.entries.tolist()):
            if findings[constraint.name][entry].verdict == "met" and estimates[entry].samples:
                kinds[entry] = "statistical"
    count.total += 1
    return Answer(iterate, point, problem.value(point), guarantees, findings, statistics)


def _check_statistics(
    session: Session, iterate: Iterate, point: Floats, confidence: float, is_brief: bool
) -> verify.StatisticsCheck:
    problem, budget = session.problem, session.whole_budget.part(_SHARE_FOR_STATISTICS).at_least(LEAST_CHECK_SECONDS)
    rng, workers = problem.context.rng(f"check {session.checks.total} of the statistics"), session.settings.workers
    # The variable of a quantile is as safe as its chance constraint, whose verdict the answer needs too.
    guaranteed = {one.variable for form in problem.forms if form.fidelity != "sampled" for one in form.statistics}
    model, policy = problem.written, None
    if model.is_two_stage:
        from ccdsl.solving.recourse_policy import RecoursePolicy  # slow to load

        # Without every outcome's recourse a point is lost, so this may take all the time that is left.
        whole = session.whole_budget.at_least(LEAST_CHECK_SECONDS + session.runner.latest_seconds)
        policy = RecoursePolicy(model, point, session.runner, whole, iterate.problem.forms, iterate.solution.point)
    return verify.check_statistics(model, point, rng, confidence, budget, workers, guaranteed, is_brief, policy)


def offer(session: Session, iterate: Iterate, is_brief: bool = False) -> Answer | None:
    """Check an iterate, and offer the answer to the incumbent."""
    if (answer := check(session, iterate, is_brief)) is not None:
        session.incumbent.offer(answer)
        session.report()
    return answer

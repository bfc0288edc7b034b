"""`maximize P(event)`, and the highest level within reach of a constraint that cannot be met."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.algorithms.iterate import Answer, Attempt
from ccdsl.arrays import Floats
from ccdsl.backends.request import Solution
from ccdsl.budget import GRACE
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.expressions import variables_in
from ccdsl.reformulations.base import Reformulation, alike
from ccdsl.reformulations.check_margin import check_samples
from ccdsl.solving.checking import check
from ccdsl.solving.conclusion import caveats, conclude, stop_of, unchecked
from ccdsl.solving.highest_level import LevelSearch, without
from ccdsl.solving.outcome import Outcome, Status
from ccdsl.solving.session import NONCONVEX_GAP, Figures, Run
from ccdsl.solving.stages import bound, seek
from ccdsl.solving.ties import seek_without_ties
from ccdsl.solving.wording import probability_note
from ccdsl.verify.findings import UNKNOWN
from ccdsl.watchdog import OutOfTime

_SECONDS_FOR_HELP = 8.0
_LEAST_LEVEL = 1e-10  # that is sought as an objective
_MOST_STATEMENTS = 3
_ROUNDING = 1e-4  # of a risk or a level, by which the check lets a point beat a bound
_RESERVED = 0.15  # of the time, for the check of the probability
_LEAST_SECONDS = 0.3  # for that check, also when time is up


def _percent(level: float, upward: bool) -> str:
    """Rounded away from the claim that is made of it."""
    digits = max(2, -math.floor(math.log10(level))) if level < 0.999 else 5
    scaled = level * 10 ** (digits + 2)
    return f"{(-(-scaled // 1) if upward else scaled // 1) / 10**digits:.{digits}f}%"


def _fresh_estimates(run: Run, event: ChanceConstraint, point: Floats) -> list[verify.Estimate]:
    model, rng = run.problem.written, run.problem.context.rng(f"check of {event.name}")
    samples = check_samples(model, event) if run.has_time() else check_samples(model, event, 1e7)
    budget = run.budget.at_least(_LEAST_SECONDS)
    return verify.estimate(model, event, point[: len(model.variables)], rng, run.next_confidence, samples, budget)


def _adopt(run: Run, answer: Answer) -> None:
    """A point that was found while looking for the highest level may meet the level that was asked."""
    problem, found = run.problem, answer.attempt
    families = {constraint.name: constraint for constraint in problem.context.model.chances}
    reformulations = tuple(
        Reformulation(
            constraint,
            own.method,
            alike("none", constraint),
            problem.base.width,
            lambda _: None,
            own.summary,
            local=True,
            tuned=True,
        )
        for own in found.reformulations
        for constraint in [families[own.constraint.name].take(own.constraint.entries)]
    )
    point = np.zeros(problem.base.width)
    point[: len(answer.point) - 1] = answer.point[:-1]
    check(run, Attempt(reformulations, problem.base, Solution("limit", found.solution.solver, point)))
    if run.has_answer:
        if run.is_settled:  # a checked point outranks a solver's proof that there is none
            run.ending, run.bound = None, -np.inf
        run.note("This point was found by seeking the highest level, with no regard to the objective.")


def tell_highest_levels(run: Run, model: Model) -> None:
    """For a run without an answer: how high each chance statement could be asked to hold, the others staying."""
    suspects = [constraint for constraint in model.chances if run.conflict is None or constraint.name in run.conflict]
    with run.stage("finding the highest level within reach", _SECONDS_FOR_HELP):
        for constraint in suspects if len(suspects) <= _MOST_STATEMENTS else ():
            if not run.has_time():
                break
            search = LevelSearch(run, without(model, constraint), constraint)
            search.carry_out()
            best, ceiling = search.best and search.best.best, 1 - search.least_risk
            found = _fresh_estimates(run, constraint, best.point) if best else []
            level = 1 - max((own.most for own in found), default=1.0)
            if best and level >= constraint.level.max():
                _adopt(run, best)
                return
            if level > 0:
                every = "every entry of " * (len(constraint) > 1)
                limit = f", and no level above {_percent(ceiling, True)}" if level <= ceiling < 1 else ""
                run.note(f"For {every}`{constraint.name}` a level of {_percent(level, False)} can be reached{limit}.")
            if level <= ceiling <= constraint.level.min() and search.least_risk and not run.is_settled:
                run.best, run.ending = None, ("infeasible", f"`{constraint.name}` cannot reach its level.")


def require_checkable(model: Model) -> None:
    """Only the check can give a probability in the objective its value."""
    if model.objective is None or model.objective.event is None:
        return
    event = model.objective.event
    for row, expression in event.rows.nonlinear.items():
        used = variables_in([expression])
        for number in used[model.variables.recourse[used]].tolist():
            message = (
                f"this probability cannot be checked, because `{event.row_name(row)}` is not linear in "
                f"the recourse variable `{model.variables.name(number)}`"
            )
            hint = "write the event so that it is linear in its recourse variables"
            raise InputError(Diagnostic("unsupported", message, model.objective.span, hint))


class ProbabilitySearch:
    """The run's own problem has no objective. If that has no answer, there is nothing to make likely."""

    def __init__(self, run: Run, model: Model) -> None:
        assert model.objective is not None and model.objective.event is not None
        self._run, self._model = run, replace(model, objective=None)
        self._event, self._maximise = model.objective.event, model.objective.sense == "maximize"
        self._levels = LevelSearch(run, self._model, self._event)

    def carry_out(self, reformulations: list[Reformulation]) -> None:
        run, levels = self._run, self._levels
        seek(run, reformulations)
        seek_without_ties(run, self._model)
        bound(run, reformulations)
        if run.has_answer:
            run.figures = lambda: self._figures(levels.stated_risk, levels.least_risk) if levels.best else (None,) * 3
            with run.stage("improving the probability", share=1 - _RESERVED):
                levels.carry_out(not self._maximise, _LEAST_LEVEL)

    def _as_asked(self, risk: float) -> float:
        return 1 - risk if self._maximise else risk

    def _figures(self, risk: float, least_risk: float) -> Figures:
        value = self._as_asked(risk)
        if least_risk >= risk > 0:
            return value, self._as_asked(least_risk), None
        return value, self._as_asked(least_risk), (risk - least_risk) / value if value else None if risk else 0.0

    def _checked(self, point: Floats) -> verify.Estimate:
        run = self._run
        try:
            with suppress(OutOfTime):
                budget = run.whole_budget.at_least(_LEAST_SECONDS)
                return budget.enforce(lambda: _fresh_estimates(run, self._event, point)[0], GRACE / 4)
        except KeyboardInterrupt:
            run.budget.interrupt()
        return UNKNOWN

    def outcome(self, reformulations: list[Reformulation]) -> Outcome:
        run, model, least_risk = self._run, self._model, self._levels.least_risk
        if not run.has_answer:
            return conclude(run, reformulations)
        best = self._levels.best or run
        assert best.best is not None
        found, outcome = self._checked(best.best.point), conclude(best, reformulations)
        # An estimate that is as good as the bound owes that to luck, so the limit is given in its place.
        risk = found.most if found.samples and found.failure <= least_risk else found.stated_failure
        if risk <= least_risk:
            least_risk = 0.0 if found.samples or least_risk - found.most > _ROUNDING * min(risk, 1 - risk) else risk
        value, proved_bound, gap = self._figures(risk, least_risk)
        gap = 0.0 if risk == least_risk else gap
        is_close = found.most - least_risk <= (run.problem.settings.gap or NONCONVEX_GAP) * self._as_asked(risk)
        status: Status = (
            "unverified" if not found.is_known else "optimal" if is_close and not found.samples else "feasible"
        )
        stopped, remark = stop_of(run.budget, status)
        doubt = (
            unchecked(model, best.best) if found.is_known else "The probability in the objective could not be checked."
        )
        low, high = sorted(map(self._as_asked, (found.least, found.most)))
        return replace(
            outcome,
            status=status,
            message=f"{doubt} {remark}".strip(),
            point=best.best.point[: len(model.variables)],
            objective=value if found.is_known else None,
            bound=proved_bound,
            bound_confidence=1.0,
            gap=gap if found.is_known else None,
            chances=tuple(replace(own, price=None) for own in outcome.chances if own.name != self._event.name),
            notes=(*caveats(model), probability_note(found, self._maximise), *dict.fromkeys(run.failures)),
            duals={},
            stopped=stopped,
            objective_interval=(low, high) if found.is_known else None,
        )

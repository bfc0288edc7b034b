"""`maximize P(event)` and `minimize P(event)`."""

from contextlib import suppress
from dataclasses import replace

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.budget import GRACE
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model import Model
from ccdsl.model.expressions import variables_in
from ccdsl.solving.checking import LEAST_CHECK_SECONDS
from ccdsl.solving.conclusion import conclude, stop_of, unchecked
from ccdsl.solving.incumbent import NONCONVEX_GAP
from ccdsl.solving.level_search import LevelSearch
from ccdsl.solving.outcome import Outcome, Snapshot, Status
from ccdsl.solving.session import Session
from ccdsl.solving.wording import caveats, probability_note
from ccdsl.verify.findings import UNKNOWN
from ccdsl.watchdog import OutOfTime

_UNCHECKED = "The probability in the objective could not be checked."
_LEAST_LEVEL = 1e-10  # that is sought
_ROUNDING = 1e-4  # of a risk or a level, by which the check lets a point beat a bound
_SHARE = 0.85  # of the time left; the rest is for the check of the probability


def require_checkable(model: Model) -> None:
    """Only the check can give a probability in the objective its value."""
    if model.objective is None or (event := model.objective.event) is None:
        return
    for row, expression in event.rows.nonlinear.items():
        used = variables_in([expression])
        for number in used[model.variables.recourse[used]].tolist():
            message = (
                f"this probability cannot be checked, because `{event.inequality_name(row)}` is not linear in "
                f"the recourse variable `{model.variables.name(number)}`"
            )
            hint = "write the event so that it is linear in its recourse variables"
            raise InputError(Diagnostic("unsupported", message, model.objective.span, hint))


class ProbabilityObjective:
    """The session's own problem has no objective. If that has no answer, there is nothing to make likely."""

    def __init__(self, session: Session, model: Model) -> None:
        assert model.objective is not None and model.objective.event is not None
        self._session, self._model = session, replace(model, objective=None)
        self._event, self._is_maximised = model.objective.event, model.objective.sense == "maximize"
        self._levels = LevelSearch(session, self._model, self._event)

    def maximise(self) -> None:
        """The probability of the event, which under `minimize` is the complement of what was written."""
        session, levels, show = self._session, self._levels, self._session.on_progress

        def show_probability(snapshot: Snapshot) -> None:
            value, bound, gap = self._figures(levels.stated_risk, levels.least_risk)
            if show:
                show(replace(snapshot, incumbent=value, bound=bound, gap=gap) if levels.best else snapshot)

        if session.incumbent.has_answer:
            session.on_progress = show_probability
            with session.stage("improving the probability", _SHARE):
                levels.run(not self._is_maximised, _LEAST_LEVEL)

    def _as_asked(self, risk: float) -> float:
        return 1 - risk if self._is_maximised else risk

    def _figures(self, risk: float, least_risk: float) -> tuple[float, float, float | None]:
        """The objective, its bound and the gap."""
        value, bound = self._as_asked(risk), self._as_asked(least_risk)
        if least_risk >= risk > 0:
            return value, bound, None
        return value, bound, (risk - least_risk) / value if value else None if risk else 0.0

    def _checked(self, point: Floats) -> verify.Estimate:
        budget = self._session.whole_budget.at_least(LEAST_CHECK_SECONDS)
        try:
            with suppress(OutOfTime):
                return budget.enforce(lambda: self._levels.check(point)[0], GRACE / 4)
        except KeyboardInterrupt:
            budget.interrupt()
        return UNKNOWN

    def outcome(self) -> Outcome:
        """Once the session has an answer."""
        session, model, least_risk = self._session, self._model, self._levels.least_risk
        best = self._levels.best or session
        answer = best.incumbent.answer
        assert answer is not None
        estimate, outcome = self._checked(answer.point), conclude(best, ())
        # An estimate that is as good as the bound owes that to luck, so its confidence limit is given in its place.
        risk = estimate.most if estimate.samples and estimate.failure <= least_risk else estimate.stated_failure
        if risk <= least_risk:
            is_refuted = estimate.samples or least_risk - estimate.most > _ROUNDING * min(risk, 1 - risk)
            least_risk = 0.0 if is_refuted else risk
        value, bound, gap = self._figures(risk, least_risk)
        is_closed = estimate.most - least_risk <= (session.settings.gap or NONCONVEX_GAP) * value
        checked: Status = "optimal" if is_closed and not estimate.samples else "feasible"
        status = checked if estimate.is_known else "unverified"
        stopped, remark = stop_of(session.budget, status)
        message = unchecked(model, answer) if estimate.is_known else _UNCHECKED
        low, high = sorted(map(self._as_asked, (estimate.least, estimate.most)))
        return replace(
            outcome,
            status=status,
            message=f"{message} {remark}".strip(),
            point=answer.point[: len(model.variables)],
            objective=value if estimate.is_known else None,
            bound=bound,
            bound_confidence=1.0,
            gap=None if not estimate.is_known else 0.0 if risk == least_risk else gap,
            chances=tuple(replace(chance, price=None) for chance in outcome.chances if chance.name != self._event.name),
            notes=(*caveats(model), probability_note(estimate, self._is_maximised), *dict.fromkeys(session.failures)),
            duals={},
            stopped=stopped,
            objective_interval=(low, high) if estimate.is_known else None,
        )

"""How statistics are written out for an export, and what its header says of them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ccdsl.model import GuaranteeKind, Model
from ccdsl.model.statistics import has_recourse
from ccdsl.output.export.statistic_pieces import statistic_stems
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.statistics.base import Sampling
from ccdsl.solving.outcome import ChanceOutcome
from ccdsl.solving.settings import Settings
from ccdsl.solving.statistic_plans import PlannedStatistic, planned_statistics

_MOST_TERMS = 5e6  # of one statistic, written out
_SAMPLES, _FEW_SAMPLES = 2**11, 2**9  # the latter where each brings a second stage, a binary or a nonconvex term
_IN_THE_TAIL = 200  # samples
_MEANINGS: dict[GuaranteeKind, str] = {
    "exact": "its form is equivalent to it",
    "safe": "its form errs only to the side that hurts",
    "statistical": "with high confidence its form errs only to the side that hurts",
    "none": "its form only estimates it, so check your point with `ccdsl verify`",
}
_BY_TANGENTS = (
    "Some of those forms hold convex functions that have no finite formula. The file has only the tangents that a "
    "solve needed, so it is a relaxation with the same optimal value, to the solve's tolerance. Another optimal point, "
    "or a change to the file, may need others: check your point with `ccdsl verify`."
)
_WITH_MARGINS = "Limits on sampled statistics were tightened by the margins that it took to pass the check."


def written_out(model: Model, settings: Settings) -> Settings:
    """The settings under which outcomes are written one by one, and on few enough samples for a file."""
    if not (model.statistics or model.second_stage):
        return settings
    problem = settings.problem_of(model)
    is_two_stage = bool(model.second_stage) or any(has_recourse(model, one) for one in model.statistics)
    is_explicit, sampled = is_two_stage or bool(problem.base.smooth), [one for one in problem.forms if one.samples]
    risk = min((one.risk for one in model.statistics), default=1.0)
    wanted = max(_FEW_SAMPLES if is_explicit else _SAMPLES, 2 ** math.ceil(math.log2(_IN_THE_TAIL / risk)))
    samples = min(wanted, max((2 ** math.ceil(math.log2(form.samples)) for form in sampled), default=wanted))
    return replace(settings, sampling=Sampling(samples=samples, is_explicit=is_explicit, most_written=_MOST_TERMS))


def statistic_notes(problem: Problem, chances: Iterable[ChanceOutcome]) -> list[str]:
    plans, stems = planned_statistics(problem, chances), statistic_stems(problem.written.statistics)
    notes = [
        f"Statistic {stems[plan.statistic.span.start]} is {plan.written}: {''.join(_how(plan))}." for plan in plans
    ]
    if plans:
        notes.append(
            "A variable stands for each statistic. It is bounded by it on the side that hurts, so it need not equal it "
            "where that side is slack."
        )
    return [*notes, *[_BY_TANGENTS] * bool(problem.base.oracles), *[_WITH_MARGINS] * problem.has_margins]


def _how(plan: PlannedStatistic) -> Iterator[str]:
    yield f"method {plan.form.method}"
    yield f" on {plan.form.samples:,} samples" * bool(plan.form.samples)
    yield f", guarantee {plan.guarantee}: {_MEANINGS[plan.guarantee]}"

"""How each statistic of a problem is treated, and what that guarantees, before anything is solved."""

from collections.abc import Iterable
from dataclasses import dataclass

from ccdsl.model import GuaranteeKind, Statistic
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.statistics.base import Fidelity, StatisticForm
from ccdsl.solving.outcome import ChanceOutcome
from ccdsl.solving.registry import apply_method

_WEAKEST_FIRST: tuple[GuaranteeKind, ...] = ("none", "statistical", "safe", "exact")
_GUARANTEES: dict[Fidelity, GuaranteeKind] = {"exact": "exact", "safe": "safe", "sampled": "none"}


@dataclass(frozen=True, eq=False)
class PlannedStatistic:
    statistic: Statistic
    form: StatisticForm
    guarantee: GuaranteeKind
    chances: tuple[str, ...] = ()  # the names of the chance constraints that stand for a quantile

    @property
    def written(self) -> str:
        """The call, without index values."""
        return " ".join(self.statistic.span.text.split())


def planned_statistics(problem: Problem, chances: Iterable[ChanceOutcome] = ()) -> list[PlannedStatistic]:
    """A quantile that became a chance constraint has that one's guarantee: as in `chances`, or else as it starts."""
    guarantees, limits = {chance.name: chance.guarantee for chance in chances}, dict[int, tuple[str, ...]]()
    for constraint in problem.context.model.chances:
        if constraint.limits is not None:
            limits[constraint.limits] = (*limits.get(constraint.limits, ()), constraint.name)
            if constraint.name not in guarantees:
                (choice,) = apply_method(constraint, problem.context, problem.method_for(constraint))
                guarantees[constraint.name] = choice.treatment.reformulation.guarantee.kinds[0]
    plans = []
    for form in problem.forms:
        for statistic in form.statistics:
            names = limits.get(statistic.variable, ())
            kinds = [_GUARANTEES[form.fidelity], *(guarantees[name] for name in names)]
            plans.append(PlannedStatistic(statistic, form, min(kinds, key=_WEAKEST_FIRST.index), names))
    return sorted(plans, key=lambda plan: plan.statistic.variable)

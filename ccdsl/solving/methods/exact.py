"""`exact`: the deterministic equivalent, wherever one is known."""

from functools import partial

from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.risk_allocation.treatments import Allocated
from ccdsl.algorithms.smoothed_saa.algorithm import SmoothedSaa
from ccdsl.algorithms.smoothed_saa.scenarios import CalibrationSet
from ccdsl.algorithms.warm_start import WarmStarted
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context
from ccdsl.reformulations.individual.closed_forms import exact_form
from ccdsl.reformulations.joint.normal_to_log_concave import rectangle_entries, rectangle_reformulation
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.reformulations.sampled.finite_to_mixed_integer import finite_entries, finite_reformulation
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, each_entry, every_outcome
from ccdsl.reformulations.wasserstein.cvar_to_conic import ScaledCvar
from ccdsl.reformulations.wasserstein.distances_to_mixed_integer import distance_reformulation
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.analytic import JOINT_PARAMETERS, equal_allocation
from ccdsl.solving.methods.arguments import Numbers, Parameter
from ccdsl.solving.methods.base import Arguments, Method, by_structure, otherwise


def started_by_smoothing(target: Treatment, scenarios: Scenarios, risks: Floats) -> Treatment:
    """The start is the solution of the smoothed problem on the same scenarios, which recourse does not have."""
    constraint, context = target.reformulation.constraint, target.reformulation.context

    def smoothed() -> Treatment:
        return SmoothedSaa.of(
            CalibrationSet.exactly(constraint, context, scenarios, risks), target.reformulation.summary
        )

    return WarmStarted(target, None if has_recourse(constraint, context) else smoothed)


def cvar_at_fixed_scales(constraint: ChanceConstraint, context: Context) -> Treatment:
    return Fixed(ScaledCvar.of(constraint, context).reformulation())


def _exact(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
    is_whole = not (arguments["split"] or arguments["combine"])  # else the user asks for a risk allocation

    def on_wasserstein_set(part: ChanceConstraint) -> list[Treatment]:
        start = partial(cvar_at_fixed_scales, part, context)
        return [WarmStarted(Fixed(distance_reformulation(part, context)), start, is_conservative=True)]

    def on_outcomes(entry: ChanceConstraint) -> Treatment:
        outcomes = every_outcome(context, entry.rows.randoms())
        return started_by_smoothing(Fixed(finite_reformulation(entry, context, outcomes)), outcomes, entry.risk)

    def by_inequality(part: ChanceConstraint) -> list[Treatment]:
        drop = arguments["drop"] or 0.0
        return [Allocated(equal_allocation("exact", lambda rows, _: exact_form(rows, drop), part, context, arguments))]

    return by_structure(
        constraint,
        (lambda part: wasserstein_entries(part, context), on_wasserstein_set),
        (
            lambda part: is_whole and finite_entries(part, context),
            lambda part: list(map(on_outcomes, each_entry(part))),
        ),
        (
            lambda part: is_whole and rectangle_entries(part, context),
            lambda part: [Fixed(rectangle_reformulation(part, context))],
        ),
        (otherwise, by_inequality),
    )


_DROP = Parameter(None, numbers=Numbers("a weight from 0 to 1", lambda weight: 0 <= weight <= 1))

EXACT = Method("exact", _exact, {**JOINT_PARAMETERS, "drop": _DROP})

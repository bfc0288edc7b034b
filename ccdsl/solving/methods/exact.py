"""`exact`: the deterministic equivalent, wherever one is known."""

from functools import cache, partial

import numpy as np

from ccdsl.algorithms.branch_starts import FromBranches
from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.risk_allocation import Allocated
from ccdsl.algorithms.rounding_to_atoms import under_copula
from ccdsl.algorithms.scenario_search.algorithm import SearchedScenarios, suits_scenario_search
from ccdsl.algorithms.scenario_search.landscape import worst_allowed
from ccdsl.algorithms.smoothed_saa.algorithm import SmoothedSaa
from ccdsl.algorithms.smoothed_saa.scenarios import CalibrationSet
from ccdsl.algorithms.warm_start import WarmStarted
from ccdsl.arrays import Bools, Floats
from ccdsl.model import ChanceConstraint
from ccdsl.model.logic import logical_entries
from ccdsl.reformulations import Context, Guarantee, NotApplicable
from ccdsl.reformulations.individual.closed_forms import exact_form
from ccdsl.reformulations.joint.copula_rectangle import copula_entries
from ccdsl.reformulations.joint.normal_to_log_concave import rectangle_entries, rectangle_reformulation
from ccdsl.reformulations.logic.formula_to_mixed_integer import diagram_reformulation
from ccdsl.reformulations.logic.formula_to_smooth import exact_events, smooth_reformulation
from ccdsl.reformulations.parametric.event import parametric_entries
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.reformulations.sampled.sample_moments import random_parts
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, each_entry, every_outcome, one_entry
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import (
    finite_entries,
    finite_reformulation,
    holding_reformulation,
    integer_weights,
    is_separable,
)
from ccdsl.reformulations.wasserstein.cvar_to_conic import ScaledCvar
from ccdsl.reformulations.wasserstein.distances_to_mixed_integer import distance_reformulation
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.analytic import JOINT_PARAMETERS, equal_allocation
from ccdsl.solving.methods.base import (
    Arguments,
    Method,
    Numbers,
    Parameter,
    Test,
    Treat,
    by_structure,
    on_a_branch,
    otherwise,
)
from ccdsl.solving.methods.parametric import by_distribution_functions


def started_by_smoothing(target: Treatment, scenarios: Scenarios, risks: Floats) -> Treatment:
    """The start is the solution of the smoothed problem on the same scenarios, which recourse does not have."""
    constraint, context = target.reformulation.constraint, target.reformulation.context
    summary = target.reformulation.summary

    def smoothed() -> Treatment:
        return SmoothedSaa.of(CalibrationSet.exactly(constraint, context, scenarios, risks), summary)

    return WarmStarted(target, None if has_recourse(constraint, context) else smoothed)


def cvar_at_fixed_scales(constraint: ChanceConstraint, context: Context) -> Treatment:
    return Fixed(ScaledCvar.of(constraint, context).reformulation())


def _on_wasserstein_set(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    start = partial(cvar_at_fixed_scales, constraint, context)
    return [WarmStarted(Fixed(distance_reformulation(constraint, context)), start, is_conservative=True)]


def _on_outcomes(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    treatments, is_searchable = list[Treatment](), cache(partial(suits_scenario_search, context))
    for entry in each_entry(constraint):
        outcomes = every_outcome(context, entry.rows.randoms())
        exact = Fixed(finite_reformulation(entry, context, outcomes))
        if is_separable(entry, context):  # the extended formulation is strong enough to need no start
            treatments.append(WarmStarted(exact, None))
        elif is_searchable():
            treatments.append(WarmStarted(exact, partial(SearchedScenarios.of, entry, context)))
        else:
            treatments.append(started_by_smoothing(exact, outcomes, entry.risk))
    return treatments


def on_mildest_scenarios(entry: ChanceConstraint, context: Context) -> Treatment:
    """For random right-hand sides. The scenarios that are farthest out in any inequality may fail."""
    outcomes = every_outcome(context, entry.rows.randoms())
    parts = random_parts(entry.rows, outcomes.samples)
    if not np.isfinite(parts).all():
        raise NotApplicable("a random variable is undefined in some outcomes")
    ranks = ((parts - parts.mean(axis=0)) / np.maximum(parts.std(axis=0), np.finfo(float).tiny)).max(axis=1)
    failing = worst_allowed(ranks, *integer_weights(outcomes.weights, float(entry.risk[0])))
    return Fixed(holding_reformulation(entry, context, outcomes, ~failing, Guarantee.of("safe", entry, is_local=True)))


def has_independent_parts(constraint: ChanceConstraint, context: Context) -> Bools:
    fits = logical_entries(constraint)
    fits[fits] = [bool(one and one.is_smooth) for one in exact_events(constraint.take(np.flatnonzero(fits)), context)]
    return fits


def has_discrete_parts(constraint: ChanceConstraint, context: Context) -> Bools:
    fits, randomness = logical_entries(constraint), context.model.randomness
    sources = randomness.by_source(randomness.underlying(constraint.rows.randoms())) if fits.any() else ()
    fits &= any(source.distribution.has_atoms and source.distribution.elliptical() is None for source, _, _ in sources)
    for entry in np.flatnonzero(fits).tolist():
        try:
            diagram_reformulation(one_entry(constraint, entry), context)
        except NotApplicable:
            fits[entry] = False
    return fits


def _by_diagrams(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    return [Fixed(diagram_reformulation(entry, context)) for entry in each_entry(constraint)]


def _by_independent_parts(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    return [FromBranches(Fixed(smooth_reformulation(constraint, context)))]


def _exact(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
    def by_inequality(part: ChanceConstraint, context: Context) -> list[Treatment]:
        drop = arguments["drop"] or 0.0
        return [Allocated(equal_allocation("exact", lambda rows, _: exact_form(rows, drop), part, context, arguments))]

    def of_conjunctions(part: ChanceConstraint, context: Context) -> list[Treatment]:
        return by_structure(
            part, context, (parametric_entries, by_distribution_functions), *cases, (otherwise, by_inequality)
        )

    def at_fixed_scales(part: ChanceConstraint, context: Context) -> list[Treatment]:
        return [cvar_at_fixed_scales(part, context)]

    on_wasserstein_set = on_a_branch("exact", _on_wasserstein_set, at_fixed_scales)
    cases: list[tuple[Test, Treat]] = []
    if not (arguments["split"] or arguments["combine"]):  # else the user asks for a risk allocation
        cases += (
            (has_discrete_parts, _by_diagrams),
            (finite_entries, _on_outcomes),
            (has_independent_parts, _by_independent_parts),
        )
        cases += [(rectangle_entries, lambda *it: [Fixed(rectangle_reformulation(*it))])]
        cases += [(copula_entries, under_copula)]
    rest = on_a_branch("exact", of_conjunctions)
    return by_structure(constraint, context, (wasserstein_entries, on_wasserstein_set), *cases, (otherwise, rest))


_DROP = Parameter(None, numbers=Numbers("a weight from 0 to 1", lambda weight: 0 <= weight <= 1))

EXACT = Method("exact", _exact, {**JOINT_PARAMETERS, "drop": _DROP})

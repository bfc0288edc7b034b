"""`cvar`: the CVaR approximation, on a Wasserstein ambiguity set, on a finite distribution, or on a sample."""

import numpy as np

from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.scale_alternation import FixedScales
from ccdsl.algorithms.tuning import AtRisks
from ccdsl.arrays import Bools, Floats
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context, Guarantee
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.reformulations.sampled.cvar_to_linear import cvar_reformulation
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, each_entry
from ccdsl.reformulations.wasserstein.cvar_to_conic import ScaledCvar
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.arguments import SAMPLES
from ccdsl.solving.methods.base import Arguments, Method, by_structure, otherwise
from ccdsl.solving.methods.exact import started_by_smoothing

# The default sample sizes keep one solve to a few seconds.
_MOST_OUTCOMES = 50_000
_SAMPLES_IN_TAIL, _LEAST_IN_TAIL, _LEAST_SAMPLES = 250, 10, 200
_TERMS, _TERMS_WITH_RECOURSE = 200_000, 20_000  # in all the copies of the event
_SAMPLES_WITH_INTEGER_RECOURSE = 60  # each brings its own integer variables
_SAMPLES_FOR_NONLINEAR = 20_000


def _default_samples(constraint: ChanceConstraint, context: Context, is_smooth: bool) -> int:
    variables, risk = context.model.variables, constraint.risk.min()
    terms = _TERMS_WITH_RECOURSE if has_recourse(constraint, context) else _TERMS
    affordable = terms / scenario_sets.terms_per_copy(constraint)
    wanted = max(min(_SAMPLES_IN_TAIL / risk, _SAMPLES_FOR_NONLINEAR if is_smooth else affordable), _LEAST_SAMPLES)
    if (variables.recourse & variables.integer)[constraint.rows.variables()].any():
        wanted = _SAMPLES_WITH_INTEGER_RECOURSE
    return int(max(wanted, _LEAST_IN_TAIL * min(1 / risk, affordable)))


def cvar_on_samples(constraint: ChanceConstraint, context: Context, count: int | None, method: str) -> Treatment:
    ids = constraint.rows.randoms()
    is_smooth = bool(constraint.rows.nonlinear) and not has_recourse(constraint, context)
    scenario_sets.require_samplable(context, ids)
    scenario_sets.require_some_risk(constraint)
    count = count or _default_samples(constraint, context, is_smooth)
    scenario_sets.require_within_size_limit(constraint, count, written=not is_smooth)
    sample = Scenarios.equally_likely(scenario_sets.search_samples(context, ids, count, constraint.name))
    terms = Guarantee.of("none", constraint, is_local=is_smooth, is_tuned=True)

    def at(risks: Floats) -> Treatment:
        return Fixed(cvar_reformulation(constraint, context, [sample] * len(risks), risks, terms, is_smooth, method))

    cvar = AtRisks.of(constraint.risk, at)
    return started_by_smoothing(cvar, sample, constraint.risk / 2) if is_smooth else cvar


def _cvar(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
    def is_finite(part: ChanceConstraint, context: Context) -> Bools:
        most = min(_MOST_OUTCOMES, scenario_sets.MOST_TERMS / scenario_sets.terms_per_copy(part))
        counts = [scenario_sets.outcome_count(context, entry.rows.randoms(), most) for entry in each_entry(part)]
        return np.not_equal(counts, None) & (not arguments["samples"])  # type: ignore[call-overload]

    def on_outcomes(part: ChanceConstraint, context: Context) -> list[Treatment]:
        outcomes = [scenario_sets.every_outcome(context, entry.rows.randoms()) for entry in each_entry(part)]
        for scenarios in outcomes:
            scenario_sets.require_defined(context, scenarios.samples)
        return [Fixed(cvar_reformulation(part, context, outcomes, part.risk, Guarantee.of("safe", part)))]

    return by_structure(
        constraint,
        context,
        (wasserstein_entries, lambda part, _: [FixedScales(ScaledCvar.of(part, context))]),
        (is_finite, on_outcomes),
        (otherwise, lambda part, _: [cvar_on_samples(part, context, arguments["samples"], "cvar")]),
    )


CVAR = Method("cvar", _cvar, {"samples": SAMPLES}, wants_statistical_bound=True)

"""The methods that work on scenarios: `scenario`, `cvar` and `saa`."""

import math
from functools import cache

import numpy as np

from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.sample_size import SizeUndecided
from ccdsl.algorithms.scale_alternation import FixedScales
from ccdsl.algorithms.smoothed_saa.algorithm import SmoothedSaa
from ccdsl.algorithms.smoothed_saa.scenarios import CalibrationSet
from ccdsl.algorithms.tuning import AtRisks, tuned
from ccdsl.algorithms.working_set import WorkingSet
from ccdsl.arrays import Bools, Floats, any_by
from ccdsl.model import ChanceConstraint
from ccdsl.model.logic import logical_entries
from ccdsl.reformulations import Context, Guarantee, NotApplicable
from ccdsl.reformulations.individual.cvar_to_soc import EllipticalCvarForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.parametric.on_samples import require_fixed_shapes
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.chance_to_scenarios import is_convex_on, samples_for_guarantee, scenario_reformulation
from ccdsl.reformulations.sampled.copies import affine_rows, has_recourse
from ccdsl.reformulations.sampled.cvar_to_linear import cvar_reformulation
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, each_entry
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import mixed_integer_reformulation
from ccdsl.reformulations.wasserstein.cvar_to_conic import ScaledCvar
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.analytic import form_method
from ccdsl.solving.methods.base import (
    COUNT,
    SAMPLES,
    Arguments,
    Method,
    Numbers,
    Parameter,
    by_structure,
    on_a_branch,
    otherwise,
)
from ccdsl.solving.methods.exact import started_by_smoothing

_FIRST_CONVEX, _FIRST_NONCONVEX = 200, 5  # samples of a nonlinear event that are written at the start
# The default sample sizes keep one solve to a few seconds.
_MOST_OUTCOMES = 50_000
_SAMPLES_IN_TAIL, _LEAST_IN_TAIL, _LEAST_SAMPLES = 250, 10, 200
_TERMS, _TERMS_WITH_RECOURSE = 200_000, 20_000  # in all the copies of the event
_SAMPLES_WITH_INTEGER_RECOURSE = 60  # each brings its own integer variables
_SAMPLES_FOR_NONLINEAR = 20_000
_DEFAULT_SAMPLES = 1000
_SMOOTHED = "a smoothed quantile of the largest violation"


def _require_samplable(constraint: ChanceConstraint, context: Context) -> None:
    """Only the check could speak for an answer on samples, and it has no recourse problem for a disjunction."""
    scenario_sets.require_samplable(context, constraint.rows.randoms())
    unchecked = np.intersect1d(
        np.flatnonzero(logical_entries(constraint)),
        constraint.owner[constraint.rows_with_recourse(context.model.variables)],
    )
    if len(unchecked):
        reason = "an event with a disjunction and a free recourse variable needs a finite distribution"
        hint = "write the variable's best value with `let`, such as `let y = min(demand, stock)`"
        raise NotApplicable(reason, unchecked, hint)


def _scenario(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
    ids, with_recourse = constraint.rows.randoms(), has_recourse(constraint, context)
    _require_samplable(constraint, context)
    scenario_sets.require_some_risk(constraint)
    require_fixed_shapes(constraint, context)
    count = arguments["samples"] or samples_for_guarantee(constraint, context)
    scenario_sets.require_within_size_limit(constraint, count, written=with_recourse)
    samples = scenario_sets.search_samples(context, ids, count, constraint.name)
    if len(samples) < count:
        raise scenario_sets.too_few_rows(context, ids, len(samples), count)
    if with_recourse or not constraint.rows.nonlinear:
        return [Fixed(scenario_reformulation(constraint, context, samples, may_be_convex=True))]
    is_convex = is_convex_on(constraint, context, samples.take(slice(_FIRST_CONVEX)))
    whole = scenario_reformulation(constraint, context, samples, is_convex)
    first = _FIRST_CONVEX if is_convex else _FIRST_NONCONVEX
    return [Fixed(whole) if count <= first else WorkingSet(whole, samples, np.arange(first))]


SCENARIO = Method("scenario", _scenario, {"samples": SAMPLES}, wants_statistical_bound=True)


def _default_samples(constraint: ChanceConstraint, context: Context, is_smooth: bool) -> int:
    variables, risk = context.model.variables, constraint.risk.min()
    terms = _TERMS_WITH_RECOURSE if has_recourse(constraint, context) else _TERMS
    affordable = terms / scenario_sets.terms_per_copy(constraint)
    wanted = max(min(_SAMPLES_IN_TAIL / risk, _SAMPLES_FOR_NONLINEAR if is_smooth else affordable), _LEAST_SAMPLES)
    if (variables.recourse & variables.integer)[constraint.rows.variables()].any():
        wanted = _SAMPLES_WITH_INTEGER_RECOURSE
    return int(max(wanted, _LEAST_IN_TAIL * min(1 / risk, affordable)))


_CLOSED_CVAR = form_method("cvar", lambda inequalities, _: EllipticalCvarForm(inequalities))


def _cvar_on_samples(constraint: ChanceConstraint, context: Context, count: int | None, method: str) -> Treatment:
    ids = constraint.rows.randoms()
    is_smooth = bool(constraint.rows.nonlinear) and not has_recourse(constraint, context)
    _require_samplable(constraint, context)
    scenario_sets.require_some_risk(constraint)
    if not is_smooth:
        require_fixed_shapes(constraint, context)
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

    def has_closed_form(part: ChanceConstraint, context: Context) -> Bools:
        is_plain = (np.bincount(part.owner[part.rows_with_randomness()], minlength=len(part)) == 1) & (part.risk > 0)
        is_plain &= ~any_by(part.owner, ~affine_rows(part, context), len(part)) & (not arguments["samples"])
        if is_plain.any():
            inequalities = AffineInequalities.of(chosen := part.take(np.flatnonzero(is_plain)), context)
            lacks_one = ~(inequalities.is_elliptical & inequalities.all(inequalities.degrees_of_freedom > 1))
            is_plain[is_plain.copy()] = ~any_by(
                inequalities.entry, lacks_one & (inequalities.term_counts > 0), len(chosen)
            )
        return is_plain

    return by_structure(
        constraint,
        context,
        (wasserstein_entries, on_a_branch("cvar", lambda *given: [FixedScales(ScaledCvar.of(*given))])),
        (is_finite, on_outcomes),
        (has_closed_form, _CLOSED_CVAR),
        (otherwise, lambda part, _: [_cvar_on_samples(part, context, arguments["samples"], "cvar")]),
    )


CVAR = Method("cvar", _cvar, {"samples": SAMPLES}, wants_statistical_bound=True)


def _sample_size(constraint: ChanceConstraint, context: Context, dimension: int) -> int:
    """Li's (40), after Alamo, Tempo and Luque: enough samples for a convex problem with so many variables."""
    return math.ceil(math.e / (math.e - 1) * (dimension - math.log(1 - context.confidence)) / constraint.risk.min())


def _reduced(sample: Scenarios, keep: int | None, context: Context) -> Scenarios:
    """Distances are taken between the underlying random variables, each in its own standard deviations."""
    if keep is None or keep >= len(sample):
        return sample
    from ccdsl.algorithms.scenario_reduction import reduce_scenarios

    points = sample.samples.columns(context.model.randomness.underlying(sample.samples.ids))
    deviations = points.std(axis=0)
    reduced = reduce_scenarios(points / np.where(deviations > 0, deviations, 1.0), keep, rng=context.rng("reduction"))
    is_used = reduced.weights > 0
    return Scenarios(sample.samples.take(reduced.kept[is_used]), reduced.weights[is_used])


def _described(scenarios: Scenarios, sample: Scenarios) -> str:
    return f"{len(sample):,} samples" + f" reduced to {len(scenarios):,}" * (len(scenarios) < len(sample))


def _saa(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
    """Given a `risk`, that very sample problem is solved. Otherwise it is tuned to the level (Li, 2015, chapter 4)."""
    ids, count, risk, keep = constraint.rows.randoms(), arguments["samples"], arguments["risk"], arguments["reduce"]
    _require_samplable(constraint, context)
    with_recourse, dimension = has_recourse(constraint, context), len(constraint.rows.variables())
    if risk is not None or keep is not None:
        require_fixed_shapes(constraint, context)
    if risk is None and keep is None and with_recourse:
        # A quantile over recourse problems has no gradient at hand, so the convex bound is tuned in its place.
        return [tuned(_cvar_on_samples(constraint, context, count, "saa"))]
    if risk is None and keep is None and count is None:
        calibration = CalibrationSet.of(constraint, context)
        return [SmoothedSaa.of(calibration, f"{_SMOOTHED}, calibrated on {calibration.count:,} scenarios")]
    if keep is not None:
        scenario_sets.require_some_risk(constraint)
    count = count or (_DEFAULT_SAMPLES if keep is None else _sample_size(constraint, context, dimension))
    scenario_sets.require_within_size_limit(constraint, count)
    sample = Scenarios.equally_likely(scenario_sets.sample(context, ids, count, f"sample of {constraint.name}"))
    if arguments["samples"] and len(sample) < count:
        raise scenario_sets.too_few_rows(context, ids, len(sample), count)
    if keep and not np.isfinite(sample.samples.columns(context.model.randomness.underlying(ids))).all():
        raise NotApplicable("some samples are infinite, so they have no distance")

    def sample_problem(size: int | None, default_risks: Floats) -> Treatment:
        scenarios = _reduced(sample, size, context)
        guarantee = Guarantee.of("none", constraint, is_tuned=keep == "auto")

        def at(risks: Floats) -> Treatment:
            fraction = f"{100 * risks[0]:.3g}%" if np.ptp(risks) == 0 else "a fraction"
            summary = f"the event may fail on {fraction} of {_described(scenarios, sample)}"
            return Fixed(mixed_integer_reformulation(constraint, context, "saa", guarantee, summary, scenarios, risks))

        risks = default_risks if risk is None else np.full(len(constraint), risk)
        tunable = AtRisks(at(risks), np.where(risks, risks, constraint.risk), at)  # a risk of zero cannot be tuned
        return started_by_smoothing(tunable, scenarios, risks)

    if keep == "auto":  # a size for each number of variables, from none to all
        sizes = sorted({min(_sample_size(constraint, context, count), len(sample)) for count in range(dimension + 1)})
        at_size = cache(lambda size: sample_problem(size, constraint.risk / 2))
        return [SizeUndecided(at_size(None), sizes, at_size)]
    if risk is not None or with_recourse:
        problem = sample_problem(keep, constraint.risk)
        return [tuned(problem) if risk is None else problem]
    calibration, chosen = CalibrationSet.of(constraint, context), _reduced(sample, keep, context)
    summary = f"{_SMOOTHED} on {_described(chosen, sample)}, calibrated on {calibration.count:,}"
    return [SmoothedSaa.of(calibration, summary, chosen)]


_RISK = Parameter(None, numbers=Numbers("a fraction from 0 up to 1", lambda fraction: 0 <= fraction < 1))
_PARAMETERS = {"samples": SAMPLES, "risk": _RISK, "reduce": Parameter(None, ("auto",), COUNT)}

SAA = Method("saa", _saa, _PARAMETERS, wants_statistical_bound=True)

"""`saa`: the event may fail on a fraction of a sample (Luedtke and Ahmed, 2008; Li, 2015, chapter 4).

Given a `risk`, that very sample problem is solved. Otherwise the fraction is tuned until the level is met.
"""

import math
from functools import cache

import numpy as np

from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.sample_size import SizeUndecided
from ccdsl.algorithms.smoothed_saa.algorithm import SmoothedSaa
from ccdsl.algorithms.smoothed_saa.scenarios import CalibrationSet
from ccdsl.algorithms.tuning import AtRisks, tuned
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context, Guarantee, NotApplicable
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import mixed_integer_reformulation
from ccdsl.solving.methods.arguments import COUNT, SAMPLES, Numbers, Parameter
from ccdsl.solving.methods.base import Arguments, Method
from ccdsl.solving.methods.cvar import cvar_on_samples
from ccdsl.solving.methods.exact import started_by_smoothing

_DEFAULT_SAMPLES = 1000
_SMOOTHED = "a smoothed quantile of the largest violation"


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
    ids, count, risk, keep = constraint.rows.randoms(), arguments["samples"], arguments["risk"], arguments["reduce"]
    scenario_sets.require_samplable(context, ids)
    with_recourse, dimension = has_recourse(constraint, context), len(constraint.rows.variables())
    if risk is None and keep is None and with_recourse:
        # A quantile over recourse problems has no gradient at hand, so the convex bound is tuned in its place.
        return [tuned(cvar_on_samples(constraint, context, count, "saa"))]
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

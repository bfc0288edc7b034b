"""`scenario`: the event must hold on every one of N samples."""

import numpy as np

from ccdsl.algorithms.interface import Fixed, Treatment
from ccdsl.algorithms.working_set import WorkingSet
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.chance_to_scenarios import is_convex_on, samples_for_guarantee, scenario_reformulation
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.solving.methods.arguments import SAMPLES
from ccdsl.solving.methods.base import Arguments, Method

_FIRST_CONVEX, _FIRST_NONCONVEX = 200, 5  # samples of a nonlinear event that are written at the start


def _scenario(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
    ids, with_recourse = constraint.rows.randoms(), has_recourse(constraint, context)
    scenario_sets.require_samplable(context, ids)
    scenario_sets.require_some_risk(constraint)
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

"""`saa`: the event may fail on a share of the draws (Luedtke and Ahmed, 2008; Li, 2015, chapter 4).

Given a `risk`, that very sample problem is solved. Otherwise the share is tuned until the level is met.
"""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ccdsl.algorithms.smoothed_saa.quantiles import Pool, smoothed
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.program import Builder
from ccdsl.reformulations.base import Arguments, Context, Method, NotApplicable, Reformulation, Tuning, alike, cautious
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import derive_failures, write_with_failures
from ccdsl.solving.methods.cvar import cvar_on_samples
from ccdsl.solving.methods.parameters import COUNT, Numbers, Parameter

_DEFAULT_SAMPLES = 1000


def sample_size(risk: float, confidence: float, dimension: int) -> int:
    """Li's (40), after Alamo, Tempo and Luque: enough draws for a convex problem with so many variables."""
    return math.ceil(math.e / (math.e - 1) * (dimension - math.log(1 - confidence)) / risk)


def _reduced(scenarios: Scenarios, keep: int, context: Context) -> Scenarios:
    """Distances are taken between the underlying numbers, each in its own standard deviations."""
    from ccdsl.algorithms.scenario_reduction import reduce_scenarios

    if keep >= len(scenarios):
        return scenarios
    points = scenarios.samples.columns(context.model.randomness.underlying(scenarios.samples.ids))
    spread = points.std(axis=0)
    found = reduce_scenarios(points / np.where(spread > 0, spread, 1.0), keep, rng=context.rng("reduction"))
    used = found.weights > 0
    return Scenarios(scenarios.samples.take(found.kept[used]), found.weights[used])


def _described(scenarios: Scenarios, drawn: int) -> str:
    return f"{drawn:,} draws" + (f" reduced to {len(scenarios):,}" if len(scenarios) < drawn else "")


def sample_problem(
    constraint: ChanceConstraint, context: Context, scenarios: Scenarios, risks: Floats, drawn: int
) -> Reformulation:
    def write(builder: Builder) -> None:
        for entry, risk in zip(scenario_sets.each_entry(constraint), risks.tolist(), strict=True):
            write_with_failures(builder, entry, context, scenarios, risk)

    def turned(caution: Floats) -> Reformulation:
        # A sample risk of zero cannot be turned, so the level's own stands in.
        return sample_problem(
            constraint, context, scenarios, cautious(np.where(risks, risks, constraint.risk), caution), drawn
        )

    def warm_up() -> Reformulation:
        return smoothed(Pool.exactly(constraint, context, scenarios, risks), summary)

    share = f"{100 * risks[0]:.3g}%" if np.ptp(risks) == 0 else "a share"
    summary = f"the event may fail on {share} of {_described(scenarios, drawn)}"
    return Reformulation(
        constraint, "saa", alike("none", constraint), context.width, write, summary,
        turned=turned, warm_up=None if has_recourse(constraint, context) else warm_up,
        derive=lambda k: derive_failures(scenario_sets.one_entry(constraint, k), context, scenarios, float(risks[k])),
    )  # fmt: skip


def _by_size(constraint: ChanceConstraint, context: Context, every: Scenarios, risks: Floats) -> Reformulation:
    """The candidates of Li's algorithm 3: a size for each number of variables from none to all."""
    dimensions = range(len(constraint.rows.variables()) + 1)
    sizes = sorted({min(sample_size(constraint.risk.min(), context.confidence, d), len(every)) for d in dimensions})

    def at(size: int) -> Reformulation:
        return replace(
            sample_problem(constraint, context, _reduced(every, size, context), risks, len(every)), tuned=True
        )

    whole = sample_problem(constraint, context, every, risks, len(every))
    return replace(whole, tuned=True, sizes=tuple(cache(partial(at, size)) for size in sizes))


def _lower(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    ids, count, risk, keep = constraint.rows.randoms(), arguments["samples"], arguments["risk"], arguments["reduce"]
    scenario_sets.require_samplable(context, ids)
    waits = has_recourse(constraint, context)
    if risk is None and keep is None and waits:
        return list(map(_with_recourse, cvar_on_samples(constraint, context, arguments)))
    if risk is None and keep is None and count is None:
        pool = Pool.of(constraint, context)
        return [smoothed(pool, f"a smoothed quantile of the worst row, calibrated on {pool.count:,} outcomes")]
    if keep is not None:
        scenario_sets.require_some_risk(constraint)
        count = count or sample_size(constraint.risk.min(), context.confidence, len(constraint.rows.variables()))
    scenario_sets.require_within_size_limit(constraint, count or _DEFAULT_SAMPLES)
    every = Scenarios.equally_likely(
        scenario_sets.sample(context, ids, count or _DEFAULT_SAMPLES, f"sample of {constraint.name}")
    )
    if arguments["samples"] and len(every) < count:
        raise scenario_sets.too_few_rows(context, ids, len(every), count)
    if keep and not np.isfinite(every.samples.columns(context.model.randomness.underlying(ids))).all():
        raise NotApplicable("some draws are infinite, so they have no distance")
    if keep == "auto":
        return [
            _by_size(
                constraint, context, every, constraint.risk / 2 if risk is None else np.full(len(constraint), risk)
            )
        ]
    chosen = _reduced(every, keep, context) if keep else every
    if risk is not None:
        return [sample_problem(constraint, context, chosen, np.full(len(constraint), risk), len(every))]
    if waits:
        return [replace(sample_problem(constraint, context, chosen, constraint.risk, len(every)), tuning=Tuning())]
    pool = Pool.of(constraint, context)
    summary = f"a smoothed quantile of the worst row on {_described(chosen, len(every))}, calibrated on {pool.count:,}"
    return [smoothed(pool, summary, chosen)]


def _with_recourse(reformulation: Reformulation) -> Reformulation:
    """A quantile over recourse problems has no gradient at hand, so the convex bound is tuned in its place."""
    turned = reformulation.turned
    assert turned is not None
    return replace(reformulation, method="saa", tuning=Tuning(), turned=lambda caution: _with_recourse(turned(caution)))


SAA = Method(
    "saa",
    _lower,
    {
        "samples": Parameter(None, numbers=COUNT),
        "risk": Parameter(None, numbers=Numbers("a share from 0 up to 1", lambda share: 0 <= share < 1)),
        "reduce": Parameter(None, ("auto",), COUNT),
    },
)

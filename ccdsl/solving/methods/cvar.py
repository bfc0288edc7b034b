"""`cvar`: the mean of the worst row over its worst outcomes, of probability `risk`, must be at most zero.

That mean is at least the quantile, so the bound is safe (Rockafellar and Uryasev, 2000; Nemirovski and Shapiro, 2006),
and it is convex if the rows are. It is `t + E max(worst - t, 0) / risk` at the best `t`. Any positive scales for the
rows of a joint event are valid; their spreads are used. On draws it is only an estimate, and the check decides.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccdsl.algorithms.smoothed_saa.quantiles import Pool, smoothed
from ccdsl.arrays import Bools, Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Arguments, Context, Method, Reformulation, alike, by_kind, cautious, every_entry
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse, random_copies, write_sure_rows
from ccdsl.reformulations.sampled.scales import SCALING_SAMPLES, reference_point, row_scales
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.smoothed_quantile import MaxViolation, Tail
from ccdsl.reformulations.wasserstein.cvar_to_conic import lower_cvar
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.parameters import COUNT, Parameter

_MOST_OUTCOMES = 50_000
_SAMPLES_IN_TAIL = 250
_TERMS = 200_000  # by default, in all the copies
_TERMS_WITH_RECOURSE = 20_000
_SAMPLES_WITH_INTEGER_RECOURSE = 60  # each brings its own integer variables
_SAMPLES_FOR_NONLINEAR = 20_000

Write = Callable[[Builder, ChanceConstraint, Context, Scenarios, float], None]


def _write_copies(
    builder: Builder, entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float
) -> None:
    samples = scenarios.samples
    copies = random_copies(builder, entry, context, samples)
    if risk == 0:
        copies.write_at_most(builder, Linear.constant(np.zeros(len(copies.linear))))
        return
    with np.errstate(all="ignore"):
        values = entry.rows.evaluate(reference_point(context), samples.take(slice(SCALING_SAMPLES))).T
    scales = row_scales(values[entry.rows_with_randomness()])
    threshold, excess = builder.variables(1), builder.variables(len(samples), 0.0)
    draw, row = np.divmod(np.arange(len(copies.linear)), len(scales))
    copies.write_at_most(builder, (excess[draw] + threshold[np.zeros(len(draw), int)]) * scales[row])
    builder.at_most_zero(threshold + (excess * (scenarios.weights / risk)).total())


def _write_smooth(
    builder: Builder, entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float
) -> None:
    reference = reference_point(context)
    worst = MaxViolation.of(entry, reference, scenarios.samples)
    builder.smoothly(Tail(worst, worst.outcomes(scenarios.samples), scenarios.weights, risk, None).row(reference))


def _reformulation(
    constraint: ChanceConstraint, context: Context, scenarios: Sequence[Scenarios], way: Write, risks: Floats
) -> Reformulation:
    def write(builder: Builder) -> None:
        write_sure_rows(builder, constraint, context)
        for entry, own, risk in zip(scenario_sets.each_entry(constraint), scenarios, risks.tolist(), strict=True):
            if entry.rows_with_randomness().any():
                way(builder, entry, context, own, risk)
            else:
                random_copies(builder, entry, context, own.samples.take(slice(1)))

    def turned(caution: Floats) -> Reformulation:
        return _reformulation(constraint, context, scenarios, way, cautious(risks, caution))

    def derive(entry: int) -> Derivation:
        own, outcomes, risk = scenario_sets.one_entry(constraint, entry), scenarios[entry], float(risks[entry])
        reason = (
            "Take the worst row, each row measured in its own spread s_i. Its mean over the worst outcomes, of "
            "probability r in all (the conditional value at risk), is never under its quantile, and must be at most "
            "zero. Outcome k has probability p_k, and exceeds a free threshold t by e_k >= 0."
        )
        formula = "g_i(x, xi_k) <= s_i * (t + e_k) for all i, k and t + sum_k p_k * e_k / r <= 0"
        facts = Fact("N", len(outcomes), "the number of outcomes"), Fact("r", risk, "the weight of the tail")
        return Derivation(reason, formula, facts, _reformulation(own, context, [outcomes], way, risks[[entry]]).write)

    summary = "the mean of the worst row over the tail of the outcomes must be at most zero"
    return Reformulation(
        constraint, "cvar", alike("none", constraint), context.width, write, summary, turned=turned, derive=derive
    )


def _finite_entries(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> Bools:
    def fits(entry: ChanceConstraint) -> bool:
        most = min(_MOST_OUTCOMES, scenario_sets.MOST_TERMS / scenario_sets.terms_per_copy(constraint))
        return scenario_sets.outcome_count(context, entry.rows.randoms(), most) is not None

    return np.array([not arguments.get("samples") and fits(entry) for entry in scenario_sets.each_entry(constraint)])


def _on_finite_distributions(
    constraint: ChanceConstraint, context: Context, arguments: Arguments
) -> list[Reformulation]:
    distributions = [
        scenario_sets.every_outcome(context, entry.rows.randoms()) for entry in scenario_sets.each_entry(constraint)
    ]
    for distribution in distributions:
        scenario_sets.require_defined(context, distribution.samples)
    reformulation = _reformulation(constraint, context, distributions, _write_copies, constraint.risk)
    return [replace(reformulation, guarantees=alike("safe", constraint))]


def cvar_on_samples(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    ids, waits = constraint.rows.randoms(), has_recourse(constraint, context)
    scenario_sets.require_samplable(context, ids)
    scenario_sets.require_some_risk(constraint)
    smooth = bool(constraint.rows.nonlinear) and not waits
    room = (_TERMS_WITH_RECOURSE if waits else _TERMS) / scenario_sets.terms_per_copy(constraint)
    wanted = max(min(_SAMPLES_IN_TAIL / constraint.risk.min(), _SAMPLES_FOR_NONLINEAR if smooth else room), 200)
    variables = context.model.variables
    if (variables.recourse & variables.integer)[constraint.rows.variables()].any():
        wanted = _SAMPLES_WITH_INTEGER_RECOURSE
    count = arguments["samples"] or int(max(wanted, min(10 / constraint.risk.min(), 10 * room)))
    scenario_sets.require_within_size_limit(constraint, count, written=not smooth)
    samples = scenario_sets.search_samples(context, ids, count, constraint.name)
    scenarios = [Scenarios.equally_likely(samples)] * len(constraint)
    reformulation = _reformulation(
        constraint, context, scenarios, _write_smooth if smooth else _write_copies, constraint.risk
    )
    summary = f"{reformulation.summary}, on {len(samples):,} draws"

    def warm_up() -> Reformulation:
        return smoothed(Pool.exactly(constraint, context, scenarios[0], constraint.risk / 2), summary)

    return [replace(reformulation, tuned=True, local=smooth, summary=summary, warm_up=warm_up if smooth else None)]


_lower = by_kind(
    (wasserstein_entries, lower_cvar),
    (_finite_entries, _on_finite_distributions),
    (every_entry, cvar_on_samples),
)

CVAR = Method("cvar", _lower, {"samples": Parameter(None, numbers=COUNT)})

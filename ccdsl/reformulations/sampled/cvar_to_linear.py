"""The CVaR approximation over finitely many scenarios.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk, on scenarios xi_k of probability p_k.
Target: g_i(x, xi_k) <= s_i * (t + e_k), e_k >= 0 and t + sum_k p_k * e_k / risk <= 0. Any positive scales s_i are
    valid; standard deviations are used. It is convex if the g_i are. The smooth variant has one function.
Assumptions: the event is defined on every scenario.
Guarantee: safe if the scenarios are the whole distribution, since CVaR is never under the quantile; none on a sample.
Reference: Rockafellar and Uryasev (2000); Nemirovski and Shapiro (2006).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled.copies import random_copies, write_deterministic_part
from ccdsl.reformulations.sampled.scales import SCALING_SAMPLES, reference_point, robust_scales
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, each_entry, one_entry
from ccdsl.reformulations.sampled.smoothed_quantile import MaxViolation, Tail

_SUMMARY = "the conditional value at risk (CVaR) of the largest violation must be at most zero"
_REASON = (
    "Take the largest violation, each inequality measured in its standard deviation s_i. Its mean over the worst "
    "scenarios, of probability r in all, is the conditional value at risk (CVaR). That is never under the quantile, "
    "and must be at most zero. Scenario k has probability p_k, and exceeds a free threshold t by e_k >= 0."
)
_FORMULA = "g_i(x, xi_k) <= s_i * (t + e_k) for all i, k and t + sum_k p_k * e_k / r <= 0"


def _write_linear(
    builder: Builder, entry: ChanceConstraint, context: Context, scenarios: Scenarios, risk: float
) -> None:
    samples = scenarios.samples
    copies = random_copies(builder, entry, context, samples)
    if risk == 0:
        copies.write_at_most(builder, Linear.constant(np.zeros(len(copies.linear))))
        return
    with np.errstate(all="ignore"):
        values = entry.rows.evaluate(reference_point(context), samples.take(slice(SCALING_SAMPLES))).T
    scales = robust_scales(values[entry.rows_with_randomness()])
    threshold, excess = builder.variables(1), builder.variables(len(samples), 0.0)
    scenario, inequality = np.divmod(np.arange(len(copies.linear)), len(scales))
    copies.write_at_most(builder, (excess[scenario] + threshold[np.zeros(len(scenario), int)]) * scales[inequality])
    builder.at_most_zero(threshold + (excess * (scenarios.weights / risk)).total())


def cvar_reformulation(
    constraint: ChanceConstraint,
    context: Context,
    scenarios: Sequence[Scenarios],
    risks: Floats,
    guarantee: Guarantee,
    is_smooth: bool = False,
    method: str = "cvar",
) -> Reformulation:
    """Each entry has scenarios and a risk of its own."""

    def write_entry(position: int, entry: ChanceConstraint, builder: Builder) -> None:
        samples, weights, risk = scenarios[position].samples, scenarios[position].weights, float(risks[position])
        if not entry.rows_with_randomness().any():
            random_copies(builder, entry, context, samples.take(slice(1)))
        elif is_smooth:
            reference = reference_point(context)
            violation = MaxViolation.of(entry, reference, samples)
            builder.smoothly(Tail(violation, violation.outcomes(samples), weights, risk, None).row(reference))
        else:
            _write_linear(builder, entry, context, scenarios[position], risk)

    def write(builder: Builder) -> None:
        write_deterministic_part(builder, constraint, context)
        for position, entry in enumerate(each_entry(constraint)):
            write_entry(position, entry, builder)

    def write_alone(position: int, builder: Builder) -> None:
        write_deterministic_part(builder, entry := one_entry(constraint, position), context)
        write_entry(position, entry, builder)

    def derive(position: int) -> Derivation:
        count, risk = len(scenarios[position]), float(risks[position])
        facts = Fact("N", count, "the number of scenarios"), Fact("r", risk, "the probability of the tail")
        return Derivation(_REASON, _FORMULA, facts, partial(write_alone, position))

    summary = _SUMMARY + f", on {len(scenarios[0]):,} samples" * guarantee.is_tuned
    return Reformulation(constraint, context, method, guarantee, summary, write, derive)

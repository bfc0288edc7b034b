"""The scenario approach: the event must hold on every one of N samples.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk, with d variables in the event.
Target: g_i(x, xi_k) <= 0 for all i and k = 1..N.
Assumptions: the distribution can be sampled, and the whole problem is convex.
Guarantee: statistical. The optimum misses the level with probability at most P(Binomial(N, risk) < d).
Reference: Campi and Garatti (2008); for several constraints, Schildbach, Fagiano and Morari (2013).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl import special
from ccdsl.model import ABSENT, ChanceConstraint, Samples
from ccdsl.model.expressions import variables_in
from ccdsl.program import Builder, is_convex
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled.copies import affine_rows, write_every_copy, write_lazily
from ccdsl.reformulations.sampled.scenario_sets import one_entry

_SHOWN = 3  # samples, in a derivation


def samples_needed(dimension: int, risk: float, confidence: float) -> int:
    """The least N with P(Binomial(N, risk) < dimension) <= 1 - confidence."""

    def is_enough(count: int) -> bool:
        return bool(special.betaincc(dimension, count - dimension + 1, risk) <= 1 - confidence)

    too_few, plenty = dimension - 1, dimension
    while not is_enough(plenty):
        too_few, plenty = plenty, 2 * plenty
    while plenty - too_few > 1:
        middle = (too_few + plenty) // 2
        too_few, plenty = (too_few, middle) if is_enough(middle) else (middle, plenty)
    return plenty


def _dimensions(constraint: ChanceConstraint, context: Context) -> list[int]:
    """How many first-stage variables each entry constrains."""
    rows = constraint.rows
    pairs = [np.column_stack([constraint.owner[rows.row], rows.variable])[rows.variable != ABSENT]]
    for row, expression in rows.nonlinear.items():
        used = variables_in([expression])
        pairs.append(np.column_stack([np.full(len(used), constraint.owner[row]), used]))
    entry, variable = np.unique(np.concatenate(pairs), axis=0).T
    return np.bincount(entry[~context.model.variables.recourse[variable]], minlength=len(constraint)).clip(1).tolist()


def samples_for_guarantee(constraint: ChanceConstraint, context: Context) -> int:
    cases = set(zip(_dimensions(constraint, context), constraint.risk.tolist(), strict=True))
    return max(samples_needed(dimension, risk, context.confidence) for dimension, risk in cases)


def is_convex_on(constraint: ChanceConstraint, context: Context, samples: Samples) -> bool:
    builder = Builder(context.width)
    write_every_copy(builder, constraint, context, samples)
    return is_convex(replace(builder.build(), lower=context.lower, upper=context.upper))


def _derive(constraint: ChanceConstraint, context: Context, samples: Samples, position: int) -> Derivation:
    entry, shown = one_entry(constraint, position), samples.take(slice(_SHOWN))
    reason = (
        "The event must hold on each of N samples k. The solution of a convex problem then misses the level with "
        f"probability at most P(Binomial(N, risk) < d) (Campi and Garatti). The first {len(shown)} samples are shown."
    )
    facts = (
        Fact("d", _dimensions(entry, context)[0], "the variables in the event"),
        Fact("beta", 1 - context.confidence, "the most that this probability may be"),
        Fact("N_least", samples_for_guarantee(entry, context), "the fewest samples that keep it under beta"),
        Fact("N", len(samples), "the samples used"),
    )
    formula = "g_i(x, xi_k) <= 0 for all i, k"
    return Derivation(reason, formula, facts, lambda builder: write_every_copy(builder, entry, context, shown))


def scenario_reformulation(
    constraint: ChanceConstraint, context: Context, samples: Samples, may_be_convex: bool
) -> Reformulation:
    def write(builder: Builder) -> None:
        if affine_rows(constraint, context).all():
            write_lazily(builder, constraint.rows, context, samples)
        else:
            write_every_copy(builder, constraint, context, samples)

    needed = samples_for_guarantee(constraint, context)
    is_enough = len(samples) >= needed
    guarantee = Guarantee.of("statistical" if is_enough and may_be_convex else "none", constraint, needs_convexity=True)
    shortfall = "" if is_enough else f", where a guarantee needs {needed:,}"
    summary = f"the event must hold on each of {len(samples):,} samples{shortfall}"
    derive = partial(_derive, constraint, context, samples)
    return Reformulation(constraint, context, "scenario", guarantee, summary, write, derive)

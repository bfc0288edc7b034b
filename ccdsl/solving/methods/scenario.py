"""`scenario`: the event must hold on every one of N draws.

If the problem is convex and the rows involve d variables, its solution misses the level with probability at most
P(Binomial(N, risk) < d) (Campi and Garatti, 2008; for several constraints, Schildbach, Fagiano and Morari, 2013).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model import ABSENT, ChanceConstraint, Samples
from ccdsl.model.expressions import variables_in
from ccdsl.program import Builder, is_convex
from ccdsl.reformulations.base import Arguments, Context, Method, Refinement, Reformulation, alike
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse, write_every_copy
from ccdsl.reformulations.sampled.lazy_scenarios import worst_samples, write_lazily
from ccdsl.solving.methods.parameters import COUNT, Parameter

_FIRST_CONVEX = 200  # draws of nonlinear rows that are written at the start
_FIRST_NONCONVEX = 5
_SHOWN = 3  # draws, in a derivation


def samples_needed(dimension: int, risk: float, confidence: float) -> int:
    """The least N with P(Binomial(N, risk) < dimension) <= 1 - confidence."""

    def enough(count: int) -> bool:
        return bool(special.betaincc(dimension, count - dimension + 1, risk) <= 1 - confidence)

    too_few, plenty = dimension - 1, dimension
    while not enough(plenty):
        too_few, plenty = plenty, 2 * plenty
    while plenty - too_few > 1:
        middle = (too_few + plenty) // 2
        too_few, plenty = (too_few, middle) if enough(middle) else (middle, plenty)
    return plenty


def _dimensions(constraint: ChanceConstraint, context: Context) -> list[int]:
    """How many variables each entry constrains."""
    rows = constraint.rows
    pairs = [np.column_stack([constraint.owner[rows.row], rows.variable])[rows.variable != ABSENT]]
    for row, expression in rows.nonlinear.items():
        used = variables_in([expression])
        pairs.append(np.column_stack([np.full(len(used), constraint.owner[row]), used]))
    entry, variable = np.unique(np.concatenate(pairs), axis=0).T
    return np.bincount(entry[~context.model.variables.recourse[variable]], minlength=len(constraint)).clip(1).tolist()


def _on_working_set(whole: Reformulation, context: Context, samples: Samples, working: Ints) -> Reformulation:
    """Only some draws are written, and those that a solution breaks are added. One that breaks none solves them all."""
    constraint = whole.constraint
    rows, batch = constraint.rows, len(constraint.rows.variables()) + 2

    def missing(point: Floats) -> Ints:
        outside = np.ones(len(samples), bool)
        outside[working] = False
        return worst_samples(rows, point, samples, batch, outside)

    def advance(point: Floats) -> Reformulation:
        added = missing(point)
        return _on_working_set(whole, context, samples, np.union1d(working, added)) if len(added) else reformulation

    reformulation = replace(
        whole,
        write=lambda builder: write_every_copy(builder, constraint, context, samples.take(working)),
        holds=lambda point: np.full(len(constraint), not len(missing(point))),
        refinement=Refinement(advance),
    )
    return reformulation


def _is_convex(constraint: ChanceConstraint, context: Context, samples: Samples) -> bool:
    builder = Builder(context.width)
    write_every_copy(builder, constraint, context, samples)
    return is_convex(replace(builder.build(), lower=context.lower, upper=context.upper))


def _derive(constraint: ChanceConstraint, context: Context, samples: Samples, entry: int) -> Derivation:
    own = scenario_sets.one_entry(constraint, entry)
    dimension, first = _dimensions(own, context)[0], samples.take(slice(_SHOWN))
    reason = (
        "The event must hold on each of N draws k. The solution of a convex problem then misses the level with "
        f"probability at most P(Binomial(N, risk) < d) (Campi and Garatti). The first {len(first)} draws are shown."
    )
    needed = samples_needed(dimension, float(own.risk[0]), context.confidence)
    facts = (
        Fact("d", dimension, "the variables in the event"),
        Fact("beta", 1 - context.confidence, "the most that this probability may be"),
        Fact("N_least", needed, "the fewest draws that keep it under beta"),
        Fact("N", len(samples), "the draws used"),
    )
    return Derivation(
        reason, "g_i(x, xi_k) <= 0 for all i, k", facts, lambda to: write_every_copy(to, own, context, first)
    )


def _lower(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    ids, waits = constraint.rows.randoms(), has_recourse(constraint, context)
    scenario_sets.require_samplable(context, ids)
    scenario_sets.require_some_risk(constraint)
    kinds = set(zip(_dimensions(constraint, context), constraint.risk.tolist(), strict=True))
    needed = max(samples_needed(dimension, risk, context.confidence) for dimension, risk in kinds)
    count = arguments["samples"] or needed
    scenario_sets.require_within_size_limit(constraint, count, written=waits)
    samples = scenario_sets.search_samples(context, ids, count, constraint.name)
    if len(samples) < count:
        raise scenario_sets.too_few_rows(context, ids, len(samples), count)

    def write(builder: Builder) -> None:
        if waits or constraint.rows.nonlinear:
            write_every_copy(builder, constraint, context, samples)
        else:
            write_lazily(builder, constraint.rows, context, samples)

    guarantees = alike("statistical" if count >= needed else "none", constraint)
    shortfall = "" if count >= needed else f", where a guarantee needs {needed:,}"
    summary = f"the event must hold on each of {count:,} draws{shortfall}"
    whole = Reformulation(constraint, "scenario", guarantees, context.width, write, summary, needs_convexity=True)
    whole = replace(whole, derive=partial(_derive, constraint, context, samples))
    if waits or not constraint.rows.nonlinear:
        return [whole]
    first = _FIRST_CONVEX
    if not _is_convex(constraint, context, samples.take(slice(first))):
        first, whole = _FIRST_NONCONVEX, replace(whole, guarantees=alike("none", constraint))
    return [whole if count <= first else _on_working_set(whole, context, samples, np.arange(first))]


SCENARIO = Method("scenario", _lower, {"samples": Parameter(None, numbers=COUNT)})

"""The truest reformulation of each entry whose distributions depend on the decisions."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import ChanceConstraint
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation
from ccdsl.reformulations.derivation import Assumption, Derivation
from ccdsl.reformulations.individual.inequalities import LOWER_LEVEL_HINT
from ccdsl.reformulations.parametric.event import EventReader
from ccdsl.reformulations.parametric.plans_to_linear import AtQuantile, PlanChoice
from ccdsl.reformulations.parametric.probability_to_smooth import SmoothProbability
from ccdsl.reformulations.parametric.sums import LimitedSum
from ccdsl.reformulations.sampled.copies import write_deterministic_part
from ccdsl.reformulations.sampled.scales import reference_point

MOST_BINARIES = 20_000  # in one constraint
_STRUCTURE = "each inequality limits one random variable, or a sum of independent counts"


def equivalent_of(
    entry: ChanceConstraint, sums: list[LimitedSum], reader: EventReader
) -> PlanChoice | AtQuantile | None:
    with suppress(NotApplicable):
        return PlanChoice.of(sums, reader.box, float(entry.risk[0]))
    with suppress(NotApplicable):
        return AtQuantile.of(entry, sums)
    return None


def parametric_reformulations(constraint: ChanceConstraint, context: Context) -> list[Reformulation]:
    """An equivalent for the entries that have a small one, and a smooth constraint for the others."""
    reader, entries = EventReader(context), [constraint.take(place) for place in np.arange(len(constraint))[:, None]]
    sums, refusals = list[list[LimitedSum]](), dict[int, NotApplicable]()
    for place, entry in enumerate(entries):
        try:
            sums.append(reader.sums_of(entry))
        except NotApplicable as refusal:
            refusals[place] = refusal
    if refusals:
        raise NotApplicable(refusals[min(refusals)].reason, np.array(list(refusals)))
    context.note(Assumption(_STRUCTURE))
    equivalents, smooth, binaries = dict[int, PlanChoice | AtQuantile](), dict[int, SmoothProbability](), 0
    for place, entry in enumerate(entries):
        form = equivalent_of(entry, sums[place], reader)
        if form is not None and binaries + form.binaries <= MOST_BINARIES:
            equivalents[place], binaries = form, binaries + form.binaries
        elif entry.risk[0]:
            smooth[place] = SmoothProbability(sums[place], float(entry.risk[0]))
        else:
            raise NotApplicable("it has too many plans to list at a level of 1", np.array([place]), LOWER_LEVEL_HINT)
    listed, local = (constraint.take(np.array(list(forms), int)) for forms in (equivalents, smooth))
    reformulations = [_listed(listed, context, list(equivalents.values()))] if equivalents else []
    return reformulations + ([_local(local, context, list(smooth.values()))] if smooth else [])


def _listed(constraint: ChanceConstraint, context: Context, forms: list[PlanChoice | AtQuantile]) -> Reformulation:
    def write(builder: Builder) -> None:
        write_deterministic_part(builder, constraint, context)
        for form in forms:
            form.write(builder)

    def derive(entry: int) -> Derivation:
        return forms[entry].derivation()

    summary = "the distribution function gives the decisions that reach the level"
    return Reformulation(constraint, context, "exact", Guarantee.of("exact", constraint), summary, write, derive)


def _local(constraint: ChanceConstraint, context: Context, forms: list[SmoothProbability]) -> Reformulation:
    def write(builder: Builder) -> None:
        write_deterministic_part(builder, constraint, context)
        for form in forms:
            form.write(builder, reference_point(context))

    def holds(point: Floats) -> Bools:
        return np.array([form.holds(point) for form in forms])

    def derive(entry: int) -> Derivation:
        return forms[entry].derivation()

    guarantee = Guarantee(tuple("exact" if form.is_exact else "safe" for form in forms), is_local=True, condition=holds)
    summary = "a local search on the probability itself, from the distribution functions"
    return Reformulation(constraint, context, "exact", guarantee, summary, write, derive)

"""The truest reformulation of each entry whose distributions depend on the decisions."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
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

Equivalent = PlanChoice | AtQuantile

MOST_BINARIES = 20_000  # in one constraint
_STRUCTURE = "each inequality limits one random variable, or a sum of independent counts"


def equivalent_of(entry: ChanceConstraint, sums: list[LimitedSum], reader: EventReader) -> Equivalent | None:
    with suppress(NotApplicable):
        return PlanChoice.of(sums, reader.box, float(entry.risk[0]))
    with suppress(NotApplicable):
        return AtQuantile.of(entry, sums)
    return None


@dataclass(frozen=True, eq=False)
class ParametricForms:
    """For each entry its limited sums, and a deterministic equivalent if it has a small one."""

    constraint: ChanceConstraint
    context: Context
    sums: list[list[LimitedSum]]
    equivalents: dict[int, Equivalent]

    @staticmethod
    @lru_cache(maxsize=8)
    def of(constraint: ChanceConstraint, context: Context) -> ParametricForms:
        reader, entries = EventReader(context), list(map(constraint.take, np.arange(len(constraint))[:, None]))
        sums, reasons = list[list[LimitedSum]](), dict[int, str]()
        for place, entry in enumerate(entries):
            try:
                sums.append(reader.sums_of(entry))
            except NotApplicable as refusal:
                reasons[place] = refusal.reason
        if reasons:
            raise NotApplicable(reasons[min(reasons)], np.array(list(reasons)))
        context.note(Assumption(_STRUCTURE))
        equivalents, binaries = dict[int, Equivalent](), 0
        for place, entry in enumerate(entries):
            form = equivalent_of(entry, sums[place], reader)
            if form is not None and binaries + form.binaries <= MOST_BINARIES:
                equivalents[place], binaries = form, binaries + form.binaries
        return ParametricForms(constraint, context, sums, equivalents)

    @property
    def is_listed(self) -> Bools:
        return np.isin(np.arange(len(self.constraint)), list(self.equivalents))

    @property
    def frontier_plans(self) -> int:
        """How many there are to choose from, in the entries that limit one sum."""
        return sum(form.binaries for entry, form in self.equivalents.items() if len(self.sums[entry]) == 1)

    def listed(self, entries: Ints) -> Reformulation:
        constraint, context = self.constraint.take(entries), self.context
        forms = [self.equivalents[entry] for entry in entries.tolist()]

        def write(builder: Builder) -> None:
            write_deterministic_part(builder, constraint, context)
            for form in forms:
                form.write(builder)

        def derive(entry: int) -> Derivation:
            return forms[entry].derivation()

        summary = "the distribution function gives the decisions that reach the level"
        return Reformulation(constraint, context, "exact", Guarantee.of("exact", constraint), summary, write, derive)

    def smooth(self, entries: Ints, start: Floats | None = None, is_fractional: bool = False) -> Reformulation:
        """`is_fractional` lets the limits of counts lie between whole numbers, which serves only for a start."""
        constraint, context = self.constraint.take(entries), self.context
        if not constraint.risk.all():
            reason = "it has too many plans to list at a level of 1"
            raise NotApplicable(reason, entries[constraint.risk == 0], LOWER_LEVEL_HINT)
        forms = [SmoothProbability(self.sums[entry], float(self.constraint.risk[entry])) for entry in entries.tolist()]

        def write(builder: Builder) -> None:
            write_deterministic_part(builder, constraint, context)
            for form in forms:
                form.write(builder, reference_point(context) if start is None else start, is_fractional)

        def holds(point: Floats) -> Bools:
            return np.array([form.holds(point) for form in forms])

        def derive(entry: int) -> Derivation:
            return forms[entry].derivation()

        guarantee = Guarantee(tuple("exact" if form.is_exact else "safe" for form in forms), True, condition=holds)
        summary = "a local search on the probability itself, from the distribution functions"
        return Reformulation(constraint, context, "exact", guarantee, summary, write, derive)

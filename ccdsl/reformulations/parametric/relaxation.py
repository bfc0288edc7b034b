"""What every point must satisfy, of the entries whose distributions depend on the decisions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ccdsl.model import ChanceConstraint, Expr, Linear
from ccdsl.model.parametric.family import Family
from ccdsl.model.parametric.formulas import Formula, mean_formula
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.parametric.choice import MOST_BINARIES, equivalent_of
from ccdsl.reformulations.parametric.event import EventReader, parametric_entries
from ccdsl.reformulations.parametric.plans_to_linear import AtQuantile, PlanChoice, at_most_zero
from ccdsl.reformulations.parametric.shaving import ShavedRange
from ccdsl.reformulations.parametric.sums import LimitedSum, QuantityValues
from ccdsl.reformulations.parametric.tables import table_of

_SUMS_OF_TRIALS = ("bernoulli", "binomial", "poisson")


@dataclass(frozen=True, eq=False)
class MeanNearLimit:
    """The median of a sum of independent trials is its mean, rounded up or down; a likely limit holds the median."""

    excess: Expr  # by which the mean passes a limit
    binaries = 0

    def write(self, builder: Builder) -> None:
        at_most_zero(builder, self.excess, Linear.constant(-np.ones(1)))


_Form = PlanChoice | AtQuantile | MeanNearLimit | ShavedRange


def write_parametric_relaxation(builder: Builder, constraint: ChanceConstraint, context: Context) -> None:
    if parametric_entries(constraint, context).any():
        for form in _forms(constraint, context):
            form.write(builder)


@lru_cache(maxsize=8)
def _forms(constraint: ChanceConstraint, context: Context) -> list[_Form]:
    reader, forms, binaries = EventReader(context, prefers_monotone=True), list[_Form](), 0
    for entry in np.flatnonzero(parametric_entries(constraint, context))[:, None]:
        for form in _of_entry(constraint.take(entry), reader):
            if binaries + form.binaries <= MOST_BINARIES:
                binaries += form.binaries
                forms.append(form)
    return forms


def _of_entry(entry: ChanceConstraint, reader: EventReader) -> Iterator[_Form]:
    """Independent inequalities divide the risk, and each must reach the level by itself."""
    risk, independent, is_joint = float(entry.risk[0]), list[LimitedSum](), entry.rows_with_randomness().sum() > 1
    for row in np.flatnonzero(entry.rows_with_randomness())[:, None]:
        alone = entry.only_rows(row)
        with suppress(NotApplicable):
            (limited,) = reader.sums_of(alone)
            if not any(limited.blocks & other.blocks for other in independent):
                independent.append(limited)
            if (form := equivalent_of(alone, [limited], reader)) is not None:
                yield form
            else:
                yield from _means_near_limits(limited) if risk < 0.5 else ()
                yield ShavedRange.of(limited, reader.box, risk)
    tables = {}
    for limited in independent if is_joint and risk else ():
        with suppress(NotApplicable):
            tables[limited] = table_of(limited, reader.box, risk, is_alone=False, may_relax=True)
    if len(tables) > 1:
        yield PlanChoice(list(tables), list(tables.values()), risk, is_fractional=True)


def _means_near_limits(limited: LimitedSum) -> Iterator[MeanNearLimit]:
    def formulas(numbers: QuantityValues) -> list[Formula]:
        written = list(map(Formula.of, numbers.values.tolist()))
        for place, column in zip(numbers.places.tolist(), numbers.columns.tolist(), strict=True):
            written[place] = Formula(limited.quantities[column].expression)
        return written

    means = []
    for summand in limited.summands:
        if abs(summand.weight) != 1 or (member := summand.distribution).name not in _SUMS_OF_TRIALS:
            return
        if isinstance(member, Family):
            mean = mean_formula(member, formulas(summand.arguments), lambda _: 0.0)
            assert mean is not None
        else:
            mean = Formula.of(float(member.mean()[0]))
        means.append(mean * summand.weight)
    total = Formula.total(means)
    yield from (MeanNearLimit((total - limit).node) for limit in formulas(limited.upper))
    yield from (MeanNearLimit((limit - total).node) for limit in formulas(limited.lower))

"""An event over a Wasserstein ambiguity set, in coordinates z that centre and scale the observations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.model.distributions import SupportConstraint, Wasserstein, wasserstein_set
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.model.shapes import shapes_of
from ccdsl.model.wasserstein import entries_on_wasserstein_sets, sources_of
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.derivation import Assumption, Fact
from ccdsl.reformulations.sampled.scenario_sets import each_entry
from ccdsl.reformulations.wasserstein.convex_terms import REWRITING_HINT, ConvexTerm, Coordinates, split_inequality


@dataclass(frozen=True, eq=False)
class WassersteinInequality:
    """`coefficients @ z[columns] + constant - sum of weights * convex terms <= 0`."""

    columns: Ints
    terms: Linear  # the coefficients, the constant and the weights, end to end
    convex_terms: tuple[ConvexTerm, ...]
    ambiguity_set: Wasserstein  # over those columns, without the bounds on the support that cannot matter

    @cached_property
    def coefficients(self) -> Linear:
        return self.terms[: len(self.columns)]

    @cached_property
    def values(self) -> Linear:
        """The affine part, at each observation."""
        table = self.ambiguity_set.table
        return self.terms[: len(self.columns) + 1].combined(np.column_stack([table, np.ones(len(table))]))

    @property
    def has_constant_coefficients(self) -> bool:
        return bool(self.coefficients.is_constant().all())

    @property
    def has_support(self) -> bool:
        has_box = np.isfinite([self.ambiguity_set.low, self.ambiguity_set.high]).any()
        return bool(self.ambiguity_set.support_constraints or has_box)

    def norm_at(self, point: Floats) -> float:
        return float(np.linalg.norm(self.coefficients(point), self.ambiguity_set.dual_norm))

    def with_terms(self, terms: Linear) -> WassersteinInequality:
        return replace(self, terms=terms)


@dataclass(frozen=True, eq=False)
class WassersteinEvent:
    """The random inequalities of one entry of a chance constraint."""

    entry: ChanceConstraint
    inequalities: tuple[WassersteinInequality, ...]
    recourse: Ints  # the variables that are chosen after the outcome is seen
    distribution: Wasserstein  # in the model's own units

    @property
    def risk(self) -> float:
        return float(self.entry.risk[0])

    @property
    def radius(self) -> float:
        return self.inequalities[0].ambiguity_set.radius

    @property
    def count(self) -> int:
        return len(self.inequalities[0].ambiguity_set.table)

    @property
    def is_plain(self) -> bool:
        """Whether the distance to violation is just an inequality's slack over the dual norm of its coefficients."""
        special = (inequality.convex_terms or inequality.has_support for inequality in self.inequalities)
        return not len(self.recourse) and not any(special)

    @property
    def facts(self) -> tuple[Fact, ...]:
        which = "provisional, until one is chosen" if self.distribution.provisional else "of the ambiguity set"
        return (
            Fact("N", self.count, "the number of observations"),
            Fact("radius", self.distribution.radius, f"{which}, in the {self.distribution.norm:g}-norm"),
            Fact("risk", self.risk, "the probability with which the event may fail"),
        )

    @cached_property
    def variables(self) -> Ints:
        return np.unique(np.concatenate([inequality.terms.matrix.indices for inequality in self.inequalities]))


def wasserstein_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    return np.isin(np.arange(len(constraint)), list(entries_on_wasserstein_sets(context.model.randomness, constraint)))


def for_each_event(
    constraint: ChanceConstraint, context: Context, accept: Callable[[WassersteinEvent], object]
) -> list[WassersteinEvent]:
    """The entries' events. A refusal, also one by `accept`, names its entry."""
    events = []
    for place, entry in enumerate(each_entry(constraint)):
        try:
            events.append(_event(entry, context))
            accept(events[-1])
        except NotApplicable as refusal:
            raise NotApplicable(refusal.reason, np.array([place]), refusal.hint) from None
    return events


def _event(entry: ChanceConstraint, context: Context) -> WassersteinEvent:
    randomness, used = context.model.randomness, entry.rows.randoms()
    source, *others = sources = sources_of(randomness, used)
    if others:
        names = " and ".join(f"`{randomness.name(int(mixed.ids[0]))}`" for mixed in sources[:2])
        hint = "put all its random variables in one table and one `random` statement, with indexes that have no names"
        reason = f"it mixes a Wasserstein ambiguity set with another source of randomness ({names})"
        raise NotApplicable(reason, hint=hint)
    uncertain = np.flatnonzero(entry.rows_with_randomness())
    if nonlinear := [row for row in uncertain.tolist() if row in entry.rows.nonlinear]:
        reason = f"`{entry.inequality_name(nonlinear[0])}` has a variable inside a nonlinear function"
        raise NotApplicable(reason, hint=REWRITING_HINT)
    distribution = wasserstein_set(source.distribution)
    assert distribution is not None
    coordinates = Coordinates(source.ids, distribution.table.mean(axis=0), typical_deviation(distribution.table))
    standard = _standardised(distribution, coordinates)
    shapes = shapes_of(randomness.closure(used).tolist(), randomness.derived)
    inequalities = []
    for row in uncertain.tolist():
        part, name = entry.rows.take(np.array([row])), entry.inequality_name(row)
        columns = np.searchsorted(source.ids, randomness.underlying(part.randoms()))
        columns = np.arange(distribution.size) if distribution.support_constraints else columns
        terms, convex_terms = split_inequality(part, name, shapes, coordinates.take(columns), context)
        inequality = WassersteinInequality(columns, terms, convex_terms, standard.take(columns))
        inequalities.append(_without_idle_bounds(inequality, context))
    context.note(Assumption(f"all the random variables belong to one Wasserstein ambiguity set, `{source.name}`"))
    context.note(Assumption("each inequality's larger side is convex in the random variables, and the other concave"))
    variables = entry.rows.variables()
    recourse = variables[context.model.variables.recourse[variables]]
    return WassersteinEvent(entry, tuple(inequalities), recourse, distribution)


def _standardised(distribution: Wasserstein, coordinates: Coordinates) -> Wasserstein:
    unit = coordinates.unit

    def scaled(constraint: SupportConstraint) -> SupportConstraint:
        factor, slope = constraint.factor, constraint.slope
        size = np.linalg.norm(factor) ** 2 * unit**2 + np.linalg.norm(slope) * unit
        return SupportConstraint(factor * unit / np.sqrt(size), slope * unit / size, constraint.constant / size)

    points = distribution.table, distribution.low, distribution.high
    table, low, high = ((xi - coordinates.centre) / unit for xi in points)
    support = tuple(map(scaled, distribution.support_constraints))
    return Wasserstein(table, distribution.radius / unit, distribution.norm, low, high, support)


def _without_idle_bounds(inequality: WassersteinInequality, context: Context) -> WassersteinInequality:
    """Drop the bounds on the support that lie away from violation, given the signs of the coefficients."""
    if inequality.convex_terms or inequality.ambiguity_set.support_constraints:
        return inequality
    least, most = inequality.coefficients.bounds(context.lower, context.upper)
    low = np.where(least >= 0, -np.inf, inequality.ambiguity_set.low)
    high = np.where(most <= 0, np.inf, inequality.ambiguity_set.high)
    return replace(inequality, ambiguity_set=replace(inequality.ambiguity_set, low=low, high=high))

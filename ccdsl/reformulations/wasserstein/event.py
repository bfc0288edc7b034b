"""An entry's rows over its ball, in coordinates where the observations have mean zero and a spread near one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.model.distributions import SupportConstraint, Wasserstein
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.model.shapes import shapes_of
from ccdsl.model.wasserstein import entries_on_wasserstein_sets, sources_of
from ccdsl.reformulations.base import Arguments, Context, NotApplicable
from ccdsl.reformulations.derivation import Assumption, Fact
from ccdsl.reformulations.sampled.scenario_sets import each_entry
from ccdsl.reformulations.wasserstein.convex_terms import Chart, ConvexTerm, read_row


@dataclass(frozen=True, eq=False)
class Row:
    """`loadings @ z[columns] + constant`, less its bends. `terms` holds the three, in that order."""

    columns: Ints
    terms: Linear
    convex_terms: tuple[ConvexTerm, ...]
    ball: Wasserstein  # over those columns, without the sides of the box that cannot matter

    @cached_property
    def loadings(self) -> Linear:
        return self.terms[: len(self.columns)]

    @cached_property
    def values(self) -> Linear:
        """The affine part, at each observation."""
        table = self.ball.table
        return self.terms[: len(self.columns) + 1].combined(np.column_stack([table, np.ones(len(table))]))

    @property
    def has_support(self) -> bool:
        return bool(self.ball.support_constraints or np.isfinite([self.ball.low, self.ball.high]).any())

    def norm_at(self, point: Floats) -> float:
        return float(np.linalg.norm(self.loadings(point), self.ball.dual_norm))

    def with_terms(self, terms: Linear) -> Row:
        return replace(self, terms=terms)


@dataclass(frozen=True, eq=False)
class WassersteinEvent:
    """The rows of one entry that hold a random number."""

    entry: ChanceConstraint
    rows: tuple[Row, ...]
    recourse: Ints  # the variables that the entry chooses after the outcome is seen
    distribution: Wasserstein  # in the model's own units

    @property
    def risk(self) -> float:
        return float(self.entry.risk[0])

    @property
    def radius(self) -> float:
        return self.rows[0].ball.radius

    @property
    def count(self) -> int:
        return len(self.rows[0].ball.table)

    @property
    def is_plain(self) -> bool:
        """Whether the distance to failure is just a row's slack over the norm of its loadings."""
        return not len(self.recourse) and not any(row.convex_terms or row.has_support for row in self.rows)

    @property
    def facts(self) -> tuple[Fact, ...]:
        which = "a stand-in, until the search has chosen one" if self.distribution.provisional else "of the ball"
        return (
            Fact("N", self.count, "the number of observations"),
            Fact("radius", self.distribution.radius, f"{which}, in the {self.distribution.norm:g}-norm"),
            Fact("risk", self.risk, "the probability with which the event may fail"),
        )

    @cached_property
    def variables(self) -> Ints:
        return np.unique(np.concatenate([row.terms.matrix.indices for row in self.rows]))


def wasserstein_entries(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> Bools:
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
        names = " and ".join(f"`{randomness.name(int(own.ids[0]))}`" for own in sources[:2])
        hint = "put all its random numbers in one table and one `random` statement, with indexes that have no names"
        raise NotApplicable(f"it mixes a Wasserstein ball with another source of randomness ({names})", hint=hint)
    uncertain = np.flatnonzero(entry.rows_with_randomness())
    if curved := [row for row in uncertain.tolist() if row in entry.rows.nonlinear]:
        reason = f"`{entry.row_name(curved[0])}` has a variable inside a nonlinear function"
        raise NotApplicable(reason, hint="write `abs(a) <= b` as `-b <= a <= b`, and `max(a, b) <= c` as two rows")
    distribution = source.distribution
    assert isinstance(distribution, Wasserstein)
    chart = Chart(source.ids, distribution.table.mean(axis=0), typical_deviation(distribution.table))
    ball, shapes = _standardised(distribution, chart), shapes_of(randomness.closure(used).tolist(), randomness.derived)
    rows = []
    for row in uncertain.tolist():
        own = entry.rows.take(np.array([row]))
        columns = np.searchsorted(source.ids, randomness.underlying(own.randoms()))
        columns = np.arange(distribution.size) if distribution.support_constraints else columns
        terms, convex_terms = read_row(own, entry.row_name(row), shapes, chart.take(columns), context)
        rows.append(_without_idle_sides(Row(columns, terms, convex_terms, ball.take(columns)), context))
    context.note(Assumption(f"all the random numbers belong to one Wasserstein ball, `{source.name}`"))
    context.note(Assumption("each row's larger side is convex in the random numbers, and its smaller side concave"))
    variables = entry.rows.variables()
    return WassersteinEvent(entry, tuple(rows), variables[context.model.variables.recourse[variables]], distribution)


def _standardised(distribution: Wasserstein, chart: Chart) -> Wasserstein:
    def standard_wall(wall: SupportConstraint) -> SupportConstraint:
        size = np.linalg.norm(wall.factor) ** 2 * chart.unit**2 + np.linalg.norm(wall.slope) * chart.unit
        return SupportConstraint(
            wall.factor * chart.unit / np.sqrt(size), wall.slope * chart.unit / size, wall.constant / size
        )

    table, low, high = (
        (own - chart.centre) / chart.unit for own in (distribution.table, distribution.low, distribution.high)
    )
    return Wasserstein(
        table,
        distribution.radius / chart.unit,
        distribution.norm,
        low,
        high,
        tuple(map(standard_wall, distribution.support_constraints)),
    )


def _without_idle_sides(row: Row, context: Context) -> Row:
    """The way to failure never runs against the sign of a loading."""
    if row.convex_terms or row.ball.support_constraints:
        return row
    least, most = row.loadings.bounds(context.lower, context.upper)
    low, high = np.where(least >= 0, -np.inf, row.ball.low), np.where(most <= 0, np.inf, row.ball.high)
    return replace(row, ball=replace(row.ball, low=low, high=high))

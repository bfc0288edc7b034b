"""`cvar` on a ball, and the choice of a scale for each row of a joint event. Every positive choice is safe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Arguments, Context, Refinement, Reformulation, alike, cautious
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.sampled.copies import write_sure_rows
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.wasserstein.covers import Knapsack, all_binary
from ccdsl.reformulations.wasserstein.event import Row, WassersteinEvent, for_each_event
from ccdsl.reformulations.wasserstein.worst_case_cvar import write_tail

_FIRST_REACH, _SHRINK, _LEAST_REACH = 1.0, 0.65, 2e-3  # the share by which one round may change a scale
_QUICK_SHRINK, _QUICK_LEAST_REACH = 0.4, 0.1  # where a round is costly
_CHEAP_TERMS = 30_000
_FREE_SCALE_TERMS = 1500  # up to which theorem 7 is worth its branch and bound
_WIDEST_RATIO = 30.0  # between two rows' scales in theorem 7, relative to the first choice
_EXPLICIT_TERMS = 5000  # over which covers beat a row for each observation


def lower_cvar(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    events = for_each_event(constraint, context, lambda event: None)
    return [cvar_reformulation(constraint, context, events)]


def cvar_reformulation(
    constraint: ChanceConstraint, context: Context, events: Sequence[WassersteinEvent]
) -> Reformulation:
    reference = reference_point(context)
    return _Plan(constraint, context, tuple(events), tuple(_first_scales(event, reference) for event in events)).fixed()


def _first_scales(event: WassersteinEvent, point: Floats) -> Floats:
    """Those that make a row's slack a distance."""
    sizes = np.array(
        [row.norm_at(point) + np.abs(row.terms(point)[len(row.columns) + 1 :]).sum() for row in event.rows]
    )
    return 1 / np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _terms(event: WassersteinEvent) -> int:
    return event.count * sum(len(row.terms) for row in event.rows)


@dataclass(frozen=True, eq=False)
class _Plan:
    constraint: ChanceConstraint
    context: Context
    events: tuple[WassersteinEvent, ...]
    scales: tuple[Floats, ...]
    reach: float = _FIRST_REACH

    def _knapsack(self, event: WassersteinEvent) -> Knapsack | None:
        return Knapsack.of(event, self.context) if _terms(event) > _EXPLICIT_TERMS else None

    def _has_free_scales(self, event: WassersteinEvent) -> bool:
        joint = len(event.rows) > 1 and event.risk > 0 and event.is_plain
        return joint and _terms(event) <= _FREE_SCALE_TERMS and all_binary(event, self.context)

    def _alternates(self, event: WassersteinEvent) -> bool:
        joint = len(event.rows) > 1 and event.risk > 0 and not len(event.recourse)
        return joint and not self._has_free_scales(event) and self._knapsack(event) is None

    @property
    def _is_cheap(self) -> bool:
        return sum(map(_terms, self.events)) <= _CHEAP_TERMS and not self.context.model.variables.integer.any()

    def _reformulation(self, near: Floats | None) -> Reformulation:
        def write(builder: Builder) -> None:
            moving = [near is not None and self._alternates(event) for event in self.events]
            changes = [
                builder.variables(len(event.rows) * moves, 1 / (1 + self.reach) - 1, self.reach)
                for event, moves in zip(self.events, moving, strict=True)
            ]
            write_sure_rows(builder, self.constraint, self.context)
            for event, scales, change in zip(self.events, self.scales, changes, strict=True):
                rows = [row.with_terms(row.terms * scale) for row, scale in zip(event.rows, scales, strict=True)]
                if near is not None and len(change):
                    write_tail(builder, event, _linearised(builder, rows, change, near), self.context)
                elif self._has_free_scales(event):
                    write_tail(builder, event, [_freely_scaled(builder, row) for row in rows], self.context)
                elif (knapsack := self._knapsack(event)) is not None:
                    knapsack.write_tail(builder, scales)
                else:
                    write_tail(builder, event, rows, self.context)

        summary = "the mean of the worst row over its tail must be at most zero for every law in the ball"
        guarantees = alike("safe" if near is None else "none", self.constraint)
        return Reformulation(
            self.constraint, "cvar", guarantees, self.context.width, write, summary, derive=self._derivation
        )

    def _derivation(self, entry: int) -> Derivation:
        reason = (
            "The mean of the worst row over its worst outcomes is at least its quantile. Over the ball that mean is "
            "bounded by a price on distance: v_i is the most that any scaled row can reach by moving observation i, "
            "less the price of the move. The price, t and the scales are free to be chosen."
        )
        formula = "radius * price + (1 / N) * sum_i max(v_i - t, 0) + risk * t <= 0"
        own = replace(
            self, constraint=self.events[entry].entry, events=(self.events[entry],), scales=(self.scales[entry],)
        )
        return Derivation(reason, formula, self.events[entry].facts, own._reformulation(None).write)

    def fixed(self) -> Reformulation:
        least = _LEAST_REACH if self._is_cheap else _QUICK_LEAST_REACH
        refinement = None
        if self.reach >= least and any(map(self._alternates, self.events)):
            refinement = Refinement(self._proposing, generous=self._generous if self._is_cheap else None)
        return replace(self._reformulation(None), refinement=refinement, turned=self._turned)

    def _proposing(self, point: Floats) -> Reformulation:
        """The scales move together with the variables, to first order; the next round holds them still."""

        def settled(solution: Floats) -> Reformulation:
            scales, first = [], self.context.width
            for event, own in zip(self.events, self.scales, strict=True):
                moved = len(own) * self._alternates(event)
                scales.append(own * (1 + solution[first : first + moved]) if moved else own)
                first += moved
            reach = self.reach * (_SHRINK if self._is_cheap else _QUICK_SHRINK)
            return replace(self, scales=tuple(scales), reach=reach).fixed()

        return replace(self._reformulation(point), refinement=Refinement(settled, finish=settled))

    def _at_risks(self, risks: Floats) -> _Plan:
        events = (
            replace(event, entry=replace(event.entry, risk=risks[place : place + 1]))
            for place, event in enumerate(self.events)
        )
        return replace(self, events=tuple(events))

    def _generous(self) -> Reformulation:
        looser = self._at_risks(cautious(self.constraint.risk, np.full(len(self.constraint), 0.7)))._reformulation(None)
        return replace(looser, guarantees=alike("none", self.constraint), refinement=Refinement(self._proposing))

    def _turned(self, caution: Floats) -> Reformulation:
        risks = cautious(np.array([event.risk for event in self.events]), caution)
        plan = self._at_risks(risks)
        return replace(plan._reformulation(None), guarantees=alike("none", self.constraint), turned=plan._turned)


def _linearised(builder: Builder, rows: list[Row], change: Linear, near: Floats) -> list[Row]:
    builder.equal_to_zero(change.total())  # a common factor changes nothing
    return [
        row.with_terms(row.terms + change[np.full(len(row.terms), place)] * row.terms(near))
        for place, row in enumerate(rows)
    ]


def _freely_scaled(builder: Builder, row: Row) -> Row:
    """Theorem 7: the product of a bounded scale and a binary variable is linear, by McCormick's rows."""
    used, least = np.unique(row.terms.matrix.indices), 1 / _WIDEST_RATIO
    scale, products = builder.variables(1, least, 1.0), builder.variables(len(used), 0.0, 1.0)
    chosen, each = Linear.variables(used), scale[np.zeros(len(used), int)]
    rest = each - products
    builder.at_most_zero(
        Linear.stack([products - chosen, chosen * least - products, rest - (1 - chosen), (1 - chosen) * least - rest])
    )
    constants = scale[np.zeros(len(row.terms), int)] * row.terms.offset
    return row.with_terms(products.combined(row.terms.matrix[:, used]) + constants)

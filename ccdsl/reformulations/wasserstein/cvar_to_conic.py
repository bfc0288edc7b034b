"""The CVaR approximation on a Wasserstein ambiguity set, with a scale for each inequality of a joint event.

Source: the least P(g_i(x, xi) <= 0 for all i) over the ambiguity set is at least 1 - risk.
Target: the worst-case CVaR of max_i s_i * g_i is at most zero; see `worst_case_cvar`. For a small event on binary
    variables the scales s_i are variables, and their products are linearised by McCormick's inequalities.
Assumptions: those of `event`.
Guarantee: safe, for every positive choice of scales.
Reference: Gu and Wang, theorems 4 and 7.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.sampled.copies import write_deterministic_part
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.wasserstein.covers import Knapsack, all_binary
from ccdsl.reformulations.wasserstein.event import WassersteinEvent, WassersteinInequality, for_each_event
from ccdsl.reformulations.wasserstein.worst_case_cvar import write_cvar

_FREE_SCALE_TERMS = 1500  # up to which theorem 7 is worth its branch and bound
_WIDEST_RATIO = 30.0  # between two scales in theorem 7, relative to the first choice
_EXPLICIT_TERMS = 5000  # over which cover cuts beat a constraint for each observation


def term_count(event: WassersteinEvent) -> int:
    return event.count * sum(len(inequality.terms) for inequality in event.inequalities)


def _distance_scales(event: WassersteinEvent, point: Floats) -> Floats:
    """The scales that make each inequality's slack a distance, at a point."""
    sizes = np.array(
        [row.norm_at(point) + np.abs(row.terms(point)[len(row.columns) + 1 :]).sum() for row in event.inequalities]
    )
    return 1 / np.where(sizes > 0, sizes, sizes.max() or 1.0)


@dataclass(frozen=True, eq=False)
class ScaledCvar:
    """A constraint's events, one for each entry, with the scales of their inequalities."""

    constraint: ChanceConstraint
    context: Context
    events: tuple[WassersteinEvent, ...]
    scales: tuple[Floats, ...]

    @staticmethod
    def of(constraint: ChanceConstraint, context: Context) -> ScaledCvar:
        events, point = for_each_event(constraint, context, lambda event: None), reference_point(context)
        return ScaledCvar(constraint, context, tuple(events), tuple(_distance_scales(event, point) for event in events))

    def at_risks(self, risks: Floats) -> ScaledCvar:
        entries = (replace(event.entry, risk=risks[[place]]) for place, event in enumerate(self.events))
        return replace(self, events=tuple(replace(event, entry=next(entries)) for event in self.events))

    def _knapsack(self, event: WassersteinEvent) -> Knapsack | None:
        return Knapsack.of(event, self.context) if term_count(event) > _EXPLICIT_TERMS else None

    def _has_free_scales(self, event: WassersteinEvent) -> bool:
        is_joint = len(event.inequalities) > 1 and event.risk > 0 and event.is_plain
        return is_joint and term_count(event) <= _FREE_SCALE_TERMS and all_binary(event, self.context)

    def gains_from_rescaling(self, event: WassersteinEvent) -> bool:
        is_joint = len(event.inequalities) > 1 and event.risk > 0 and not len(event.recourse)
        return is_joint and not self._has_free_scales(event) and self._knapsack(event) is None

    def inequalities(self, place: int) -> list[WassersteinInequality]:
        """Those of one event, scaled."""
        pairs = zip(self.events[place].inequalities, self.scales[place], strict=True)
        return [inequality.with_terms(inequality.terms * scale) for inequality, scale in pairs]

    def write_event(self, builder: Builder, place: int) -> None:
        event, inequalities = self.events[place], self.inequalities(place)
        if self._has_free_scales(event):
            write_cvar(builder, event, _freely_scaled(builder, inequalities), self.context)
        elif (knapsack := self._knapsack(event)) is not None:
            knapsack.write_cvar(builder, self.scales[place])
        else:
            write_cvar(builder, event, inequalities, self.context)

    def _write(self, builder: Builder) -> None:
        write_deterministic_part(builder, self.constraint, self.context)
        for place in range(len(self.events)):
            self.write_event(builder, place)

    def _derive(self, entry: int) -> Derivation:
        reason = (
            "The conditional value at risk (CVaR) of the largest violation is at least its quantile. Over the "
            "ambiguity set it is bounded through a price on distance: v_i is the most that any scaled inequality can "
            "reach by moving observation i, less the price of the move. The price, t and the scales are free."
        )
        formula = "radius * price + (1 / N) * sum_i max(v_i - t, 0) + risk * t <= 0"
        event = self.events[entry]
        alone = ScaledCvar(event.entry, self.context, (event,), (self.scales[entry],))
        return Derivation(reason, formula, event.facts, alone._write)

    def reformulation(self) -> Reformulation:
        is_safe = all(event.risk <= risk for event, risk in zip(self.events, self.constraint.risk, strict=True))
        guarantee = Guarantee.of("safe" if is_safe else "none", self.constraint)
        summary = "the CVaR of the largest violation must be at most zero for every distribution in the ambiguity set"
        return Reformulation(self.constraint, self.context, "cvar", guarantee, summary, self._write, self._derive)


def _freely_scaled(builder: Builder, inequalities: Sequence[WassersteinInequality]) -> list[WassersteinInequality]:
    """Theorem 7: the product of a bounded scale and a binary variable is linear, by McCormick's inequalities."""
    scaled, least = [], 1 / _WIDEST_RATIO
    for inequality in inequalities:
        terms = inequality.terms
        used = np.unique(terms.matrix.indices)
        scale, products = builder.variables(1, least, 1.0), builder.variables(len(used), 0.0, 1.0)
        chosen, rest = Linear.variables(used), scale[np.zeros(len(used), int)] - products
        envelope = [products - chosen, chosen * least - products, rest - (1 - chosen), (1 - chosen) * least - rest]
        builder.at_most_zero(Linear.stack(envelope))
        constants = scale[np.zeros(len(terms), int)] * terms.offset
        scaled.append(inequality.with_terms(products.combined(terms.matrix[:, used]) + constants))
    return scaled

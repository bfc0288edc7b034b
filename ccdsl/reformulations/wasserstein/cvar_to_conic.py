"""Bounds a distributionally robust chance constraint by its worst-case conditional value-at-risk (CVaR).

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk for every distribution within a Wasserstein radius of N observations.
Target: radius * lambda + (1 / N) * sum_k e_k <= risk * t, with lambda, t, e >= 0, and for every i and observation k
    sup over xi in the support of (s_i * g_i(x, xi) - lambda * ||xi - xi_k||) + t <= e_k. `conjugate` makes that conic.
    For a small event on binary variables the scales s_i are variables, linearised by McCormick's inequalities.
Assumptions: those of `event`: each g_i is affine in x and concave in xi.
Guarantee: safe for all positive scales, since the CVaR of max_i s_i * g_i is at least its quantile.
Reference: Gu and Wang, theorems 4 and 7. Their theorem 5 gives each inequality its own e_k, which is unsafe.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.sampled.copies import write_deterministic_part
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.wasserstein.conjugate import worst_values
from ccdsl.reformulations.wasserstein.covers import Knapsack, all_binary
from ccdsl.reformulations.wasserstein.event import WassersteinEvent, WassersteinInequality, for_each_event

_FREE_SCALE_TERMS = 1500  # up to which theorem 7 is worth its branch and bound
_WIDEST_RATIO = 30.0  # between two scales in theorem 7, relative to the first choice
_EXPLICIT_TERMS = 5000  # over which cover cuts beat a constraint for each observation


def write_cvar(
    builder: Builder, event: WassersteinEvent, inequalities: Sequence[WassersteinInequality], context: Context
) -> None:
    """`inequalities` are the event's, each times a positive scale. At risk zero they must hold on the whole support."""
    count, most = event.count, np.inf if event.risk else 0.0
    threshold, multiplier, excess = (builder.variables(length, 0.0, most) for length in (1, 1, count))
    recourse_ids = _recourse_copies(builder, event, context) if len(event.recourse) else None
    for inequality in inequalities:
        copies = None if recourse_ids is None else _renamed(inequality.terms, event.recourse, recourse_ids)
        worst = worst_values(builder, inequality, multiplier, copies)
        builder.at_most_zero(worst + threshold[np.zeros(count, int)] - excess)
    if event.risk:
        builder.at_most_zero((multiplier * event.radius + excess.total() * (1 / count)) * (1 / event.risk) - threshold)


def _recourse_copies(builder: Builder, event: WassersteinEvent, context: Context) -> Ints:
    """Copy the recourse variables for each observation. A copy must serve wherever its observation is moved."""
    entry, variables = event.entry, context.model.variables
    originals = np.tile(event.recourse, event.count)
    lower, upper, integer = variables.lower[originals], variables.upper[originals], variables.integer[originals]
    recourse_ids = builder.variable_ids(len(originals), lower, upper, integer).reshape(event.count, -1)
    deterministic = np.flatnonzero(entry.rows_with_recourse(variables) & ~entry.rows_with_randomness())
    copies = _renamed(entry.rows.take(deterministic).certain_part(), event.recourse, recourse_ids)
    equality = entry.equality[deterministic]
    builder.at_most_zero(copies[np.tile(~equality, event.count)])
    builder.equal_to_zero(copies[np.tile(equality, event.count)])
    return recourse_ids


def _renamed(functions: Linear, recourse: Ints, recourse_ids: Ints) -> Linear:
    """The linear functions once for each observation, over its copy of the recourse variables."""
    terms, count = functions.matrix.tocoo(), len(recourse_ids)
    is_recourse, variable = np.isin(terms.col, recourse), np.tile(terms.col.astype(int), (count, 1))
    variable[:, is_recourse] = recourse_ids[:, np.searchsorted(recourse, terms.col[is_recourse])]
    row = (np.arange(count)[:, None] * len(functions) + terms.row).ravel()
    copies = Linear.from_terms(count * len(functions), row, variable.ravel(), np.tile(terms.data, count))
    return copies + np.tile(functions.offset, count)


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

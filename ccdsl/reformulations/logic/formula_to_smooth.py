"""Holds an event with `or` or `count` to its exact probability, where it is made of independent parts.

Source: P(f(g_1(x, xi) <= 0, ..., g_n(x, xi) <= 0)) >= 1 - risk, for a formula f of `and`, `or` and "at least k".
Target: the smooth constraint Phi^-1(F(x)) <= Phi^-1(risk), where the failure probability F sums, over the ways in which
    f is false, products of the probabilities of intervals.
Assumptions: each inequality is linear in one continuous random variable, or in a sum of normal or t ones. Inequalities
    that are dependent bound the same such scalar. One without variables may be discrete.
Guarantee: exact at a point where the constraint holds. It is not convex, so the solve starts from several branches.
Reference: the structure function of a coherent system; Barlow and Proschan (1975).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.model.formulas import all_of, conjuncts, substituted
from ccdsl.model.logic import LogicalEvent
from ccdsl.program import Builder, SmoothConstraint
from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.logic.independent_parts import IndependentParts
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.sampled.scenario_sets import one_entry

_HEADROOM = 1e-6  # as a normal score, for the local solver's tolerance
_REASON = (
    "Each inequality says that one scalar S stays on one side of a threshold, and different scalars are independent. "
    "The thresholds cut the range of each scalar into intervals. So the probability F of failure is a sum, over the "
    "combinations of intervals in which the event is false, of the products of their probabilities."
)


@dataclass(frozen=True, eq=False)
class ExactEvent:
    """One entry."""

    parts: IndependentParts
    deterministic: Linear
    risk: float

    @staticmethod
    def of(entry: ChanceConstraint, context: Context) -> ExactEvent:
        logic = LogicalEvent.of(entry)
        inequalities = AffineInequalities.of(logic.comparisons, context)
        if not len(logic.comparisons.rows.variables()):
            raise NotApplicable("no variable changes the probability")
        certain = set(np.flatnonzero(inequalities.term_counts == 0).tolist())
        if not certain <= set(required := conjuncts(logic.formulas[0])):
            raise NotApplicable("a comparison in a disjunction has no random variable, so the probability jumps")
        place = (np.cumsum(inequalities.term_counts > 0) - 1).tolist()
        formula = substituted(all_of(part for part in required if part not in certain), place.__getitem__)
        is_random = inequalities.term_counts > 0
        parts = IndependentParts(inequalities.where(is_random), logic.comparisons.strict[is_random], formula)
        return ExactEvent(parts, inequalities.certain[~is_random], float(entry.risk[0]))

    @property
    def is_smooth(self) -> bool:
        return not self.parts.is_stepped.any()

    def excess(self, values: Floats) -> tuple[float, Floats]:
        failure, gradient = self.parts.at(values)
        score = float(special.ndtri(np.clip(failure, 1e-300, 1 - 1e-16)))
        density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        with np.errstate(over="ignore"):
            slopes = np.clip(gradient / density, -1e100, 1e100)
        return score - float(special.ndtri(self.risk)) + _HEADROOM, slopes


@lru_cache(maxsize=1)
def _known_events(context: Context) -> dict[tuple[str, int, float], ExactEvent | None]:
    return {}


def exact_events(constraint: ChanceConstraint, context: Context) -> list[ExactEvent | None]:
    """For each entry; None where it has no exact form. They are kept, as the method and its bound both ask."""
    known = _known_events(context)
    keys = [
        (constraint.name, *pair) for pair in zip(constraint.entries.tolist(), constraint.risk.tolist(), strict=True)
    ]
    for place, key in enumerate(keys):
        if key not in known:
            try:
                known[key] = ExactEvent.of(one_entry(constraint, place), context)
            except NotApplicable:
                known[key] = None
    return [known[key] for key in keys]


def smooth_reformulation(constraint: ChanceConstraint, context: Context) -> Reformulation:
    """Of entries that have a smooth `ExactEvent`."""
    events = list(filter(None, exact_events(constraint, context)))

    def write(builder: Builder) -> None:
        for event in events:
            builder.at_most_zero(event.deterministic)
            builder.smoothly(
                SmoothConstraint(event.parts.used, event.excess, reference_point(context)[event.parts.used])
            )

    def holds(point: Floats) -> Bools:
        return np.array([event.parts.at(point[event.parts.used])[0] <= event.risk for event in events])

    def derive(entry: int) -> Derivation:
        count = Fact("n", len(events[entry].parts.inequalities), "the number of random inequalities")
        return Derivation(_REASON, "F(x) = sum_k prod_g P(l_gk < S_g <= u_gk) <= risk", (count,))

    summary = "the event's probability is worked out from those of its independent parts"
    guarantee = Guarantee.of("exact", constraint, is_local=True, condition=holds)
    return Reformulation(constraint, context, "exact", guarantee, summary, write, derive)

"""The trade between a row's safety factor and its risk, for any law, as a staircase that is never above the truth."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.reformulations.risks import RiskScale

MOST_STEPS = 8192
_FEW_STEPS = 200  # up to so many, as for a law with atoms, each step is treated by itself


def descending_risks(most: Floats | float, count: int = MOST_STEPS) -> Floats:
    """Down the first axis, from the most to a millionth of it, in steps that shrink with the risk."""
    scale = RiskScale(np.asarray(most))
    risks = scale.risks(np.multiply.outer(np.linspace(1, 0.01, count) ** 3, scale.loads(np.asarray(most))))
    risks[0] = most
    return risks


@dataclass(frozen=True, eq=False)
class Tail:
    """For some step i, a row that is allowed has `room >= factors[i] * spread` and a load of `loads[i]` or more.

    The load is the row's risk, or its `-ln(1 - risk)`, as a part of the most that it may take. A first factor of minus
    infinity says that it may fail outright.
    """

    factors: Floats  # ascending
    loads: Floats  # descending, to 0

    @staticmethod
    def of(quantiles: Floats, loads: Floats) -> Tail:
        """From the quantiles at descending loads. Short of the next quantile, the load is over the next one."""
        quantiles = np.minimum.accumulate(quantiles[::-1])[::-1]
        last = np.append(quantiles[1:] > quantiles[:-1], True)
        return Tail(quantiles[last], np.append(loads[1:], 0.0)[last])

    @property
    def may_fail(self) -> bool:
        return bool(self.factors[0] == -np.inf)

    @property
    def is_lumpy(self) -> bool:
        return len(self.factors) <= _FEW_STEPS

    def step_at(self, factor: float) -> int:
        return max(int(np.searchsorted(self.factors, factor, side="right")) - 1, 0)

    def steps_with(self, loads: Floats) -> Ints:
        """The steps at which to draw tangents for these loads. Each has another after it."""
        last = len(self.loads) - 1
        if self.is_lumpy:
            return np.arange(last)
        return np.unique(np.minimum(np.searchsorted(-self.loads, -loads), last - 1))

    def at_least(self, factor: float) -> Tail:
        first = self.step_at(factor)
        return Tail(np.maximum(self.factors[first:], factor), self.loads[first:])

    def part(self, first: int, last: int) -> Tail:
        return Tail(self.factors[first : last + 1], self.loads[first : last + 1])

    def prices(self, steps: Ints, following: Ints) -> Floats:
        """What a unit of load buys of the factor between two steps."""
        return (self.factors[following] - self.factors[steps]) / np.maximum(
            self.loads[steps] - self.loads[following], 1e-12
        )

    def least(self, spread: float, prices: Floats) -> Floats:
        """For each price: the least that `room + price * load` can be at this spread."""
        return (self.factors * spread + prices[:, None] * self.loads).min(axis=1)

    def convex_parts(self, loads: Floats) -> list[Tail]:
        """Stretches that cover the steps, each convex as far as tangents at these loads can tell."""
        count = len(self.loads)
        if self.is_lumpy:
            return [self.part(step, step) for step in range(count)]
        if self.may_fail:
            return [self.part(0, 0), *self.part(1, count - 1).convex_parts(loads)]
        marks = np.unique([0, *self.steps_with(loads), count - 1])
        prices = self.prices(marks[:-1], marks[1:])
        convex_terms = marks[1:-1][prices[:-1] > prices[1:] * (1 + 1e-4)]
        return [self.part(first, last) for first, last in pairwise([0, *convex_terms.tolist(), count - 1])]

"""The safety factor of a piece as a function of its risk, bounded from below by a step function."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.reformulations.risks import RiskScale

MOST_STEPS = 8192  # so that the steps lose much less than the gap of a proof
_FEW_STEPS = 200  # up to so many, as for a discrete distribution, each step is treated by itself


def descending_risks(most: Floats | float, count: int = MOST_STEPS) -> Floats:
    """Along the first axis, from `most` down to a millionth of it, in steps that shrink with the risk."""
    risk_scale = RiskScale(np.asarray(most))
    risks = risk_scale.risks(np.multiply.outer(np.linspace(1, 0.01, count) ** 3, risk_scale.scaled(np.asarray(most))))
    risks[0] = most
    return risks


@dataclass(frozen=True, eq=False)
class RiskCurve:
    """For some step i, a feasible piece has `slack >= factors[i] * scale` and a usage of at least `usages[i]`.

    The usage is the piece's risk, or its `-ln(1 - risk)`, as a fraction of the most that it may take. A first factor of
    minus infinity means that the piece may be violated almost surely.
    """

    factors: Floats  # ascending
    usages: Floats  # descending, to 0

    @staticmethod
    def of(quantiles: Floats, usages: Floats) -> RiskCurve:
        """From the quantiles at descending usages. Below the next quantile, the usage exceeds the next one."""
        quantiles = np.minimum.accumulate(quantiles[::-1])[::-1]
        last = np.append(quantiles[1:] > quantiles[:-1], True)
        return RiskCurve(quantiles[last], np.append(usages[1:], 0.0)[last])

    @property
    def may_always_fail(self) -> bool:
        return bool(self.factors[0] == -np.inf)

    @property
    def is_discrete(self) -> bool:
        return len(self.factors) <= _FEW_STEPS

    def step_at(self, factor: float) -> int:
        return max(int(np.searchsorted(self.factors, factor, side="right")) - 1, 0)

    def steps_with(self, usages: Floats) -> Ints:
        """The steps at which to draw tangents for these usages. Each has a step after it."""
        last = len(self.usages) - 1
        if self.is_discrete:
            return np.arange(last)
        return np.unique(np.minimum(np.searchsorted(-self.usages, -usages), last - 1))

    def at_least(self, factor: float) -> RiskCurve:
        first = self.step_at(factor)
        return RiskCurve(np.maximum(self.factors[first:], factor), self.usages[first:])

    def part(self, first: int, last: int) -> RiskCurve:
        return RiskCurve(self.factors[first : last + 1], self.usages[first : last + 1])

    def multipliers(self, steps: Ints, following: Ints) -> Floats:
        """The fall in the factor per unit of usage between two steps."""
        saved = np.maximum(self.usages[steps] - self.usages[following], 1e-12)
        return (self.factors[following] - self.factors[steps]) / saved

    def least(self, scale: float, multipliers: Floats) -> Floats:
        """For each multiplier: the minimum of `slack + multiplier * usage` at this scale."""
        return (self.factors * scale + multipliers[:, None] * self.usages).min(axis=1)

    def convex_parts(self, usages: Floats) -> list[RiskCurve]:
        """Consecutive parts that cover the curve, each convex as far as tangents at these usages can tell."""
        count = len(self.usages)
        if self.is_discrete:
            return [self.part(step, step) for step in range(count)]
        if self.may_always_fail:
            return [self.part(0, 0), *self.part(1, count - 1).convex_parts(usages)]
        knots = np.unique([0, *self.steps_with(usages), count - 1])
        multipliers = self.multipliers(knots[:-1], knots[1:])
        kinks = knots[1:-1][multipliers[:-1] > multipliers[1:] * (1 + 1e-4)]
        return [self.part(first, last) for first, last in pairwise([0, *kinks.tolist(), count - 1])]

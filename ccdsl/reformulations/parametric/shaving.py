"""Bounds on the one variable that a limited sum depends on, where the probability need not be monotone in it.

An interval of the variable is ruled out if the level is missed even with each quantity at its best over the interval.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Linear
from ccdsl.model.expressions import ABSENT, Affine, map_leaves, variables_in, walk
from ccdsl.model.parametric.ranges import Box
from ccdsl.program import Builder
from ccdsl.program.network import NetworkBuilder
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.parametric.sums import LimitedSum

_INTERVALS, _ROUNDS = 1200, 20
_NEAREST, _FARTHEST = 1e-30, 1e30  # from an end of the range
_LARGEST = 1e100  # stands for an infinite quantity
_SETTLED = 1e-7  # relative
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class ShavedRange:
    """Every point that reaches the level has the variable within these ends."""

    variable: int
    ends: Floats
    binaries = 0

    @staticmethod
    def of(limited: LimitedSum, box: Box, risk: float) -> ShavedRange:
        roots, harms = (
            [one.expression for one in limited.quantities],
            np.array([one.harm for one in limited.quantities]),
        )
        if len(ids := variables_in(roots)) != 1 or not harms.all() or len(limited.summands) > 1:
            raise NotApplicable("it is not one random variable that is monotone in functions of one variable")
        roots = map_leaves(
            roots, lambda leaf: Affine(leaf.random, np.where(leaf.variable == ABSENT, ABSENT, 0), leaf.coefficient)
        )
        builder = NetworkBuilder(1)
        place = builder.expressions(walk(roots))
        network, nodes = builder.build(), [place[root] for root in roots]

        def misses(edges: Floats) -> Bools:
            ranges = network.over(np.sort([edges[:-1], edges[1:]], axis=0)[:, None])
            network.forward(ranges, _ROUNDING)
            best = np.where(harms[:, None] > 0, ranges[0, nodes], ranges[1, nodes])
            return limited.failure(np.clip(best.T, -_LARGEST, _LARGEST)) > risk * (1 + 1e-9)

        ends = box.variables[:2, ids[0]].copy()
        for side, inwards in enumerate((1.0, -1.0)):
            for _ in range(_ROUNDS):
                end, span = ends[side], min(ends[1] - ends[0], _FARTHEST)
                if not np.isfinite(end) or span <= (nearest := max(_SETTLED * abs(end), _NEAREST)):
                    break
                edges = end + inwards * np.append(0.0, np.geomspace(nearest, span, _INTERVALS))
                ends[side] = edges[np.append(misses(edges)[:-1], False).argmin()]
                if ends[side] == end:
                    break
        return ShavedRange(int(ids[0]), ends)

    def write(self, builder: Builder) -> None:
        excess = (Linear.variables(np.full(2, self.variable)) - np.nan_to_num(self.ends)) * np.array([-1.0, 1.0])
        builder.at_most_zero(excess[np.isfinite(self.ends)])

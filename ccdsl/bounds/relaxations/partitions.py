"""A hull for each stretch of a piece's range of spreads, with binaries that choose the stretch.

To branch on one of them is to split the range, and both halves have their own hull at once.
"""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.bounds.relaxations.hull import Hull, Written
from ccdsl.model import Linear
from ccdsl.program import Builder

_LEAST_SPREAD = 0.02  # of the greatest; what lies under it is one stretch
_PRICED_LOADS = np.array([1.0, 0.01])
_MOST_PRICES = 60


def divisible_pieces(hull: Hull, step: float) -> Ints:
    """`step` is the logarithm of the ratio between the ends of a stretch."""
    wide = np.isfinite(hull.most_spread) & (hull.most_spread > np.exp(step) * hull.least_spread)
    return np.array([piece for piece in hull.counted.tolist() if wide[piece] and not hull.tail(piece).may_fail], int)


def write_partitions(builder: Builder, hull: Hull, written: Written, step: float) -> None:
    for piece in divisible_pieces(hull, step).tolist():
        place, entry, tail = np.searchsorted(hull.counted, [piece]), hull.budget.entry[[piece]], hull.tail(piece)
        least, most = hull.least_spread[piece], hull.most_spread[piece]
        marks = _geometric(max(least, _LEAST_SPREAD * most), most, step)
        prices = hull.prices(piece)
        if len(steps := tail.steps_with(_PRICED_LOADS)):
            ends = np.minimum(tail.prices(steps, steps + 1), 1e5)
            across = _geometric(ends.min() * marks[0], ends.max() * most, step)
            prices = np.append(prices, across[:: 1 + len(across) // _MOST_PRICES])
        marks = np.unique([least, *marks])

        # The volume is shared among the marks, and only two neighbours may have any of it.
        count = len(marks)
        shares = builder.variables(count, 0.0, hull.most_volume[entry[0]])
        builder.equal_to_zero(shares.total() - written.volumes[entry])
        builder.equal_to_zero((shares * marks).total() - written.spreads[place])
        under, over = builder.binaries(count - 2), builder.binaries(count - 2)
        builder.equal_to_zero(Linear.variables(under) + Linear.variables(over) - 1.0)
        for chosen, sums in ((under, np.tri(count - 2, count)), (over, 1 - np.tri(count - 2, count, 1))):
            if np.isfinite(limit := hull.most_volume[entry[0]]):
                builder.at_most_zero(shares.combined(sums) - Linear.variables(chosen) * limit)
            else:
                builder.at_most_zero_unless(shares.combined(sums), chosen)
        builder.at_most_zero(Linear.variables(under[:-1]) - Linear.variables(under[1:]))

        own = np.repeat(place, len(prices))
        needed = shares.combined(np.array([tail.least(mark, prices) for mark in marks.tolist()]).T)
        builder.at_most_zero((needed - written.rooms[own] - written.loads[own] * prices) * (1 / np.sqrt(1 + prices)))


def _geometric(first: float, last: float, step: float) -> Floats:
    return np.geomspace(first, last, int(np.ceil(np.log(last / first) / step)) + 1)

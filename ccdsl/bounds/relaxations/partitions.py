"""A piecewise relaxation: a hull for each interval of a piece's range of scales, with binaries that select one.

Branching on such a binary splits the range, and each half has its own hull at once.
"""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.bounds.relaxations.hull import Hull, HullVariables
from ccdsl.model import Linear
from ccdsl.program import Builder

_LEAST_SCALE = 0.02  # times the greatest; everything below is one interval
_USAGE_RANGE = np.array([1.0, 0.01])  # the multipliers cover the slopes of the risk curve between these usages
_MOST_MULTIPLIERS = 60  # each is a dense constraint


def divisible_pieces(hull: Hull, step: float) -> Ints:
    """The pieces whose range has several intervals. `step` is the log-ratio between the ends of an interval."""
    wide = np.isfinite(hull.most_scale) & (hull.most_scale > np.exp(step) * hull.least_scale)
    pieces = hull.active[wide[hull.active]].tolist()
    return np.array([piece for piece in pieces if not hull.curve(piece).may_always_fail], int)


def write_partitions(builder: Builder, hull: Hull, variables: HullVariables, step: float) -> None:
    for piece in divisible_pieces(hull, step).tolist():
        place, entry, curve = np.searchsorted(hull.active, [piece]), hull.budget.entry[[piece]], hull.curve(piece)
        least, most = hull.least_scale[piece], hull.most_scale[piece]
        knots = _geometric(max(least, _LEAST_SCALE * most), most, step)
        multipliers = hull.multipliers(piece)
        if len(steps := curve.steps_with(_USAGE_RANGE)):
            ends = np.minimum(curve.multipliers(steps, steps + 1), 1e5)
            across = _geometric(ends.min() * knots[0], ends.max() * most, step)
            multipliers = np.append(multipliers, across[:: 1 + len(across) // _MOST_MULTIPLIERS])
        knots = np.unique([least, *knots])

        # The volume is distributed over the knots, and only two adjacent ones may have any (an SOS2 constraint).
        count = len(knots)
        weights = builder.variables(count, 0.0, hull.most_volume[entry[0]])
        builder.equal_to_zero(weights.total() - variables.volumes[entry])
        builder.equal_to_zero((weights * knots).total() - variables.scales[place])
        under, over = builder.binaries(count - 2), builder.binaries(count - 2)
        builder.equal_to_zero(Linear.variables(under) + Linear.variables(over) - 1.0)
        for chosen, sums in ((under, np.tri(count - 2, count)), (over, 1 - np.tri(count - 2, count, 1))):
            if np.isfinite(limit := hull.most_volume[entry[0]]):
                builder.at_most_zero(weights.combined(sums) - Linear.variables(chosen) * limit)
            else:
                builder.at_most_zero_unless(weights.combined(sums), chosen)
        builder.at_most_zero(Linear.variables(under[:-1]) - Linear.variables(under[1:]))

        index = np.repeat(place, len(multipliers))
        needed = weights.combined(np.array([curve.least(knot, multipliers) for knot in knots.tolist()]).T)
        shortfalls = needed - variables.slacks[index] - variables.usages[index] * multipliers
        builder.at_most_zero(shortfalls * (1 / np.sqrt(1 + multipliers)))


def _geometric(first: float, last: float, step: float) -> Floats:
    return np.geomspace(first, last, int(np.ceil(np.log(last / first) / step)) + 1)

"""What branch and bound needs to close the gap of a hull: partitions of its ranges, and the products it relaxes."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.bounds.relaxations.hull import Hull, HullVariables
from ccdsl.bounds.relaxations.risk_curves import RiskCurve
from ccdsl.model import ABSENT, Apply, Linear, Sum
from ccdsl.program import Builder
from ccdsl.reformulations.individual.safety_factor import norm_of

_LEAST_SCALE = 0.02  # times the greatest; everything below is one interval
_USAGE_RANGE = np.array([1.0, 0.01])  # the multipliers cover the slopes of the risk curve between these usages
_MOST_MULTIPLIERS = 60  # each is a dense constraint


def divisible_pieces(hull: Hull, step: float) -> Ints:
    """The pieces whose range has several intervals. `step` is the log-ratio between the ends of an interval."""
    wide = np.isfinite(hull.most_scale) & (hull.most_scale > np.exp(step) * hull.least_scale)
    pieces = hull.active[wide[hull.active]].tolist()
    return np.array([piece for piece in pieces if not hull.curve(piece).may_always_fail], int)


def write_partitions(builder: Builder, hull: Hull, variables: HullVariables, step: float) -> None:
    """A hull for each interval of a piece's range of scales, with binaries that select one.

    Branching on such a binary splits the range, and each half has its own hull at once.
    """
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


def nonconvex_pieces(hull: Hull) -> Ints:
    """The pieces that no partition makes exact: the risk curve is not convex, or the scale is unbounded."""

    def is_nonconvex(piece: int) -> bool:
        curve = hull.curve(piece)
        if (curve.factors[0] < 0 and not hull.pieces.signed[piece]) or hull.most_scale[piece] == np.inf:
            return True
        return len(curve.convex_parts(hull.tangent_points[piece])) > 1

    return np.array(list(filter(is_nonconvex, hull.active.tolist())), int)


def write_products(builder: Builder, hull: Hull, variables: HullVariables) -> None:
    """The nonconvex constraints `slack >= factor * scale`, for spatial branch and bound."""
    for piece in nonconvex_pieces(hull).tolist():
        place, entry = np.searchsorted(hull.active, [piece]), hull.budget.entry[[piece]]
        single, curve, scale = hull.pieces.take(np.array([piece])), hull.curve(piece), variables.scales[place]
        usage = variables.usages[place]
        if not hull.has_unit_volume[entry[0]]:
            usage, weighted_usage = builder.variables(1, 0.0, 1.0), usage
            _write_product(builder, usage, variables.volumes[entry], weighted_usage)
        factor, violation = _write_risk_curve(builder, curve, hull.tangent_points[piece], usage)
        slack, components = variables.slacks[place] + violation, single.components
        if components.is_constant().all():
            builder.at_most_zero(factor * float(np.linalg.norm(components.offset)) - slack)
            continue
        _write_product(builder, factor, scale, slack)
        if curve.factors[0] < 0 and not single.signed[0]:
            # Under a negative factor an overestimated scale would help, so it must equal the norm.
            builder.nonlinear(Sum((scale.leaf(0), norm_of(components)), (1.0, -1.0)))


def _write_product(builder: Builder, left: Linear, right: Linear, limit: Linear) -> None:
    builder.nonlinear(Sum((Apply("product", (left.leaf(0), right.leaf(0))), limit.leaf(0)), (1.0, -1.0)))


def _write_risk_curve(
    builder: Builder, curve: RiskCurve, tangent_points: Floats, usage: Linear
) -> tuple[Linear, Linear]:
    """Variables for a factor that the usage allows, and for the violation. A binary selects each convex part."""
    parts = curve.convex_parts(tangent_points)
    count, violation = len(parts), Linear.constant(np.zeros(1))
    first, last = np.nan_to_num(np.array([part.factors[[0, -1]] for part in parts]).T, neginf=0.0)
    factor = builder.variables(1, first.min(), last.max())
    ids = builder.binaries(count) if count > 1 else np.array([ABSENT])
    selected = Linear.from_terms(count, np.arange(count), ids, np.ones(count))
    if count > 1:
        builder.equal_to_zero(selected.total() - 1.0)
    if curve.may_always_fail:
        violation = builder.variables(1, 0.0)
        builder.at_most_zero_unless(violation, ids[:1])
    least = selected * np.array([part.usages[-1] for part in parts])
    if curve.is_discrete:
        builder.equal_to_zero((selected * first).total() - factor)
        builder.at_most_zero(least.total() - usage)
        return factor, violation

    factors, usages = builder.variables(count), builder.variables(count, 0.0)
    builder.equal_to_zero(factors.total() - factor)
    builder.at_most_zero(Linear.stack([usages.total() - usage, least - usages]))
    builder.at_most_zero(Linear.stack([selected * first - factors, factors - selected * last]))
    for position, part in enumerate(parts):
        if len(part.usages) > 1:
            steps = part.steps_with(tangent_points)
            steps = steps[:: 1 + len(steps) // (len(tangent_points) + 1)]
            multipliers = part.multipliers(np.append(steps, 0), np.append(steps + 1, len(part.usages) - 1))
            index = np.full(len(multipliers), position)
            cuts = selected[index] * part.least(1.0, multipliers) - factors[index] - usages[index] * multipliers
            builder.at_most_zero(cuts * (1 / np.sqrt(1 + multipliers)))
    return factor, violation

"""The nonconvex rows that a hull leaves out, for branch and bound: `room >= factor * spread` as a product."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.bounds.relaxations.hull import Hull, Written
from ccdsl.bounds.relaxations.tails import Tail
from ccdsl.model import ABSENT, Apply, Linear, Power, Sum
from ccdsl.program import Builder


def bent_pieces(hull: Hull) -> Ints:
    """Those that no partition of their range makes true: the tail is not convex, or the range has no end."""

    def is_bent(piece: int) -> bool:
        tail = hull.tail(piece)
        rewards_spread = tail.factors[0] < 0 and not hull.pieces.signed[piece]
        return rewards_spread or hull.most_spread[piece] == np.inf or len(tail.convex_parts(hull.touches[piece])) > 1

    return np.array(list(filter(is_bent, hull.counted.tolist())), int)


def write_products(builder: Builder, hull: Hull, written: Written) -> None:
    for piece in bent_pieces(hull).tolist():
        place, entry = np.searchsorted(hull.counted, [piece]), hull.budget.entry[[piece]]
        own, tail, spread = hull.pieces.take(np.array([piece])), hull.tail(piece), written.spreads[place]
        load = written.loads[place]
        if not hull.is_flat[entry[0]]:
            load, whole = builder.variables(1, 0.0, 1.0), load
            _write_product(builder, load, written.volumes[entry], whole)
        factor, excess = _write_tail(builder, tail, hull.touches[piece], load)
        room, components = written.rooms[place] + excess, own.components
        if components.is_constant().all():
            builder.at_most_zero(factor * float(np.linalg.norm(components.offset)) - room)
            continue
        _write_product(builder, factor, spread, room)
        if tail.factors[0] < 0 and not own.signed[0]:
            # Under a negative factor a spread that is too large would help.
            squares = tuple(Power(components.leaf(k), 2) for k in range(len(components)))
            norm = Power(Sum(squares, (1.0,) * len(squares)), 0.5)
            builder.nonlinear(Sum((spread.leaf(0), norm), (1.0, -1.0)))


def _write_product(builder: Builder, left: Linear, right: Linear, limit: Linear) -> None:
    builder.nonlinear(Sum((Apply("product", (left.leaf(0), right.leaf(0))), limit.leaf(0)), (1.0, -1.0)))


def _write_tail(builder: Builder, tail: Tail, touches: Floats, load: Linear) -> tuple[Linear, Linear]:
    """A factor that the load pays for, and how far the row may be broken. A binary picks each convex part."""
    parts = tail.convex_parts(touches)
    count, excess = len(parts), Linear.constant(np.zeros(1))
    first, last = np.nan_to_num(np.array([part.factors[[0, -1]] for part in parts]).T, neginf=0.0)
    factor = builder.variables(1, first.min(), last.max())
    ids = builder.binaries(count) if count > 1 else np.array([ABSENT])
    picked = Linear.from_terms(count, np.arange(count), ids, np.ones(count))
    if count > 1:
        builder.equal_to_zero(picked.total() - 1.0)
    if tail.may_fail:
        excess = builder.variables(1, 0.0)
        builder.at_most_zero_unless(excess, ids[:1])
    least = picked * np.array([part.loads[-1] for part in parts])
    if tail.is_lumpy:
        builder.equal_to_zero((picked * first).total() - factor)
        builder.at_most_zero(least.total() - load)
        return factor, excess

    factors, loads = builder.variables(count), builder.variables(count, 0.0)
    builder.equal_to_zero(factors.total() - factor)
    builder.at_most_zero(Linear.stack([loads.total() - load, least - loads]))
    builder.at_most_zero(Linear.stack([picked * first - factors, factors - picked * last]))
    for number, part in enumerate(parts):
        if len(part.loads) > 1:
            steps = part.steps_with(touches)
            steps = steps[:: 1 + len(steps) // (len(touches) + 1)]
            prices = part.prices(np.append(steps, 0), np.append(steps + 1, len(part.loads) - 1))
            own = np.full(len(prices), number)
            rows = picked[own] * part.least(1.0, prices) - factors[own] - loads[own] * prices
            builder.at_most_zero(rows * (1 / np.sqrt(1 + prices)))
    return factor, excess

"""The convex hull of `room >= factor(load) * spread` while the spread keeps to a range.

For any price, the least of `room + price * load` is concave in the spread, and so lies over its chord across the range.
These cuts are the whole hull, and their error falls with the square of the range. Everything is multiplied by the
entry's volume, a positive combination of the variables in its spreads: what must keep to a range is then
`spread / volume`, which for a blend depends on the recipe alone, and not on how much is made.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, max_by, members, sum_by
from ccdsl.bounds.relaxations.budget import Budget
from ccdsl.bounds.relaxations.pieces import Pieces
from ccdsl.bounds.relaxations.tails import Tail
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context

_FIRST_TOUCHES = np.linspace(1, 0.06, 10) ** 3
_AROUND = np.array([0.75, 1.0, 1.3])
_NEW_TOUCH = 0.02  # the relative distance from the others at which a tangent is worth adding
_CARRIES = 2e-4  # the part of its entry's risk from which a piece is counted


class Written(NamedTuple):
    """Variables per entry, and per counted piece."""

    volumes: Linear
    rooms: Linear
    spreads: Linear
    loads: Linear


@dataclass(frozen=True, eq=False)
class Hull:
    """What is known of a budget's pieces. The ranges need hold only where the objective beats some cutoff."""

    budget: Budget
    pieces: Pieces  # the budget's, scaled to order one
    volumes: Linear  # per entry
    most_volume: Floats
    least_spread: Floats  # per piece and unit of volume, as are the next two
    most_spread: Floats
    least_room: Floats
    touches: tuple[Floats, ...]  # per piece: the loads at which it has tangents; none until it is counted

    @staticmethod
    def of(budget: Budget, context: Context, sizes: Floats) -> Hull:
        """`sizes` are those of the variables, roughly."""
        pieces, entry, entries = budget.pieces, budget.entry, len(budget.risk)
        scale = sum_by(*_columns(pieces, context.width, np.append(sizes, 1.0))[::2], len(pieces))
        scale = 1 / np.where(scale > 0, scale, 1.0)
        pieces = replace(pieces, room=pieces.room * scale, components=pieces.components * scale[pieces.owner])

        piece, column, norm = _columns(pieces, context.width, np.ones(context.width + 1))
        sign = np.append(np.where(context.lower >= 0, 1.0, np.where(context.upper <= 0, -1.0, 0.0)), 1.0)
        varies = any_by(entry[piece], column < context.width, entries)
        flat = any_by(entry[piece], sign[column] == 0, entries) | ~varies
        share = norm / np.bincount(entry)[entry[piece]]
        terms = sparse.csr_array((share, (entry[piece], column)), shape=(entries, context.width + 1))
        signed = sparse.csr_array(terms * sign * ~flat[:, None])
        signed.eliminate_zeros()
        volumes = Linear(signed[:, :-1], signed[:, [-1]].toarray()[:, 0] + flat)

        low, high = pieces.components.bounds(context.lower, context.upper)
        nearest, farthest = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
        least, most = (np.sqrt(sum_by(pieces.owner, own**2, len(pieces))) for own in (nearest, farthest))
        by_triangle = max_by(piece, norm / terms[entry[piece], column], len(pieces)) if len(piece) else most
        least, most = np.where(flat[entry], least, 0.0), np.where(flat[entry], most, by_triangle)
        most_volume, unknown = volumes.bounds(context.lower, context.upper)[1], np.full(len(pieces), -np.inf)
        return Hull(budget, pieces, volumes, most_volume, least, most, unknown, (np.zeros(0),) * len(pieces))

    @property
    def counted(self) -> Ints:
        return np.flatnonzero([len(own) for own in self.touches])

    @property
    def is_flat(self) -> Bools:
        """Per entry: whether its volume is 1."""
        return self.volumes.is_constant()

    def tail(self, piece: int) -> Tail:
        room = self.least_room[piece]
        spread = self.most_spread[piece] if room >= 0 else self.least_spread[piece]
        tail = self.budget.tails[piece]
        return tail.at_least(room / spread) if spread > 0 else tail

    def loads_at(self, point: Floats) -> Floats:
        pieces = self.pieces
        room = pieces.room(point) + 1e-9 * pieces.room.magnitude(point)
        factors = room / np.maximum(pieces.spreads(point), 1e-100)
        loads = [tail.loads[tail.step_at(own)] for tail, own in zip(self.budget.tails, factors.tolist(), strict=True)]
        return np.where((self.volumes(point) > 1e-7)[self.budget.entry], loads, 0.0)

    def learnt(self, point: Floats) -> Hull:
        """With the pieces that carry risk at the point counted, and tangents there. Itself, if that is nothing new."""
        budget, loads, touches = self.budget, self.loads_at(point), list(self.touches)
        parts = loads * budget.most * self.pieces.weight / budget.risk[budget.entry]
        # Many small risks can add up to a large one.
        enough = np.minimum(_CARRIES, 20 * _CARRIES / np.bincount(budget.entry))[budget.entry]
        for piece in np.flatnonzero(parts > enough).tolist():
            load = loads[piece]
            if not len(touches[piece]):
                touches[piece] = np.append(_FIRST_TOUCHES, load * _AROUND)
            elif np.abs(touches[piece] - load).min() > _NEW_TOUCH * min(load, 1.1 - load) and parts[piece] > _CARRIES:
                touches[piece] = np.append(touches[piece], load)
        unchanged = all(new is old for new, old in zip(touches, self.touches, strict=True))
        return self if unchanged else replace(self, touches=tuple(touches))

    def counting_all(self) -> Hull:
        return replace(self, touches=tuple(own if len(own) else _FIRST_TOUCHES for own in self.touches))

    def write(self, builder: Builder) -> Written:
        counted = self.counted
        pieces, count = self.pieces.take(counted), len(counted)
        volumes = builder.variables(len(self.volumes), 0.0)
        rooms, spreads, loads = builder.variables(count), builder.variables(count, 0.0), builder.variables(count, 0.0)
        builder.equal_to_zero(Linear.stack([volumes - self.volumes, rooms - pieces.room]))

        fixed = ~any_by(pieces.owner, ~pieces.components.is_constant(), count)
        builder.equal_to_zero((spreads - pieces.spreads(np.zeros(builder.width)))[fixed])
        linear = pieces.signed & ~fixed
        builder.equal_to_zero(spreads[linear] - pieces.components[linear[pieces.owner]])
        if len(conic := np.flatnonzero(~fixed & ~linear)):
            components, owner = members(pieces.owner, conic)
            builder.norm_at_most(pieces.components[components], owner, spreads[conic])

        own = volumes[self.budget.entry[counted]]
        least, most = self.least_spread[counted], self.most_spread[counted]
        moves = ~(fixed & self.is_flat[self.budget.entry[counted]])
        capped = moves & np.isfinite(most)
        builder.at_most_zero((own * least - spreads)[moves & (least > 0)])
        builder.at_most_zero(spreads[capped] - own[capped] * most[capped])
        if count:
            cuts = [self._cuts(piece) for piece in counted.tolist()]
            of = np.repeat(np.arange(count), [cut.shape[1] for cut in cuts])
            intercepts, slopes, prices = np.hstack(cuts)
            rows = own[of] * intercepts + spreads[of] * slopes - rooms[of] - loads[of] * prices
            builder.at_most_zero(rows * (1 / np.sqrt(1 + prices)))
        self.budget.write(builder, counted, loads, volumes)
        return Written(volumes, rooms, spreads, loads)

    def prices(self, piece: int) -> Floats:
        """Those at which the tangents touch, in the middle of the range."""
        tail, least, most = self.tail(piece), self.least_spread[piece], self.most_spread[piece]
        steps, typical = tail.steps_with(self.touches[piece]), (least + most) / 2 if np.isfinite(most) else least
        return np.unique([0.0, *np.minimum(typical * tail.prices(steps, steps + 1), 1e6)])

    def _cuts(self, piece: int) -> Floats:
        """Intercepts, slopes and prices of `room + price * load >= intercept * volume + slope * spread`."""
        tail, least = self.tail(piece), self.least_spread[piece]
        if tail.may_fail:
            return np.zeros((3, 0))
        most, prices = max(self.most_spread[piece], least + 1e-6), self.prices(piece)
        at_least = tail.least(least, prices)
        if np.isfinite(most):
            slopes = (tail.least(most, prices) - at_least) / (most - least)
        else:
            slopes = np.full(len(prices), tail.factors[0])
        return np.array([at_least - slopes * least, slopes, prices])


def _columns(pieces: Pieces, width: int, sizes: Floats) -> tuple[Ints, Ints, Floats]:
    """Each piece's spread when one variable has its size and the rest are zero. The last column is the constant."""
    matrix = sparse.hstack([pieces.components.widened(width), pieces.components.offset[:, None]], format="coo")
    squares = sparse.csr_array((matrix.data**2, (pieces.owner[matrix.row], matrix.col)), (len(pieces), width + 1))
    squares.eliminate_zeros()
    terms = squares.tocoo()
    return terms.row, terms.col, np.sqrt(terms.data) * sizes[terms.col]

"""Narrowing the ranges that a hull rests on, by conic solves over the relaxation itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.backends.ratios import Ratios
from ccdsl.bounds.relaxations.hull import Hull
from ccdsl.model import Linear
from ccdsl.program import Builder, Program

_NARROW = 0.02  # a range of spreads, relative to their size, that leaves the hull no error to speak of


def wide_pieces(hull: Hull) -> Bools:
    """The counted pieces whose cuts would gain from narrower ranges."""
    counted = np.isin(np.arange(len(hull.pieces)), hull.counted)
    unsigned = (hull.budget.most > 0.5) & ~hull.pieces.signed & (hull.least_room < 0)
    return counted & ((hull.most_spread > (1 + _NARROW) * hull.least_spread) | unsigned)


def looseness(hull: Hull) -> float:
    """The sum of the wide ranges, each as a part of its upper end, and one for each piece that may fail outright."""
    wide = np.flatnonzero(wide_pieces(hull))
    spans = 1 - hull.least_spread[wide] / np.maximum(hull.most_spread[wide], 1e-300)
    return float(spans.sum()) + sum(hull.tail(piece).may_fail for piece in wide.tolist())


def tightened(hull: Hull, entry: int, around: Program, sizes: Floats, has_time: Callable[[], bool]) -> Hull:
    """`around` is the rest of the relaxation, with its cutoff. `sizes` are those of its variables."""
    builder = Builder(0)
    builder.include(around, 0)
    written = hull.write(builder)
    ratios = Ratios(
        builder.build(), hull.volumes[entry : entry + 1], np.append(sizes, np.ones(builder.width))[: builder.width]
    )

    def least(functions: Linear) -> Floats:
        return np.array([ratios.least(functions[k : k + 1]) if has_time() else -np.inf for k in range(len(functions))])

    chosen = np.flatnonzero(wide_pieces(hull) & (hull.budget.entry == entry))
    pieces, places = hull.pieces.take(chosen), np.searchsorted(hull.counted, chosen)
    least_spread, most_spread, least_room = hull.least_spread.copy(), hull.most_spread.copy(), hull.least_room.copy()
    least_spread[chosen] = np.maximum(least_spread[chosen], least(written.spreads[places]))
    light = (hull.budget.most[chosen] > 0.5) & ~pieces.signed
    least_room[chosen[light]] = np.maximum(least_room[chosen[light]], least(written.rooms[places[light]]))
    signed = chosen[pieces.signed]
    most_spread[signed] = np.minimum(most_spread[signed], -least(-written.spreads[places[pieces.signed]]))
    for piece, most in _greatest_norms(hull, entry, chosen[~pieces.signed], least):
        most_spread[piece] = min(most_spread[piece], most)
    return replace(
        hull, least_spread=least_spread, most_spread=np.maximum(most_spread, least_spread), least_room=least_room
    )


def _greatest_norms(hull: Hull, entry: int, chosen: Ints, least: Callable[[Linear], Floats]) -> list[tuple[int, float]]:
    """A norm is convex, so its greatest value is bounded through the chord of each square across its range."""
    pieces = hull.pieces.take(chosen)
    components, volume = pieces.components, hull.volumes[entry : entry + 1]
    used = np.unique(components.matrix.indices)
    terms = Linear.variables(used)
    matrix = components.matrix[:, used]
    if components.offset.any():
        terms = Linear.stack([terms, Linear.constant(np.ones(1))])
        matrix = sparse.hstack([matrix, components.offset[:, None]], format="csr")
    low, high = Linear(matrix, np.zeros(len(components))).bounds(least(terms), -least(-terms))
    found = []
    for place, piece in enumerate(chosen.tolist()):
        own = pieces.owner == place
        if np.isfinite(low[own]).all() and np.isfinite(high[own]).all():
            chords = (components[own] * (low[own] + high[own])).total() - volume * float(low[own] @ high[own])
            found.append((piece, float(np.sqrt(max(-least(-chords)[0], 0.0)))))
    return found

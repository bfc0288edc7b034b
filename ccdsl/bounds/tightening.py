"""Optimisation-based bound tightening of the ranges of a hull, by conic solves over the relaxation itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.backends.ratios import Ratios
from ccdsl.bounds.relaxations.hull import Hull
from ccdsl.model import Linear
from ccdsl.program import Builder, Program

_TIGHT_WIDTH = 0.02  # the relative width of a range of scales below which the hull's error is negligible


def wide_pieces(hull: Hull) -> Bools:
    """The active pieces whose cuts would gain from tighter ranges."""
    active = np.isin(np.arange(len(hull.pieces)), hull.active)
    unsigned = (hull.budget.most > 0.5) & ~hull.pieces.signed & (hull.least_slack < 0)
    return active & ((hull.most_scale > (1 + _TIGHT_WIDTH) * hull.least_scale) | unsigned)


def looseness(hull: Hull) -> float:
    """The sum of the relative widths of the wide ranges, plus one for each piece that may be violated almost surely."""
    wide = np.flatnonzero(wide_pieces(hull))
    spans = 1 - hull.least_scale[wide] / np.maximum(hull.most_scale[wide], 1e-300)
    return float(spans.sum()) + sum(hull.curve(piece).may_always_fail for piece in wide.tolist())


def tightened(hull: Hull, entry: int, others: Program, sizes: Floats, has_time: Callable[[], bool]) -> Hull:
    """Tighten one entry's ranges. `others` is the rest of the relaxation with its cutoff; `sizes` scale it."""
    builder = Builder(0)
    builder.include(others, 0)
    variables = hull.write(builder)
    sizes = np.append(sizes, np.ones(builder.width))[: builder.width]
    ratios = Ratios(builder.build(), hull.volumes[entry : entry + 1], sizes)

    def least(functions: Linear) -> Floats:
        return np.array([ratios.least(functions[k : k + 1]) if has_time() else -np.inf for k in range(len(functions))])

    chosen = np.flatnonzero(wide_pieces(hull) & (hull.budget.entry == entry))
    pieces, places = hull.pieces.take(chosen), np.searchsorted(hull.active, chosen)
    least_scale, most_scale, least_slack = hull.least_scale.copy(), hull.most_scale.copy(), hull.least_slack.copy()
    least_scale[chosen] = np.maximum(least_scale[chosen], least(variables.scales[places]))
    light = (hull.budget.most[chosen] > 0.5) & ~pieces.signed
    least_slack[chosen[light]] = np.maximum(least_slack[chosen[light]], least(variables.slacks[places[light]]))
    signed = chosen[pieces.signed]
    most_scale[signed] = np.minimum(most_scale[signed], -least(-variables.scales[places[pieces.signed]]))
    for piece, most in _greatest_norms(hull, entry, chosen[~pieces.signed], least):
        most_scale[piece] = min(most_scale[piece], most)
    most_scale = np.maximum(most_scale, least_scale)
    return replace(hull, least_scale=least_scale, most_scale=most_scale, least_slack=least_slack)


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
    maxima = []
    for place, piece in enumerate(chosen.tolist()):
        part = pieces.owner == place
        if np.isfinite(low[part]).all() and np.isfinite(high[part]).all():
            chords = (components[part] * (low[part] + high[part])).total() - volume * float(low[part] @ high[part])
            maxima.append((piece, float(np.sqrt(max(-least(-chords)[0], 0.0)))))
    return maxima

"""The shortest moves from points in a box to half-spaces, in closed form."""

import numpy as np

from ccdsl.arrays import Floats


def moves_to_half_spaces(
    slack: Floats, slopes: Floats, below: Floats, above: Floats, norm: float, allowance: float
) -> tuple[Floats, Floats]:
    """The distances and the moves at which `slopes @ move` reaches `slack`, each entry within `-below .. above`.

    The distance is infinite if no move exceeds the slack by more than the allowance.
    """
    moves, used = np.zeros(slopes.shape), np.flatnonzero(slopes.any(axis=0))
    slopes, needed = slopes[:, used], np.maximum(slack, 0.0)[:, None]
    rates = np.abs(slopes)
    limits = np.where(slopes > 0, above[:, used], np.where(slopes < 0, below[:, used], 0.0))
    reachable = (rates * limits).sum(axis=1) > slack + allowance
    if len(used):
        # No entry need go further than would do by itself, which makes every limit finite.
        limits = np.minimum(limits, needed / np.where(rates > 0, rates, 1.0))
        steps = _steepest_first(needed, rates, limits) if norm == 1 else _together(needed, rates, limits, norm)
        moves[:, used] = np.sign(slopes) * steps
    return np.where(reachable, np.linalg.norm(moves, norm, axis=1), np.inf), moves


def _steepest_first(needed: Floats, rates: Floats, limits: Floats) -> Floats:
    """In the 1-norm, the entry with the greatest rate moves first, as far as the box allows."""
    order = np.argsort(-rates, axis=1)
    rates, limits = np.take_along_axis(rates, order, 1), np.take_along_axis(limits, order, 1)
    left = needed - (np.cumsum(rates * limits, axis=1) - rates * limits)
    steps = np.empty_like(limits)
    np.put_along_axis(steps, order, np.clip(left / np.where(rates > 0, rates, 1.0), 0.0, limits), 1)
    return steps


def _together(needed: Floats, rates: Floats, limits: Floats, norm: float) -> Floats:
    """In the 2-norm and the max-norm, all entries move at once until each meets the box; the gain is concave."""
    speeds = rates if norm == 2 else (rates > 0).astype(float)
    order = np.argsort(limits / np.where(speeds > 0, speeds, 1.0), axis=1)
    gains, paces = np.take_along_axis(rates * limits, order, 1), np.take_along_axis(rates * speeds, order, 1)
    stopped, moving = np.cumsum(gains, axis=1) - gains, np.cumsum(paces[:, ::-1], axis=1)[:, ::-1]
    time = ((needed - stopped) / np.where(moving > 0, moving, np.inf)).max(axis=1, keepdims=True)
    return np.minimum(time * speeds, limits)

"""The shortest way from points in a box to half-spaces, in closed form."""

import numpy as np

from ccdsl.arrays import Floats


def ways_to_planes(
    slack: Floats, slopes: Floats, below: Floats, above: Floats, norm: float, allowance: float
) -> tuple[Floats, Floats]:
    """The distances and the moves at which `slopes @ move` reaches `slack`, each entry within `-below .. above`.

    The distance is infinite if no move exceeds the slack by more than the allowance.
    """
    moves, used = np.zeros(slopes.shape), np.flatnonzero(slopes.any(axis=0))
    slopes, needed = slopes[:, used], np.maximum(slack, 0.0)[:, None]
    rates = np.abs(slopes)
    room = np.where(slopes > 0, above[:, used], np.where(slopes < 0, below[:, used], 0.0))
    reachable = (rates * room).sum(axis=1) > slack + allowance
    if len(used):
        # No entry need go further than would do by itself, which makes every room finite.
        room = np.minimum(room, needed / np.where(rates > 0, rates, 1.0))
        steps = _steepest_first(needed, rates, room) if norm == 1 else _together(needed, rates, room, norm)
        moves[:, used] = np.sign(slopes) * steps
    return np.where(reachable, np.linalg.norm(moves, norm, axis=1), np.inf), moves


def _steepest_first(needed: Floats, rates: Floats, room: Floats) -> Floats:
    order = np.argsort(-rates, axis=1)
    rates, room = np.take_along_axis(rates, order, 1), np.take_along_axis(room, order, 1)
    left = needed - (np.cumsum(rates * room, axis=1) - rates * room)
    steps = np.empty_like(room)
    np.put_along_axis(steps, order, np.clip(left / np.where(rates > 0, rates, 1.0), 0.0, room), 1)
    return steps


def _together(needed: Floats, rates: Floats, room: Floats, norm: float) -> Floats:
    """Every entry moves at its own speed until it meets the box. The gain is concave in the time taken."""
    speeds = rates if norm == 2 else (rates > 0).astype(float)
    order = np.argsort(room / np.where(speeds > 0, speeds, 1.0), axis=1)
    gains, paces = np.take_along_axis(rates * room, order, 1), np.take_along_axis(rates * speeds, order, 1)
    stopped, moving = np.cumsum(gains, axis=1) - gains, np.cumsum(paces[:, ::-1], axis=1)[:, ::-1]
    time = ((needed - stopped) / np.where(moving > 0, moving, np.inf)).max(axis=1, keepdims=True)
    return np.minimum(time * speeds, room)

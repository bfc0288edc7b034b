"""Means over one standard normal variable, for many functions at once, which are called lines.

The rule is that of Clenshaw and Curtis (1960) on panels that end at the known kinks. A panel is split until the last
Chebyshev coefficients of the integrand are small. The rule includes a panel's ends, so no kink can hide beside one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints, max_by, sum_by

FARTHEST = 21.0  # the probability beyond it is 3e-98
_EDGES = np.array([-21, -14, -9.5, -6.5, -4, -2, 0, 2, 4, 6.5, 9.5, 14, 21]) + 0.0137  # no node at a likely pole
GRID = np.concatenate([[-21, -15, -11, -9], np.linspace(-7.5, 7.5, 61), [9, 11, 15, 21]]) + 0.0071
_DEGREE = 20
_ANGLES = np.pi * np.arange(_DEGREE, -1, -1) / _DEGREE
_NODES = np.cos(_ANGLES)
_TO_COEFFICIENTS = np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(_DEGREE + 1))))
_WEIGHTS = np.array([0.0 if k % 2 else 2 / (1 - k * k) for k in range(_DEGREE + 1)]) @ _TO_COEFFICIENTS
_MOST_SPLITS = 22  # into four parts each, which leaves a panel no wider than rounding
_MOST_PANELS = 400  # for each line; more are a sign of noise
_FINEST = 1e-12  # of a line's own size: no smaller error is sought
_ROOT_WIDTH = 1e-13
_ZOOMS = 10

OnLines = Callable[[Ints, Floats], Floats]  # of the line and the position of each point; it may give several rows
Points = tuple[Ints, Floats]  # the line of each, and its position
NO_POINTS: Points = np.zeros(0, int), np.zeros(0)


def on_each_line(positions: Floats, count: int) -> Points:
    return np.repeat(np.arange(count), len(positions)), np.tile(positions, count)


def joined(*parts: Points) -> Points:
    """In order along each line."""
    line, position = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    order = np.lexsort((position, line))
    return line[order], position[order]


def means(integrand: OnLines, allowed: Floats, breaks: Points, reach: tuple[float, float]) -> Floats:
    """Two rows: each line's mean and its error, which is infinite if the mean does not exist.

    The integrand gives two rows too: a value and its error. `allowed` is the error that each line should stay within.
    """
    count, edges = len(allowed), np.concatenate([reach, _EDGES[(reach[0] + 1 < _EDGES) & (reach[1] - 1 > _EDGES)]])
    is_inside = (breaks[1] > reach[0]) & (breaks[1] < reach[1])
    line, position = joined(on_each_line(edges, count), (breaks[0][is_inside], breaks[1][is_inside]))
    is_panel = np.diff(position) > 0
    line, start, width = line[:-1][is_panel], position[:-1][is_panel], np.diff(position)[is_panel]
    result = _tails(integrand, allowed, reach)
    for splits in range(_MOST_SPLITS + 1):
        nodes = start[:, None] + width[:, None] * (_NODES + 1) / 2
        density = np.exp(-(nodes**2) / 2) * (width / np.sqrt(8 * np.pi))[:, None]
        values, errors = integrand(np.repeat(line, len(_NODES)), nodes.ravel()).reshape(2, *nodes.shape) * density
        error, inherited = np.abs(values @ _TO_COEFFICIENTS[-4:].T).sum(axis=1), errors @ _WEIGHTS
        sizes, peaks = np.abs(values) @ _WEIGHTS, np.abs(values).max(axis=1) / width
        if not splits:
            allowed = np.fmax(allowed, _FINEST * sum_by(line, sizes, count))
            first_peaks = max_by(line, np.nan_to_num(peaks), count)
        is_open = error > np.maximum(allowed[line] / 4, 1e-14 * sizes + inherited)
        if splits == _MOST_SPLITS or is_open.sum() > _MOST_PANELS * count:
            error[(error > 1e6 * allowed[line]) & (peaks > 100 * first_peaks[line])] = np.inf  # a pole
            is_open[:] = False
        result[0] += sum_by(line[~is_open], (values @ _WEIGHTS)[~is_open], count)
        result[1] += sum_by(line[~is_open], (error + inherited)[~is_open], count)
        if not is_open.any():
            break
        start = (start[is_open, None] + width[is_open, None] * np.arange(4) / 4).ravel()
        line, width = np.repeat(line[is_open], 4), np.repeat(width[is_open] / 4, 4)
    return result


def _tails(integrand: OnLines, allowed: Floats, reach: tuple[float, float]) -> Floats:
    """What lies beyond the reach, if the integrand goes on as a power of the tail's probability."""
    positions = np.outer(reach, [0.85, 1.0])
    tails = special.ndtr(-np.abs(positions))
    masses = integrand(*on_each_line(positions.ravel(), len(allowed)))[0].reshape(-1, 2, 2) * tails
    near, far = masses[..., 0], masses[..., 1]
    decay = np.log(np.abs(near / far)) / np.log(tails[:, 0] / tails[:, 1])
    beyond = np.where(np.abs(far) <= 1e-20 * allowed[:, None], 0.0, np.where(decay > 1e-3, far / decay, np.inf))
    return np.array([beyond.sum(axis=1), np.abs(beyond).sum(axis=1)])


def roots(switches: OnLines, points: Points, values: Floats) -> Points:
    """Where any row of `switches` turns positive or stops being so, given its values at points in order."""
    line, position = points
    row, before = np.nonzero((np.diff(values > 0, axis=1)) & (np.diff(line) == 0))
    line, ends = line[before], np.array([position[before], position[before + 1]])
    at_ends, pending = np.array([values[row, before], values[row, before + 1]]), np.arange(len(row))
    while len(pending):
        (low, high), (at_low, at_high) = ends[:, pending], at_ends[:, pending]
        width, each = high - low, np.arange(len(pending))
        # Two points that should enclose the secant's root, one that does if the function is straight, and the middle.
        guess, margin = (
            low + width * np.nan_to_num(at_low / (at_low - at_high), nan=0.5),
            width * np.minimum(width, 0.1),
        )
        margins = np.maximum(margin, _ROOT_WIDTH / 3) * np.array([[-1], [1]]), _ROOT_WIDTH / 3 * np.array([[-1], [1]])
        trials = np.sort(np.clip(np.vstack([*(guess + step for step in margins), low + width / 2]), low, high), axis=0)
        tried = switches(np.tile(line[pending], len(trials)), trials.ravel()).reshape(-1, *trials.shape)
        places, found = np.vstack([low, trials, high]), np.vstack([at_low, tried[row[pending], :, each].T, at_high])
        cell = np.diff(found > 0, axis=0).argmax(axis=0) + np.array([[0], [1]])
        ends[:, pending], at_ends[:, pending] = places[cell, each], found[cell, each]
        pending = pending[ends[1, pending] - ends[0, pending] > _ROOT_WIDTH]
    return line, ends.mean(axis=0)


def turning_points(function: OnLines, points: Points, values: Floats) -> Points:
    """The peaks and dips between the points. With them, no two crossings of a level share a cell."""
    line, position = points
    rises, noise = np.diff(values), 1e-13 * np.abs(values[1:-1])
    is_turn = (rises[:-1] * rises[1:] < 0) & (np.maximum(np.abs(rises[:-1]), np.abs(rises[1:])) > noise)
    middle = np.flatnonzero(is_turn & (line[:-2] == line[2:])) + 1
    if not len(middle):
        return NO_POINTS
    line, low, high, sign = line[middle], position[middle - 1], position[middle + 1], np.sign(rises[middle - 1])
    each, steps = np.arange(len(line)), np.linspace(0, 1, 9)[:, None]
    for _ in range(_ZOOMS):
        trials = low + (high - low) * steps
        best = (sign * function(np.tile(line, len(steps)), trials.ravel()).reshape(trials.shape)).argmax(axis=0)
        low, high = trials[np.maximum(best - 1, 0), each], trials[np.minimum(best + 1, len(steps) - 1), each]
    return line, (low + high) / 2


def positive_share(function: OnLines, points: Points, values: Floats, count: int) -> Floats:
    """For each line, the probability that the function is positive, from its values at points in order."""
    crossings = roots(lambda line, position: function(line, position)[None], points, values[None])
    line, position = joined(on_each_line(np.array([-np.inf, np.inf]), count), crossings)
    first = np.searchsorted(line, line)
    is_positive = (values[np.searchsorted(points[0], line)] > 0) ^ ((np.arange(len(line)) - first) % 2 == 1)
    kept = is_positive[:-1] & (np.diff(line) == 0)
    low, high = position[:-1][kept], position[1:][kept]
    mass = np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
    return sum_by(line[:-1][kept], mass, count)

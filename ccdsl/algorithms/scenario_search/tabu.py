"""For integer variables: tabu search over steps of one.

A constraint may be violated at a price, which rises while it is and falls while it is not. So the walk keeps to the
edge of the feasible set, and crosses it to make swaps.
"""

import numpy as np

from ccdsl.algorithms.scenario_search.landscape import VIOLATED, Event, Landscape
from ccdsl.arrays import Floats, Ints
from ccdsl.model import Linear

_TENURE = (2, 8)  # steps for which a variable that has moved stays
_PRICE_STEP = 1.03
_PRICES = (1e-3, 1e3)


class _Quantile:
    """An event's largest violation, at the scenario that is worst among those that must hold."""

    def __init__(self, event: Event, width: int) -> None:
        count = len(event.weights)
        self._event, self._is_even = event, bool(np.all(event.weights == event.weights[0]))
        by_variable = event.rows.widened(width).toarray().reshape(count, -1, width).transpose(2, 1, 0)
        self._slopes = np.ascontiguousarray(by_variable, np.float32)

    def after(self, point: Floats, variables: Ints, steps: Floats) -> Floats:
        """For each move, in single precision."""
        event, count = self._event, len(self._event.weights)
        now = event.rows(point).reshape(count, -1).T.astype(np.float32)
        worst = (self._slopes[variables] * steps.astype(np.float32)[:, None, None] + now).max(axis=1)
        if self._is_even:
            place = count - 1 - min(int(event.allowed / event.weights[0]), count - 1)
            return np.partition(worst, place, axis=1)[:, place].astype(float)
        order = np.argsort(-worst, axis=1)
        places = (np.cumsum(event.weights[order], axis=1) > event.allowed).argmax(axis=1)
        moves = np.arange(len(worst))
        return worst[moves, order[moves, places]].astype(float)


def is_feasible(landscape: Landscape, point: Floats) -> bool:
    program = landscape.program
    misses = np.append(program.inequalities(point), np.abs(program.equalities(point)))
    return not (misses > VIOLATED).any() and landscape.admits(landscape.violations(point))


def tabu_search(landscape: Landscape, start: Floats, rng: np.random.Generator, steps: int) -> Floats | None:
    """The best feasible point of a walk, if it meets one."""
    program, costs, point = landscape.program, landscape.costs, start.copy()
    ordinary = Linear.stack([program.inequalities, program.equalities, -program.equalities])
    slopes, quantiles = (
        ordinary.widened(program.width).toarray().T,
        [_Quantile(one, len(point)) for one in landscape.events],
    )
    best, least = (start, float(costs @ start)) if is_feasible(landscape, start) else (None, np.inf)
    prices, free_from = np.ones(len(ordinary) + len(quantiles)), np.zeros(len(point))
    for turn in range(steps):
        down, up = np.flatnonzero(point - 1 >= program.lower), np.flatnonzero(point + 1 <= program.upper)
        variables, moves = np.append(down, up), np.repeat([-1.0, 1.0], [len(down), len(up)])
        if not len(variables):
            break
        misses = ordinary(point) + slopes[variables] * moves[:, None]
        misses = np.maximum(np.column_stack([misses, *(one.after(point, variables, moves) for one in quantiles)]), 0.0)
        values = costs @ point + costs[variables] * moves
        promising = np.flatnonzero((misses.max(axis=1) <= 1e-4) & (values < least - VIOLATED))
        for move in promising[np.argsort(values[promising])[:2]].tolist():
            neighbour = point + moves[move] * (np.arange(len(point)) == variables[move])
            if values[move] < least and is_feasible(landscape, neighbour):
                best, least = neighbour, float(values[move])
        scores = values + misses @ prices + 1e-6 * rng.random(len(values))
        move = int(np.lexsort((scores, free_from[variables] > turn))[0])
        point[variables[move]] += moves[move]
        free_from[variables[move]] = turn + rng.integers(*_TENURE)
        prices = np.clip(prices * np.where(misses[move] > 1e-4, _PRICE_STEP, 1 / _PRICE_STEP), *_PRICES)
    return best

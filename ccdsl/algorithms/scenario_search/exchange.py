"""For continuous variables: ALSO-X for a first point, and exchanges of the scenarios that fail.

Both work on one linear program, in which each scenario has a slack, and an inequality is written once it is violated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.algorithms.scenario_search.landscape import VIOLATED, Landscape
from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.backends.warm_lp import WarmLp
from ccdsl.model import Linear

_BATCH = 60  # inequalities that are written at a time
_LIMITS = 12  # on the objective, that ALSO-X tries
_REWEIGHTINGS = 5
_MOST_EXCHANGED = 4
_DEPTH = 8.0  # how far down the failing scenarios, from the least violated, an exchange typically reaches
_THRESHOLD = 3e-4  # of the objective's terms: the typical loss at which a step is still taken


@dataclass(frozen=True, eq=False)
class _Vertex:
    point: Floats
    cost: float
    violations: Floats
    prices: Floats  # what a unit of slack in each scenario would gain


class _SlackProgram:
    def __init__(self, landscape: Landscape) -> None:
        program, count = landscape.program, len(landscape.weights)
        self._landscape, self._costs, self._width = landscape, landscape.costs, program.width
        self._rows = Linear.stack([event.rows for event in landscape.events])
        self._scenario = landscape.scenario_of_rows()
        self._firsts = np.searchsorted(self._scenario, np.arange(count))
        self._is_written, self._is_free = np.zeros(len(self._rows), bool), np.zeros(count, bool)
        self._lp = WarmLp(np.append(program.lower, np.zeros(count)), np.append(program.upper, np.zeros(count)))
        self._lp.add_rows(Linear.stack([program.objective - np.inf, program.inequalities]))
        self._lp.add_rows(program.equalities, equal=True)

    def write_tightest(self, point: Floats, count: int) -> None:
        self._write(np.argsort(-self._rows(point))[:count])

    def _write(self, rows: Ints) -> None:
        rows = rows[~self._is_written[rows]]
        self._is_written[rows] = True
        self._lp.add_rows(self._rows[rows] - Linear.variables(self._width + self._scenario[rows]))

    def cheapest(self, failing: Bools) -> _Vertex | None:
        """With these scenarios free to fail."""
        self._lp.set_costs(np.append(self._costs, np.zeros(len(failing))))
        self._lp.set_limits(np.array([np.inf]))
        return self._solved(failing, ~failing)

    def least_violation(self, weights: Floats, limit: float) -> _Vertex | None:
        """With the objective at most a limit."""
        self._lp.set_costs(np.append(np.zeros(self._width), weights / weights.max()))
        self._lp.set_limits(np.array([limit]))
        return self._solved(np.ones(len(weights), bool), weights > 0)

    def _solved(self, is_free: Bools, matters: Bools) -> _Vertex | None:
        changed, self._is_free = np.flatnonzero(is_free != self._is_free), is_free.copy()
        self._lp.set_bounds(self._width + changed, np.zeros(len(changed)), np.where(is_free[changed], np.inf, 0.0))
        while (status := self._lp.solve()) != "other":
            if status == "unbounded":
                if not len(missing := np.flatnonzero(~self._is_written)):
                    break
                self._write(missing[:: max(len(missing) // (_BATCH + self._lp.row_count), 1)])
                continue
            solution, reduced = self._lp.point_and_reduced_costs()
            values = self._rows(point := solution[: self._width])
            beyond = values - solution[self._width :][self._scenario]
            wanted = np.flatnonzero((beyond > VIOLATED) & ~self._is_written & matters[self._scenario])
            if not len(wanted):
                violations = np.maximum.reduceat(values, self._firsts)
                return _Vertex(point, float(self._costs @ point), violations, -reduced[self._width :])
            self._write(wanted[np.argsort(-beyond[wanted])[:_BATCH]])
        return None


def also_x(landscape: Landscape) -> Floats | None:
    """The least limit on the objective at which the point of least mean violation fails rarely enough, by bisection."""
    program, weights = _SlackProgram(landscape), landscape.weights
    vertex = program.least_violation(weights, np.inf)
    for _ in range(_REWEIGHTINGS):
        if vertex is None or landscape.admits(vertex.violations):
            break
        vertex = program.least_violation(weights * ~landscape.worst(vertex.violations), np.inf)
    if vertex is None or (best := program.cheapest(landscape.worst(vertex.violations))) is None:
        return None
    low, high, step = -np.inf, best.cost, 0.05 * float(np.abs(landscape.costs) @ np.abs(best.point)) or 1.0
    trials = []
    for _ in range(_LIMITS):
        limit, step = (low + high) / 2 if low > -np.inf else high - step, 2 * step
        vertex = program.least_violation(weights, limit)
        low, high = (low, limit) if vertex and landscape.admits(vertex.violations) else (limit, high)
        trials += [vertex] if vertex else []
    polished = filter(None, (program.cheapest(landscape.worst(vertex.violations)) for vertex in trials))
    return min([best, *polished], key=lambda vertex: vertex.cost).point


def exchanged(landscape: Landscape, start: Floats, rng: np.random.Generator, steps: int) -> Floats:
    """The best point of a walk. Each step requires a few failing scenarios again, and frees those that cost most."""
    program = _SlackProgram(landscape)
    program.write_tightest(start, 2 * landscape.failure_count + int(np.count_nonzero(start)))
    if (current := program.cheapest(landscape.worst(landscape.violations(start)))) is None:
        return start
    best, threshold = current, _THRESHOLD * float(np.abs(landscape.costs) @ np.abs(current.point))
    for _ in range(steps):
        trial = _step(landscape, program, current, rng)
        if trial is not None and trial.cost <= current.cost + threshold * rng.exponential():
            current, best = trial, trial if trial.cost < best.cost else best
    return best.point


def _step(landscape: Landscape, program: _SlackProgram, current: _Vertex, rng: np.random.Generator) -> _Vertex | None:
    failing = landscape.worst(current.violations)
    mildest_first = np.flatnonzero(failing)[np.argsort(current.violations[failing])].tolist()
    count = min(int(rng.integers(1, _MOST_EXCHANGED + 1)), len(mildest_first))
    for _ in range(count):
        failing[mildest_first.pop(int(rng.exponential(_DEPTH)) % len(mildest_first))] = False
    vertex = program.cheapest(failing)
    for _ in range(count):
        if vertex is None:
            break
        gains = np.where(failing, np.inf, vertex.prices * rng.uniform(0.3, 1, len(failing)) / landscape.weights)
        if not (room := landscape.worst(gains) & ~failing).any():
            break
        failing[np.where(room, gains, -np.inf).argmax()] = True
        vertex = program.cheapest(failing)
    return vertex

"""Branch and bound by interval arithmetic, for small programs. It needs no solver, bounds or scaling.

It certifies what a solver cannot be trusted with, and its dives are the search for a counterexample to a solver's
claim. Its effort is counted in boxes, so its result does not depend on the clock.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.expressions import Affine, Sum, children, variables_in, walk
from ccdsl.model.operators.intervals import Interval
from ccdsl.program.propagation import Propagator

MAX_VARIABLES = 24  # the number of boxes grows exponentially with it
_MAX_NODES = 1500  # of the expression network; with the next, it limits the cost of one propagation
_MAX_STEPS = 60
_MAX_WORK = 1.5e6  # nodes times boxes, in one search
_BATCH = 1024  # boxes that are split at once
_DIVES = 48
_MAX_ROUNDS = 90
_DIVE_EVERY = 6  # rounds
_ROUNDING = 1e-13
_EQUALITY_TOLERANCE = 1e-11  # of its terms
_DIVE_RANGE = 1e9  # times its size: the farthest that a dive takes a variable unless it must
_FARTHEST_SPLIT = 1e12  # times its size in the best point
_HORIZON = 1e36  # times its size: a point that is proved best is best among those with smaller values
_LINEAR_WEIGHT = 1e-3  # propagation tightens a variable that is in no function, so it is seldom split


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What branch and bound has proved and found."""

    point: Floats | None  # the best found that beats the cutoff
    bound: float  # infinite if no point is feasible
    cutoff: float  # the best value known, less the gap
    box: Interval | None  # holds the best point, and all that beat the cutoff


def is_small(propagator: Propagator) -> bool:
    network = propagator.network
    return network.size <= _MAX_NODES and len(network.steps) <= _MAX_STEPS and not propagator.program.semidefinite


class IntervalSearch:
    """The search over one program. `accepts` decides feasibility, since the propagator relaxes some cones."""

    def __init__(self, propagator: Propagator, sizes: Floats, accepts: Callable[[Floats], bool]) -> None:
        self._propagator, self._accepts = propagator, accepts
        program = self._program = propagator.program
        self._sizes = self._first_sizes = sizes
        self._rng = np.random.default_rng(0)
        inner = (
            child
            for node in walk(program.expressions)
            if not isinstance(node, Affine | Sum)
            for child in children(node)
        )
        self._is_nonlinear: Bools = program.integer.copy()
        self._is_nonlinear[variables_in(inner)] = self._is_nonlinear[program.cones.tails.matrix.indices] = True
        self._costs = program.objective.widened(program.width).toarray()[0]
        self._point: Floats | None = None
        self._value = np.inf

    def counterexample(self, cutoff: float) -> Floats | None:
        """A feasible point whose objective is under the cutoff, if a few dives find one."""
        self._value = cutoff
        self._dive(np.repeat(self._propagator.whole_box(), _DIVES, axis=2), cutoff)
        return self._point

    def minimise(self, start: Floats | None, value: float, gap: float, has_time: Callable[[], bool]) -> SearchResult:
        """`start` is the best point known, and `value` its objective."""
        propagator, width = self._propagator, self._program.width
        self._value = value
        if start is not None:
            self._resize(start)
        boxes, least = np.zeros((2, width, 0)), np.zeros(0)
        new_boxes, work, beyond_horizon = propagator.whole_box(), 0.0, np.inf
        for number in range(_MAX_ROUNDS):
            ranges, empty = propagator.tightened(new_boxes, self._cutoff(gap), _ROUNDING, 3 if number else 12)
            work += ranges[0].size
            distant = (np.maximum(ranges[0], -ranges[1])[:width] > _HORIZON * self._first_sizes[:, None]).any(
                axis=0
            ) & ~empty
            beyond_horizon = ranges[0, propagator.objective, distant].min(initial=beyond_horizon)
            boxes = np.concatenate([boxes, ranges[:, :width, ~empty & ~distant]], axis=2)
            least = np.append(least, ranges[0, propagator.objective, ~empty & ~distant])
            if len(least) and number % _DIVE_EVERY == 0:
                promising = np.argsort(least, kind="stable")[: _DIVES // 2]
                chosen = np.append(promising, self._rng.integers(len(least), size=_DIVES - len(promising)))
                self._dive(boxes[:, :, chosen], self._cutoff(gap / 10))
            kept = least < self._cutoff(gap)
            boxes, least = boxes[:, :, kept], least[kept]
            widths = self._widths(boxes)
            splittable = np.flatnonzero(widths.max(axis=0, initial=0) > 1e-12)
            if not len(splittable) or work > _MAX_WORK or number == _MAX_ROUNDS - 1 or not has_time():
                break
            chosen = splittable[np.argsort(least[splittable], kind="stable")[:_BATCH]]
            new_boxes = self._halves(boxes[:, :, chosen], widths[:, chosen].argmax(axis=0))
            if len(chosen) < _BATCH // 16:  # a round costs the same for few boxes as for a hundred
                new_boxes = self._halves(new_boxes, self._widths(new_boxes).argmax(axis=0))
            boxes, least = np.delete(boxes, chosen, axis=2), np.delete(least, chosen)
        bound = float(least.min(initial=self._cutoff(gap)))
        is_closed = not len(least) and self._value < np.inf and self._is_near(start) and self._is_near(self._point)
        if beyond_horizon < bound and not is_closed:
            return SearchResult(self._point, float(beyond_horizon), self._cutoff(gap), None)
        known = [np.array([point, point])[:, :, None] for point in (start, self._point) if point is not None]
        boxes = np.concatenate([boxes, *known[-1:]], axis=2)
        hull = np.array([boxes[0].min(axis=1, initial=np.inf), boxes[1].max(axis=1, initial=-np.inf)])
        return SearchResult(self._point, bound, self._cutoff(gap), hull[:, :, None])

    def _cutoff(self, gap: float) -> float:
        """The objective value that a point must beat to matter."""
        if not (self._costs.any() or self._program.nonlinear_objective is not None) and self._value < np.inf:
            return self._value
        return self._value - gap * abs(self._value) if self._value < np.inf else np.inf

    def _is_near(self, point: Floats | None) -> bool:
        return point is None or bool(np.all(np.abs(point) < _DIVE_RANGE**2 * self._first_sizes))

    def _resize(self, point: Floats) -> None:
        sizes = np.where(point != 0, np.maximum(np.abs(point), 1e-3 * self._sizes), self._sizes)
        self._sizes = np.minimum(sizes, _DIVE_RANGE**2 * self._first_sizes)

    def _stretched(self, boxes: Interval, limit: float) -> Interval:
        """The boxes on a scale that is linear near zero and logarithmic beyond a variable's size."""
        return np.arcsinh(np.clip(boxes / self._sizes[:, None], -limit, limit))

    def _widths(self, boxes: Interval) -> Floats:
        low, high = self._stretched(boxes, _FARTHEST_SPLIT)
        return (high - low) * np.where(self._is_nonlinear, 1.0, _LINEAR_WEIGHT)[:, None]

    def _halves(self, boxes: Interval, variable: Ints) -> Interval:
        columns = np.arange(boxes.shape[2])
        low, high = boxes[:, variable, columns]
        middle = (
            np.sinh(self._stretched(boxes, _FARTHEST_SPLIT).mean(axis=0)[variable, columns]) * self._sizes[variable]
        )
        middle = np.clip(middle, low, high)
        is_integer = self._program.integer[variable]
        left, right = boxes.copy(), boxes.copy()
        left[1, variable, columns] = np.where(is_integer, np.floor(middle), middle)
        right[0, variable, columns] = np.where(is_integer & (np.abs(middle) < 2**52), np.floor(middle) + 1, middle)
        return np.concatenate([left, right], axis=2)

    @np.errstate(all="ignore")
    def _dive(self, boxes: Interval, cutoff: float) -> None:
        """In each box, fix the variables one by one, and propagate after each."""
        program, width = self._program, self._program.width
        priority = (
            self._rng.random((width, boxes.shape[2])) + ~self._is_nonlinear[:, None] - program.integer[:, None] / 2
        )
        order = np.argsort(priority, axis=0)
        for turn in range(width):
            ranges, empty = self._propagator.tightened(boxes, cutoff, 1e-15, 2)
            boxes, order = ranges[:, :width, ~empty], order[:, ~empty]
            if empty.all():
                return
            variable, columns = order[turn], np.arange(boxes.shape[2])
            boxes[:, variable, columns] = self._values_within(boxes[:, variable, columns], variable)
        values = self._feasible_values(boxes[0])
        for best in np.argsort(values)[:3].tolist():
            if values[best] < self._value and self._accepts(boxes[0, :, best]):
                self._point, self._value = boxes[0, :, best].copy(), float(values[best])
                self._resize(self._point)
                return

    def _values_within(self, ends: Interval, variable: Ints) -> Floats:
        """An end or a random value, and most often the end that the objective favours."""
        program, sizes, count = self._program, self._sizes[variable], len(variable)
        nearest = np.clip(0.0, *ends)
        limit = np.maximum(sizes, np.abs(nearest)) * _DIVE_RANGE ** self._rng.random(count) ** 2
        low, high = np.where(
            np.isinf(ends), np.clip(ends, -limit, limit), np.clip(ends, -_DIVE_RANGE * limit, _DIVE_RANGE * limit)
        )
        # An end that propagation gave is only feasible up to rounding.
        inset = np.minimum(1e-10 * np.abs([low, high]), (high - low) / 2) * ~program.integer[variable]
        low = np.where(low > program.lower[variable], low + inset[0], low)
        high = np.where(high < program.upper[variable], high - inset[1], high)
        inside = (
            np.sinh(
                self._rng.uniform(0, 1, count) * np.diff(np.arcsinh([low / sizes, high / sizes]), axis=0)[0]
                + np.arcsinh(low / sizes)
            )
            * sizes
        )
        cost, toss = self._costs[variable], self._rng.random(count)
        favoured = np.where(
            cost > 0, low, np.where(cost < 0, high, np.choose(self._rng.integers(3, size=count), [low, high, nearest]))
        )
        values = np.where(toss < np.where(self._is_nonlinear[variable], 0.4, 0.8), favoured, inside)
        return np.clip(np.where(program.integer[variable], np.round(values), values), *ends)

    def _feasible_values(self, points: Floats) -> Floats:
        """The objective of each point, or infinity. Far out, rounding swallows the constants, so slack is demanded."""
        propagator, network = self._propagator, self._propagator.network
        exact, rounded = (network.over(np.array([points, points])) for _ in range(2))
        network.forward(exact, 0.0)
        network.forward(rounded, _EQUALITY_TOLERANCE)
        low, high = rounded[:, propagator.equalities]
        holds = (exact[0, propagator.inequalities] <= 0).all(axis=0) & ((low <= 0) & (high >= 0)).all(axis=0)
        is_far = (np.abs(points) > _DIVE_RANGE * self._first_sizes[:, None]).any(axis=0)
        holds &= ~is_far | ((rounded[1, propagator.inequalities] <= 0).all(axis=0) & (not len(low)))
        holds &= (np.isfinite(exact).all(axis=0) & (exact[0] <= exact[1])).all(axis=0)
        return np.where(holds, exact[1, propagator.objective], np.inf)

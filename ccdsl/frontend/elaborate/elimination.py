"""Sparse Gaussian elimination that finds which unknowns some equations determine, and in which order.

The equations may be too few or too many, and may hold some unknowns nonlinearly. The shortest equation goes first, so
a recurrence is solved step by step without any fill-in.

"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

_THRESHOLD = 0.1  # a pivot is at least this fraction of the largest candidate in its equation
_CANCELLED = 1e-13  # of the largest number that went into a coefficient: anything less is rounding


@dataclass(eq=False)
class Equation:
    """`linear + known + rest + sum of the earlier equations in added, without their linear parts == 0`.

    The rest is the caller's, and holds the `nonlinear` unknowns. A row operation moves only the linear part.
    """

    linear: dict[int, float]
    nonlinear: set[int]  # those that are not determined yet; until there is none, the equation cannot be solved
    priority: int  # lower ones are used first
    barred: frozenset[int] = frozenset()  # unknowns that it may not be solved for
    known: dict[int, float] = field(default_factory=dict)
    added: list[tuple[int, float]] = field(default_factory=list)
    pivot: int | None = None  # the unknown that it is solved for
    sizes: dict[int, float] = field(default_factory=dict)  # of the coefficients that row operations have changed

    def size(self, unknown: int) -> float:
        return self.sizes.get(unknown) or abs(self.linear.get(unknown, 0.0))


class Elimination:
    """Sets the `pivot` of each equation that is needed, and reduces the others."""

    def __init__(
        self,
        equations: Sequence[Equation],
        units: Mapping[int, float],
        integers: set[int],
        is_factor: Callable[[int, int], bool],
    ) -> None:
        """`is_factor(equation, unknown)` says whether the rest is affine in the unknown, with a nonzero slope."""
        self.equations, self._units, self._integers, self._is_factor = equations, units, integers, is_factor
        self.order: list[int] = []  # of the equations that have a pivot
        self.loss = 1.0  # the greatest factor by which cancellation has magnified rounding in a pivot
        self._solved: set[int] = set()
        self._holders: dict[int, set[int]] = defaultdict(set)  # the equations without a pivot that are linear in each
        self._waiting: dict[int, list[int]] = defaultdict(list)  # those that are nonlinear in it
        self._dependants: dict[int, list[int]] = defaultdict(list)  # the unknowns that are solved in terms of it
        self._missing: dict[int, int] = {}  # how many of those that it is solved in terms of are not determined
        self._queue: list[tuple[int, int, int, int]] = []  # priority, loss of accuracy, length, equation
        for number, equation in enumerate(equations):
            for unknown in equation.linear:
                self._holders[unknown].add(number)
            for unknown in equation.nonlinear:
                self._waiting[unknown].append(number)
            self._offer(number)
        while self._queue:
            _, loss, length, number = heapq.heappop(self._queue)
            if equations[number].pivot is None and length == len(equations[number].linear):
                self._try(number, loss)

    def combination(self, number: int) -> dict[int, float]:
        """The multiples of the equations as given that a reduced equation is the sum of."""
        multiples, sizes = {number: 1.0}, defaultdict[int, float](float)
        if self.equations[number].added:
            for later in (number, *reversed(self.order)):
                if later in multiples and abs(multiples[later]) <= self.rounding * sizes[later]:
                    del multiples[later]
                for earlier, factor in self.equations[later].added if later in multiples else ():
                    multiples[earlier] = multiples.get(earlier, 0.0) + factor * multiples[later]
                    sizes[earlier] += abs(factor * multiples[later])
        return multiples

    @property
    def rounding(self) -> float:
        """The relative error to allow in what the elimination gives."""
        return max(1e-12, 1e-14 * self.loss)

    def _offer(self, number: int, loss: int = 0) -> None:
        equation = self.equations[number]
        if len(equation.nonlinear) <= (not equation.linear):
            heapq.heappush(self._queue, (equation.priority, loss, len(equation.linear), number))

    def _try(self, number: int, allowed_loss: int) -> None:
        """An equation whose pivot has lost digits waits for those with better ones, after which it may be spare."""
        equation = self.equations[number]
        if not equation.nonlinear:
            if (unknown := self._choice(equation)) is None:
                return
            if (loss := int(math.log(equation.size(unknown) / abs(equation.linear[unknown]), 100))) > allowed_loss:
                self._offer(number, loss)
            else:
                self._solve(number, unknown)
        elif not equation.linear:
            (unknown,) = equation.nonlinear
            if unknown not in self._solved and unknown not in equation.barred and self._is_factor(number, unknown):
                self._solve(number, unknown)

    def _choice(self, equation: Equation) -> int | None:
        """Among the large coefficients, the one that causes least fill-in. A continuous unknown comes first."""
        allowed = equation.linear.keys() - equation.barred
        scaled = {
            unknown: abs(equation.linear[unknown]) * self._units[unknown]
            for unknown in allowed - self._integers or allowed
        }
        least = _THRESHOLD * max(scaled.values(), default=0.0)
        large = (unknown for unknown, size in scaled.items() if size >= least)
        return min(large, key=lambda unknown: (len(self._holders[unknown]), -scaled[unknown], unknown), default=None)

    def _solve(self, number: int, unknown: int) -> None:
        equation = self.equations[number]
        equation.pivot = unknown
        self.order.append(number)
        self._solved.add(unknown)
        if equation.linear:
            self.loss = max(self.loss, equation.size(unknown) / abs(equation.linear[unknown]))
        for other in equation.linear:
            self._holders[other].discard(number)
        others = equation.linear.keys() - {unknown}
        for holder in self._holders.pop(unknown, ()):
            if others:
                self._subtract(number, holder, unknown)
            else:
                self.equations[holder].known[unknown] = self.equations[holder].linear.pop(unknown)
            self._offer(holder)
        self._missing[unknown] = len(others)
        for other in others:
            self._dependants[other].append(unknown)
        if not others:
            self._determine(unknown)

    def _subtract(self, source: int, target: int, unknown: int) -> None:
        pivot, equation = self.equations[source], self.equations[target]
        slope = pivot.linear[unknown]
        factor = -equation.linear[unknown] / slope
        uncertainty = max(equation.size(unknown), abs(factor) * pivot.size(unknown)) / abs(slope)
        del equation.linear[unknown]
        equation.added.append((source, factor))
        for other, coefficient in pivot.linear.items():
            if other == unknown:
                continue
            size = max(equation.size(other), abs(factor) * pivot.size(other), uncertainty * abs(coefficient))
            value = equation.linear.get(other, 0.0) + factor * coefficient
            equation.sizes[other] = size
            if abs(value) > _CANCELLED * size:
                equation.linear[other] = value
                self._holders[other].add(target)
            else:
                equation.linear.pop(other, None)
                self._holders[other].discard(target)

    def _determine(self, first: int) -> None:
        pending = [first]
        while pending:
            unknown = pending.pop()
            for number in self._waiting.pop(unknown, ()):
                self.equations[number].nonlinear.discard(unknown)
                self._offer(number)
            for dependant in self._dependants.pop(unknown, ()):
                self._missing[dependant] -= 1
                if not self._missing[dependant]:
                    pending.append(dependant)

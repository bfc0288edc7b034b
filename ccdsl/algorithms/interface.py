"""The one interface between the algorithms and the driver.

A `Treatment` is the current state of some entries of a chance constraint; it gives their reformulation, and may name an
`Algorithm`. An algorithm is a generator: it yields the next `Subproblem`, is sent its solution as an `Iterate`, and
finishes by returning the iterate that it offers as the answer. It changes the treatments that name it, and passes the
others on. It never reads the clock: when time is up, the driver raises `OutOfTime` at the `yield`. The algorithm may
catch that to return its best iterate; otherwise the driver takes the latest.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from ccdsl.algorithms.snapping import snapped_point
from ccdsl.arrays import Floats
from ccdsl.backends.request import Solution
from ccdsl.budget import Budget
from ccdsl.program import Program, join
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations.base import Condition, Reformulation
from ccdsl.reformulations.problem import Problem
from ccdsl.workers import HERE, Failure, Workers

Item = TypeVar("Item")
Value = TypeVar("Value")

SOLVER_NOISE = 1e-9  # of a variable's typical size
_ROUNDS_TO_COME = 5  # like one that is shared out, as a rule


class Treatment:
    """Immutable. A subclass defines `reformulate`, and whatever else it can do."""

    def reformulate(self) -> Reformulation:
        raise NotImplementedError

    @cached_property
    def reformulation(self) -> Reformulation:
        return self.reformulate()

    @property
    def algorithm(self) -> Algorithm | None:
        """None if one solve is enough."""
        return None

    @property
    def condition(self) -> Condition | None:
        """The test of whether a local reformulation is still true at a point."""
        return self.reformulation.guarantee.condition

    def updated(self, solution: Floats) -> Treatment:
        """The next treatment, from a solution over this one's own variables."""
        return self

    def with_conservatism(self, factors: Floats) -> Treatment:
        """At `conservative_risks`, with a factor for each entry. Itself, if it has no risk to set."""
        return self

    def for_export(self) -> Treatment:
        """The deterministic equivalent, if its algorithm is only a way to solve that."""
        return self


@dataclass(frozen=True, eq=False)
class Fixed(Treatment):
    """A reformulation that is solved as it stands."""

    value: Reformulation

    def reformulate(self) -> Reformulation:
        return self.value


@dataclass(frozen=True, eq=False)
class Wrapper(Treatment):
    """A treatment that behaves as another, except where a subclass says otherwise."""

    inner: Treatment

    def reformulate(self) -> Reformulation:
        return self.inner.reformulation

    @property
    def condition(self) -> Condition | None:
        return self.inner.condition

    def around(self, inner: Treatment) -> Self:
        return self if inner is self.inner else replace(self, inner=inner)

    def updated(self, solution: Floats) -> Treatment:
        return self.around(self.inner.updated(solution))

    def with_conservatism(self, factors: Floats) -> Treatment:
        return self.around(self.inner.with_conservatism(factors))


@dataclass(frozen=True, eq=False)
class Iterate:
    """The joined reformulations of some treatments, and what the solver made of them."""

    problem: Problem
    treatments: tuple[Treatment, ...]
    program: Program
    solution: Solution
    timed_out: bool = False

    @staticmethod
    def at(problem: Problem, treatments: Sequence[Treatment], point: Floats | None, solver: str = "") -> Iterate:
        """For a point that came from elsewhere, or for none."""
        cost = np.inf if point is None else problem.value(point)
        return Iterate(problem, tuple(treatments), problem.base, Solution("limit", solver, point, cost))

    @property
    def reformulations(self) -> list[Reformulation]:
        return [treatment.reformulation for treatment in self.treatments]

    @property
    def solved(self) -> bool:
        return self.solution.point is not None and self.solution.termination != "unbounded"

    @property
    def cost(self) -> float:
        return self.solution.objective if self.solved else np.inf

    @cached_property
    def sizes(self) -> Floats:
        return typical_sizes(self.program)

    @property
    def noise(self) -> float:
        """A change in the objective that a solver's noise in the variables explains, also when they are all zero."""
        objective = self.problem.base.objective
        return SOLVER_NOISE * float((abs(objective.matrix) @ self.sizes[: objective.width])[0])

    @cached_property
    def point(self) -> Floats | None:
        """The lifted model's variables without the solver's noise. None if they break an ordinary constraint."""
        raw = self.solution.point
        return None if raw is None else snapped_point(self.problem, raw, lambda: self.noise)

    def solutions(self) -> list[tuple[Treatment, Floats]]:
        """Each treatment with the solution as it knows it: the model's variables, then its own."""
        point, shared = self.solution.point, self.problem.base.width
        assert point is not None
        stops = shared + np.cumsum([part.program.width - shared for part in self.reformulations], dtype=int)
        blocks = np.split(point, [shared, *stops])[1:-1]
        return [(part, np.append(point[:shared], block)) for part, block in zip(self.treatments, blocks, strict=True)]


def is_equivalent(treatments: Sequence[Treatment]) -> bool:
    return all(treatment.reformulation.guarantee.is_equivalent for treatment in treatments)


def is_restriction(treatments: Sequence[Treatment]) -> bool:
    return all(treatment.reformulation.guarantee.is_restriction for treatment in treatments)


def phases_of(treatments: Sequence[Treatment]) -> set[Phase]:
    """Of the algorithms that change their reformulations, as a warm start does not."""
    return {treatment.algorithm.phase for treatment in treatments if treatment.algorithm} - {Phase.WARM_START}


@dataclass(frozen=True, eq=False)
class Search:
    """What an algorithm may know of the solve that it is part of."""

    problem: Problem
    base: Program  # what reformulations are joined to. If it is not the problem's own, no bound carries over
    budget: Budget
    note: Callable[[str], None]  # adds a sentence to the result
    stage: str  # shown as progress
    wants_candidates: bool = True
    workers: Workers = HERE

    def in_parallel(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """The values in order, as far as the time allows. The first task shows whether other cores are worth it."""
        started, values = self.budget.elapsed, [function(items[0])]
        with ExitStack() as stack:
            replies: Iterable[Value | Failure] = [Failure("not sent")] * len(items)
            if self.workers.would_speed_up(_ROUNDS_TO_COME * (self.budget.elapsed - started) * len(items)):
                replies = stack.enter_context(self.workers.map(function, items[1:], long=True)).in_order(
                    self.budget.has_time
                )
            for item, reply in zip(items[1:], replies, strict=False):
                if not isinstance(reply, Failure) or self.budget.has_time():
                    values.append(function(item) if isinstance(reply, Failure) else reply)
        return values

    def during(self, stage: str, share: float = 1.0) -> Search:
        """For steps that may take this share of the time that is left under the user's limit."""
        return replace(self, stage=stage, budget=self.budget.part(share))

    def subproblem(self, treatments: Sequence[Treatment], near: Iterate | None = None, **options: Any) -> Subproblem:
        """The options are fields of the solver's `Request`."""
        point = None if near is None else near.solution.point
        return Subproblem(self, tuple(treatments), None if point is None else point[: self.base.width], options)

    def joined(self, treatments: Sequence[Treatment]) -> Program:
        return join(self.base, [treatment.reformulation.program for treatment in treatments])

    def solved(self, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
        """The latest iterate if it is of these treatments, and else their solution from there."""
        if latest is not None and latest.treatments == tuple(treatments):
            return latest
        return (yield self.subproblem(treatments, latest))

    def run(self, treatments: Sequence[Treatment], start: Iterate | None) -> Steps[Iterate]:
        """Each algorithm that the treatments name, once and by phase; if there is none, one solve."""
        latest, finished = None, set[Algorithm]()
        while waiting := [part.algorithm for part in treatments if part.algorithm and part.algorithm not in finished]:
            algorithm = min(waiting, key=lambda candidate: candidate.phase)
            latest = yield from algorithm.steps(self, treatments, latest or start)
            if algorithm.phase is Phase.OUTER:
                break
            treatments, finished = latest.treatments, finished | {algorithm}
        return latest or (yield self.subproblem(treatments, start))


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Asks the driver to join the treatments' reformulations and solve them."""

    search: Search
    treatments: tuple[Treatment, ...]
    start: Floats | None
    options: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Candidate:
    """Asks the driver to check an iterate now, so that it is not lost if the time runs out."""

    iterate: Iterate
    is_brief: bool = False  # a better one is on its way


Steps = Generator[Subproblem | Candidate, Iterate, Value]


class Phase(IntEnum):
    """The order in which the algorithms of one model run."""

    OUTER = auto()  # it runs the others itself
    CHOOSE = auto()  # settles a parameter
    CALIBRATE = auto()
    WARM_START = auto()
    IMPROVE = auto()


@dataclass(frozen=True)
class Algorithm:
    """`steps` takes all the treatments of the model, and the latest iterate if there is one."""

    phase: Phase
    steps: Callable[[Search, Sequence[Treatment], Iterate | None], Steps[Iterate]]

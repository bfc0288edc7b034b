"""A proved bound for events with `or` or `count` whose probability is exact, and whose right-hand sides are random.

Such an event only becomes likelier as the slack of a comparison grows. So if it is too unlikely at some slacks, every
feasible point exceeds at least one of them: a disjunctive cut, as in the polyblock method of Tuy (2000).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.backends.request import Request
from ccdsl.bounds.interface import Prover
from ccdsl.bounds.proof import RELAXATION_GAP
from ccdsl.bounds.relaxations.branches import branch_relaxation
from ccdsl.model import Linear
from ccdsl.model.formulas import any_of
from ccdsl.model.logic import logical_entries
from ccdsl.program import Builder, Program, join
from ccdsl.program.disjunctions import FormulaWriter
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.reformulations.logic.formula_to_smooth import ExactEvent, exact_events
from ccdsl.reformulations.sampled.scales import reference_point

_MOST_COMPARISONS = 24  # in all entries; with more, the cuts gain next to nothing
_MOST_ROUNDS, _NODES = 40, 2000
_WINDOW, _PROGRESS = 5, 0.3  # so many rounds must close this fraction of the gap
_RESTARTS = (4, 16)  # the rounds whose solutions are tried as starts
_ROUNDING = 1e-8  # of the risk, in the probability
_FAR = 1e6  # standard deviations
_BISECTIONS = 14
_FIRST_MOVES = (0.5, 0.95)  # of the way to the boundary, before single slacks move; each gives a cut


@dataclass(frozen=True, eq=False)
class _Slacks:
    """Of one entry's comparisons, each in standard deviations."""

    event: ExactEvent
    slopes: Floats
    values: Linear

    @cached_property
    def is_movable(self) -> Bools:
        return ~self.values.is_constant()

    @staticmethod
    def of(event: ExactEvent) -> "_Slacks":
        parts = event.parts
        slopes = parts.slopes_at(np.zeros(len(parts.used)))[0]
        return _Slacks(event, slopes, parts.offsets * (-1 / (np.abs(slopes) * parts.spreads)))

    def are_too_small(self, slacks: Floats) -> bool:
        parts = self.event.parts
        thresholds = parts.thresholds(-np.minimum(slacks, 1e100) * np.abs(self.slopes) * parts.spreads, self.slopes)
        return parts.failure(thresholds, self.slopes)[0] > self.event.risk * (1 + _ROUNDING)

    def _raised(self, slacks: Floats, moving: Bools, fraction: float = 1.0) -> Floats:
        """Some slacks grow alike, this fraction of the way to where they would suffice. Infinite if they never do."""
        if self.are_too_small(limitless := np.where(moving, np.inf, slacks)):
            return limitless
        low, high = 0.0, 0.25
        while high < _FAR and self.are_too_small(slacks + high * moving):
            low, high = high, 4 * high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.are_too_small(slacks + middle * moving) else (low, middle)
        return slacks + fraction * low * moving

    def cuts(self, slacks: Floats) -> list[Floats]:
        """Larger slacks that are still too small. Those that matter least move first, as they can move furthest."""
        cuts, every, slacks = [], self.is_movable, np.where(self.is_movable, slacks, self.values.offset)
        for fraction in _FIRST_MOVES if self.are_too_small(slacks) else ():
            raised = self._raised(slacks, every, fraction)
            if not np.isfinite(raised[every]).any():
                return [raised]
            singles = np.eye(len(slacks), dtype=bool)
            for single in singles[every][np.argsort(-raised[every])]:
                raised = limitless if self.are_too_small(limitless := np.where(single, np.inf, raised)) else raised
            is_finite = np.isfinite(raised) & every
            furthest = np.array([self._raised(raised, single)[single].item() for single in singles[is_finite]])
            loosest = singles[is_finite][np.argmax(furthest - raised[is_finite])]
            cuts.append(self._raised(self._raised(raised, loosest, 0.7), is_finite))
        return cuts


def _written(cuts: list[tuple[_Slacks, Floats]], width: int) -> Program:
    builder, count, inequalities = Builder(width), 0, []
    writer = FormulaWriter(builder)
    for slacks, least in cuts:
        kept = np.flatnonzero(np.isfinite(least) & slacks.is_movable)
        inequalities.append(least[kept] - slacks.values[kept])
        writer.require(any_of(range(count, count + len(kept))))
        count += len(kept)
    writer.finish(Linear.stack(inequalities))
    return builder.build()


def _slacks_of(prover: Prover) -> list[_Slacks]:
    context, slacks = prover.problem.context, []
    for constraint in context.model.chances:
        logical = constraint.take(np.flatnonzero(logical_entries(constraint))[: _MOST_COMPARISONS + 1])
        for event in filter(None, exact_events(logical, context)):
            parts = event.parts
            if (
                parts.inequalities.has_constant_coefficients.all()
                and parts.slopes_at(np.zeros(len(parts.used)))[0].all()
            ):
                slacks.append(_Slacks.of(event))
    return slacks if sum(len(entry.slopes) for entry in slacks) <= _MOST_COMPARISONS else []


def shows_infeasible(prover: Prover, relaxation: Program, restart: Callable[[Floats], None]) -> bool:
    """Adds the relaxation of each disjunction to another, and then cuts while the bound rises.

    `restart` is given solutions, to look for a better answer.
    """
    incumbent, context, entries = prover.incumbent, prover.problem.context, _slacks_of(prover)
    branches = list(filter(None, (branch_relaxation(constraint, context) for constraint in context.model.chances)))
    if not (entries or branches):
        return False
    lower, upper = implied_bounds(relaxation)
    relaxation = replace(relaxation, lower=lower, upper=upper)  # with bounds, an indicator becomes a big-M
    point, cuts, bounds = reference_point(context), list[tuple[_Slacks, Floats]](), list[float]()
    # Cuts from far inside the infeasible set keep the first relaxation bounded.
    cuts += [(entry, cut) for entry in entries for cut in entry.cuts(entry.values(point) - 1e3)]
    for number in range(_MOST_ROUNDS):
        if incumbent.is_complete or not prover.budget.has_time():
            break
        program = join(relaxation, [*branches, _written(cuts, context.width)], context.width)
        solution = prover.solve_relaxation(program, Request(gap=RELAXATION_GAP * incumbent.gap, node_limit=_NODES))
        if solution.termination != "optimal" or solution.point is None:
            return solution.termination == "infeasible"
        point = solution.point[: context.width]
        new = [(entry, cut) for entry in entries for cut in entry.cuts(entry.values(point))]
        if not new or number in _RESTARTS:
            restart(point)
        bounds.append(incumbent.bound)
        gap = incumbent.value - bounds[-1 - min(_WINDOW, number)]
        if not new or (number >= _WINDOW and np.isfinite(gap) and bounds[-1] - bounds[-1 - _WINDOW] < _PROGRESS * gap):
            break
        cuts += new
    return False

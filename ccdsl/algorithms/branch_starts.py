"""Starting points on different branches of a disjunction, so that a local solve is not stuck on the wrong one.

Each comes from a deterministic problem, in which every comparison is taken at a sample that is bad for it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Fixed, Iterate, Phase, Search, Steps, Treatment, Wrapper
from ccdsl.arrays import Floats
from ccdsl.model import Sum
from ccdsl.model.formulas import Formula, Gate, all_of, at_least, branches, cheapest_branch, substituted
from ccdsl.model.logic import LogicalEvent, logical_entries
from ccdsl.program import Builder
from ccdsl.program.disjunctions import GateWriter
from ccdsl.reformulations.base import Guarantee, Reformulation
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import make_copies
from ccdsl.reformulations.sampled.scales import SCALING_SAMPLES, reference_point
from ccdsl.watchdog import OutOfTime

_FEW_BRANCHES = 8  # of one entry: up to so many, each gives a start
_MOST_FORCED = 16  # such starts in all
_SPARES = (0, 1, 2, 4, 10**6)  # parts that a gate is asked for beyond those that it needs
_SHARE, _GAP, _NODES = 0.2, 1e-3, 1000  # for each start, which need not be optimal


@dataclass(frozen=True, eq=False)
class _Design:
    """The logical entries of one treatment."""

    reformulation: Reformulation

    @cached_property
    def logic(self) -> LogicalEvent:
        return LogicalEvent.of(self.reformulation.constraint)

    def at(self, spare: int, forced: Mapping[int, Formula]) -> Treatment:
        """With spare parts, each may fail more often. `forced` replaces the formulas of some entries."""
        constraint, context, rows = (
            self.reformulation.constraint,
            self.reformulation.context,
            self.logic.comparisons.rows,
        )
        samples = scenario_sets.sample(context, rows.randoms(), SCALING_SAMPLES, f"branches of {constraint.name}")
        with np.errstate(all="ignore"):
            values = np.nan_to_num(rows.evaluate(reference_point(context), samples), nan=-np.inf)
        longest = np.array([-cheapest_branch(formula, -np.ones(len(rows)))[0] for formula in self.logic.formulas])
        risks = np.minimum((constraint.risk / np.maximum(longest, 1)) ** (1 / (1 + spare)), 0.5)
        ranks = (risks[self.logic.comparisons.owner] * len(samples)).astype(int)
        chosen = np.argsort(-values, axis=0)[ranks, np.arange(len(rows))]

        def write(builder: Builder) -> None:
            writer, leaves = GateWriter(builder, context.lower, context.upper), []
            for row, sample in enumerate(chosen.tolist()):
                copy = make_copies(builder, rows.take(np.array([row])), context, samples.take(np.array([sample])))
                expression = copy.expression(0) if copy.nonlinear else Sum((copy.linear.leaf(0),), (1.0,))
                leaves.append(writer.comparison(expression, is_strict=False))
            for entry, formula in enumerate(self.logic.formulas):
                writer.require(substituted(forced.get(entry, _with_spares(formula, spare)), leaves.__getitem__))
            writer.finish()

        return Fixed(
            replace(self.reformulation, guarantee=Guarantee.of("none", constraint, is_local=True), write=write)
        )

    def forced_branches(self) -> Iterator[dict[int, Formula]]:
        for entry, formula in enumerate(self.logic.formulas):
            if len(ways := branches(formula, _FEW_BRANCHES) or []) > 1:
                yield from ({entry: all_of(way)} for way in ways)


def _with_spares(formula: Formula, spare: int) -> Formula:
    if not isinstance(formula, Gate):
        return formula
    return at_least(
        min(formula.needed + spare, len(formula.parts)), (_with_spares(part, spare) for part in formula.parts)
    )


def is_logical(treatment: Treatment) -> bool:
    return bool(logical_entries(treatment.reformulation.constraint).any())


def branch_starts(
    search: Search, logical: Sequence[Treatment], others: Sequence[Treatment], starts: list[Floats]
) -> Steps[None]:
    """Adds distinct points to `starts`, so that they outlast the time limit. `others` are solved along with them."""
    designs = [_Design(treatment.reformulation) for treatment in logical]
    usual = [design.at(0, {}) for design in designs]
    spares = {
        tuple(_with_spares(one, spare) for design in designs for one in design.logic.formulas): spare
        for spare in _SPARES[::-1]
    }
    trials = [[design.at(spare, {}) for design in designs] for spare in sorted(spares.values())]
    forced = [(place, branch) for place, design in enumerate(designs) for branch in design.forced_branches()]
    trials += [
        [*usual[:place], designs[place].at(0, branch), *usual[place + 1 :]] for place, branch in forced[:_MOST_FORCED]
    ]
    for trial in trials:
        start = yield search.during("trying branches", _SHARE).subproblem(
            [*others, *trial], gap=_GAP, node_limit=_NODES
        )
        if start.solved and (point := start.solution.point) is not None:
            point = point[: search.base.width]
            starts += [point] * (not any(np.allclose(point, other, 1e-6, 0.0) for other in starts))


@dataclass(frozen=True, eq=False)
class FromBranches(Wrapper):
    """A smooth reformulation of logical entries, which is solved from several starts."""

    @property
    def algorithm(self) -> Algorithm | None:
        return _MULTISTART


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    logical = [part for part in treatments if isinstance(part, FromBranches)]
    starts = [] if latest is None or latest.solution.point is None else [latest.solution.point[: search.base.width]]
    tried: list[Iterate] = []
    with suppress(OutOfTime):
        others = [part for part in treatments if part not in logical]
        yield from branch_starts(search.during(search.stage, 0.5), logical, others, starts)
    with suppress(OutOfTime):
        for start in starts or [None]:  # type: ignore[list-item]
            tried.append((yield search.subproblem(treatments, Iterate.at(search.problem, (), start))))
    nothing = Iterate.at(search.problem, treatments, None)
    return min(tried, key=lambda iterate: (iterate.cost, not iterate.solved), default=nothing)


_MULTISTART = Algorithm(Phase.CHOOSE, _steps)

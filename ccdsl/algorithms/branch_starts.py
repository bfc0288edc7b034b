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
from ccdsl.arrays import Floats, Ints
from ccdsl.model import Samples
from ccdsl.model.formulas import Formula, Gate, all_of, at_least, branches, substituted
from ccdsl.model.logic import LogicalEvent, logical_entries
from ccdsl.program import Builder
from ccdsl.program.disjunctions import GateWriter
from ccdsl.reformulations.base import Guarantee, Reformulation
from ccdsl.reformulations.logic.disjunction_to_branch import longest_branches
from ccdsl.reformulations.parametric.on_samples import for_a_start
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import make_copies
from ccdsl.reformulations.sampled.scales import SCALING_SAMPLES, reference_point
from ccdsl.watchdog import OutOfTime

_FEW_BRANCHES = 8  # of one entry: up to so many, each gives a start
_MOST_FORCED = 24  # such starts in all; with more, none is made
_LEAST_RISKS = (0.0, 0.6, 0.9)  # of a comparison: one that can seldom hold may still help
_SPARES = (0, 1, 2, 4, 10**6)  # parts that a gate is asked for beyond those that it needs
_SHARE, _GAP, _NODES = 0.2, 1e-3, 1000  # for each start, which need not be optimal


@dataclass(frozen=True, eq=False)
class _StartProblems:
    """The logical entries of one treatment."""

    reformulation: Reformulation

    @cached_property
    def logic(self) -> LogicalEvent:
        return LogicalEvent.of(for_a_start(self.reformulation.constraint, self.reformulation.context))

    @cached_property
    def _worst_first(self) -> tuple[Samples, Ints]:
        """Some samples, and their order for each comparison at a typical point."""
        constraint, context, rows = self.logic.written, self.reformulation.context, self.logic.comparisons.rows
        samples = scenario_sets.sample(context, rows.randoms(), SCALING_SAMPLES, f"branches of {constraint.name}")
        with np.errstate(all="ignore"):
            values = np.nan_to_num(rows.evaluate(reference_point(context), samples), nan=-np.inf)
        return samples, np.argsort(-values, axis=0)

    def at(self, spare: int, least_risk: float = 0.0, forced: Mapping[int, Formula] | None = None) -> Treatment:
        """With spare parts, each may fail more often. `forced` replaces the formulas of some entries."""
        logic, context, (samples, order) = self.logic, self.reformulation.context, self._worst_first
        rows = logic.comparisons.rows
        risks = np.minimum((logic.written.risk / longest_branches(logic)) ** (1 / (1 + spare)), 0.5)
        ranks = (np.maximum(risks, least_risk)[logic.comparisons.owner] * len(samples)).astype(int)
        formulas = {entry: _with_spares(formula, spare) for entry, formula in enumerate(logic.formulas)}

        def write(builder: Builder) -> None:
            writer, leaves = GateWriter(builder, context.lower, context.upper), []
            for row, sample in enumerate(order[ranks, np.arange(len(rows))].tolist()):
                copy = make_copies(builder, rows.take(np.array([row])), context, samples.take(np.array([sample])))
                expression = copy.expression(0) if copy.nonlinear else copy.linear.leaf(0)
                leaves.append(writer.comparison(expression, is_strict=False))
            for formula in {**formulas, **(forced or {})}.values():
                writer.require(substituted(formula, leaves.__getitem__))
            writer.finish()

        guarantee = Guarantee.of("none", logic.written, is_local=True)
        return Fixed(replace(self.reformulation, guarantee=guarantee, write=write))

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


def _trials(designs: Sequence[_StartProblems]) -> Iterator[Iterator[list[Treatment]]]:
    """Each is tried in ever easier forms, until one has a solution."""
    formulas = [formula for design in designs for formula in design.logic.formulas]
    spares = {tuple(_with_spares(formula, spare) for formula in formulas): spare for spare in _SPARES[::-1]}
    for spare in sorted(spares.values()):
        yield ([design.at(spare, least) for design in designs] for least in _LEAST_RISKS)
    forced = [(design, branch) for design in designs for branch in design.forced_branches()]
    for chosen, branch in forced if len(forced) <= _MOST_FORCED else ():
        yield iter([[design.at(0, forced=branch if design is chosen else None) for design in designs]])


def branch_starts(
    search: Search, logical: Sequence[Treatment], others: Sequence[Treatment], starts: list[Floats]
) -> Steps[None]:
    """Adds distinct points to `starts`, so that they outlast the time limit. `others` are solved along with them."""
    for forms in _trials([_StartProblems(treatment.reformulation) for treatment in logical]):
        for form in forms:
            briefly = search.during("trying branches", _SHARE)
            start = yield briefly.subproblem([*others, *form], gap=_GAP, node_limit=_NODES)
            if start.solved and (point := start.solution.point) is not None:
                point = point[: search.base.width]
                starts += [point] * (not any(np.allclose(point, other, 1e-6, 0.0) for other in starts))
                break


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

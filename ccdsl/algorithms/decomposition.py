"""Decomposition of a chance constraint with linear recourse, under a finite distribution (Luedtke, 2014).

The master problem has no recourse variables. It holds some cuts, each with its mixing inequalities over all scenarios,
and so is a relaxation. Its choice of failing scenarios is completed to a plan, by cuts on the other scenarios. The cuts
that are tight at that plan join the master, until the master's own point has recourse often enough.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import sparse

from ccdsl.algorithms.interface import Algorithm, Candidate, Fixed, Iterate, Phase, Search, Steps, Treatment
from ccdsl.algorithms.recourse_cuts import SHORT, RecourseCuts
from ccdsl.algorithms.scenario_search.landscape import worst_allowed
from ccdsl.arrays import Bools, Floats
from ccdsl.backends.warm_lp import WarmLp
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder, Program
from ccdsl.reformulations import Context, Guarantee, Reformulation
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.sampled.scenario_sets import every_outcome
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import (
    finite_reformulation,
    holding_reformulation,
    integer_weights,
    write_mixed_integer,
)
from ccdsl.watchdog import OutOfTime

_MOST_MASTERS, _MOST_COMPLETIONS, _MOST_QUICK_ROUNDS = 200, 200, 2000
_FAR = 1e4  # times a variable's size: a box for the rounds in which there are too few cuts to bound it
_BATCH = 30  # cuts for one round of a completion
_MOST_IDLE = 30  # rounds in which known cuts are written for other scenarios, where their slopes differ
_COMPLETION_NODES = 200  # of branch and bound: a plan need not be the best for its scenarios
_FIRST_MARGIN = 2e-4  # of the inequalities' sizes
_TIGHT = 1e-6
_SHARE_OF_GAP = 0.2  # of what is open: a master that is still far from the plans need not be solved closely
_MASTER_SHARE = 0.5  # of the time left


@dataclass(frozen=True, eq=False)
class Decomposed(Treatment):
    """One entry. Without cuts it is the extensive form."""

    whole: Reformulation
    oracle: RecourseCuts
    cuts: Floats | None = None

    @staticmethod
    def of(entry: ChanceConstraint, context: Context) -> Decomposed:
        scenarios = every_outcome(context, entry.rows.randoms())
        return Decomposed(finite_reformulation(entry, context, scenarios), RecourseCuts(entry, context, scenarios))

    @property
    def algorithm(self) -> Algorithm | None:
        return _DECOMPOSITION

    def for_export(self) -> Treatment:
        return Fixed(self.whole)

    def holds(self, point: Floats) -> Bools:
        weights, allowed = integer_weights(self.oracle.scenarios.weights, float(self.oracle.entry.risk[0]))
        return np.array([weights @ self.oracle.failing(point) <= allowed])

    def reformulate(self) -> Reformulation:
        whole, oracle, cuts = self.whole, self.oracle, self.cuts
        if cuts is None:
            return whole

        def write(builder: Builder) -> None:
            if len(cuts):
                risk = float(oracle.entry.risk[0])
                write_mixed_integer(builder, oracle.event(cuts), whole.context, oracle.scenarios, risk)

        return replace(whole, guarantee=replace(whole.guarantee, condition=self.holds), write=write)


class _Entry:
    """What is known of one entry: every cut so far, those in the master, and the scenarios that gave them."""

    def __init__(self, treatment: Decomposed, width: int) -> None:
        self.treatment, self.oracle = treatment, treatment.oracle
        self._weights, self._allowed = integer_weights(self.oracle.scenarios.weights, float(self.oracle.entry.risk[0]))
        self._cuts: Floats = np.zeros((0, self.oracle.sides(np.zeros(width)).shape[1]))
        self._in_master, self._was_short = np.zeros(0, bool), np.zeros(len(self._weights), bool)
        self._holding = np.ones(len(self._weights), bool)
        self._idle = 0  # separations in a row that found no new cut

    @property
    def is_stuck(self) -> bool:
        return self._idle > (_MOST_IDLE if self.oracle.has_random_slopes else 0)

    def master(self) -> Treatment:
        return replace(self.treatment, cuts=self._cuts[self._in_master])

    def choose_failing(self, point: Floats) -> None:
        """Those that break a cut of the master, and then those that the other cuts find worst."""
        values = self.oracle.sides(point) @ self._cuts.T
        must_fail = values[:, self._in_master].max(axis=1, initial=-1.0) > 100 * SHORT
        ranks = np.where(must_fail, np.inf, values.max(axis=1, initial=-np.inf))
        self._holding = ~worst_allowed(ranks, self._weights, self._allowed)

    def rows_at(self, point: Floats, first: int = 0) -> Linear:
        return self.oracle.at_worst(self._cuts[first:], self._holding, point)

    @property
    def is_in_master(self) -> bool:
        return bool(self._in_master.any())

    @property
    def cut_count(self) -> int:
        return len(self._cuts)

    def completion(self, point: Floats, margin: float) -> Treatment:
        """Every cut, at the holding scenario that is worst for it."""
        oracle, context, cuts = self.oracle, self.treatment.whole.context, self._cuts
        guarantee = Guarantee.of("safe", oracle.entry, is_local=True, condition=self.treatment.holds)
        holding = holding_reformulation(oracle.entry, context, oracle.scenarios, self._holding, guarantee)

        def write(builder: Builder) -> None:
            if len(cuts):
                builder.at_most_zero(oracle.at_worst(cuts, self._holding, point) + margin)
            if len(cuts) and oracle.has_random_slopes:
                builder.lazily(lambda at: oracle.at_worst(cuts, self._holding, at))

        return Fixed(replace(holding, write=write))

    def separate(self, point: Floats) -> bool:
        """Whether a holding scenario has no recourse. Those that had none before are tried first, and then alone."""
        sides = self.oracle.sides(point)
        order = np.argsort(-(sides @ self._cuts.T).max(axis=1, initial=-np.inf), kind="stable")
        for is_suspect in (self._was_short, ~self._was_short):
            found = list(islice(self.oracle.violated(sides, order[(self._holding & is_suspect)[order]]), _BATCH))
            if found:
                self._was_short[[scenario for scenario, _ in found]] = True
                count, cuts = len(self._cuts), np.vstack([self._cuts, *(cut for _, cut in found if cut is not None)])
                firsts = np.unique(cuts.astype(np.float32), axis=0, return_index=True)[1]
                self._cuts = cuts[np.append(np.arange(count), np.sort(firsts[firsts >= count]))]
                self._in_master = np.pad(self._in_master, (0, len(self._cuts) - count))
                self._idle = self._idle + 1 if len(self._cuts) == count else 0
                return True
        self._idle = 0
        return False

    def strengthen_master(self, point: Floats | None, plan: Floats | None) -> bool:
        """By the cuts that its point violates, if it has one; if some of them are tight at the plan, by those alone."""

        def excesses(at: Floats) -> Floats:
            return (self.oracle.sides(at)[self._holding] @ self._cuts.T).max(axis=0)

        wanted = ~self._in_master if point is None else (excesses(point) > SHORT) & ~self._in_master
        if plan is not None and (tight := wanted & (excesses(plan) > -_TIGHT)).any():
            wanted = tight
        self._in_master |= wanted
        return bool(wanted.any())


def _with(treatments: Sequence[Treatment], own: Sequence[Treatment]) -> list[Treatment]:
    replacements = iter(own)
    return [next(replacements) if isinstance(part, Decomposed) else part for part in treatments]


def _gather_cuts(base: Program, units: Floats, entries: list[_Entry], point: Floats) -> Floats:
    """The rounds of a completion in this process, where each is quicker. It takes the integers as continuous."""
    point, diagonal = point[: base.width], sparse.diags_array(units)
    lower, upper = base.lower / units, base.upper / units
    lp, written = (
        WarmLp(np.maximum(lower, np.minimum(upper, 0) - _FAR), np.minimum(upper, np.maximum(lower, 0) + _FAR)),
        [0] * len(entries),
    )

    def scaled(rows: Linear) -> Linear:
        matrix = rows.widened(base.width) @ diagonal
        return Linear(matrix, rows.offset) * (1 / np.maximum(abs(matrix).sum(axis=1), np.finfo(float).eps))

    lp.set_costs(scaled(base.objective).widened(base.width).toarray()[0])
    lp.add_rows(scaled(base.inequalities))
    lp.add_rows(scaled(base.equalities), equal=True)
    for _ in range(_MOST_QUICK_ROUNDS):
        for place, entry in enumerate(entries):
            if (first := 0 if entry.oracle.has_random_slopes else written[place]) < entry.cut_count:
                rows, written[place] = entry.rows_at(point, first), entry.cut_count
                lp.add_rows(scaled(rows[(rows(point) > SHORT) | (not entry.oracle.has_random_slopes)]))
        if lp.solve() != "optimal":
            break
        point = lp.point_and_reduced_costs()[0] * units
        if not sum(entry.separate(point) for entry in entries) or any(entry.is_stuck for entry in entries):
            break
    return point


def _completed(
    search: Search, master: Iterate, treatments: Sequence[Treatment], entries: list[_Entry]
) -> Steps[Iterate]:
    """The best plan for which the chosen scenarios have recourse; an iterate without a point if none is found."""
    point, base = master.solution.point, search.base
    assert point is not None
    if base.is_linear:
        units = 2 * np.abs(reference_point(search.problem.context)) + (base.lower == base.upper)
        point = _gather_cuts(base, units, entries, point)
        if not any(entry.is_in_master for entry in entries):  # so far the failing scenarios were a blind choice
            for entry in entries:
                entry.choose_failing(point)
            point = _gather_cuts(base, units, entries, point)
    for turn in range(_MOST_COMPLETIONS):
        # Whole plans near the optimum are many, and each may lack another cut, so a margin grows.
        margin = _FIRST_MARGIN * (1.5**turn - 1) * base.integer.any()
        completions = _with(treatments, [entry.completion(point, margin) for entry in entries])
        plan = yield search.subproblem(completions, node_limit=_COMPLETION_NODES)
        if not plan.solved or plan.solution.point is None:
            break
        point = plan.solution.point
        if not sum(entry.separate(point) for entry in entries):
            return plan
        if any(entry.is_stuck for entry in entries):
            break
    return Iterate.at(search.problem, treatments, None)


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    entries = [_Entry(part, search.base.width) for part in treatments if isinstance(part, Decomposed)]
    best, options = Iterate.at(search.problem, treatments, None), dict[str, float]()
    with suppress(OutOfTime):
        for _ in range(_MOST_MASTERS):
            masters = _with(treatments, [entry.master() for entry in entries])
            master = yield search.during(search.stage, _MASTER_SHARE).subproblem(masters, best, **options)
            if master.solution.termination == "infeasible":
                return master
            if master.timed_out:
                return best
            if (point := master.solution.point) is None:
                break
            for entry in entries:
                entry.choose_failing(point)
            if not sum(entry.separate(point) for entry in entries) and master.solved:
                if not options and master.solution.termination == "optimal":
                    return master
                best, options = min(best, master, key=lambda iterate: iterate.cost), {}
                continue
            plan = yield from _completed(search, master, treatments, entries)
            if plan.cost < best.cost:
                best = plan
                if search.wants_candidates:
                    yield Candidate(plan)
            if not sum(
                entry.strengthen_master(point if master.solved else None, plan.solution.point) for entry in entries
            ):
                break
            gap = (best.cost - master.solution.bound) / max(abs(best.cost), 1e-300) if best.solved else 1.0
            options = {"gap": min(_SHARE_OF_GAP * gap, 0.01)} if gap > 1e-3 else {}
        # The cuts have stalled, so the extensive form takes over.
        whole = yield search.subproblem(treatments, best)
        return whole if whole.cost <= best.cost else best
    return best


_DECOMPOSITION = Algorithm(Phase.CALIBRATE, _steps)

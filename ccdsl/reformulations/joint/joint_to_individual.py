"""Rows, their form and their shares of the risk, as a lowering that knows how to improve on itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ccdsl.algorithms.risk_allocation.steps import MoveLimits, ShareStep, sequential_shares
from ccdsl.arrays import Bools, Floats, any_by, sum_by
from ccdsl.model import ChanceConstraint, GuaranteeKind, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Pricer, Refinement, Reformulation, alike, cautious
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter
from ccdsl.reformulations.joint.independence import IndependentGroups
from ccdsl.reformulations.joint.sharing import derive_by_rows
from ccdsl.reformulations.risks import lessened, rarer

_HEADROOM = 1e-5  # of each share, which an anchored form leaves so that its iteration ends on the safe side
_SPLITS = {
    "equal": "equally",
    "sequential": "by alternation",
    "optimal": "where it gains most",
    "log_transform": "by the log transform",
}


@dataclass(frozen=True, eq=False)
class Plan:
    method: str
    constraint: ChanceConstraint
    fixed: Linear  # the rows that have no random number
    uncertain: Bools  # which of the family's rows the others are
    form: InequalityForm
    factors: IndependentGroups
    split: str
    shares: Floats
    form_of: Callable[[AffineInequalities], InequalityForm]  # what made the form
    settled: bool = False  # the shares are final

    @property
    def rows(self) -> AffineInequalities:
        return self.form.rows

    @cached_property
    def joint(self) -> Bools:
        return np.bincount(self.rows.entry, minlength=len(self.constraint)) > 1

    @property
    def _moves_shares(self) -> bool:
        return self.split != "equal" and not self.settled and self.form.uses_risk and bool(self._movable.any())

    @property
    def _movable(self) -> Bools:
        return (self.joint & (self.constraint.risk > 0))[self.rows.entry]

    def reformulation(self) -> Reformulation:
        shares = np.zeros(len(self.uncertain))
        shares[self.uncertain] = self.shares
        shared = f"; the rows share the risk {_SPLITS[self.split]}" * bool(self.joint.any() and self.form.uses_risk)
        return Reformulation(
            self.constraint,
            self.method,
            self._guarantees(),
            self.rows.context.width,
            self._write,
            (self.form.describe(self.shares) or "the event has no random number") + shared,
            local=self.form.anchored or bool(self.joint.any()),
            holds=self._holds if self.form.anchored else None,
            tuned=self.form.anchored and not self.form.safe.all(),
            refinement=self._refinement(),
            turned=self._turned,
            derive=partial(derive_by_rows, self),
            shares=shares if self.joint.any() and self.form.uses_risk else None,
        )

    def _guarantees(self) -> tuple[GuaranteeKind, ...]:
        rows, factors, count = self.rows, self.factors, len(self.constraint)
        # In a family the two sides of a range have different worst laws, so their risks do not add up.
        paired = np.bincount(factors.of_row)[factors.of_row] > 1
        two_worsts = paired & rows.any(rows.per_slot(lambda distribution: distribution.is_fully_known) != 1)
        lossy = any_by(rows.entry, ~self.form.exact | ~factors.lossless[factors.of_row] | two_worsts, count)
        lossy |= self.joint & (self.split != "optimal")
        unsafe = any_by(rows.entry, ~self.form.safe, count)
        return tuple("none" if bad else "safe" if lost else "exact" for bad, lost in zip(unsafe, lossy, strict=True))

    def _write(self, builder: Builder) -> Pricer:
        builder.at_most_zero(self.fixed)
        demands = InequalityWriter.of(builder, self.rows.certain)
        self.form.write(demands, lessened(self.shares, _HEADROOM * self.form.anchored))
        return partial(self._prices, demands)

    def _prices(self, demands: InequalityWriter, point: Floats, inequalities: Floats, cones: Floats) -> Floats:
        """By the envelope theorem: each row's multiplier times the slope of its allowance."""
        rows, count = self.rows, len(self.constraint)
        step = 1e-4 * rarer(self.shares)
        tighter, looser = self.shares - step, self.shares + step
        rise = np.subtract(*self.form.allowance(point, np.stack([tighter, looser])))
        cost = sum_by(rows.entry, demands.multipliers(inequalities, cones) * rise, count)
        gain = self.factors.risk_of(looser, count) - self.factors.risk_of(tighter, count)
        known = (gain > 0) & ~any_by(rows.entry, self.form.stepped, count) & self.form.uses_risk
        return np.where(known, cost / np.where(known, gain, 1.0), np.nan)

    def _holds(self, point: Floats) -> Bools:
        """Whether the true allowances fit. A row that is a hair over may draw on the others' headroom."""
        rows, step = self.rows, 1e-3
        tighter, at_share = self.form.allowance(point, np.stack([lessened(self.shares, step), self.shares]))
        excess = rows.certain_at(point) + at_share
        steps = np.where(excess <= 0, -1.0, np.inf)
        np.divide(excess, tighter - at_share, out=steps, where=tighter > at_share)
        overdraft = np.where(steps > 1, np.inf, rarer(self.shares) * np.maximum(steps * step * 1.01, -_HEADROOM))
        return sum_by(rows.entry, overdraft, len(self.constraint)) <= 0

    def _turned(self, caution: Floats) -> Reformulation:
        shares = np.minimum(cautious(self.shares, caution[self.rows.entry]), np.maximum(self.form.loosest, self.shares))
        return replace(self, shares=shares, settled=True).reformulation()

    def _refinement(self) -> Refinement | None:
        if not self._moves_shares:
            return Refinement(lambda point: self._around(point).reformulation()) if self.form.adapts else None
        if self.split == "sequential":
            return Refinement(self._alternated)
        whole = np.minimum(self.rows.risk, np.maximum(self.form.loosest, self.shares))
        loose = replace(self, form=self.form.sketch(), shares=whole, settled=True)
        advance, boldly = (
            partial(self._proposal, self.form.sketch(), MoveLimits.initial(len(self.constraint), len(self.rows), bold))
            for bold in (False, True)
        )
        return Refinement(advance, generous=lambda: replace(loose.reformulation(), refinement=Refinement(boldly)))

    def _around(self, point: Floats) -> Plan:
        return replace(self, form=self.form.around(point, self.shares))

    def _alternated(self, point: Floats) -> Reformulation:
        shares = sequential_shares(self.form, self.shares, self._movable, point)
        return replace(self, shares=self.factors.filled(shares, self.constraint.risk))._around(point).reformulation()

    def _proposal(self, sketch: InequalityForm, limits: MoveLimits, point: Floats, spare: float = 0.0) -> Reformulation:
        """A program in which the shares are variables, true to first order at the point."""
        plan, sketch = self._around(point), sketch.around(point, self.shares)
        step = ShareStep.at(sketch, self.factors, self.shares, self._movable, limits, point)

        def write(builder: Builder, elastic: bool = False) -> None:
            builder.at_most_zero(self.fixed)
            step.write(builder, elastic, spare)

        def moved(solution: Floats) -> Plan:
            return replace(plan, shares=self.factors.filled(step.shares_at(solution), self.constraint.risk))

        def advance(solution: Floats) -> Reformulation:
            after = moved(solution)
            return after._proposal(sketch, limits.after(self.rows, self.shares, after.shares), solution)

        def finish(solution: Floats) -> Reformulation:
            return replace(moved(solution), settled=True)._around(solution).reformulation()

        def sparing(solution: Floats, part: float) -> Reformulation:
            near = replace(limits, reach=np.full(len(self.constraint), 10 * part))
            return moved(solution)._proposal(sketch, near, solution, part)

        none = alike("none", self.constraint)
        proposal = Reformulation(self.constraint, self.method, none, self.rows.context.width, write, "", local=True)
        elastic = replace(proposal, write=partial(write, elastic=True), refinement=Refinement(advance, finish))
        return replace(proposal, refinement=Refinement(advance, finish, lambda: elastic, sparing=sparing))

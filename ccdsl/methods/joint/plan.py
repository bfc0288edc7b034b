"""Rows, their form and their shares of the risk, as a lowering that knows how to improve on itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ccdsl.arrays import Bools, Floats, any_by, sum_by
from ccdsl.methods.base import Lowering, Pricer, Refinement, alike, cautious
from ccdsl.methods.joint.factors import Factors
from ccdsl.methods.joint.shares import MoveLimits, ShareStep, sequential_shares
from ccdsl.methods.joint.sharing import derive_by_rows
from ccdsl.methods.risks import lessened, rarer
from ccdsl.methods.rows.demands import Demands
from ccdsl.methods.rows.form import RowForm
from ccdsl.methods.rows.random_rows import RandomRows
from ccdsl.model import ChanceFamily, Guarantee, Linear
from ccdsl.program import Builder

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
    family: ChanceFamily
    fixed: Linear  # the rows that have no random number
    uncertain: Bools  # which of the family's rows the others are
    form: RowForm
    factors: Factors
    split: str
    shares: Floats
    form_of: Callable[[RandomRows], RowForm]  # what made the form
    settled: bool = False  # the shares are final

    @property
    def rows(self) -> RandomRows:
        return self.form.rows

    @cached_property
    def joint(self) -> Bools:
        return np.bincount(self.rows.entry, minlength=len(self.family)) > 1

    @property
    def _moves_shares(self) -> bool:
        return self.split != "equal" and not self.settled and self.form.uses_risk and bool(self._movable.any())

    @property
    def _movable(self) -> Bools:
        return (self.joint & (self.family.risk > 0))[self.rows.entry]

    def lowering(self) -> Lowering:
        shares = np.zeros(len(self.uncertain))
        shares[self.uncertain] = self.shares
        shared = f"; the rows share the risk {_SPLITS[self.split]}" * bool(self.joint.any() and self.form.uses_risk)
        return Lowering(
            self.family,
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

    def _guarantees(self) -> tuple[Guarantee, ...]:
        rows, factors, count = self.rows, self.factors, len(self.family)
        # In a family the two sides of a range have different worst laws, so their risks do not add up.
        paired = np.bincount(factors.of_row)[factors.of_row] > 1
        two_worsts = paired & rows.any(rows.per_slot(lambda law: law.drawable) != 1)
        lossy = any_by(rows.entry, ~self.form.exact | ~factors.lossless[factors.of_row] | two_worsts, count)
        lossy |= self.joint & (self.split != "optimal")
        unsafe = any_by(rows.entry, ~self.form.safe, count)
        return tuple("none" if bad else "safe" if lost else "exact" for bad, lost in zip(unsafe, lossy, strict=True))

    def _write(self, builder: Builder) -> Pricer:
        builder.at_most_zero(self.fixed)
        demands = Demands.of(builder, self.rows.certain)
        self.form.write(demands, lessened(self.shares, _HEADROOM * self.form.anchored))
        return partial(self._prices, demands)

    def _prices(self, demands: Demands, point: Floats, inequalities: Floats, cones: Floats) -> Floats:
        """By the envelope theorem: each row's multiplier times the slope of its allowance."""
        rows, count = self.rows, len(self.family)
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
        return sum_by(rows.entry, overdraft, len(self.family)) <= 0

    def _turned(self, caution: Floats) -> Lowering:
        shares = np.minimum(cautious(self.shares, caution[self.rows.entry]), np.maximum(self.form.loosest, self.shares))
        return replace(self, shares=shares, settled=True).lowering()

    def _refinement(self) -> Refinement | None:
        if not self._moves_shares:
            return Refinement(lambda point: self._around(point).lowering()) if self.form.adapts else None
        if self.split == "sequential":
            return Refinement(self._alternated)
        whole = np.minimum(self.rows.risk, np.maximum(self.form.loosest, self.shares))
        loose = replace(self, form=self.form.sketch(), shares=whole, settled=True)
        advance, boldly = (
            partial(self._proposal, self.form.sketch(), MoveLimits.initial(len(self.family), len(self.rows), bold))
            for bold in (False, True)
        )
        return Refinement(advance, generous=lambda: replace(loose.lowering(), refinement=Refinement(boldly)))

    def _around(self, point: Floats) -> Plan:
        return replace(self, form=self.form.around(point, self.shares))

    def _alternated(self, point: Floats) -> Lowering:
        shares = sequential_shares(self.form, self.shares, self._movable, point)
        return replace(self, shares=self.factors.filled(shares, self.family.risk))._around(point).lowering()

    def _proposal(self, sketch: RowForm, limits: MoveLimits, point: Floats, spare: float = 0.0) -> Lowering:
        """A program in which the shares are variables, true to first order at the point."""
        plan, sketch = self._around(point), sketch.around(point, self.shares)
        step = ShareStep.at(sketch, self.factors, self.shares, self._movable, limits, point)

        def write(builder: Builder, elastic: bool = False) -> None:
            builder.at_most_zero(self.fixed)
            step.write(builder, elastic, spare)

        def moved(solution: Floats) -> Plan:
            return replace(plan, shares=self.factors.filled(step.shares_at(solution), self.family.risk))

        def advance(solution: Floats) -> Lowering:
            after = moved(solution)
            return after._proposal(sketch, limits.after(self.rows, self.shares, after.shares), solution)

        def finish(solution: Floats) -> Lowering:
            return replace(moved(solution), settled=True)._around(solution).lowering()

        def sparing(solution: Floats, part: float) -> Lowering:
            near = replace(limits, reach=np.full(len(self.family), 10 * part))
            return moved(solution)._proposal(sketch, near, solution, part)

        none = alike("none", self.family)
        proposal = Lowering(self.family, self.method, none, self.rows.context.width, write, "", local=True)
        elastic = replace(proposal, write=partial(write, elastic=True), refinement=Refinement(advance, finish))
        return replace(proposal, refinement=Refinement(advance, finish, lambda: elastic, sparing=sparing))

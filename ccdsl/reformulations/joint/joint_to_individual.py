"""A joint constraint as one individual constraint for each inequality, at a given risk allocation.

Source: P(a_i(x) . xi + b_i(x) <= 0 for all i) >= 1 - risk.
Target: a form of each inequality at risk_i, where prod_g (1 - sum_{i in g} risk_i) >= 1 - risk over the independent
    groups g of inequalities.
Assumptions: those of the form.
Guarantee: safe, by independence between groups and Bonferroni's inequality within each. Exact, over all allocations,
    if the forms are exact and each group is one inequality or the two sides of one range.
Reference: Peng, Maggioni and Lisser (2022).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ccdsl.arrays import Bools, Floats, any_by, sum_by
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, Pricer, Reformulation
from ccdsl.reformulations.derivation import AllocatedRisk, Derivation
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter, MakeForm, MixedForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import IndependentGroups, independent_groups
from ccdsl.reformulations.risks import lessened, rarer

_HEADROOM = 1e-5  # of each risk, which a local form leaves unused so that its iteration ends on the safe side
_SPLITS = {  # how the summary names each, and what the derivation says of the equal allocation
    "equal": ("equally", "is equal, and stays so"),
    "sequential": ("by alternation", "is the start: the algorithm then solves and reallocates in turn"),
    "optimal": ("where it gains most", "is the start: the algorithm then moves risk to where it gains most"),
    "log_transform": ("by the log transform", "is the start: a convex problem in logarithms then sets it"),
}
_TWO_SIDES = "The two inequalities are the sides of one range and cannot fail together, so their risks add up exactly."
_BONFERRONI = "By Bonferroni's (Boole's) inequality, the risk of the event is at most the sum of the individual risks."


@dataclass(frozen=True, eq=False)
class RiskAllocation:
    """A chance constraint's random inequalities, with a form and a risk for each."""

    method: str
    constraint: ChanceConstraint
    deterministic: Linear  # the inequalities that have no random variable
    is_random: Bools  # which of the constraint's inequalities the others are
    make_form: MakeForm
    form: InequalityForm
    groups: IndependentGroups
    split: str  # how the risks are to be chosen
    risks: Floats

    @staticmethod
    def equal(
        method: str, make_form: MakeForm, constraint: ChanceConstraint, context: Context, combine: str, split: str
    ) -> RiskAllocation:
        every = AffineInequalities.of(constraint, context)
        is_random = every.term_counts > 0
        random = every.where(is_random)
        groups = independent_groups(random, combine)
        form = make_form(random) if len(random) else MixedForm(random, [])
        deterministic, risks = every.certain[~is_random], groups.equal_allocation(constraint.risk)
        return RiskAllocation(method, constraint, deterministic, is_random, make_form, form, groups, split, risks)

    @property
    def inequalities(self) -> AffineInequalities:
        return self.form.inequalities

    @cached_property
    def is_joint(self) -> Bools:
        """For each entry."""
        return np.bincount(self.inequalities.entry, minlength=len(self.constraint)) > 1

    def in_proportion_to(self, risks: Floats) -> RiskAllocation:
        """With these risks, scaled so that each entry uses all of its own and no more."""
        return replace(self, risks=self.groups.filled(risks, self.constraint.risk))

    def around(self, point: Floats) -> RiskAllocation:
        """With each local form fitted at a point."""
        return replace(self, form=self.form.around(point, self.risks))

    def reformulation(self) -> Reformulation:
        allocation, summary = None, self.form.describe(self.risks) or "the event has no random variable"
        if self.is_joint.any() and self.form.uses_risk:
            allocation = np.zeros(len(self.is_random))
            allocation[self.is_random] = self.risks
            summary += f"; the risk is allocated {_SPLITS[self.split][0]}"
        context, guarantee = self.inequalities.context, self._guarantee()
        return Reformulation(
            self.constraint, context, self.method, guarantee, summary, self._write, self._derive, allocation
        )

    def _guarantee(self) -> Guarantee:
        inequalities, groups, form, count = self.inequalities, self.groups, self.form, len(self.constraint)
        # In an ambiguity set the two sides of a range have different worst distributions, so their risks do not add.
        is_paired = np.bincount(groups.of_inequality)[groups.of_inequality] > 1
        is_ambiguous = inequalities.any(~inequalities.satisfies(lambda distribution: distribution.is_fully_known))
        is_inexact = ~form.exact | ~groups.lossless[groups.of_inequality] | (is_paired & is_ambiguous)
        is_conservative = any_by(inequalities.entry, is_inexact, count) | (self.is_joint & (self.split != "optimal"))
        is_unsafe = any_by(inequalities.entry, ~form.safe, count)
        return Guarantee(
            tuple(np.where(is_unsafe, "none", np.where(is_conservative, "safe", "exact")).tolist()),
            is_local=form.anchored or bool(self.is_joint.any()),
            condition=self._holds if form.anchored else None,
            is_tuned=form.anchored and bool(is_unsafe.any()),
        )

    def _write(self, builder: Builder) -> Pricer:
        builder.at_most_zero(self.deterministic)
        writer = InequalityWriter.of(builder, self.inequalities.certain)
        self.form.write(writer, lessened(self.risks, _HEADROOM * self.form.anchored))
        return partial(self._prices, writer)

    def _prices(self, writer: InequalityWriter, point: Floats, inequality_duals: Floats, cone_duals: Floats) -> Floats:
        """By the envelope theorem: each inequality's multiplier times the slope of its form in the risk."""
        entry, count, step = self.inequalities.entry, len(self.constraint), 1e-4 * rarer(self.risks)
        tighter, looser = self.risks - step, self.risks + step
        rise = np.subtract(*self.form.quantile_bound(point, np.stack([tighter, looser])))
        cost = sum_by(entry, writer.multipliers(inequality_duals, cone_duals) * rise, count)
        gain = self.groups.risk_of(looser, count) - self.groups.risk_of(tighter, count)
        is_known = (gain > 0) & ~any_by(entry, self.form.stepped, count) & self.form.uses_risk
        return np.where(is_known, cost / np.where(is_known, gain, 1.0), np.nan)

    def _holds(self, point: Floats) -> Bools:
        """Whether the true forms hold. An inequality that is barely violated may use the others' headroom."""
        inequalities, step = self.inequalities, 1e-3
        tighter, at_risk = self.form.quantile_bound(point, np.stack([lessened(self.risks, step), self.risks]))
        excess = inequalities.certain_at(point) + at_risk
        steps = np.where(excess <= 0, -1.0, np.inf)
        np.divide(excess, tighter - at_risk, out=steps, where=tighter > at_risk)
        extra_risk = np.where(steps > 1, np.inf, rarer(self.risks) * np.maximum(steps * step * 1.01, -_HEADROOM))
        return sum_by(inequalities.entry, extra_risk, len(self.constraint)) <= 0

    def _derive(self, entry: int) -> Derivation:
        place, chosen = np.flatnonzero(self.is_random), np.flatnonzero(self.inequalities.entry == entry).tolist()
        parts = tuple(AllocatedRisk(int(place[k]), float(self.risks[k]), partial(self._derive_one, k)) for k in chosen)
        if not parts:
            certain = self.deterministic[self.constraint.owner[~self.is_random] == entry]
            reason = "Nothing in the event is random, so it must hold."
            return Derivation(reason, write=lambda builder: builder.at_most_zero(certain))
        if len(parts) == 1 or not self.form.uses_risk:
            return Derivation("Each inequality is treated alone.", allocation=parts)
        reason, formula = _combination(self.groups.lossless[self.groups.entry == entry], len(parts))
        return Derivation(f"{reason} This risk allocation {_SPLITS[self.split][1]}.", formula, allocation=parts)

    def _derive_one(self, position: int) -> Derivation | None:
        inequality, risks = self.inequalities.take(np.array([position])), self.risks[[position]]
        form = self.make_form(inequality)
        derivation = form.derivation(risks)
        if derivation is None or (form.anchored and not inequality.coefficients.is_constant().all()):
            return derivation
        return replace(
            derivation, write=lambda to: form.write_for_display(InequalityWriter.of(to, inequality.certain), risks)
        )


def _combination(is_lossless: Bools, inequalities: int) -> tuple[str, str]:
    """The reason and the formula by which the risks of an entry's groups combine."""
    if len(is_lossless) == 1:
        return _TWO_SIDES if is_lossless[0] else _BONFERRONI, "sum_i risk_i <= risk"
    if len(is_lossless) == inequalities:
        return "The inequalities are independent, so their probabilities multiply.", "prod_i (1 - risk_i) >= 1 - risk"
    reason = (
        f"The inequalities fall into {len(is_lossless):,} independent groups g, whose probabilities multiply. "
        "Within a group the risks of the inequalities i are added."
    )
    return reason, "prod_g (1 - sum_i risk_gi) >= 1 - risk"

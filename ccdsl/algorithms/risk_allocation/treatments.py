"""Risk allocation as treatments for successive approximation: by alternation, or by linearising in the risks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Treatment
from ccdsl.algorithms.risk_allocation.steps import AllocationStep, MoveLimits, alternated_risks, is_movable
from ccdsl.algorithms.successive_approximation import Linearisation, Refinable
from ccdsl.arrays import Floats
from ccdsl.program import Builder
from ccdsl.reformulations.base import Guarantee, Reformulation
from ccdsl.reformulations.check_margin import conservative_risks
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.joint.joint_to_individual import RiskAllocation


def _only_a_step(allocation: RiskAllocation) -> Reformulation:
    return replace(allocation.reformulation(), guarantee=Guarantee.of("none", allocation.constraint, is_local=True))


@dataclass(frozen=True, eq=False)
class Allocated(Refinable):
    """A constraint at one risk allocation. Once that is settled, only its local forms are fitted again."""

    allocation: RiskAllocation
    is_settled: bool = False

    def reformulate(self) -> Reformulation:
        return self.allocation.reformulation()

    @property
    def _moves_risks(self) -> bool:
        may_move = self.allocation.split != "equal" and not self.is_settled
        return may_move and self.allocation.form.uses_risk and bool(is_movable(self.allocation).any())

    @property
    def algorithm(self) -> Algorithm | None:
        return super().algorithm if self._moves_risks or self.allocation.form.adapts else None

    def updated(self, solution: Floats) -> Treatment:
        allocation = self.allocation
        if not self._moves_risks:
            return replace(self, allocation=allocation.around(solution)) if allocation.form.adapts else self
        if allocation.split == "sequential":
            return Allocated(allocation.in_proportion_to(alternated_risks(allocation, solution)).around(solution))
        return _LinearisedRisks.first(allocation, solution, may_lose_convexity=False)

    def relaxed(self) -> Treatment:
        return _Unallocated(self.allocation) if self._moves_risks and self.allocation.split != "sequential" else self

    def with_conservatism(self, factors: Floats) -> Treatment:
        allocation = self.allocation
        risks = conservative_risks(allocation.risks, factors[allocation.inequalities.entry])
        risks = np.minimum(risks, np.maximum(allocation.form.max_risks, allocation.risks))
        return Allocated(replace(allocation, risks=risks), is_settled=True)


@dataclass(frozen=True, eq=False)
class _Unallocated(Refinable):
    """A relaxation in which each inequality may take the whole risk."""

    allocation: RiskAllocation

    def reformulate(self) -> Reformulation:
        allocation = self.allocation
        risks = np.minimum(allocation.inequalities.risk, np.maximum(allocation.form.max_risks, allocation.risks))
        return _only_a_step(replace(allocation, form=allocation.form.surrogate(), risks=risks))

    def updated(self, solution: Floats) -> Treatment:
        return _LinearisedRisks.first(self.allocation, solution, may_lose_convexity=True)


@dataclass(frozen=True, eq=False)
class _LinearisedRisks(Linearisation):
    """The risks are variables, in a model that is true to first order at a point."""

    allocation: RiskAllocation
    cheap_form: InequalityForm  # as fitted at the previous point
    limits: MoveLimits
    point: Floats
    reserve: float = 0.0
    is_elastic: bool = False

    @staticmethod
    def first(allocation: RiskAllocation, point: Floats, may_lose_convexity: bool) -> Treatment:
        limits = MoveLimits(np.ones(len(allocation.constraint)), np.zeros(len(allocation.risks)), may_lose_convexity)
        return _LinearisedRisks(allocation, allocation.form.surrogate(), limits, point)

    @cached_property
    def _step(self) -> AllocationStep:
        form = self.cheap_form.around(self.point, self.allocation.risks)
        return AllocationStep.at(self.allocation, form, self.limits, self.point)

    def reformulate(self) -> Reformulation:
        def write(builder: Builder) -> None:
            builder.at_most_zero(self.allocation.deterministic)
            self._step.write(builder, self.is_elastic, self.reserve)

        return replace(_only_a_step(self.allocation), write=write)

    def _moved(self, solution: Floats) -> RiskAllocation:
        return self.allocation.around(self.point).in_proportion_to(self._step.risks_at(solution))

    def updated(self, solution: Floats) -> Treatment:
        moved = self._moved(solution)
        limits = self.limits.after(moved.inequalities, self.allocation.risks, moved.risks)
        return _LinearisedRisks(moved, self._step.form, limits, solution)

    def settled(self, solution: Floats) -> Treatment:
        return Allocated(self._moved(solution).around(solution), is_settled=True)

    def elastic(self) -> Treatment:
        return replace(self, is_elastic=True)

    def with_reserve(self, solution: Floats, reserve: float) -> Treatment:
        limits = replace(self.limits, radius=np.full_like(self.limits.radius, 10 * reserve))
        return _LinearisedRisks(self._moved(solution), self._step.form, limits, solution, reserve)

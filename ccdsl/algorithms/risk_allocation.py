"""Risk allocation: how a joint constraint's risk moves among its inequalities, by alternation or by linearisation.

The treatments here are run by successive approximation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Treatment
from ccdsl.algorithms.successive_approximation import Linearisation, Refinable
from ccdsl.arrays import Bools, Floats, Ints, max_by, sum_by
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Guarantee, Reformulation
from ccdsl.reformulations.check_margin import conservative_risks
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.joint_to_individual import RiskAllocation
from ccdsl.reformulations.risks import RiskScale, lessened

_KEPT_RISK = 2e-6  # of an entry's risk: what its inequalities keep between them even if they cannot fail
_RELEASED = 0.7  # of the risk that an inactive inequality does not need; the rest lets the point move
_AT_LIMIT = 0.99  # of the greatest risk at which a form is convex
_BREAKPOINTS = np.array([-1, -0.55, -0.25, -0.08, 0, 0.08, 0.25, 0.55, 1])  # of the move limit, dense near the centre
_BREAKPOINTS_BETWEEN_ATOMS = np.linspace(-1, 1, 25)


def _least_risks(inequalities: AffineInequalities) -> Floats:
    return _KEPT_RISK * inequalities.risk / np.bincount(inequalities.entry)[inequalities.entry]


def _is_movable(allocation: RiskAllocation) -> Bools:
    return (allocation.is_joint & (allocation.constraint.risk > 0))[allocation.inequalities.entry]


def _alternated_risks(allocation: RiskAllocation, point: Floats) -> Floats:
    """Peng's step with the point fixed: inequalities with slack give risk to the active ones.

    Each keeps what it needs, so the objective can only improve.
    """
    form, risks, entry = allocation.form, allocation.risks, allocation.inequalities.entry
    needed = np.minimum(np.maximum(form.needed_risks(point), _least_risks(form.inequalities)), risks)
    is_active = needed >= lessened(risks, 1e-3)
    released = np.where(is_active | ~_is_movable(allocation), 0.0, _RELEASED * (risks - needed))
    takers = np.bincount(entry, is_active)[entry]
    received = is_active * np.bincount(entry, released)[entry] / np.maximum(takers, 1)
    moved = np.minimum(risks - released + received, np.maximum(form.max_risks, risks))
    return np.where(takers > 0, moved, risks)


@dataclass(frozen=True, eq=False)
class _MoveLimits:
    """A trust region: how far the square root of a risk may move in one step, against that of its entry's risk."""

    radius: Floats  # per entry
    last_move: Floats  # per inequality
    may_lose_convexity: bool  # a risk may pass the greatest at which its form is convex, once it has reached that

    def after(self, inequalities: AffineInequalities, before: Floats, now: Floats) -> _MoveLimits:
        """The region shrinks after a step that is short, and faster after one that turns back."""
        count, loads = len(self.radius), RiskScale(inequalities.risk).scaled
        move = (np.sqrt(loads(now)) - np.sqrt(loads(before))) / np.sqrt(np.maximum(loads(inequalities.risk), 1e-300))
        length = max_by(inequalities.entry, np.abs(move), count)
        onward = np.clip(3 * length, 0.3 * self.radius, np.minimum(1.5 * self.radius, 1))
        has_turned = sum_by(inequalities.entry, move * self.last_move, count) < 0
        radius = np.where(has_turned, np.minimum(onward, 0.4 * self.radius), onward)
        return replace(self, radius=np.maximum(radius, 1e-4), last_move=move)


@dataclass(frozen=True, eq=False)
class _AllocationStep:
    """Each risk is a convex combination of breakpoints, which shift its inequality as they would at one point."""

    form: InequalityForm
    risks: Floats
    owner: Ints  # per breakpoint: its inequality
    breakpoints: Floats
    shifts: Floats
    costs: Floats  # as fractions of the entry's risk

    @staticmethod
    def at(allocation: RiskAllocation, form: InequalityForm, limits: _MoveLimits, point: Floats) -> _AllocationStep:
        groups, risks, movable = allocation.groups, allocation.risks, _is_movable(allocation)
        inequalities, whole, scale = form.inequalities, form.inequalities.risk, RiskScale(form.inequalities.risk)
        radius = np.where(form.stepped, 1.0, limits.radius[inequalities.entry]) * movable
        span = 2 * np.log1p(radius * np.sqrt(scale.scaled(whole) / np.maximum(scale.scaled(risks), 1e-300)))
        grid = (_BREAKPOINTS_BETWEEN_ATOMS if form.stepped.any() else _BREAKPOINTS)[:, None]
        is_free = limits.may_lose_convexity & (risks >= _AT_LIMIT * form.max_risks)
        least, most = _least_risks(inequalities), np.where(is_free, whole, np.minimum(whole, form.max_risks))
        options = scale.risks(scale.scaled(risks) * np.exp(grid * span))
        options = form.useful_risks(np.clip(options, np.minimum(least, risks), np.maximum(most, risks)))
        allowances = form.quantile_bound(point, np.vstack([risks, options]))
        is_distinct = np.diff(options, axis=0, prepend=-1.0) != 0
        kept = np.nonzero(is_distinct & movable & np.isfinite(allowances[1:]))
        costs = groups.costs(risks, options) / -np.log1p(-np.maximum(whole, 1e-300))
        return _AllocationStep(form, risks, kept[1], options[kept], (allowances[1:] - allowances[0])[kept], costs[kept])

    @property
    def _is_binary(self) -> Bools:
        """Between two atoms of a distribution no combination is true to the quantile."""
        return self.form.stepped[self.owner]

    def write(self, builder: Builder, is_elastic: bool, reserve: float) -> None:
        """The weights of the breakpoints are the first variables that it adds."""
        inequalities, is_binary = self.form.inequalities, self._is_binary
        most = np.where(is_binary, 1.0, np.inf)
        weights = Linear.variables(builder.variable_ids(len(self.owner), 0.0, most, is_binary))
        moving, owner = np.unique(self.owner, return_inverse=True)
        builder.equal_to_zero(weights.sum_by(owner, len(moving)) - 1.0)
        shifted = inequalities.certain + (weights * self.shifts).sum_by(self.owner, len(inequalities))
        self.form.write(InequalityWriter.of(builder, shifted), self.risks)
        entries, entry = np.unique(inequalities.entry[self.owner], return_inverse=True)
        spent = (weights * self.costs).sum_by(entry, len(entries))
        if is_elastic:
            excess = builder.variables(len(entries), 0.0)
            builder.add_to_objective(excess.total())
            spent -= excess
        builder.at_most_zero(spent + reserve)

    def risks_at(self, solution: Floats) -> Floats:
        inequalities = self.form.inequalities
        weights = np.maximum(solution[inequalities.context.width :][: len(self.owner)], 0)
        weights = np.where(self._is_binary, np.round(weights), weights)
        loads = RiskScale(inequalities.risk[self.owner]).scaled(self.breakpoints)
        total, combined = (sum_by(self.owner, terms, len(inequalities)) for terms in (weights, weights * loads))
        combined = RiskScale(inequalities.risk).risks(combined / np.where(total > 0, total, 1.0))
        return np.where(total > 0, np.maximum(combined, 1e-9 * _least_risks(inequalities)), self.risks)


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
        return may_move and self.allocation.form.uses_risk and bool(_is_movable(self.allocation).any())

    @property
    def algorithm(self) -> Algorithm | None:
        return super().algorithm if self._moves_risks or self.allocation.form.adapts else None

    def updated(self, solution: Floats) -> Treatment:
        allocation = self.allocation
        if not self._moves_risks:
            return replace(self, allocation=allocation.around(solution)) if allocation.form.adapts else self
        if allocation.split == "sequential":
            return Allocated(allocation.in_proportion_to(_alternated_risks(allocation, solution)).around(solution))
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
    limits: _MoveLimits
    point: Floats
    reserve: float = 0.0
    is_elastic: bool = False

    @staticmethod
    def first(allocation: RiskAllocation, point: Floats, may_lose_convexity: bool) -> Treatment:
        limits = _MoveLimits(np.ones(len(allocation.constraint)), np.zeros(len(allocation.risks)), may_lose_convexity)
        return _LinearisedRisks(allocation, allocation.form.surrogate(), limits, point)

    @cached_property
    def _step(self) -> _AllocationStep:
        form = self.cheap_form.around(self.point, self.allocation.risks)
        return _AllocationStep.at(self.allocation, form, self.limits, self.point)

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

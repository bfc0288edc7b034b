"""Peng's convex form of a joint constraint: the logarithms of the variables, with each row's level as `level^y`.

Peng, Maggioni and Lisser (2022, section 2 and appendix B). The logarithm of the safety factor is convex in y. Tangents
under it give a lower bound on the method's optimum, and segments over it an upper bound and the shares that are used.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Linear
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import NotApplicable, Pilot, Reformulation
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm
from ccdsl.reformulations.joint.joint_to_individual import Plan

DEFAULT_PIECES = 20
_LEAST_EXPONENT = 1e-3  # of an equal share
_LOWEST_LEVEL = 1 - np.exp(-1)  # from which a sub-Gaussian factor is log-convex (Peng's lemma 5)
_HINT = "`split = optimal` needs no such assumption"


def _need(holds: bool | np.bool_, reason: str) -> None:
    if not holds:
        raise NotApplicable(f"the log transform needs {reason}", hint=_HINT)


def _terms(rows: Linear, width: int) -> sparse.csr_array:
    """The constant is the last column."""
    terms = sparse.csr_array(sparse.hstack([rows.widened(width), sparse.csr_array(rows.offset[:, None])]))
    terms.eliminate_zeros()
    return terms


def _is_posynomial(rows: Linear, width: int) -> bool:
    """Whether each row is void, or says that positive terms add up to one term at most."""
    terms = _terms(rows, width)
    return bool(np.all(((terms < 0).sum(axis=1) == 1) | ((terms > 0).sum(axis=1) == 0)))


@dataclass(frozen=True, eq=False)
class _Transform:
    plan: Plan
    form: SafetyFactorForm
    base: Program
    pieces: int

    @cached_property
    def means(self) -> Linear:
        return self.form.rows.certain + self.form.rows.weighted(self.form.centres)

    @cached_property
    def variances(self) -> list[sparse.coo_array]:
        """Per row: the coefficient of each product of two variables."""
        spread = self.form.spread
        components = _terms(self.form.rows.loading.combined(spread.mixing), self.base.width)
        found = []
        for row in range(len(self.means)):
            own = components[np.flatnonzero(spread.row == row)]
            square = own.T @ own
            found.append(sparse.coo_array(square * (abs(square) > 1e-12 * (abs(own).T @ abs(own)))))
            found[-1].eliminate_zeros()
        return found

    def check_assumptions(self) -> None:
        plan, base, model = self.plan, self.base, self.form.rows.context.model
        alone = len(model.chances) == 1 and len(plan.constraint) == len(model.chances[0])
        _need(alone, "the model's only chance statement")
        _need(np.bincount(plan.factors.of_row).max() == 1, "rows that are independent of one another")
        high = isinstance(self.form, ChebyshevForm) or plan.constraint.level.min() >= _LOWEST_LEVEL
        _need(high, "a level of 1 - 1/e (63.3%) or more")
        _need(not base.integer.any() and not base.expressions, "continuous variables in linear rows (assumption 1)")
        positive = (self.form.rows.context.lower >= 0) & (base.upper > 0)
        for number in np.flatnonzero(~positive).tolist():
            _need(False, f"positive variables (assumption 1), unlike `{model.variables.name(number)}`")
        shape = "to keep a sum of positive terms under a single term"
        for constraint in model.constraints:
            rows = constraint.rows.certain_part()
            fits = _is_posynomial(Linear.stack([rows, -rows[constraint.equality]]), base.width)
            _need(fits, f"every constraint {shape} (assumption 1), unlike `{constraint.name}`")
        _need(not (base.objective.matrix.data < 0).any(), "costs that are not negative to minimise (assumption 3)")
        limited = np.all((_terms(self.means, base.width) < 0).sum(axis=1) == 1)
        _need(limited and _is_posynomial(plan.fixed, base.width), f"the mean of each row {shape} (assumption 3)")
        _need(all((own.data > 0).all() for own in self.variances), "covariances that are not negative (assumption 3)")

    def _log_factors(self, exponents: Floats) -> Floats:
        risks = -np.expm1(exponents * np.log1p(-self.form.rows.risk))
        return np.log(self.form.safety_factor(risks))

    def lines(self, over: bool) -> tuple[Floats, Floats, Floats]:
        """Per piece and row: a slope and an intercept. Then the least exponent of each row that they serve."""
        entry = self.form.rows.entry
        marks = np.geomspace(_LEAST_EXPONENT / np.bincount(entry)[entry], 1.0, self.pieces + 1)
        left, right = (marks[:-1], marks[1:]) if over else (marks[1:] * (1 - 1e-6), marks[1:])
        slopes = (self._log_factors(right) - self._log_factors(left)) / (right - left)
        return slopes, self._log_factors(right) - slopes * right, marks[0] * over

    def program(self, over: bool) -> Program:
        """Its variables are the logarithms, then the exponents y. It minimises the logarithm of the variable cost."""
        base, entry, count = self.base, self.form.rows.entry, len(self.means)
        slopes, intercepts, least = self.lines(over)
        builder = Builder(0)
        with np.errstate(divide="ignore"):
            logs = builder.variables(base.width, np.log(np.maximum(base.lower, 0)), np.log(base.upper))
        logs = Linear.stack([logs, Linear.constant(np.zeros(1))])
        exponents, factors, allowances = builder.variables(count, least, 1.0), *map(builder.variables, (count, count))
        builder.at_most_zero(exponents.sum_by(entry, len(self.plan.constraint)) - 1.0)
        row = np.tile(np.arange(count), len(slopes))
        builder.at_most_zero(exponents[row] * slopes.ravel() + intercepts.ravel() - factors[row])

        # The rows of the event come first. Each has one more term, the safety factor times the spread.
        rows = Linear.stack([self.means, self.plan.fixed, base.inequalities, base.equalities, -base.equalities])
        terms = _terms(rows, base.width).tocoo()
        under = terms.data < 0
        sizes = logs[terms.col] + np.log(np.abs(terms.data))
        limits = sizes[under].sum_by(terms.row[under], len(rows))
        parts = Linear.stack([sizes[~under] - limits[terms.row[~under]], allowances])
        _sum_at_most_one(builder, parts, np.append(terms.row[~under], np.arange(count)))
        for number, own in enumerate(self.variances):
            scale = (factors - limits[:count] - allowances)[np.full(own.nnz, number)]
            _sum_at_most_one(
                builder, logs[own.row] + logs[own.col] + np.log(own.data) + scale * 2, np.zeros(own.nnz, int)
            )

        costs, total = _terms(base.objective - base.objective.offset, base.width).tocoo(), builder.variables(1)
        first = np.zeros(costs.nnz, int)
        _sum_at_most_one(builder, logs[costs.col] + np.log(costs.data) - total[first], first)
        return replace(builder.build(), objective=total * float(costs.nnz > 0))

    def cost(self, logarithm: float) -> float:
        return float(np.exp(logarithm) * self.base.objective.matrix.data.any() + self.base.objective.offset[0])

    def at_shares(self, solution: Floats) -> Reformulation:
        rows, plan = self.form.rows, self.plan
        shares = -np.expm1(solution[self.base.width :][: len(rows)] * np.log1p(-rows.risk))
        return replace(plan, shares=plan.factors.filled(shares, plan.constraint.risk)).reformulation()


def _sum_at_most_one(builder: Builder, logarithms: Linear, group: Ints) -> None:
    terms = builder.variables(len(group), 0.0)
    builder.exponential_at_most(logarithms, Linear.constant(np.ones(len(group))), terms)
    builder.at_most_zero(terms.sum_by(group, int(group.max(initial=0)) + 1) - 1.0)


def log_transformed(plan: Plan, pieces: int) -> Reformulation:
    """At equal shares, with the pilot that finds better ones."""
    plan = replace(plan, settled=True)
    if not plan.joint.any():
        return plan.reformulation()
    _need(
        isinstance(plan.form, SafetyFactorForm),
        "a safety factor times a spread, which `chernoff` has for normal rows only",
    )
    assert isinstance(plan.form, SafetyFactorForm)
    transform = _Transform(plan, plan.form, ordinary_program(plan.rows.context.model), pieces)
    transform.check_assumptions()
    return replace(plan.reformulation(), pilot=Pilot(transform.program, transform.cost, transform.at_shares))

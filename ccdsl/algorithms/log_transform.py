"""Peng's convex form of a joint constraint: the logarithms of the variables, with each level as `level^y`.

Peng, Maggioni and Lisser (2022, section 2 and appendix B). The logarithm of the safety factor is convex in y. Tangents
under it give a lower bound on the method's optimum, and segments over it an upper bound and the allocation to use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccdsl.algorithms.interface import Algorithm, Iterate, Phase, Search, Steps, Treatment, Wrapper
from ccdsl.algorithms.risk_allocation import Allocated
from ccdsl.arrays import Floats, Ints
from ccdsl.model import Linear
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm
from ccdsl.reformulations.joint.joint_to_individual import RiskAllocation

DEFAULT_PIECES = 20
_LEAST_EXPONENT = 1e-3  # of an equal allocation
_LOWEST_LEVEL = 1 - np.exp(-1)  # from which a sub-Gaussian factor is log-convex (Peng's lemma 5)
_GAP = 1e-7  # so that the distance between the two bounds is that of the pieces alone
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
class _LogTransform:
    allocation: RiskAllocation
    form: SafetyFactorForm
    base: Program
    pieces: int

    @cached_property
    def means(self) -> Linear:
        return self.form.inequalities.certain + self.form.inequalities.weighted(self.form.centres)

    @cached_property
    def variances(self) -> list[sparse.coo_array]:
        """Per inequality: the coefficient of each product of two variables."""
        spread = self.form.covariance
        components = _terms(self.form.inequalities.coefficients.combined(spread.mixing), self.base.width)
        variances = []
        for row in range(len(self.means)):
            block = components[np.flatnonzero(spread.row == row)]
            square = block.T @ block
            variances.append(sparse.coo_array(square * (abs(square) > 1e-12 * (abs(block).T @ abs(block)))))
            variances[-1].eliminate_zeros()
        return variances

    def check_assumptions(self) -> None:
        allocation, base, model = self.allocation, self.base, self.form.inequalities.context.model
        alone = len(model.chances) == 1 and len(allocation.constraint) == len(model.chances[0])
        _need(alone, "the model's only chance statement")
        _need(np.bincount(allocation.groups.of_inequality).max() == 1, "independent inequalities")
        high = isinstance(self.form, ChebyshevForm) or allocation.constraint.level.min() >= _LOWEST_LEVEL
        _need(high, "a level of 1 - 1/e (63.3%) or more")
        _need(not (base.integer.any() or base.expressions), "continuous variables in linear constraints (assumption 1)")
        positive = (self.form.inequalities.context.lower >= 0) & (base.upper > 0)
        for number in np.flatnonzero(~positive).tolist():
            _need(False, f"positive variables (assumption 1), unlike `{model.variables.name(number)}`")
        shape = "to keep a sum of positive terms under a single term"
        for constraint in model.constraints:
            rows = constraint.rows.certain_part()
            fits = _is_posynomial(Linear.stack([rows, -rows[constraint.equality]]), base.width)
            _need(fits, f"every constraint {shape} (assumption 1), unlike `{constraint.name}`")
        _need(not (base.objective.matrix.data < 0).any(), "costs that are not negative to minimise (assumption 3)")
        limited = np.all((_terms(self.means, base.width) < 0).sum(axis=1) == 1)
        limited &= _is_posynomial(allocation.deterministic, base.width)
        _need(limited, f"the mean of each inequality {shape} (assumption 3)")
        is_positive = all((variance.data > 0).all() for variance in self.variances)
        _need(is_positive, "covariances that are not negative (assumption 3)")

    def _log_factors(self, exponents: Floats) -> Floats:
        risks = -np.expm1(exponents * np.log1p(-self.form.inequalities.risk))
        return np.log(self.form.safety_factor(risks))

    def lines(self, over: bool) -> tuple[Floats, Floats, Floats]:
        """Per piece and inequality: a slope and an intercept. Then the least exponent of each inequality."""
        entry = self.form.inequalities.entry
        marks = np.geomspace(_LEAST_EXPONENT / np.bincount(entry)[entry], 1.0, self.pieces + 1)
        left, right = (marks[:-1], marks[1:]) if over else (marks[1:] * (1 - 1e-6), marks[1:])
        slopes = (self._log_factors(right) - self._log_factors(left)) / (right - left)
        return slopes, self._log_factors(right) - slopes * right, marks[0] * over

    def program(self, over: bool) -> Program:
        """Its variables are the logarithms, then the exponents y. It minimises the logarithm of the variable cost."""
        base, entry, count = self.base, self.form.inequalities.entry, len(self.means)
        slopes, intercepts, least = self.lines(over)
        builder = Builder(0)
        with np.errstate(divide="ignore"):
            logs = builder.variables(base.width, np.log(np.maximum(base.lower, 0)), np.log(base.upper))
        logs = Linear.stack([logs, Linear.constant(np.zeros(1))])
        exponents, factors, allowances = builder.variables(count, least, 1.0), *map(builder.variables, (count, count))
        builder.at_most_zero(exponents.sum_by(entry, len(self.allocation.constraint)) - 1.0)
        row = np.tile(np.arange(count), len(slopes))
        builder.at_most_zero(exponents[row] * slopes.ravel() + intercepts.ravel() - factors[row])

        # The inequalities of the event come first. Each has one more term: a safety factor times a standard deviation.
        ordinary = [self.allocation.deterministic, base.inequalities, base.equalities, -base.equalities]
        rows = Linear.stack([self.means, *ordinary])
        terms = _terms(rows, base.width).tocoo()
        under = terms.data < 0
        sizes = logs[terms.col] + np.log(np.abs(terms.data))
        limits = sizes[under].sum_by(terms.row[under], len(rows))
        parts = Linear.stack([sizes[~under] - limits[terms.row[~under]], allowances])
        _sum_at_most_one(builder, parts, np.append(terms.row[~under], np.arange(count)))
        for number, variance in enumerate(self.variances):
            scale = (factors - limits[:count] - allowances)[np.full(variance.nnz, number)]
            products = logs[variance.row] + logs[variance.col] + np.log(variance.data)
            _sum_at_most_one(builder, products + scale * 2, np.zeros(variance.nnz, int))

        costs, total = _terms(base.objective - base.objective.offset, base.width).tocoo(), builder.variables(1)
        first = np.zeros(costs.nnz, int)
        _sum_at_most_one(builder, logs[costs.col] + np.log(costs.data) - total[first], first)
        return replace(builder.build(), objective=total * float(costs.nnz > 0))

    def cost(self, logarithm: float) -> float:
        return float(np.exp(logarithm) * self.base.objective.matrix.data.any() + self.base.objective.offset[0])

    def allocation_at(self, solution: Floats) -> RiskAllocation:
        exponents = solution[self.base.width :][: len(self.form.inequalities)]
        return self.allocation.in_proportion_to(-np.expm1(exponents * np.log1p(-self.form.inequalities.risk)))


def _sum_at_most_one(builder: Builder, logarithms: Linear, group: Ints) -> None:
    terms = builder.variables(len(group), 0.0)
    builder.exponential_at_most(logarithms, Linear.constant(np.ones(len(group))), terms)
    builder.at_most_zero(terms.sum_by(group, int(group.max(initial=0)) + 1) - 1.0)


@dataclass(frozen=True, eq=False)
class _AwaitingTransform(Wrapper):
    """At an equal allocation, until the transformed problems have been solved."""

    transform: _LogTransform

    @property
    def algorithm(self) -> Algorithm | None:
        return _LOG_TRANSFORM


def _steps(search: Search, treatments: Sequence[Treatment], latest: Iterate | None) -> Steps[Iterate]:
    [treatment] = treatments  # by the assumptions
    assert isinstance(treatment, _AwaitingTransform)
    transform, chosen, solutions = treatment.transform, treatment.inner, []
    for over in (False, True):
        transformed = replace(search, base=transform.program(over))
        solutions.append((yield transformed.subproblem((), solver=None, gap=_GAP)).solution)
    lower, upper = solutions
    if upper.point is None or upper.termination == "unbounded":
        search.note("The log transform found no risk allocation, so it is equal.")
    else:
        chosen = Allocated(transform.allocation_at(upper.point), is_settled=True)
        if search.problem.written.objective and np.isfinite(lower.bound):
            tangents, segments = (search.problem.sign * transform.cost(log) for log in (lower.bound, upper.objective))
            search.note(
                f"The best that `{transform.allocation.method}` can give lies between {tangents:,.7g} (tangents) and "
                f"{segments:,.7g} (segments). That bounds the approximation, not the model."
            )
    return (yield search.subproblem([chosen], latest))


_LOG_TRANSFORM = Algorithm(Phase.CHOOSE, _steps)


def log_transformed(allocation: RiskAllocation, pieces: int) -> Treatment:
    equal, form = Allocated(allocation, is_settled=True), allocation.form
    if not allocation.is_joint.any():
        return equal
    reason = "a safety factor times a standard deviation, which `chernoff` has for normal inequalities only"
    _need(isinstance(form, SafetyFactorForm), reason)
    assert isinstance(form, SafetyFactorForm)
    transform = _LogTransform(allocation, form, ordinary_program(form.inequalities.context.model), pieces)
    transform.check_assumptions()
    return _AwaitingTransform(equal, transform)

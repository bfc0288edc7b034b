"""Checking an improving ray or curve: it stays feasible, and the objective falls without limit along it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ccdsl.arrays import Bools, Floats, any_by
from ccdsl.model.expressions import ABSENT, Affine, Expr, Sum, children, variables_in, walk
from ccdsl.model.linear import Linear
from ccdsl.model.operators import series as asymptotics
from ccdsl.model.operators.series import CONSTANT, LINEAR, Order, Series, Undetermined, weighted_sum
from ccdsl.program.program import Program

_LARGEST_DENOMINATOR = 10_000  # speeds in a ratio this simple can move integer variables on whole numbers
_WITHIN_ROUNDING = 1e-14
_TOLERANCE = 1e-9  # of its terms: what a constraint that does not change along the curve may miss by


@dataclass(frozen=True, eq=False)
class Curve:
    """Variable j is `origin[j] + speed[j] * t^a * log(t)^b`, where (a, b) is `orders[j]`."""

    origin: Floats
    speed: Floats
    orders: Mapping[int, Order]  # by default, linear

    def order(self, variable: int) -> Order:
        return self.orders.get(variable, LINEAR)


def is_improving(program: Program, curve: Curve) -> bool:
    """Whether the curve proves the program unbounded. `curve.origin` must be a feasible point.

    Integer variables move on whole numbers if their speeds allow it. Otherwise they are rounded, which adds an error.
    """
    for follows_inequalities in (True, False) if program.nonlinear else (False,):
        with suppress(ArithmeticError, ValueError):
            if _CurveCheck(program, curve).is_improving(follows_inequalities):
                return True
    return False


def _are_commensurate(speeds: Floats) -> bool:
    ratios = (speeds / np.abs(speeds).min()).tolist()
    return all(
        abs(float(Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)) - ratio) <= _WITHIN_ROUNDING * abs(ratio)
        for ratio in ratios
    )


class _CurveCheck:
    """Evaluates the objective and the constraints of a program as asymptotic series along a curve."""

    def __init__(self, program: Program, curve: Curve) -> None:
        self._program, self._origin = program, curve.origin
        self._moving: Bools = curve.speed != 0
        whole = np.flatnonzero(self._moving & program.integer).tolist()
        on_lattice = not whole or (len(set(map(curve.order, whole))) == 1 and _are_commensurate(curve.speed[whole]))
        if any(curve.order(variable) < CONSTANT for variable in whole):
            raise Undetermined
        self._variables = {
            variable: Series.of(
                [(curve.order(variable), float(curve.speed[variable])), (CONSTANT, float(curve.origin[variable]))],
                [CONSTANT if program.integer[variable] and not on_lattice else None],
            )
            for variable in np.flatnonzero(self._moving).tolist()
        }
        self._nodes: dict[Expr, Series] = {}

    def is_improving(self, follows_inequalities: bool) -> bool:
        program = self._program
        defining = self._define_variables(follows_inequalities)
        objective = [self._affine(program.objective, 0)]
        if program.nonlinear_objective is not None:
            objective.append(self._expression(program.nonlinear_objective))
        if not weighted_sum([1.0] * len(objective), objective).falls_without_limit:
            return False
        moving = Linear.variables(np.flatnonzero(self._moving))
        lower, upper = program.lower[self._moving], program.upper[self._moving]
        violation_indicator = program.indicators.violation_indicator
        inequalities = [
            (lower - moving)[np.isfinite(lower)],
            (moving - upper)[np.isfinite(upper)],
            program.inequalities,
            program.equalities,
            -program.equalities,
            program.indicators.rows[self._origin[violation_indicator] < 0.5],
        ]
        return (
            not self._moving[violation_indicator].any()
            and all(self._inequalities_hold(rows) for rows in inequalities)
            and all(self._holds(k) for k in range(len(program.nonlinear)) if k not in defining)
            and self._cones_hold()
            and self._exponential_cones_hold()
            and not any(self._changes(batch.entries).any() for batch in program.semidefinite)
        )

    def _define_variables(self, follows_inequalities: bool) -> set[int]:
        """A variable that stands for a function follows it. Returns the constraints that hold for that reason."""
        program, defining = self._program, set[int]()
        inside = variables_in(
            part for constraint in program.nonlinear for part in _nonlinear_parts(constraint.expression)
        )
        free = ~program.integer & ~np.isin(np.arange(program.width), inside)
        for number, constraint in enumerate(program.nonlinear):
            if (named := _named_variable(constraint.expression)) is None or not free[named[0]]:
                continue
            variable, weight = named
            rest = _nonlinear_parts(constraint.expression)
            if self._moving[variables_in(rest)].any() and (constraint.equality or follows_inequalities):
                self._variables[variable] = weighted_sum([-1 / weight], [self._expression(rest[0])])
                self._moving[variable], free[variable] = True, False
                defining.add(number)
        return defining

    def _changes(self, rows: Linear) -> Bools:
        terms = rows.matrix.tocoo()
        return any_by(terms.row, self._moving[terms.col] & (terms.data != 0), len(rows))

    def _leaf(self, leaf: Affine) -> Series:
        parts = [
            self._variables[variable]
            if variable in self._variables
            else Series.constant(1.0 if variable == ABSENT else float(self._origin[variable]))
            for variable in leaf.variable.tolist()
        ]
        return weighted_sum(leaf.coefficient.tolist(), parts)

    def _affine(self, rows: Linear, row: int) -> Series:
        return self._leaf(rows.leaf(row))

    def _expression(self, root: Expr) -> Series:
        known = self._nodes
        for node in walk([root]):
            if isinstance(node, Affine):
                known[node] = self._leaf(node)
            elif isinstance(node, Sum):
                known[node] = weighted_sum(node.weights, [known[term] for term in node.arguments])
            else:
                known[node] = node.operator.series(*[known[argument] for argument in node.arguments])
        return known[root]

    def _inequalities_hold(self, rows: Linear) -> bool:
        allowed = _TOLERANCE * rows.magnitude(self._origin)
        for row in np.flatnonzero(self._changes(rows)).tolist():
            series = self._affine(rows, row)
            is_constant = series.remainder is None and [order for order, _ in series.terms] == [CONSTANT]
            if series.sign > 0 and not (is_constant and series.terms[0][1] <= allowed[row]):
                return False
        return True

    def _holds(self, number: int) -> bool:
        constraint = self._program.nonlinear[number]
        if not self._moving[variables_in([constraint.expression])].any():
            return True
        sign = self._expression(constraint.expression).sign
        return sign == 0 or (sign < 0 and not constraint.equality)

    def _cones_hold(self) -> bool:
        cones = self._program.cones
        changing = self._changes(cones.heads) | any_by(cones.owner, self._changes(cones.tails), len(cones.heads))
        for cone in np.flatnonzero(changing).tolist():
            tails = range(*np.searchsorted(cones.owner, [cone, cone + 1]))
            norm = asymptotics.norm([self._affine(cones.tails, tail) for tail in tails])
            weights = [1.0 - _TOLERANCE * (norm.order == CONSTANT), -1.0]
            if weighted_sum(weights, [norm, self._affine(cones.heads, cone)]).sign > 0:
                return False
        return True

    def _exponential_cones_hold(self) -> bool:
        cones = self._program.exponential_cones
        parts = (cones.exponent, cones.scale, cones.limit)
        for cone in np.flatnonzero(np.any([self._changes(part) for part in parts], axis=0)).tolist():
            exponent, scale, limit = (self._affine(part, cone) for part in parts)
            if scale.sign <= 0:
                holds = scale.sign == 0 and exponent.sign <= 0 <= limit.sign
            else:
                growth = asymptotics.exponential(asymptotics.product(exponent, asymptotics.power(scale, -1)))
                holds = weighted_sum([1.0, -1.0], [asymptotics.product(scale, growth), limit]).sign <= 0
            if not holds:
                return False
        return True


def _named_variable(root: Expr) -> tuple[int, float] | None:
    """The variable and its weight, if the expression is `weight * variable + function`."""
    if isinstance(root, Sum) and root.weights == (1.0, 1.0) and isinstance(leaf := root.arguments[0], Affine):
        is_single = len(leaf.variable) == 1 and leaf.variable[0] != ABSENT and leaf.coefficient[0]
        return (int(leaf.variable[0]), float(leaf.coefficient[0])) if is_single else None
    return None


def _nonlinear_parts(root: Expr) -> tuple[Expr, ...]:
    return children(root)[1:] if _named_variable(root) else (root,)

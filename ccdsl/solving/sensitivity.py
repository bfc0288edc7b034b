"""What the duals of a continuous convex solve say: the price of reliability, and of each ordinary constraint."""

import numpy as np

from ccdsl.algorithms.iterate import Attempt
from ccdsl.arrays import Floats, sum_by
from ccdsl.reformulations.problem import Problem

_POINT = 0.01
_NOISE = 1e-7  # of the largest value of its kind


def _clean(values: Floats, size: float) -> Floats:
    return np.where(np.abs(values) <= _NOISE * size, 0.0, values)


def chance_prices(problem: Problem, attempt: Attempt) -> list[Floats]:
    """For each lowering and entry: the change in the objective per point of probability. NaN where it is not known."""
    duals = attempt.solution.duals
    prices = [np.full(len(own.constraint), np.nan) for own in attempt.reformulations]
    if duals is None or problem.written.objective is None:
        return prices
    row, cone = len(problem.base.inequalities), len(problem.base.cones.heads)
    for own, point, price in zip(attempt.reformulations, attempt.own_points(), prices, strict=True):
        if own.pricer and not own.program.nonlinear and own.priced:
            with np.errstate(all="ignore"):
                price[:] = problem.sign * _POINT * own.pricer(point, duals.inequalities[row:], duals.cones[cone:])
        row, cone = row + len(own.program.inequalities), cone + len(own.program.cones.heads)
    return [_clean(price, abs(attempt.cost) * _POINT) for price in prices]


def constraint_duals(problem: Problem, attempt: Attempt, point: Floats) -> dict[str, Floats]:
    """For each linear constraint statement and entry: the change in the objective per unit of right-hand side."""
    duals = attempt.solution.duals
    if duals is None or problem.written.objective is None:
        return {}
    found, inequality, equality = {}, 0, 0
    for constraint in problem.written.constraints:
        linear = np.ones(len(constraint.rows), bool)
        linear[list(constraint.rows.nonlinear)] = False
        values = np.zeros(len(constraint.rows))
        below, level = np.flatnonzero(linear & ~constraint.equality), np.flatnonzero(linear & constraint.equality)
        values[below] = duals.inequalities[inequality : inequality + len(below)]
        values[level] = duals.equalities[equality : equality + len(level)]
        inequality, equality = inequality + len(below), equality + len(level)
        if linear.all():
            sizes = constraint.rows.certain_part().magnitude(point)
            # A row whose terms all vanish, as for a product that is not made, has no one dual.
            idle = (sizes == 0) & (np.bincount(constraint.rows.row, minlength=len(sizes)) > 1) & (values != 0)
            values = np.where((sizes > 0) & (np.abs(values) * sizes <= _NOISE * abs(attempt.cost)), 0.0, values)
            values[idle] = np.nan
            rising = np.where(constraint.at_least, values, -values)
            found[constraint.name] = problem.sign * sum_by(constraint.owner, rising, len(constraint.index)) + 0.0
    return found

"""What the duals of a continuous convex solve say: the price of reliability, and of each ordinary constraint."""

import numpy as np

from ccdsl.algorithms.interface import Iterate
from ccdsl.arrays import Floats, sum_by
from ccdsl.solving.incumbent import Answer

_POINT = 0.01  # of probability
_NOISE = 1e-7  # of the objective: a smaller effect is a solver's rendering of zero


def chance_prices(iterate: Iterate) -> list[Floats]:
    """For each reformulation and entry: the change in the objective per point of probability. NaN where unknown."""
    problem, duals = iterate.problem, iterate.solution.duals
    prices = [np.full(len(part.constraint), np.nan) for part in iterate.reformulations]
    if duals is None or problem.written.objective is None:
        return prices
    inequality, cone = len(problem.base.inequalities), len(problem.base.cones.heads)
    for (treatment, solution), price in zip(iterate.solutions(), prices, strict=True):
        pricer, program = treatment.reformulation.pricer, treatment.reformulation.program
        if pricer and not program.nonlinear:
            with np.errstate(all="ignore"):
                price[:] = problem.sign * _POINT * pricer(solution, duals.inequalities[inequality:], duals.cones[cone:])
        inequality, cone = inequality + len(program.inequalities), cone + len(program.cones.heads)
    return [np.where(np.abs(price) <= _NOISE * abs(iterate.cost) * _POINT, 0.0, price) for price in prices]


def constraint_duals(answer: Answer) -> dict[str, Floats]:
    """For each linear constraint and entry: the change in the objective per unit of right-hand side."""
    iterate, problem, duals = answer.iterate, answer.iterate.problem, answer.iterate.solution.duals
    if duals is None or problem.written.objective is None:
        return {}
    by_name, inequality, equality = {}, 0, 0
    for constraint in problem.written.constraints:
        rows = constraint.rows
        is_linear, values = ~np.isin(np.arange(len(rows)), list(rows.nonlinear)), np.zeros(len(rows))
        below, level = np.flatnonzero(is_linear & ~constraint.equality), np.flatnonzero(is_linear & constraint.equality)
        values[below] = duals.inequalities[inequality : inequality + len(below)]
        values[level] = duals.equalities[equality : equality + len(level)]
        inequality, equality = inequality + len(below), equality + len(level)
        if is_linear.all():
            sizes = rows.certain_part().magnitude(answer.point)
            # A constraint whose terms all vanish, as for a product that is not made, has no one dual.
            is_degenerate = (sizes == 0) & (np.bincount(rows.row, minlength=len(sizes)) > 1) & (values != 0)
            values = np.where((sizes > 0) & (np.abs(values) * sizes <= _NOISE * abs(iterate.cost)), 0.0, values)
            values[is_degenerate] = np.nan
            rising = np.where(constraint.at_least, values, -values)
            by_name[constraint.name] = problem.sign * sum_by(constraint.owner, rising, len(constraint.index)) + 0.0
    return by_name

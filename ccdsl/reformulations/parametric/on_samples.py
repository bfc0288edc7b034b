"""What the methods that work on samples need, where a distribution changes its shape with the decisions.

On one sample a count is a step function of the decisions, which has no slope and which no solver takes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Apply, ChanceConstraint, Expr
from ccdsl.model.parametric.means import Means, NoMean
from ccdsl.model.parametric.quantile import quantile_of
from ccdsl.model.parametric.sources import (
    family_of,
    quantile_nodes,
    rows_with_quantiles_replaced,
    standard_of,
    with_quantiles_replaced,
)
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.parametric.event import parametric_entries


def require_fixed_shapes(constraint: ChanceConstraint, context: Context) -> None:
    """For a method that writes the event on each sample for a solver."""
    if (is_parametric := parametric_entries(constraint, context)).any():
        name = context.model.randomness.name(standard_of(quantile_nodes(constraint.rows.nonlinear.values())[0]))
        reason = f"the shape of the distribution of `{name}` depends on the decisions, so no solver takes its samples"
        raise NotApplicable(reason, np.flatnonzero(is_parametric))


def with_means(constraint: ChanceConstraint, context: Context) -> ChanceConstraint:
    """Each such random variable is replaced by its mean, a function of the decisions."""
    if not parametric_entries(constraint, context).any():
        return constraint
    try:
        rows = rows_with_quantiles_replaced(constraint.rows, Means(context.model.randomness).given_arguments)
    except NoMean as lack:
        raise NotApplicable(f"it {lack}") from None
    return replace(constraint, rows=rows)


def for_a_start(constraint: ChanceConstraint, context: Context) -> ChanceConstraint:
    """With the means, or else without the inequalities that a solver cannot take."""
    try:
        return with_means(constraint, context)
    except NotApplicable:
        left_out = [row for row, root in constraint.rows.nonlinear.items() if quantile_nodes([root])]
        return constraint.only_rows(np.setdiff1d(np.arange(len(constraint.rows)), left_out))


def smoothed(roots: list[Expr]) -> list[Expr]:
    """The same expressions if they have no quantile node."""
    return with_quantiles_replaced(roots, lambda node: Apply(quantile_of(family_of(node), True).name, node.arguments))


def aligned(smooth: Floats, failures: int) -> Floats:
    """Smoothed violations, shifted so that as many are positive as there are true failures."""
    ranked = np.sort(np.nan_to_num(smooth, posinf=1e9, neginf=-1e9))[::-1]
    if failures in (0, len(smooth)):
        return smooth - (max(ranked[0], 0.0) if not failures else min(ranked[-1] - 1, 0.0))
    return smooth - (ranked[failures - 1] + ranked[failures]) / 2

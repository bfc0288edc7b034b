"""Bounds a distributionally robust chance constraint by its worst-case conditional value-at-risk.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk for every distribution within a Wasserstein radius of N observations.
Target: radius * lambda + (1 / N) * sum_k e_k <= risk * t, with lambda, t, e >= 0, and for every i and observation k
    sup over xi in the support of (g_i(x, xi) - lambda * ||xi - xi_k||) + t <= e_k. `conjugate` makes that conic.
Assumptions: each g_i is affine in x and concave in xi.
Guarantee: safe, since the CVaR of max_i g_i is at least its quantile. All the inequalities must share each e_k.
Reference: Gu and Wang, theorem 4. Their theorem 5 gives each inequality its own e_k, which is unsafe.
"""

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.wasserstein.conjugate import worst_values
from ccdsl.reformulations.wasserstein.event import WassersteinEvent, WassersteinInequality


def write_cvar(
    builder: Builder, event: WassersteinEvent, inequalities: Sequence[WassersteinInequality], context: Context
) -> None:
    """`inequalities` are the event's, each times a positive scale. At risk zero they must hold on the whole support."""
    count, most = event.count, np.inf if event.risk else 0.0
    threshold, multiplier, excess = (builder.variables(length, 0.0, most) for length in (1, 1, count))
    recourse_ids = _recourse_copies(builder, event, context) if len(event.recourse) else None
    for inequality in inequalities:
        copies = None if recourse_ids is None else _renamed(inequality.terms, event.recourse, recourse_ids)
        worst = worst_values(builder, inequality, multiplier, copies)
        builder.at_most_zero(worst + threshold[np.zeros(count, int)] - excess)
    if event.risk:
        builder.at_most_zero((multiplier * event.radius + excess.total() * (1 / count)) * (1 / event.risk) - threshold)


def _recourse_copies(builder: Builder, event: WassersteinEvent, context: Context) -> Ints:
    """Copy the recourse variables for each observation. A copy must serve wherever its observation is moved."""
    entry, variables = event.entry, context.model.variables
    originals = np.tile(event.recourse, event.count)
    lower, upper, integer = variables.lower[originals], variables.upper[originals], variables.integer[originals]
    recourse_ids = builder.variable_ids(len(originals), lower, upper, integer).reshape(event.count, -1)
    deterministic = np.flatnonzero(entry.rows_with_recourse(variables) & ~entry.rows_with_randomness())
    copies = _renamed(entry.rows.take(deterministic).certain_part(), event.recourse, recourse_ids)
    equality = entry.equality[deterministic]
    builder.at_most_zero(copies[np.tile(~equality, event.count)])
    builder.equal_to_zero(copies[np.tile(equality, event.count)])
    return recourse_ids


def _renamed(functions: Linear, recourse: Ints, recourse_ids: Ints) -> Linear:
    """The linear functions once for each observation, over its copy of the recourse variables."""
    terms, count = functions.matrix.tocoo(), len(recourse_ids)
    is_recourse, variable = np.isin(terms.col, recourse), np.tile(terms.col.astype(int), (count, 1))
    variable[:, is_recourse] = recourse_ids[:, np.searchsorted(recourse, terms.col[is_recourse])]
    row = (np.arange(count)[:, None] * len(functions) + terms.row).ravel()
    copies = Linear.from_terms(count * len(functions), row, variable.ravel(), np.tile(terms.data, count))
    return copies + np.tile(functions.offset, count)

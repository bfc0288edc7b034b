"""The worst-case CVaR of the largest of an event's rows must be at most zero (Gu and Wang, theorem 4).

With a price on distance that is `radius * price + mean(max(worst value - t, 0)) <= -risk * t` for some `t <= 0`.
All the rows share the one excess of each observation. Theorem 5 gives each row its own, which is unsafe.
"""

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.wasserstein.conjugate import worst_values
from ccdsl.reformulations.wasserstein.event import Row, WassersteinEvent


def write_tail(builder: Builder, event: WassersteinEvent, rows: Sequence[Row], context: Context) -> None:
    """`rows` are the event's, each times a positive scale. At a risk of zero they must hold on the whole support."""
    count, most = event.count, np.inf if event.risk else 0.0
    depth, price, excess = (builder.variables(length, 0.0, most) for length in (1, 1, count))
    names = _recourse_copies(builder, event, context) if len(event.recourse) else None
    for row in rows:
        copies = None if names is None else _renamed(row.terms, event.recourse, names)
        builder.at_most_zero(worst_values(builder, row, price, copies) + depth[np.zeros(count, int)] - excess)
    if event.risk:
        builder.at_most_zero((price * event.radius + excess.total() * (1 / count)) * (1 / event.risk) - depth)


def _recourse_copies(builder: Builder, event: WassersteinEvent, context: Context) -> Ints:
    """Each observation gets its own recourse, which must serve wherever that observation is moved."""
    entry, variables = event.entry, context.model.variables
    each = np.tile(event.recourse, event.count)
    names = builder.variable_ids(len(each), variables.lower[each], variables.upper[each], variables.integer[each])
    names = names.reshape(event.count, -1)
    sure = np.flatnonzero(entry.rows_with_recourse(variables) & ~entry.rows_with_randomness())
    rows, equality = _renamed(entry.rows.take(sure).certain_part(), event.recourse, names), entry.equality[sure]
    builder.at_most_zero(rows[np.tile(~equality, event.count)])
    builder.equal_to_zero(rows[np.tile(equality, event.count)])
    return names


def _renamed(rows: Linear, recourse: Ints, names: Ints) -> Linear:
    """The rows once for each observation, over its own recourse variables."""
    terms, count = rows.matrix.tocoo(), len(names)
    waits, variable = np.isin(terms.col, recourse), np.tile(terms.col.astype(int), (count, 1))
    variable[:, waits] = names[:, np.searchsorted(recourse, terms.col[waits])]
    row = (np.arange(count)[:, None] * len(rows) + terms.row).ravel()
    copies = Linear.from_terms(count * len(rows), row, variable.ravel(), np.tile(terms.data, count))
    return copies + np.tile(rows.offset, count)

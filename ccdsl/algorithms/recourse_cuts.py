"""The inequalities on the decisions that say whether a scenario has recourse, from Farkas's lemma.

With recourse y, an event reads `W y + g(x, xi) <= 0`. If W is not random, weights on its rows that rule out every y for
one scenario give an inequality `weights . g(x, xi) + constant <= 0` that any scenario with recourse satisfies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.backends.warm_lp import WarmLp
from ccdsl.model import ABSENT, ChanceConstraint, Linear, Rows, Samples
from ccdsl.reformulations import Context
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.sampled.scenario_sets import Scenarios

SHORT = 1e-8  # of the inequalities' sizes: a scenario that falls short by more has no recourse
_ROUNDING = 1e-9  # of its terms


def has_fixed_linear_recourse(entry: ChanceConstraint, context: Context) -> bool:
    variables, rows = context.model.variables, entry.rows
    is_recourse = np.append(variables.recourse, False)[rows.variable]
    is_plain = not (variables.integer[rows.variable[is_recourse]].any() or (rows.random[is_recourse] != ABSENT).any())
    return bool(is_plain and is_recourse.any() and not rows.nonlinear)


class RecourseCuts:
    """A cut is a vector: a weight for each inequality, of which an equality makes two, and then the constant."""

    def __init__(self, entry: ChanceConstraint, context: Context, scenarios: Scenarios) -> None:
        variables, self.entry, self.scenarios = context.model.variables, entry, scenarios
        rows = entry.rows.take(np.append(np.arange(len(entry.rows)), np.flatnonzero(entry.equality)))
        signed = rows.coefficient * np.where(rows.row < len(entry.rows), 1.0, -1.0)
        is_recourse = np.append(variables.recourse, False)[rows.variable]
        terms = (part[~is_recourse] for part in (rows.row, rows.random, rows.variable, signed))
        self._sides = Rows(len(rows), *terms)
        self.has_random_slopes = bool(((self._sides.random != ABSENT) & (self._sides.variable != ABSENT)).any())
        ids, column = np.unique(rows.variable[is_recourse], return_inverse=True)
        self._matrix = sparse.csr_array((signed[is_recourse], (rows.row[is_recourse], column)), (len(rows), len(ids)))
        self._lower, self._upper = variables.lower[ids], variables.upper[ids]
        self._sizes, units = self._scales(np.abs(reference_point(context)))
        scaled = sparse.diags_array(1 / self._sizes) @ self._matrix @ sparse.diags_array(units)
        self._lp = WarmLp(np.append(self._lower / units, 0.0), np.append(self._upper / units, np.inf))
        with_shortfall = sparse.hstack([scaled, -np.ones((len(rows), 1))], format="csr")
        self._lp.add_rows(Linear(with_shortfall, np.zeros(len(rows))))
        self._lp.set_costs(np.append(np.zeros(len(ids)), 1.0))

    def _scales(self, reference: Floats) -> tuple[Floats, Floats]:
        """The sizes of the inequalities and of the recourse variables, spread from those that hold the random data."""
        samples, sides, absolute = self.scenarios.samples, self._sides, abs(self._matrix)
        typical = Samples(samples.ids, np.abs(samples.values).mean(axis=0, keepdims=True))
        sizes = replace(sides, coefficient=np.abs(sides.coefficient)).evaluate(reference, typical)[0]
        is_known, pattern = sides.have_randomness() & (sizes > 0), (absolute > 0).astype(float)
        logs = sparse.csr_array((np.log(absolute.data), absolute.indices, absolute.indptr), absolute.shape)
        row_logs, column_logs = np.log(np.where(sizes > 0, sizes, 1.0)), np.zeros(absolute.shape[1])
        for _ in range(4):
            counts = is_known @ pattern
            column_logs = ((row_logs * is_known) @ pattern - is_known @ logs) / np.maximum(counts, 1)
            reached = pattern @ (counts > 0)
            implied = (pattern @ column_logs + logs @ (counts > 0)) / np.maximum(reached, 1)
            row_logs, is_known = np.where(is_known | (reached == 0), row_logs, implied), is_known | (reached > 0)
        return np.exp(row_logs), np.exp(column_logs)

    def sides(self, point: Floats) -> Floats:
        """A row for each scenario, to multiply cuts by."""
        return np.column_stack([self._sides.evaluate(point, self.scenarios.samples), np.ones(len(self.scenarios))])

    def violated(self, sides: Floats, among: Ints) -> Iterator[tuple[int, Floats | None]]:
        """Each of these scenarios that has no recourse, with the cut that shows it, or None if none is sure."""
        for scenario in among.tolist():
            self._lp.set_limits(-sides[scenario, :-1] / self._sizes)
            if self._lp.solve() != "optimal":
                yield scenario, None
            elif self._lp.objective > SHORT:
                duals = self._lp.duals()
                yield scenario, self._cut(np.where(duals > 1e-12, duals, 0.0) / self._sizes)

    def _cut(self, weights: Floats) -> Floats | None:
        slopes = weights @ self._matrix
        slopes[np.abs(slopes) <= _ROUNDING * (weights @ abs(self._matrix))] = 0.0
        least = slopes @ np.where(slopes > 0, self._lower, np.where(slopes < 0, self._upper, 0.0))
        return np.append(weights, least) if np.isfinite(least) else None

    def failing(self, point: Floats) -> Bools:
        every = np.arange(len(self.scenarios))
        return np.isin(every, [scenario for scenario, _ in self.violated(self.sides(point), every)])

    def at_worst(self, cuts: Floats, among: Bools, point: Floats) -> Linear:
        """Each cut in the scenario, of those marked, that is worst for it at a point."""
        worst = np.flatnonzero(among)[(self.sides(point)[among] @ cuts.T).argmax(axis=0)]
        rows, samples = self.event(cuts).rows, self.scenarios.samples
        coefficients, is_random = rows.coefficient.copy(), rows.random != ABSENT
        columns = np.searchsorted(samples.ids, rows.random[is_random])
        coefficients[is_random] *= samples.values[worst[rows.row[is_random]], columns]
        return Linear.from_terms(len(cuts), rows.row, rows.variable, coefficients)

    def event(self, cuts: Floats) -> ChanceConstraint:
        """The entry with these cuts in place of its inequalities."""
        sides, count = self._sides, len(cuts)
        cut, term = np.nonzero(cuts[:, sides.row])
        rows = Rows.from_terms(
            count,
            np.append(cut, np.arange(count)),
            np.append(sides.random[term], np.full(count, ABSENT)),
            np.append(sides.variable[term], np.full(count, ABSENT)),
            np.append(cuts[cut, sides.row[term]] * sides.coefficient[term], cuts[:, -1]),
        )
        no = np.zeros(count, bool)
        return replace(self.entry.only_rows(np.zeros(count, int)), rows=rows, equality=no, strict=no)

"""Many expressions at once: sparse terms over (random variable, variable) pairs, and a graph for the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, distinct, ranges, stable_order, sum_by
from ccdsl.model.expressions import ABSENT, Affine, Expr, Samples, Sum, fold, node_values, randoms_in, values_or_one
from ccdsl.model.expressions import variables_in as graph_variables
from ccdsl.model.linear import Linear

ROUNDING = float(4 * np.finfo(float).eps)  # of the sizes of its terms: a smaller sum is zero
_LONG_RUN = 100  # terms; from this average length on, copying slices is quicker than indexing


@dataclass(frozen=True, eq=False)
class Rows:
    """Row `i` is the sum of its terms `coefficient * random variable * variable`, plus `nonlinear[i]` if there is one.

    Terms are sorted by (row, random, variable), distinct and nonzero; `from_terms` makes them so.
    """

    count: int
    row: Ints
    random: Ints
    variable: Ints
    coefficient: Floats
    nonlinear: Mapping[int, Expr] = field(default_factory=dict)

    @staticmethod
    def from_terms(
        count: int,
        row: Ints,
        random: Ints,
        variable: Ints,
        coefficient: Floats,
        nonlinear: Mapping[int, Expr] | None = None,
        rounding: float = ROUNDING,
    ) -> Rows:
        randoms, variables = int(random.max(initial=0)) + 2, int(variable.max(initial=0)) + 2
        if count * randoms * variables < 2**62:
            key = (row.astype(np.int64) * randoms + random + 1) * variables + variable + 1
            order = stable_order(key)
        else:
            order = np.lexsort((variable, random, row))
        row, random, variable = row[order], random[order], variable[order]
        first = np.ones(len(row), bool)
        first[1:] = (row[1:] != row[:-1]) | (random[1:] != random[:-1]) | (variable[1:] != variable[:-1])
        if first.all() and coefficient.all():
            return Rows(count, row, random, variable, coefficient[order], nonlinear or {})
        group, groups = np.cumsum(first) - 1, int(first.sum())
        total = sum_by(group, coefficient[order], groups)
        # What is left of terms that cancel (0.1 + 0.2 - 0.3) is rounding, and must not count as a coefficient.
        nonzero = ~(np.abs(total) <= rounding * sum_by(group, np.abs(coefficient[order]), groups)) | np.isinf(total)
        kept = np.flatnonzero(first)[nonzero]
        return Rows(count, row[kept], random[kept], variable[kept], total[nonzero], nonlinear or {})

    def __len__(self) -> int:
        return self.count

    def with_few_added(self, few: Rows, rounding: float = ROUNDING) -> Rows:
        """The terms of both summed, with the nonlinear parts of `few`. Only the latter's terms are searched for."""
        low, high = np.searchsorted(self.row, few.row), np.searchsorted(self.row, few.row, side="right")
        stops, last = high, len(self.row) - 1
        while (is_open := low < high).any():  # bisects all their rows at once
            middle = np.minimum((low + high) // 2, last)
            random, variable = self.random[middle], self.variable[middle]
            is_before = (random < few.random) | ((random == few.random) & (variable < few.variable))
            low, high = np.where(is_open & is_before, middle + 1, low), np.where(is_open & ~is_before, middle, high)
        at = np.minimum(low, last)
        is_met = (low < stops) & (self.random[at] == few.random) & (self.variable[at] == few.variable)
        at, added = at[is_met], few.coefficient[is_met]
        columns: list[NDArray[Any]] = [self.row, self.random, self.variable, self.coefficient]
        if len(at):
            total, size = self.coefficient[at] + added, np.abs(self.coefficient[at]) + np.abs(added)
            columns[3] = self.coefficient.copy()
            columns[3][at] = np.where((np.abs(total) <= rounding * size) & ~np.isinf(total), 0.0, total)
        has_cancelled = not columns[3][at].all()
        if not is_met.all():
            others = (few.row, few.random, few.variable, few.coefficient)
            columns = [np.insert(old, low[~is_met], new[~is_met]) for old, new in zip(columns, others, strict=True)]
        if has_cancelled:
            columns = [values[columns[3] != 0] for values in columns]
        return Rows(self.count, columns[0], columns[1], columns[2], columns[3], few.nonlinear)

    def take(self, chosen: Ints) -> Rows:
        starts = np.searchsorted(self.row, chosen)
        lengths = np.searchsorted(self.row, chosen, side="right") - starts
        random, variable, coefficient = runs((self.random, self.variable, self.coefficient), starts, lengths)
        nonlinear = {}
        if self.nonlinear:
            nonlinear = {new: self.nonlinear[old] for new, old in enumerate(chosen.tolist()) if old in self.nonlinear}
        return Rows(len(chosen), np.repeat(np.arange(len(chosen)), lengths), random, variable, coefficient, nonlinear)

    def expression(self, row: int) -> Expr:
        terms = slice(*np.searchsorted(self.row, [row, row + 1]))
        leaf = Affine(self.random[terms], self.variable[terms], self.coefficient[terms])
        if row not in self.nonlinear:
            return leaf
        return Sum((leaf, self.nonlinear[row]), (1.0, 1.0)) if len(leaf.coefficient) else self.nonlinear[row]

    def randoms(self) -> Ints:
        return distinct(_present(self.random), randoms_in(self.nonlinear.values()))

    def variables(self) -> Ints:
        return distinct(_present(self.variable), graph_variables(self.nonlinear.values()))

    def have_randomness(self) -> Bools:
        return self._have(lambda terms: terms.random != ABSENT)

    def have_variables(self, chosen: Bools) -> Bools:
        """The rows that hold one of the chosen variables."""
        flags = np.append(chosen, False)  # ABSENT reads the last
        return self._have(lambda terms: flags[terms.variable]) if chosen.any() else np.zeros(self.count, bool)

    def _have(self, test: Callable[[Rows | Affine], Bools]) -> Bools:
        """The rows with a term that passes the test. It takes one pass, however many nodes they share."""
        flags = any_by(self.row, test(self), self.count)

        def visit(node: Expr, below: list[bool]) -> bool:
            return bool(test(node).any()) if isinstance(node, Affine) else any(below)

        by_node = fold(self.nonlinear.values(), visit)
        flags[[row for row, root in self.nonlinear.items() if by_node[root]]] = True
        return flags

    def certain_part(self) -> Linear:
        """The terms that have no random variable."""
        certain = self.random == ABSENT
        return Linear.from_terms(self.count, self.row[certain], self.variable[certain], self.coefficient[certain])

    def evaluate(self, point: Floats, samples: Samples | None = None) -> Floats:
        """The value of each row: a vector, or with samples a matrix that has a row per sample."""
        weights = self.coefficient * values_or_one(point, self.variable)
        random = self.random != ABSENT
        values = sum_by(self.row[~random], weights[~random], self.count)
        if samples is not None:
            places = (self.row[random], np.searchsorted(samples.ids, self.random[random]))
            loadings = sparse.csr_array((weights[random], places), shape=(self.count, len(samples.ids)))
            dense = self.count * len(samples.ids) <= 32 * loadings.nnz
            values = values + (samples.values @ loadings.toarray().T if dense else (loadings @ samples.values.T).T)
        graph = node_values(self.nonlinear.values(), point, samples)
        for row, root in self.nonlinear.items():
            values[..., row] += graph[root]
        return values


def _present(ids: Ints) -> Ints:
    """The ids but ABSENT, perhaps with repeats. Marking them is far quicker than sorting a long list."""
    if len(ids) <= (count := int(ids.max(initial=0)) + 2):
        return ids[ids != ABSENT]
    is_met = np.zeros(count, bool)
    is_met[ids] = True
    return np.flatnonzero(is_met[:-1])


def runs(arrays: Sequence[NDArray[Any]], starts: Ints, lengths: Ints) -> list[NDArray[Any]]:
    """From each array, the runs with these starts and lengths, end to end."""
    if lengths.sum() <= _LONG_RUN * len(starts):
        places = ranges(starts, lengths)
        return [values[places] for values in arrays]
    stops = starts + lengths
    if (starts[1:] == stops[:-1]).all():
        return [values[starts[0] : stops[-1]] for values in arrays]
    slices = list(map(slice, starts.tolist(), stops.tolist()))
    return [np.concatenate([values[run] for run in slices]) for values in arrays]

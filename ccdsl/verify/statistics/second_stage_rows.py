"""Evaluates the model's own rows at recourse decisions, outcome by outcome, and judges them by their sizes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import ABSENT, Affine, ChanceConstraint, Expr, Rows, Samples, Sum
from ccdsl.model.expressions import fold
from ccdsl.model.logic import is_gate
from ccdsl.model.operators.logic import Inequality
from ccdsl.verify.tolerances import CERTAIN

_NOISE = 1e-8  # of the largest value that any constraint makes natural for a recourse variable
_CHUNK_VALUES = 2**20


class Decided:
    """Outcomes, each with a value for some recourse variables."""

    def __init__(self, samples: Samples, ids: Ints, values: Floats) -> None:
        self.samples, self.ids, self.values = samples, ids, values
        self._reach = np.abs(values).max(axis=0, initial=0.0)

    def __len__(self) -> int:
        return len(self.samples)

    def evaluate(self, rows: Rows, point: Floats) -> Floats:
        """A row for each outcome."""
        return self._measured(rows, point)[0]

    def holds(self, rows: Rows, equality: Bools, point: Floats, strict: Bools | bool = False) -> Bools:
        values, sizes = self._measured(rows, point)
        tolerance = CERTAIN * np.nan_to_num(sizes, posinf=0.0) + self._noise(rows)
        tolerance[:, [row for row, root in rows.nonlinear.items() if _is_condition(root)]] = 0.0
        return np.where(strict, values < -tolerance, np.where(equality, np.abs(values), values) <= tolerance)

    def meets(self, event: ChanceConstraint, point: Floats) -> Bools:
        """For an event of one entry."""
        return np.asarray(self.holds(event.rows, event.equality, point, event.strict).all(axis=1))

    def learn_scales(self, rows: Rows, point: Floats) -> None:
        """A row whose terms are all zero has no size, so a solver's noise in it is measured by other rows."""
        sizes = np.nan_to_num(self._measured(rows, point, slice(256))[1], posinf=0.0).mean(axis=0)
        terms = np.isin(rows.variable, self.ids) & (rows.random == ABSENT)
        places = np.searchsorted(self.ids, rows.variable[terms])
        np.maximum.at(self._reach, places, sizes[rows.row[terms]] / np.abs(rows.coefficient[terms]))

    def _noise(self, rows: Rows) -> Floats:
        terms = np.isin(rows.variable, self.ids) & (rows.random == ABSENT)
        sizes = np.abs(rows.coefficient[terms]) * self._reach[np.searchsorted(self.ids, rows.variable[terms])]
        return _NOISE * np.bincount(rows.row[terms], sizes, len(rows))

    @np.errstate(all="ignore")
    def _measured(self, rows: Rows, point: Floats, chosen: slice = slice(None)) -> Floats:
        """The values, and the sums of the absolute terms."""
        places = np.arange(len(self))[chosen]
        gather = sparse.csr_array(
            (np.ones(len(rows.row)), (rows.row, np.arange(len(rows.row)))), (len(rows), len(rows.row))
        )
        measured = np.zeros((2, len(places), len(rows)))
        size = max(_CHUNK_VALUES // (len(rows.row) + 10 * len(rows.nonlinear) + 1), 64)
        for first in range(0, len(places), size):
            at, part = places[first : first + size], measured[:, first : first + size]
            terms = self._terms(rows, point, at)
            part[0], part[1] = (gather @ terms).T, (gather @ np.abs(terms)).T
            nodes = fold(rows.nonlinear.values(), lambda node, below, at=at: self._node(node, below, point, at))  # type: ignore[misc]
            for row, root in rows.nonlinear.items():
                part[:, :, row] += nodes[root]
        return measured

    def _terms(self, terms: Rows | Affine, point: Floats, at: Ints) -> Floats:
        """A row for each term."""
        is_own, is_random = np.isin(terms.variable, self.ids), terms.random != ABSENT
        fixed = terms.coefficient * np.where(is_own, 1.0, np.append(point, 1.0)[terms.variable])
        values = np.repeat(fixed[:, None], len(at), axis=1)
        values[is_own] *= self.values[at].T[np.searchsorted(self.ids, terms.variable[is_own])]
        values[is_random] *= self.samples.take(at).columns(terms.random[is_random]).T
        return values

    def _node(self, node: Expr, below: list[Any], point: Floats, at: Ints) -> Floats:
        if isinstance(node, Affine):
            terms = self._terms(node, point, at)
            own = np.isin(node.variable, self.ids)
            noise = np.abs(node.coefficient[own]) @ self._reach[np.searchsorted(self.ids, node.variable[own])]
            return np.array([terms.sum(axis=0), np.abs(terms).sum(axis=0) + noise * _NOISE / CERTAIN])
        values, sizes = [pair[0] for pair in below], [pair[1] for pair in below]
        if isinstance(node, Sum):
            return np.array([np.dot(node.weights, values), np.dot(np.abs(node.weights), sizes)])
        if isinstance(mark := node.operator, Inequality):  # each comparison of a condition has its own tolerance
            values = [values[0] + (CERTAIN if mark.is_strict else -CERTAIN) * sizes[0]]
        value = node.operator.value(*values)
        return np.array(np.broadcast_arrays(value, node.operator.error_size(value, values, sizes)))


def _is_condition(root: Expr) -> bool:
    return is_gate(root.arguments[0] if isinstance(root, Sum) and len(root.arguments) == 1 else root)

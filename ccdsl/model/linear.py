"""Vectors of affine functions of the variables, with the arithmetic that passes are written in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, max_by, ranges, sum_by
from ccdsl.model.expressions import ABSENT, Affine

CANCELLED = 4 * float(np.finfo(float).eps)  # of its terms: a sum that is smaller is zero but for rounding
_MOST_CANCELLED = 100  # exact terms count for at most this many times what is left of a constraint
_ALWAYS_UNCERTAIN = 1e-8  # of exact terms, so that a tolerance of 1e-6 covers their rounding


@dataclass(frozen=True, eq=False)
class Linear:
    """`matrix @ x + offset`. The matrix may be narrower than x: later variables have coefficient zero."""

    matrix: sparse.csr_array
    offset: Floats

    __array_ufunc__ = None  # so that `array * linear` reaches __rmul__

    @staticmethod
    def constant(values: Floats) -> Linear:
        return Linear(sparse.csr_array((len(values), 0)), np.asarray(values, float))

    @staticmethod
    def variables(ids: Ints) -> Linear:
        return Linear.from_terms(len(ids), np.arange(len(ids)), ids, np.ones(len(ids)))

    @staticmethod
    def from_terms(count: int, row: Ints, variable: Ints, coefficient: Floats) -> Linear:
        """Terms whose variable is ABSENT are constants. Repeated terms add up."""
        varying = variable != ABSENT
        shape = (count, int(variable.max(initial=ABSENT)) + 1)
        matrix = sparse.csr_array((coefficient[varying], (row[varying], variable[varying])), shape=shape)
        return Linear(matrix, sum_by(row[~varying], coefficient[~varying], count))

    @staticmethod
    def stack(parts: Sequence[Linear]) -> Linear:
        if not parts:
            return Linear.constant(np.zeros(0))
        width = max(part.width for part in parts)
        matrix = sparse.vstack([part.widened(width) for part in parts], format="csr")
        return Linear(matrix, np.concatenate([part.offset for part in parts]))

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    def widened(self, width: int) -> sparse.csr_array:
        """The matrix, padded to `width` columns."""
        if width == self.width:
            return self.matrix
        return sparse.csr_array((self.matrix.data, self.matrix.indices, self.matrix.indptr), shape=(len(self), width))

    def __call__(self, point: Floats) -> Floats:
        return self.matrix @ point[: self.width] + self.offset

    def __getitem__(self, rows: Ints | Bools | slice) -> Linear:
        """In time that depends on what is taken, as loops take one row at a time."""
        matrix = self.matrix
        starts = matrix.indptr[:-1][rows]
        lengths = matrix.indptr[1:][rows] - starts
        terms = ranges(starts, lengths)
        parts = (matrix.data[terms], matrix.indices[terms], np.append(0, np.cumsum(lengths)))
        return Linear(sparse.csr_array(parts, shape=(len(starts), self.width)), self.offset[rows].copy())

    def __add__(self, other: Linear | Floats | float) -> Linear:
        if not isinstance(other, Linear):
            return Linear(self.matrix, self.offset + other)
        width = max(self.width, other.width)
        return Linear(self.widened(width) + other.widened(width), self.offset + other.offset)

    __radd__ = __add__

    def __neg__(self) -> Linear:
        return self * -1.0

    def __sub__(self, other: Linear | Floats | float) -> Linear:
        return self + -other

    def __rsub__(self, other: Floats | float) -> Linear:
        return -self + other

    def __mul__(self, factor: Floats | float) -> Linear:
        """Scale every function by a number, or each by a different one."""
        factors = np.broadcast_to(np.asarray(factor, float), len(self))
        data = self.matrix.data * np.repeat(factors, np.diff(self.matrix.indptr))
        matrix = sparse.csr_array((data, self.matrix.indices.copy(), self.matrix.indptr.copy()), self.matrix.shape)
        return Linear(matrix, self.offset * factors)

    __rmul__ = __mul__

    def combined(self, weights: Any) -> Linear:
        """`weights @ self`, for a dense or sparse matrix of weights."""
        weights = sparse.csr_array(weights)
        return Linear(weights @ self.matrix, weights @ self.offset)

    def sum_by(self, group: Ints, count: int) -> Linear:
        size = len(self)
        return self.combined(sparse.csr_array((np.ones(size), (group, np.arange(size))), shape=(count, size)))

    def total(self) -> Linear:
        return self.sum_by(np.zeros(len(self), int), 1)

    def terms(self) -> tuple[Ints, Ints, Floats]:
        """The row, variable and coefficient of each term that is not zero."""
        row, kept = np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr)), self.matrix.data != 0
        return row[kept], self.matrix.indices[kept], self.matrix.data[kept]

    def is_constant(self) -> Bools:
        return abs(self.matrix).sum(axis=1) == 0

    def magnitude(self, point: Floats) -> Floats:
        """The sum of the absolute terms at a point: the size that rounding and tolerances are relative to."""
        return abs(self.matrix) @ np.abs(point[: self.width]) + np.abs(self.offset)

    def uncertain_size(self, point: Floats, integer: Bools, reach: Floats | None = None) -> Floats:
        """The magnitude, without what cancels between the constant and the terms of `integer` variables.

        Those are exact, so `M * (1 - y)` at `y = 1` earns no tolerance. `reach` stands for the other variables' values.
        """
        whole, point = integer[: self.width], point[: self.width]
        absolute, exact = abs(self.matrix), np.where(whole, point, 0.0)
        inexact = absolute @ np.where(whole, 0.0, np.abs(point) if reach is None else reach[: self.width])
        gross = absolute @ np.abs(exact) + np.abs(self.offset)
        if not exact.any():
            return inexact + gross
        # A constraint on integers alone may miss by a small part of one step (or of 1), as rounded data does.
        row, variable, coefficient = self.terms()
        step = -max_by(row, -np.abs(coefficient) * whole[variable], len(self), -1.0)
        net = inexact + np.abs(self.matrix @ exact + self.offset) + step
        return np.minimum(inexact + gross, _MOST_CANCELLED * net + _ALWAYS_UNCERTAIN * gross)

    def bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value of each function over a box."""
        row, column, data = self.terms()
        least = data * np.where(data > 0, lower[column], upper[column])
        most = data * np.where(data > 0, upper[column], lower[column])

        def total(ends: Floats) -> Floats:
            value = sum_by(row, ends, len(self)) + self.offset
            return np.where(np.abs(value) < CANCELLED * sum_by(row, np.abs(ends), len(self)), 0.0, value)

        return total(least), total(most)

    def renumbered(self, new_id: Ints) -> Linear:
        """The same functions after variable `j` has become variable `new_id[j]`."""
        shape = (len(self), int(new_id[: self.width].max(initial=-1)) + 1)
        parts = (self.matrix.data.copy(), new_id[self.matrix.indices], self.matrix.indptr.copy())
        return Linear(sparse.csr_array(parts, shape=shape), self.offset)

    def leaf(self, row: int) -> Affine:
        """One function, as a leaf of the expression graph."""
        terms = slice(self.matrix.indptr[row], self.matrix.indptr[row + 1])
        variable, coefficient = self.matrix.indices[terms].astype(int), self.matrix.data[terms]
        if self.offset[row] != 0:
            variable, coefficient = np.append(variable, ABSENT), np.append(coefficient, self.offset[row])
        return Affine(np.full(len(variable), ABSENT), variable, coefficient)

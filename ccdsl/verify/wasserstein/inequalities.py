"""An inequality at a fixed point, as a concave function of the outcome z, measured from the table's mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Randomness, Rows, Samples, Source
from ccdsl.model.distributions import wasserstein_set
from ccdsl.model.shapes import Largest, Root, affine_of, is_affine, matrix_of, root_of, shapes_of, weighted
from ccdsl.verify.linearise import Terms, linearise
from ccdsl.verify.tolerances import CANCELLED, CERTAIN, OF_SPREAD, ROUNDING, TINY


@dataclass(frozen=True, eq=False)
class ConcaveInequality:
    """`affine @ v - ||square @ v||^2 - sum(||L @ v||) - sum(max(P @ v))` at `v = [z, 1]`. It fails where positive."""

    affine: Floats
    square: Floats
    lengths: tuple[Floats, ...]
    largests: tuple[Floats, ...]
    allowance: float  # an inequality that is nowhere greater than this never fails

    @property
    def is_affine(self) -> bool:
        return not (len(self.square) or self.lengths or self.largests)

    def tangents(self, points: Floats) -> tuple[Floats, Floats]:
        """The value at each point, and the slope of a plane through it that lies above the function."""
        whole = np.column_stack([points, np.ones(len(points))])
        images = whole @ self.square.T
        values, slopes = whole @ self.affine - (images**2).sum(axis=1), self.affine - 2 * images @ self.square
        for matrix in self.lengths:
            images = whole @ matrix.T
            sizes = np.linalg.norm(images, axis=1)
            values, slopes = values - sizes, slopes - (images / np.where(sizes > 0, sizes, 1.0)[:, None]) @ matrix
        for matrix in self.largests:
            images = whole @ matrix.T
            values, slopes = values - images.max(axis=1), slopes - matrix[images.argmax(axis=1)]
        return values, slopes[:, :-1]


class WassersteinInequalities:
    """Inequalities whose random variables all come from one Wasserstein ambiguity set."""

    def __init__(self, rows: Rows, strict: Bools, source: Source, randomness: Randomness) -> None:
        distribution = wasserstein_set(source.distribution)
        assert distribution is not None
        self.rows, self.distribution, self.centre = rows, distribution, distribution.table.mean(axis=0)
        self._strict = strict
        self.observed = self.distribution.table - self.centre
        self._ids, self._randomness = source.ids, randomness
        self._shapes = shapes_of(randomness.closure(rows.randoms()).tolist(), randomness.derived)
        samples = self.outcomes(self.observed)
        self._typical, self._sd = np.ones(randomness.count + 1), np.zeros(randomness.count + 1)  # ABSENT is last
        self._typical[samples.ids] = np.abs(samples.values).max(axis=0)
        self._sd[samples.ids] = samples.values.std(axis=0)

    def outcomes(self, points: Floats) -> Samples:
        values = points + self.centre
        return self._randomness.outcomes(self.rows.randoms(), len(points), lambda _, entries: values[:, entries])

    def at_point(self, point: Floats) -> list[ConcaveInequality] | None:
        """The inequalities at a point; None unless all are concave in the outcome."""
        owner, terms, nonlinear = linearise(self.rows, point)
        if nonlinear.any() or not np.isfinite(terms.weight).all():
            return None
        order = np.argsort(owner, kind="stable")
        by_inequality = np.split(order, np.searchsorted(owner[order], np.arange(1, len(self.rows))))
        merged = [Terms(terms.random[part], terms.weight[part], terms.size[part]).merged() for part in by_inequality]
        inequalities = list(map(self._concave, merged, self._strict.tolist()))
        return None if None in inequalities else [inequality for inequality in inequalities if inequality]

    def _concave(self, terms: Terms, strict: bool) -> ConcaveInequality | None:
        kept, place = np.abs(terms.weight) > CANCELLED * terms.size, (self._ids, self.centre)
        kept |= terms.random < 0
        polynomials, weights, lengths, largests = [], [], [], []
        for random_id, weight in zip(terms.random[kept].tolist(), terms.weight[kept].tolist(), strict=True):
            shape = self._shapes[random_id]
            if isinstance(shape, dict):
                polynomials.append(shape)
                weights.append(weight)
            elif isinstance(shape, Largest) and weight * shape.factor <= 0:
                largests.append(-weight * shape.factor * np.array([affine_of(piece, *place) for piece in shape.pieces]))
            elif isinstance(shape, Root) and weight <= 0 and (matrix := root_of(shape, *place)) is not None:
                lengths.append(-weight * matrix)
            else:
                return None
        polynomial = weighted([*polynomials], weights)
        assert isinstance(polynomial, dict)
        square: Floats | None = np.zeros((0, len(self._ids) + 1))
        if is_affine(polynomial):
            affine = affine_of(polynomial, *place)
        else:
            matrix = matrix_of(polynomial, *place)
            affine, square = np.append(2 * matrix[-1, :-1], matrix[-1, -1]), _root(-matrix[:-1, :-1])
        size = float(terms.size @ self._typical[terms.random])
        scale = float(np.abs(terms.weight[kept]) @ self._sd[terms.random[kept]])
        allowance = min(CANCELLED * size, OF_SPREAD * scale) + ROUNDING * size if scale else CERTAIN * size
        allowance = -allowance - TINY if strict else allowance
        return None if square is None else ConcaveInequality(affine, square, tuple(lengths), tuple(largests), allowance)


def _root(matrix: Floats) -> Floats | None:
    """A square root of the matrix; None unless it is positive semidefinite, but for solver noise."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -CERTAIN * values[-1]:
        return None
    kept = values > ROUNDING * len(values) * values[-1]
    return np.pad((vectors[:, kept] * np.sqrt(values[kept])).T, ((0, 0), (0, 1)))

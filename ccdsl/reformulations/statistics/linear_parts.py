"""An expression that is linear in the random variables, with coefficients that are functions of the decisions."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ABSENT, DERIVED, Linear, Randomness
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.model.distributions.symmetric import Normal, StudentT
from ccdsl.model.expressions import fold
from ccdsl.reformulations.lifting import coefficients_of
from ccdsl.reformulations.statistics.terms import Term, norm, row_of, simplified, total

STANDARD_NORMAL = Normal(np.zeros(1), np.ones(1))


@dataclass(frozen=True, eq=False)
class LocationScale:
    """`offset + scale * xi`, for one entry xi of a distribution."""

    offset: Term
    scale: Term
    marginals: ScalarDistribution
    entry: int = 0
    is_norm: bool = False  # the scale is a norm, and xi is symmetric about zero

    @property
    def marginal(self) -> ScalarDistribution:
        return self.marginals.take(np.array([self.entry]))


@dataclass(frozen=True, eq=False)
class LinearParts:
    """`certain + sum_j c_j * xi_j` over the random variables `ids`, where c_j is `linear[j]` plus `nonlinear[j]`."""

    certain: Term
    ids: Ints
    linear: Linear
    nonlinear: dict[int, Term]

    @staticmethod
    def of(term: Term) -> LinearParts | None:
        row = row_of(term)
        others = fold([root], coefficients_of)[root] if (root := row.nonlinear.get(0)) else {}
        if others is None:
            return None
        is_random = row.random != ABSENT
        certain = total([(1.0, row.certain_part().leaf(0)), (1.0, others.pop(ABSENT, 0.0))])
        ids = np.union1d(row.random[is_random], np.array(list(others), int))
        places = np.searchsorted(ids, row.random[is_random])
        linear = Linear.from_terms(len(ids), places, row.variable[is_random], row.coefficient[is_random])
        nonlinear: dict[int, Term] = {int(np.searchsorted(ids, number)): part for number, part in others.items()}
        return LinearParts(simplified(certain), ids, linear, nonlinear)

    def combined(self, weights: sparse.csr_array | Floats) -> list[Term]:
        """Combinations of the coefficients, one for each row of weights."""
        weights = sparse.csr_array(weights)
        linear, parts = self.linear.combined(weights), list[Term]()
        for row, (start, stop) in enumerate(pairwise(weights.indptr.tolist())):
            is_constant = linear.matrix.indptr[row] == linear.matrix.indptr[row + 1]
            pairs = (
                zip(weights.indices[start:stop].tolist(), weights.data[start:stop], strict=True)
                if self.nonlinear
                else ()
            )
            curved = [(weight, self.nonlinear[place]) for place, weight in pairs if place in self.nonlinear]
            parts.append(total([(1.0, float(linear.offset[row]) if is_constant else linear.leaf(row)), *curved]))
        return parts

    def at(self, outcome: Floats) -> Term:
        return simplified(total([(1.0, self.certain), (1.0, self.combined(outcome[None])[0])]))

    def location_scale(self, randomness: Randomness) -> LocationScale | None:
        """If it holds one random variable, or several that are normal, or one block of t variables."""
        if not len(self.ids) or (randomness.source_of[self.ids] == DERIVED).any():
            return None
        sources = list(randomness.by_source(self.ids))
        if len(self.ids) == 1:
            source, _, entries = sources[0]
            marginals = source.distribution.marginals() if source.distribution.is_fully_known else None
            if marginals is None:
                return None
            return LocationScale(self.certain, self.combined(np.ones((1, 1)))[0], marginals, entries[0])
        centre, factors, df = np.zeros(len(self.ids)), [], np.inf
        for source, positions, entries in sources:
            shape = source.distribution.take(entries).elliptical()
            if shape is None or (shape.df < np.inf and len(sources) > 1):
                return None
            centre[positions], df = shape.centre, shape.df
            factors.append(placed(shape.factor, positions, len(self.ids)))
        standard = STANDARD_NORMAL if df == np.inf else StudentT(np.zeros(1), np.ones(1), np.array([df]))
        return LocationScale(self.at(centre), norm(self.combined(sparse.vstack(factors))), standard, is_norm=True)


def placed(factor: Floats, positions: Ints, count: int) -> sparse.csr_array:
    """The transpose of a covariance factor, or of its diagonal, as weights on these positions among so many."""
    matrix = sparse.csr_array(sparse.diags_array(factor) if factor.ndim == 1 else factor.T)
    return sparse.csr_array((matrix.data, positions[matrix.indices], matrix.indptr), shape=(matrix.shape[0], count))

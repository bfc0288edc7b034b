"""Expressions made ready to be evaluated on many outcomes at once, and differentiated by a reverse pass."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, sum_by
from ccdsl.model.expressions import ABSENT, Affine, Expr, Sum, walk

_CHUNK_VALUES = 2**19  # so that a pass stays in the processor's cache


class Tape:
    """Evaluates expressions and their gradients.

    A point holds a value for each of `variables`. Outcomes have a row for each of `randoms`, and a column each.
    """

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.roots = list(roots)
        nodes = walk(roots)
        self._leaves = [node for node in nodes if isinstance(node, Affine)]
        self._inner = [node for node in nodes if not isinstance(node, Affine)]
        self._leaf = np.repeat(np.arange(len(self._leaves)), [len(leaf.coefficient) for leaf in self._leaves])
        self._coefficient = np.concatenate([np.zeros(0), *(leaf.coefficient for leaf in self._leaves)])
        # Place 0 stands for ABSENT.
        randoms, place = np.unique(np.concatenate([[ABSENT], *(n.random for n in self._leaves)]), return_inverse=True)
        self.randoms, self._random = randoms[1:], place[1:]
        used, place = np.unique(np.concatenate([[ABSENT], *(n.variable for n in self._leaves)]), return_inverse=True)
        self.variables, self._variable = used[1:], place[1:]
        pairs, self._pair = np.unique(self._leaf * len(randoms) + self._random, return_inverse=True)
        self._pair_leaf, self._pair_random = np.divmod(pairs, len(randoms))
        self._dense = len(self._leaves) * len(self.randoms) <= max(8 * len(pairs), 64)
        self.cost = len(pairs) + 2 * len(nodes)  # operations for one outcome, roughly

    def values(self, point: Floats, outcomes: Floats) -> Floats:
        """A row per root and a column per outcome. NaN where a value is undefined."""
        loadings, constants = self._loadings(point)
        results = np.empty((len(self.roots), outcomes.shape[1]))
        step = max(_CHUNK_VALUES // (len(self._leaves) + len(self._inner) + 1), 2048)
        for first in range(0, outcomes.shape[1], step):
            values = self._forward(loadings @ outcomes[:, first : first + step] + constants)
            results[:, first : first + step] = [values[root] for root in self.roots]
        return results

    def gradient(self, point: Floats, outcomes: Floats, weights: Floats) -> Floats:
        """The gradient of the weighted sum of the values."""
        adjoints = self._backward(point, outcomes, weights)
        padded = np.vstack([np.ones(outcomes.shape[1]), np.where(np.isfinite(outcomes), outcomes, 0.0)])
        if self._dense:
            sums = (adjoints @ padded.T)[self._pair_leaf, self._pair_random]
        else:
            sums = np.einsum("ij,ij->i", adjoints[self._pair_leaf], padded[self._pair_random])
        return sum_by(self._variable, self._coefficient * sums[self._pair], len(self.variables) + 1)[1:]

    def jacobian(self, point: Floats) -> Floats:
        """A row per root, for expressions without random variables."""
        adjoints = self._backward(point, np.zeros((0, len(self.roots))), np.eye(len(self.roots)))
        shape = (len(self.variables) + 1, len(self._leaves))
        return (sparse.csr_array((self._coefficient, (self._variable, self._leaf)), shape=shape) @ adjoints)[1:].T

    def _loadings(self, point: Floats) -> tuple[Any, Floats]:
        weights = sum_by(self._pair, self._coefficient * np.append(1.0, point)[self._variable], len(self._pair_leaf))
        certain, shape = self._pair_random == 0, (len(self._leaves), len(self.randoms))
        constants = sum_by(self._pair_leaf[certain], weights[certain], shape[0])[:, None]
        places = self._pair_leaf[~certain], self._pair_random[~certain] - 1
        if not self._dense:
            return sparse.csr_array((weights[~certain], places), shape=shape), constants
        loadings = np.zeros(shape)
        loadings[places] = weights[~certain]
        return loadings, constants

    def _forward(self, leaves: Floats) -> dict[Expr, Floats]:
        values: dict[Expr, Floats] = dict(zip(self._leaves, leaves, strict=True))
        with np.errstate(all="ignore"):
            for node in self._inner:
                arguments = [values[child] for child in node.arguments]
                if isinstance(node, Sum):
                    terms = zip(node.weights, arguments, strict=True)
                    values[node] = reduce(np.add, (term if weight == 1 else weight * term for weight, term in terms))
                else:
                    values[node] = node.operator.value(*arguments)
        return values

    def _backward(self, point: Floats, outcomes: Floats, weights: Floats) -> Floats:
        """The derivative with respect to each leaf, on each outcome. Zero where it is undefined."""
        loadings, constants = self._loadings(point)
        with np.errstate(all="ignore"):
            values = self._forward(loadings @ outcomes + constants)
            adjoints = dict.fromkeys(values, np.zeros(outcomes.shape[1]))
            for root, weight in zip(self.roots, weights, strict=True):
                adjoints[root] = adjoints[root] + weight
            for node in reversed(self._inner):
                adjoint, arguments = adjoints[node], [values[child] for child in node.arguments]
                slopes = node.weights if isinstance(node, Sum) else node.operator.slopes(values[node], *arguments)
                for child, slope in zip(node.arguments, slopes, strict=True):
                    adjoints[child] = adjoints[child] + np.where(adjoint == 0, 0.0, adjoint * slope)
        of_leaves = np.array([adjoints[leaf] for leaf in self._leaves])
        return np.where(np.isfinite(of_leaves), of_leaves, 0.0)

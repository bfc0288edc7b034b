"""Expressions that differ only in their leaves, evaluated together."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model.expressions import ABSENT, Affine, Expr, Power, Samples, Sum, children, evaluate, map_leaves, walk


def operation_of(node: Expr) -> Hashable:
    """What a node does with its children. All leaves do the same."""
    if isinstance(node, Affine):
        return None
    return node.weights if isinstance(node, Sum) else node.exponent if isinstance(node, Power) else node.function


@dataclass(frozen=True, eq=False)
class Alike:
    """Functions of random variables alone, of one shape."""

    numbers: Ints
    template: Expr  # its leaves are the random variables 0, 1, ...
    loadings: sparse.csr_array  # of the first leaf of each function, then of the second leaf, on the samples' columns
    constants: Floats

    @staticmethod
    def groups(roots: Mapping[int, Expr], ids: Ints) -> list[Alike]:
        """For samples of the random variables `ids`."""
        members: dict[Hashable, dict[int, list[Affine]]] = {}
        for number, root in roots.items():
            place = {node: position for position, node in enumerate(walk([root]))}
            shape = tuple((operation_of(node), *map(place.get, children(node))) for node in place)
            members.setdefault(shape, {})[number] = [node for node in place if isinstance(node, Affine)]
        return [Alike._of(roots[next(iter(leaves))], leaves, ids) for leaves in members.values()]

    @staticmethod
    def _of(first: Expr, leaves_of: dict[int, list[Affine]], ids: Ints) -> Alike:
        places = {leaf: place for place, leaf in enumerate(next(iter(leaves_of.values())))}
        (template,) = map_leaves([first], lambda leaf: Affine(np.array([places[leaf]]), np.array([ABSENT]), np.ones(1)))
        leaves = [leaf for column in zip(*leaves_of.values(), strict=True) for leaf in column]
        row = np.repeat(np.arange(len(leaves)), [len(leaf.random) for leaf in leaves])
        random, weight = (
            np.concatenate([one.random for one in leaves]),
            np.concatenate([one.coefficient for one in leaves]),
        )
        used = random != ABSENT
        loadings = sparse.csr_array(
            (weight[used], (row[used], np.searchsorted(ids, random[used]))), (len(leaves), len(ids))
        )
        return Alike(np.array(list(leaves_of)), template, loadings, sum_by(row[~used], weight[~used], len(leaves)))

    def values(self, samples: Samples) -> Floats:
        """A column for each function."""
        leaves = self.loadings @ samples.values.T
        leaves += self.constants[:, None]
        flat = leaves.reshape(len(leaves) // len(self.numbers), -1).T
        values = evaluate(self.template, np.zeros(0), Samples(np.arange(flat.shape[1]), flat))
        return values.reshape(len(self.numbers), len(samples)).T

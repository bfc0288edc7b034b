"""The affine leaves of expression graphs, in bulk."""

from collections.abc import Sequence

import numpy as np

from ccdsl.model.expressions import Affine, Expr
from ccdsl.model.linear import Linear


def leaves_among(nodes: Sequence[Expr]) -> tuple[list[Affine], Linear]:
    """The leaves, which have no random variables, and a row for each."""
    leaves = [node for node in nodes if isinstance(node, Affine)]
    row = np.repeat(np.arange(len(leaves)), [len(leaf.variable) for leaf in leaves])
    variable = np.concatenate([np.zeros(0, int), *(leaf.variable for leaf in leaves)])
    coefficient = np.concatenate([np.zeros(0), *(leaf.coefficient for leaf in leaves)])
    return leaves, Linear.from_terms(len(leaves), row, variable, coefficient)

"""Probability levels, whose complements are taken in decimal arithmetic."""

from decimal import Decimal

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.frontend.elaborate import expressions
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.syntax import tree

LOW_LEVEL = 0.25  # a level this low was usually meant as the risk


def with_complement(node: tree.Expression, frame: Frame) -> tuple[Floats, Floats]:
    """The values of a node, and one minus each."""
    match node:
        case tree.Addition(terms=(tree.Number(value=1), rest), operators=("+", "-")):
            # In binary, 1 - 1e-15 would lose most digits of the risk.
            other = expressions.numbers(rest, frame)
            return _complement(other), other
    given = expressions.numbers(node, frame)
    return given, _complement(given)


def _complement(values: Floats) -> Floats:
    distinct, positions = np.unique(values, return_inverse=True)
    return np.array([float(1 - Decimal(repr(value))) for value in distinct.tolist()])[positions]

"""How far a constraint may be violated, and the size of an expression, which every tolerance is relative to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Affine, Apply, Expr, Samples, Sum
from ccdsl.model.expressions import children, evaluate, fold, node_values, pole_argument, variables_in
from ccdsl.model.operators.logic import AtLeast, Inequality

CERTAIN = 1e-6  # of its size, for a constraint that is not random
CANCELLED = 1e-7  # of its terms, under which a loading or a standard deviation is zero
NEAR_TIE = 1e-5  # of its random terms: a strict inequality with less deviation and less slack is a tie
AT_ATOM = 1e-9  # of its size, for an inequality that is tight with positive probability
OF_SPREAD = 1e-6  # the most of a standard deviation that a tolerance may take
ROUNDING = 8 * float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)  # stands for a positive probability that underflows


def atom_allowance(size: Floats, deviation: Floats) -> Floats:
    """The tolerance of an inequality that may be tight with positive probability."""
    return np.minimum(AT_ATOM * size, OF_SPREAD * deviation) + ROUNDING * size


def values_and_sizes(
    roots: Iterable[Expr], point: Floats, samples: Samples | None = None
) -> tuple[dict[Expr, Floats], dict[Expr, Floats]]:
    """Each node's value, and its size: the sum of its absolute terms, carried through functions to first order."""
    roots = list(roots)
    values = node_values(roots, point, samples)
    absolute_point = np.abs(point)
    absolute_samples = None if samples is None else Samples(samples.ids, np.abs(samples.values))

    def size(node: Expr, sizes: list[Any]) -> Any:
        if isinstance(node, Affine):
            return evaluate(replace(node, coefficient=np.abs(node.coefficient)), absolute_point, absolute_samples)
        if isinstance(node, Sum):
            return sum((abs(weight) * term for weight, term in zip(node.weights, sizes, strict=True)), np.float64(0))
        return node.operator.error_size(values[node], [values[child] for child in node.arguments], sizes)

    with np.errstate(all="ignore"):
        sizes = fold(roots, size)
    undefine_at_poles(values, sizes)
    return values, sizes


def undefine_at_poles(values: dict[Expr, Floats], sizes: dict[Expr, Floats]) -> None:
    """Sets values to NaN where the variables make a divisor zero, up to rounding. Children come first."""
    undefined: dict[Expr, Any] = {}
    for node in values:
        flags = [undefined[child] for child in children(node) if child in undefined]
        if flags and isinstance(node, Apply) and isinstance(node.operator, AtLeast | Inequality):
            # Only that comparison is false, and the event may still hold by another.
            values[node], undefined[node] = node.operator.value(*map(values.get, node.arguments)), True
            continue
        if (pole := pole_argument(node)) is not None:
            is_zero = (values[pole] == 0) | (np.abs(values[pole]) < ROUNDING * sizes.get(pole, 0.0))
            flags += [is_zero] if is_zero.any() and len(variables_in([pole])) else []
        if any(map(np.any, flags)):
            undefined[node] = reduce(np.logical_or, flags)
            values[node] = np.where(undefined[node], np.nan, values[node])

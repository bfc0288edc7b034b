"""The check of ordinary constraints, bounds and integrality."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import ABSENT, Affine, Model, OrdinaryConstraint, Variables
from ccdsl.model.expressions import pole_argument, walk
from ccdsl.verify.findings import Violation
from ccdsl.verify.tolerances import CERTAIN, values_and_sizes


def breaches(model: Model, point: Floats) -> list[Violation]:
    """All that the point violates, the constraints first. Where a value is undefined the amount is infinite."""
    with np.errstate(all="ignore"):
        tolerance = min(CERTAIN, _distance_to_poles(model, point) / 10)
        integer = model.variables.integer
        whole = _integers_rounded(point, integer)
        violated = [
            breach
            for constraint in model.constraints
            for breach in _of_constraint(constraint, whole, integer, tolerance)
        ]
        return violated + _of_variables(model.variables, point[: len(model.variables)])


def _integers_rounded(point: Floats, integer: Bools) -> Floats:
    """What counts as an integer is taken as one: a big-M would turn the difference into slack."""
    whole, values = point.copy(), point[: len(integer)]
    whole[: len(integer)] = np.where(integer & (np.abs(values - np.round(values)) <= CERTAIN), np.round(values), values)
    return whole


def _distance_to_poles(model: Model, point: Floats) -> float:
    """How near zero the nearest divisor or argument of a logarithm is, relative to its terms.

    A constraint that is missed by more could have let it change its sign.
    """
    statements = [constraint.rows for constraint in model.constraints] + [
        constraint.rows for constraint in model.chances
    ]
    statements += [model.objective.value] if model.objective else []
    arguments = map(pole_argument, walk(root for rows in statements for root in rows.nonlinear.values()))
    leaves = [leaf for leaf in arguments if isinstance(leaf, Affine) and np.all(leaf.random == ABSENT)]
    values, sizes = values_and_sizes(leaves, point)
    return min((abs(float(values[leaf] / sizes[leaf])) for leaf in leaves if values[leaf]), default=np.inf)


def _exceeds_tolerance(excess: Floats, size: Floats, tolerance: float = CERTAIN) -> Bools:
    return ~(excess <= tolerance * np.nan_to_num(size, posinf=0.0))


def _amount(excess: float) -> float:
    return np.inf if np.isnan(excess) else float(excess)


def _of_constraint(constraint: OrdinaryConstraint, point: Floats, integer: Bools, tolerance: float) -> list[Violation]:
    linear = constraint.rows.certain_part()
    value, size = linear(point), linear.uncertain_size(point, integer)
    values, sizes = values_and_sizes(constraint.rows.nonlinear.values(), point)
    for row, root in constraint.rows.nonlinear.items():
        value[row] += values[root]
        size[row] += sizes[root]
    excess = np.where(constraint.equality, np.abs(value), value)
    broken = np.flatnonzero(_exceeds_tolerance(excess, size, tolerance)).tolist()
    return [Violation(constraint.inequality_name(row), _amount(excess[row])) for row in broken]


def _of_variables(variables: Variables, point: Floats) -> list[Violation]:
    lower, upper = variables.lower, variables.upper
    requirements = (
        ("the value of", np.where(np.isfinite(point), 0.0, np.inf), np.zeros(len(point)), True),
        ("the lower bound of", lower - point, np.abs(lower) + np.abs(point), np.isfinite(point)),
        ("the upper bound of", point - upper, np.abs(upper) + np.abs(point), np.isfinite(point)),
        ("the integrality of", np.abs(point - np.round(point)), np.ones(len(point)), variables.integer),
    )
    return [
        Violation(f"{what} {variables.name(number)}", _amount(excess[number]))
        for what, excess, size, applies in requirements
        for number in np.flatnonzero(_exceeds_tolerance(excess, size) & applies & ~variables.recourse).tolist()
    ]

"""How far a point is from satisfying a program, relative to the size of each constraint."""

import math
from collections.abc import Iterator

import numpy as np

from ccdsl.arrays import Floats, sum_by
from ccdsl.model.expressions import Affine, Expr, Sum, pole_argument, walk
from ccdsl.model.linear import CANCELLED, Linear
from ccdsl.model.operators.base import LEAST_SIZE, Measured
from ccdsl.model.operators.base import TOLERANCE as TOLERANCE
from ccdsl.program.leaves import leaves_among
from ccdsl.program.program import ExponentialCones, Program
from ccdsl.program.sizes import typical_sizes

ROUNDING = 1e-12  # what a constraint with no variables may miss by


def violation(program: Program, point: Floats, sizes: Floats | None = None) -> float:
    """The worst relative excess over any bound or constraint: zero if feasible, infinite where one is undefined."""
    if not np.isfinite(point).all():
        return math.inf
    reference = np.maximum(np.abs(point), LEAST_SIZE * (typical_sizes(program) if sizes is None else sizes))
    worst = 0.0
    with np.errstate(all="ignore"):
        for excess, size in _violations(program, point, reference):
            if np.isnan(excess).any():
                return math.inf
            missed = excess > 0
            worst = max(worst, np.nan_to_num(excess[missed] / size[missed], nan=np.inf, posinf=np.inf).max(initial=0))
    return math.inf if worst and _is_beside_pole(program, point, 10 * min(worst, TOLERANCE)) else float(worst)


def _is_beside_pole(program: Program, point: Floats, distance: float) -> bool:
    """Whether a divisor is so near zero that a tolerated violation could have changed its sign."""
    if not program.expressions:
        return False
    _, poles = leaves_among([pole for pole in map(pole_argument, walk(program.expressions)) if pole is not None])
    return bool(np.any(np.abs(poles(point)) < distance * poles.magnitude(point)))


def objective_value(program: Program, point: Floats) -> float:
    value = float(program.objective(point)[0])
    if program.nonlinear_objective is None:
        return value
    reference = np.maximum(np.abs(point), LEAST_SIZE * np.abs(point).max(initial=0))
    return value + _measure([program.nonlinear_objective], point, reference)[0][0]


def largest_part(expressions: list[Expr], point: Floats) -> float:
    """The greatest absolute value that any node takes where it is defined."""
    values = np.abs([value for value, _ in _measure(walk(expressions), point, np.abs(point))])
    return float(values[~np.isnan(values)].max(initial=0))


def magnitudes(expressions: list[Expr], point: Floats) -> Floats:
    """The size of each expression's terms at a point; NaN where it is undefined."""
    return np.array([size for _, size in _measure(expressions, point, np.abs(point))])


def _violations(program: Program, point: Floats, reference: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For each kind of constraint: by how much each is exceeded, and the size that this is relative to."""

    def size_of(rows: Linear) -> Floats:
        size = rows.uncertain_size(point, program.integer, reference)
        return np.where(size == np.abs(rows.offset), size + ROUNDING / TOLERANCE, size)

    yield np.maximum(program.lower - point, point - program.upper), reference
    yield np.abs(point - np.round(point)) * program.integer, np.ones(len(point))
    if len(rows := program.inequalities):
        yield rows(point), size_of(rows)
    if len(rows := program.equalities):
        yield np.abs(rows(point)), size_of(rows)
    if len(rows := program.indicators.rows):
        yield np.where(point[program.indicators.violation_indicator] > 0.5, 0.0, rows(point)), size_of(rows)
    if count := len((cones := program.cones).heads):
        norm, size = (
            np.sqrt(sum_by(cones.owner, v**2, count)) for v in (cones.tails(point), cones.tails.magnitude(reference))
        )
        yield norm - cones.heads(point), size + size_of(cones.heads)
    if len(program.exponential_cones.limit):
        yield _exponential_excess(program.exponential_cones, point, reference)
    for batch in program.semidefinite:
        matrices = batch.entries(point).reshape(-1, batch.size, batch.size)
        least = np.linalg.eigvalsh((matrices + matrices.transpose(0, 2, 1)) / 2)[:, 0]
        yield -least, batch.entries.magnitude(reference).reshape(len(matrices), -1).max(axis=1)
    if program.nonlinear:
        values, size = np.array(
            _measure([constraint.expression for constraint in program.nonlinear], point, reference)
        ).T
        equality = np.array([constraint.equality for constraint in program.nonlinear])
        yield np.maximum(values, -values * equality), size


def _exponential_excess(cones: ExponentialCones, point: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """The least relative step, of a ladder of them, that takes each triple into its cone."""
    steps = np.concatenate([[0.0], np.logspace(-12, 0, 25)])[:, None]
    exponent = cones.exponent(point) - steps * cones.exponent.magnitude(reference)
    limit = cones.limit(point) + steps * cones.limit.magnitude(reference)
    inside = np.zeros(limit.shape, bool)
    for direction in (1, -1):
        scale = cones.scale(point) + direction * steps * cones.scale.magnitude(reference)
        on_edge = (scale == 0) & (exponent <= 0) & (limit >= 0)
        inside |= on_edge | ((scale > 0) & (scale * np.exp(exponent / scale) <= limit))
    return np.where(inside, steps, 1.0).min(axis=0), np.ones(len(cones.limit))


def _measure(roots: list[Expr], point: Floats, reference: Floats) -> list[Measured]:
    nodes = walk(roots)
    leaves, rows = leaves_among(nodes)
    pairs = zip(rows(point).tolist(), rows.magnitude(reference).tolist(), strict=True)
    measured: dict[Expr, Measured] = dict(zip(leaves, pairs, strict=True))
    terms: dict[Expr, float] = dict(zip(leaves, rows.magnitude(point).tolist(), strict=True))
    for node in nodes:
        try:
            if isinstance(node, Sum):
                value = size = 0.0
                for weight, term in zip(node.weights, node.arguments, strict=True):
                    value, size = value + weight * measured[term][0], size + abs(weight) * measured[term][1]
                measured[node] = value, size
            elif (pole := pole_argument(node)) is not None and abs(measured[pole][0]) < CANCELLED * terms.get(
                pole, 0.0
            ):
                measured[node] = math.nan, math.nan
            elif not isinstance(node, Affine):
                measured[node] = node.operator.measure(*[measured[argument] for argument in node.arguments])
        except (ArithmeticError, ValueError):
            measured[node] = math.nan, math.nan
    return [measured[root] for root in roots]

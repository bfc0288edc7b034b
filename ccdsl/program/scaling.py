"""Scaling variables, rows, cones and the objective to order one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints, max_by, sum_by
from ccdsl.model.expressions import Affine, Apply, Expr, Power, Sum, constant, node_values, values_or_one, walk
from ccdsl.model.linear import Linear
from ccdsl.program.leaves import leaves_among
from ccdsl.program.program import Cones, ExponentialCones, Indicators, NonlinearRow, Program, SemidefiniteCones

_SPREAD = 1e3  # the largest coefficient that scaling a row may leave
_LARGEST_SHIFT = 200.0


@dataclass(frozen=True, eq=False)
class Scaled:
    """A program, and the unit in which it measures each part of the original."""

    program: Program
    variables: Floats
    objective: float
    inequalities: Floats
    equalities: Floats
    cones: Floats


def scale(program: Program, sizes: Floats, near: Floats | None = None) -> Scaled:
    """`sizes` says how large each variable is expected to be; integers keep their unit.

    Given a point `near` the optimum, the objective and the parts of expressions are measured by their values there.
    """
    unit = np.where(program.integer, 1.0, _power_of_two(sizes))

    def rows(original: Linear) -> tuple[Linear, Floats]:
        by = _row_units(original, unit)
        return _rescaled(original, unit, by), by

    def together(original: Linear, group: Ints, count: int) -> Floats:
        return max_by(group, _largest_terms(original, unit), count)

    inequalities, inequality_units = rows(program.inequalities)
    equalities, equality_units = rows(program.equalities)

    # By the tails, so that a small spread is not lost in a solver's tolerance.
    heads, tails, owner = program.cones.heads, program.cones.tails, program.cones.owner
    cone_units = _power_of_two(np.maximum(together(tails, owner, len(heads)), _largest_terms(heads, unit) / _SPREAD))
    cones = Cones(_rescaled(heads, unit, cone_units), _rescaled(tails, unit, cone_units[owner]), owner)

    parts = program.exponential_cones.exponent, program.exponential_cones.scale, program.exponential_cones.limit
    by = _power_of_two(_largest_terms(parts[1], unit))
    exponential = ExponentialCones(*(_rescaled(part, unit, by) for part in parts))

    semidefinite = []
    for batch in program.semidefinite:
        matrix = np.arange(len(batch.entries)) // batch.size**2
        by = _power_of_two(together(batch.entries, matrix, matrix[-1] + 1))[matrix]
        semidefinite.append(SemidefiniteCones(_rescaled(batch.entries, unit, by), batch.size))

    normal = _normalised(program.expressions, unit, near)
    objective_unit, nonlinear_objective = float(_row_units(program.objective, unit, _SPREAD**2)[0]), None
    if near is not None:
        objective_unit = min(max(abs(program.objective(near)[0]), objective_unit / _SPREAD), objective_unit)
    if program.nonlinear_objective is not None:
        expression, size = normal[program.nonlinear_objective]
        objective_unit = (
            max(size / _SPREAD**2, min(size, objective_unit)) if program.objective.matrix.data.any() else size
        )
        nonlinear_objective = _times(size / objective_unit, expression)
    scaled = Program(
        program.lower / unit,
        program.upper / unit,
        program.integer,
        _rescaled(program.objective, unit, np.array([objective_unit])),
        nonlinear_objective,
        inequalities,
        equalities,
        cones,
        exponential,
        Indicators(rows(program.indicators.rows)[0], program.indicators.excuse),
        tuple(NonlinearRow(normal[row.expression][0], row.equality) for row in program.nonlinear),
        tuple(semidefinite),
    )
    return Scaled(scaled, unit, objective_unit, inequality_units, equality_units, cone_units)


def node_sizes(roots: list[Expr], sizes: Floats) -> dict[Expr, float]:
    """The unit in which `scale` measures each node."""
    return {node: size for node, (_, size) in _normalised(roots, _power_of_two(sizes), None).items()}


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest, since dividing by one rounds nothing; one for a size of zero."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def _terms(rows: Linear, unit: Floats) -> tuple[Ints, Floats]:
    row = np.repeat(np.arange(len(rows)), np.diff(rows.matrix.indptr))
    return row, rows.matrix.data * unit[rows.matrix.indices]


def _largest_terms(rows: Linear, unit: Floats) -> Floats:
    row, terms = _terms(rows, unit)
    return np.maximum(max_by(row, np.abs(terms), len(rows)), np.abs(rows.offset))


def _row_units(rows: Linear, unit: Floats, spread: float = _SPREAD) -> Floats:
    """The geometric mean of the coefficients, so that one big-M or penalty does not drown the rest."""
    row, terms = _terms(rows, unit)
    row, terms = row[terms != 0], np.abs(terms[terms != 0])
    count = np.maximum(np.bincount(row, minlength=len(rows)), 1)
    mean = np.exp(sum_by(row, np.log(terms), len(rows)) / count)
    return _power_of_two(np.maximum(mean, max_by(row, terms, len(rows)) / spread))


def _rescaled(rows: Linear, unit: Floats, by: Floats) -> Linear:
    if not len(rows):
        return rows
    row, terms = _terms(rows, unit)
    parts = (terms / by[row], rows.matrix.indices.copy(), rows.matrix.indptr.copy())
    return Linear(sparse.csr_array(parts, shape=rows.matrix.shape), rows.offset / by)


def _times(factor: float, node: Expr) -> Expr:
    return node if factor == 1 else Sum((node,), (factor,))


def _normalised(roots: list[Expr], unit: Floats, near: Floats | None) -> dict[Expr, tuple[Expr, float]]:
    """Every node as an expression of order one, and the positive size that it is to be multiplied by."""
    normal: dict[Expr, tuple[Expr, float]] = {}
    if not roots:
        return normal
    nodes = walk(roots)
    leaves, rows = leaves_among(nodes)
    largest = _largest_terms(rows, unit)
    exponentials = [node for node in nodes if isinstance(node, Apply) and node.function == "exp"]
    values = {} if near is None else node_values(exponentials, near)
    if near is not None:
        largest = np.maximum(np.abs(rows(near)), largest / _SPREAD)
    sizes, lengths = _power_of_two(largest), [len(leaf.variable) for leaf in leaves]
    factors = values_or_one(unit, np.concatenate([leaf.variable for leaf in leaves])) / np.repeat(sizes, lengths)
    zero = {leaf for leaf, size in zip(leaves, largest.tolist(), strict=True) if not size}
    end = 0
    for leaf, length, size in zip(leaves, lengths, sizes.tolist(), strict=True):
        end += length
        normal[leaf] = Affine(leaf.random, leaf.variable, leaf.coefficient * factors[end - length : end]), size

    for node in nodes:
        if isinstance(node, Sum):
            terms = [
                (weight * normal[term][1], term) for weight, term in zip(node.weights, node.arguments, strict=True)
            ]
            size = max((abs(weight) for weight, term in terms if term not in zero), default=0.0) or 1.0
            weights = tuple(1.0 if term in zero else weight / size for weight, term in terms)
            normal[node] = Sum(tuple(normal[term][0] for _, term in terms), weights), size
        elif isinstance(node, Power):
            base, size = normal[node.base]
            if abs(node.exponent * math.log10(size)) > 100:
                base, size = _times(size, base), 1.0
            normal[node] = Power(base, node.exponent), size**node.exponent
        elif isinstance(node, Apply) and node.function == "exp":
            exponent, size = normal[node.arguments[0]]
            shift = float(np.clip(np.nan_to_num(values.get(node.arguments[0], 0.0)), -_LARGEST_SHIFT, _LARGEST_SHIFT))
            normal[node] = Apply("exp", (Sum((exponent, constant(shift)), (size, -1.0)),)), math.exp(shift)
        elif isinstance(node, Apply):
            normal[node] = _normalised_call(node, [normal[argument] for argument in node.arguments], zero)
    return normal


def _normalised_call(node: Apply, parts: list[tuple[Expr, float]], zero: set[Affine]) -> tuple[Expr, float]:
    arguments, sizes = zip(*parts, strict=True)
    match node.function:
        case "product":
            return Apply("product", arguments), sizes[0] * sizes[1]
        case "divide":
            return Apply("divide", arguments), sizes[0] / sizes[1]
        case "log":
            return Sum((Apply("log", arguments), constant(math.log(sizes[0]))), (1.0, 1.0)), 1.0
    # The smallest argument sets the unit: a far cap in a `min` or `max` says nothing of the value.
    used = [size for size, argument in zip(sizes, node.arguments, strict=True) if argument not in zero] or [1.0]
    common = max(min(used), max(used) / _SPREAD)
    return Apply(node.function, tuple(_times(size / common, argument) for argument, size in parts)), common

"""Scaling variables, constraints and the objective to order one."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, Ints, max_by, sum_by
from ccdsl.model.expressions import Affine, Expr, Sum, constant, node_values, values_or_one, walk, with_children
from ccdsl.model.linear import Linear
from ccdsl.model.operators.base import LARGEST_COEFFICIENT
from ccdsl.program.leaves import leaves_among
from ccdsl.program.program import Cones, ExponentialCones, Indicators, NonlinearConstraint, Program, SemidefiniteCones


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """A program, and the unit in which it measures each part of the original."""

    program: Program
    variables: Floats
    objective: float
    inequalities: Floats
    equalities: Floats
    cones: Floats


def scale(program: Program, sizes: Floats, near: Floats | None = None) -> ScaledProgram:
    """Scales a program, given how large each variable is expected to be. Integer variables keep their unit.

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

    # By the tails, so that a small standard deviation is not lost in a solver's tolerance.
    heads, tails, owner = program.cones.heads, program.cones.tails, program.cones.owner
    cone_units = _power_of_two(
        np.maximum(together(tails, owner, len(heads)), _largest_terms(heads, unit) / LARGEST_COEFFICIENT)
    )
    cones = Cones(_rescaled(heads, unit, cone_units), _rescaled(tails, unit, cone_units[owner]), owner)

    parts = program.exponential_cones.exponent, program.exponential_cones.scale, program.exponential_cones.limit
    by = _power_of_two(_largest_terms(parts[1], unit))
    exponential = ExponentialCones(*(_rescaled(part, unit, by) for part in parts))

    semidefinite = []
    for batch in program.semidefinite:
        matrix = np.arange(len(batch.entries)) // batch.size**2
        by = _power_of_two(together(batch.entries, matrix, matrix[-1] + 1))[matrix]
        semidefinite.append(SemidefiniteCones(_rescaled(batch.entries, unit, by), batch.size))

    scaled_nodes = _normalised(program.expressions, unit, near)
    objective_unit, nonlinear_objective = float(_row_units(program.objective, unit, LARGEST_COEFFICIENT**2)[0]), None
    if near is not None:
        objective_unit = min(max(abs(program.objective(near)[0]), objective_unit / LARGEST_COEFFICIENT), objective_unit)
    if program.nonlinear_objective is not None:
        expression, size = scaled_nodes[program.nonlinear_objective]
        objective_unit = (
            max(size / LARGEST_COEFFICIENT**2, min(size, objective_unit))
            if program.objective.matrix.data.any()
            else size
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
        Indicators(rows(program.indicators.rows)[0], program.indicators.violation_indicator),
        tuple(NonlinearConstraint(scaled_nodes[row.expression][0], row.equality) for row in program.nonlinear),
        tuple(semidefinite),
    )
    return ScaledProgram(scaled, unit, objective_unit, inequality_units, equality_units, cone_units)


def node_sizes(roots: list[Expr], sizes: Floats) -> dict[Expr, float]:
    """The unit in which `scale` measures each node."""
    return {node: size for node, (_, size) in _normalised(roots, _power_of_two(sizes), None).items()}


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest power of two, since dividing by one rounds nothing; one for a size of zero."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def _terms(rows: Linear, unit: Floats) -> tuple[Ints, Floats]:
    row = np.repeat(np.arange(len(rows)), np.diff(rows.matrix.indptr))
    return row, rows.matrix.data * unit[rows.matrix.indices]


def _largest_terms(rows: Linear, unit: Floats) -> Floats:
    row, terms = _terms(rows, unit)
    return np.maximum(max_by(row, np.abs(terms), len(rows)), np.abs(rows.offset))


def _row_units(rows: Linear, unit: Floats, spread: float = LARGEST_COEFFICIENT) -> Floats:
    """The geometric mean of the coefficients, so that one big-M or penalty does not dominate."""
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
    scaled_nodes: dict[Expr, tuple[Expr, float]] = {}
    if not roots:
        return scaled_nodes
    nodes = walk(roots)
    leaves, rows = leaves_among(nodes)
    largest = _largest_terms(rows, unit)
    values = cache(lambda: {} if near is None else node_values(roots, near))

    def value_near(node: Expr) -> float:
        return float(values().get(node, 0.0))

    if near is not None:
        largest = np.maximum(np.abs(rows(near)), largest / LARGEST_COEFFICIENT)
    leaf_sizes, lengths = _power_of_two(largest), [len(leaf.variable) for leaf in leaves]
    per_term = values_or_one(unit, np.concatenate([leaf.variable for leaf in leaves])) / np.repeat(leaf_sizes, lengths)
    zero = {leaf for leaf, size in zip(leaves, largest.tolist(), strict=True) if not size}
    end = 0
    for leaf, length, size in zip(leaves, lengths, leaf_sizes.tolist(), strict=True):
        end += length
        scaled_nodes[leaf] = Affine(leaf.random, leaf.variable, leaf.coefficient * per_term[end - length : end]), size

    for node in nodes:
        if isinstance(node, Sum):
            terms = [
                (weight * scaled_nodes[term][1], term)
                for weight, term in zip(node.weights, node.arguments, strict=True)
            ]
            size = max((abs(weight) for weight, term in terms if term not in zero), default=0.0) or 1.0
            weights = tuple(1.0 if term in zero else weight / size for weight, term in terms)
            scaled_nodes[node] = Sum(tuple(scaled_nodes[term][0] for _, term in terms), weights), size
        elif not isinstance(node, Affine):
            sizes = [scaled_nodes[argument][1] for argument in node.arguments]
            nonzero = [scaled_nodes[argument][1] for argument in node.arguments if argument not in zero]
            size, factors, shift, offset = node.operator.rescaling(
                sizes, nonzero, partial(value_near, node.arguments[0])
            )
            pairs = zip(factors, (scaled_nodes[argument][0] for argument in node.arguments), strict=True)
            arguments = [
                _times(factor, argument) if shift is None else Sum((argument, constant(shift)), (factor, -1.0))
                for factor, argument in pairs
            ]
            call = with_children(node, arguments)
            scaled_nodes[node] = call if offset is None else Sum((call, constant(offset)), (1.0, 1.0)), size
    return scaled_nodes

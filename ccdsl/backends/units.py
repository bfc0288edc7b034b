"""The units in which a program is scaled for a solver, and tests of whether they suit it.

Solvers work to absolute tolerances. Units that are too large hide a small constant, and units that are too small hide
a coefficient. Either is detected here, and answered with better units.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, max_by, sum_by
from ccdsl.model.expressions import Expr, Sum, pole_argument, variables_in, walk
from ccdsl.model.linear import Linear
from ccdsl.program import Program, violation
from ccdsl.program.feasibility import TOLERANCE, magnitudes
from ccdsl.program.leaves import leaves_among
from ccdsl.program.propagation import Enclosure
from ccdsl.program.scaling import ScaledProgram

SCALE_LIMIT = 1e3  # a guessed size that is wrong by this factor costs digits
LARGE_INTEGER = 1e6  # from here on, a solver's verdict is confirmed without the integrality
_HUGE_INTEGER = 1e10  # from here on, whole numbers are finer than a solver's tolerances
_UNRESOLVED = 1e-4  # of its unit: a constraint or an objective this small has lost half of its digits
_BARELY_RESOLVED = 1e-2  # of its unit: a nonlinear constraint this small may be missed by more than the check allows
_NEGLIGIBLE = 1e-8  # of the largest coefficient beside it
_MAX_FACTOR = 1e6  # by which one rescaling changes the size of a variable inside a function


@dataclass(frozen=True, eq=False)
class Units:
    """How a program is to be scaled."""

    sizes: Floats  # of the variables
    near: Floats | None = None  # a point at which functions are measured
    relaxed_from: float = _HUGE_INTEGER  # an integer variable of this size is solved as continuous, and rounded


def sizes_within(sizes: Floats, enclosure: Enclosure | None) -> Floats:
    """The sizes, with any that is far outside its variable's range moved to that range."""
    if enclosure is None or enclosure.is_empty:
        return sizes
    most = np.maximum(np.abs(enclosure.lower), np.abs(enclosure.upper))
    least = np.maximum(enclosure.lower, -enclosure.upper)
    return np.where((most > 0) & (sizes > 100 * most), most, np.where(100 * sizes < least, least, sizes))


def corner_units(program: Program, sizes: Floats, enclosure: Enclosure) -> Units:
    """Units at the ends of the ranges that the objective favours."""
    costs = program.objective.widened(program.width).toarray()[0]
    typical = np.clip(np.where(enclosure.upper > 0, sizes, -sizes), enclosure.lower, enclosure.upper)
    favoured = np.where(costs > 0, enclosure.lower, enclosure.upper)
    point = np.where((costs != 0) & np.isfinite(favoured) & (favoured != 0), favoured, typical)
    return Units(np.where(point != 0, np.abs(point), sizes), point)


def _groups(program: Program) -> Iterator[tuple[Linear, Ints]]:
    """Affine functions, each with the number of its constraint; those of one constraint share a unit."""
    cones = program.cones
    for rows in (program.inequalities, program.equalities, program.indicators.rows):
        if len(rows):
            yield rows, np.arange(len(rows))
    if len(cones.heads):
        yield Linear.stack([cones.heads, cones.tails]), np.append(np.arange(len(cones.heads)), cones.owner)
    if count := len((triples := program.exponential_cones).limit):
        yield Linear.stack([triples.exponent, triples.scale, triples.limit]), np.tile(np.arange(count), 3)


def objective_magnitude(scaled: ScaledProgram, point: Floats) -> float:
    """The size of the objective's terms at a point, in the objective's unit."""
    program, inner = scaled.program, point / scaled.variables
    magnitude = float(program.objective.magnitude(inner)[0])
    if program.nonlinear_objective is not None:
        magnitude += magnitudes([program.nonlinear_objective], inner)[0]
    return magnitude


def _terms(rows: Linear) -> tuple[Ints, Ints, Floats]:
    row, variable, coefficient = rows.terms()
    return row, variable, np.abs(coefficient)


def finer_sizes(scaled: ScaledProgram, point: Floats) -> Floats | None:
    """If the solver could not resolve a constant that matters at its point: a factor for each variable's size."""
    program, inner = scaled.program, point / scaled.variables
    factors, is_unresolved = np.ones(program.width), False
    for rows, group in _groups(program):
        count = int(group.max()) + 1
        row, variable, coefficient = _terms(rows)
        kept = ~program.integer[variable]
        row, variable, coefficient = group[row[kept]], variable[kept], coefficient[kept]
        magnitude = sum_by(group, rows.uncertain_size(inner, program.integer), count)
        unresolved = any_by(group, rows.offset != 0, count) & (
            magnitude < _UNRESOLVED * max_by(row, coefficient, count)
        )
        np.minimum.at(factors, variable[unresolved[row]], (magnitude[row] / coefficient)[unresolved[row]])
    for end in (np.abs(program.lower), np.abs(program.upper)):
        magnitude = end + np.abs(inner)
        factors = np.minimum(factors, np.where((end > 0) & (magnitude < _UNRESOLVED) & ~program.integer, magnitude, 1))
    if roots := program.expressions:
        # A function that is zero at the origin has no scale of its own to be resolved.
        magnitude = magnitudes(roots, inner)
        unresolved = (magnitude < _BARELY_RESOLVED) & (magnitudes(roots, np.zeros(program.width)) != 0)
        inside = variables_in(root for root, is_small in zip(roots, unresolved, strict=True) if is_small)
        factors[inside] = np.minimum(factors[inside], np.maximum(np.abs(inner[inside]), 1 / _MAX_FACTOR))
        is_unresolved = bool(np.any(unresolved & (magnitude < _UNRESOLVED)))
        poles = leaves_among([argument for argument in map(pole_argument, walk(roots)) if argument is not None])[1]
        row, variable, coefficient = _terms(poles)
        magnitude = poles.magnitude(inner)[row]
        near = (magnitude > 0) & (magnitude < _UNRESOLVED * coefficient)
        np.minimum.at(factors, variable[near], (magnitude / coefficient)[near])
    if not is_unresolved and factors.min() > _BARELY_RESOLVED:
        return None
    factors[program.integer] = 1.0
    has_objective = program.objective.matrix.data.any() or program.nonlinear_objective is not None
    matters = is_unresolved or (has_objective and not objective_magnitude(scaled, point) > _UNRESOLVED)
    return factors if matters or violation(program, inner, factors) > TOLERANCE else None


def hidden_terms(roots: list[Expr]) -> list[Expr]:
    """Of scaled expressions: the terms that a solver takes for zero beside the others in their sum."""
    sums = (node for node in walk(roots) if isinstance(node, Sum))
    pairs = (pair for node in sums for pair in zip(node.arguments, node.weights, strict=True))
    return [term for term, weight in pairs if 0 < abs(weight) < _NEGLIGIBLE / 10]


def hidden_variables(scaled: ScaledProgram, point: Floats | None) -> Floats:
    """For each variable with a coefficient that a solver takes for zero, the factor that would show it; else one.

    Given a point, only the objective and the constraints that bind there count.
    """
    program, factors = scaled.program, np.ones(scaled.program.width)
    inner = None if point is None else point / scaled.variables
    objective = [] if inner is None else [(program.objective, np.zeros(1, int))]
    for rows, group in [*objective, *_groups(program)]:
        if not len(data := np.abs(rows.matrix.data)) or data.min() >= _NEGLIGIBLE * data.max():
            continue
        row, variable, coefficient = _terms(rows)
        pairs, pair = np.unique(group[row].astype(np.int64) * program.width + variable, return_inverse=True)
        (row, variable), coefficient = np.divmod(pairs, program.width), max_by(pair, coefficient, len(pairs))
        largest = max_by(row, coefficient, int(group.max()) + 1)[row]
        hidden = coefficient < _NEGLIGIBLE * largest
        if inner is not None and rows is program.inequalities:
            hidden &= (rows(inner) >= -_UNRESOLVED * rows.magnitude(inner))[row]
        np.maximum.at(factors, variable[hidden], (largest / coefficient)[hidden])
    inside = variables_in(hidden_terms(program.expressions))
    factors[inside] = np.maximum(factors[inside], _MAX_FACTOR)
    return factors


def coarser_sizes(sizes: Floats, factors: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """The sizes grown by these factors; None if no variable's range is wide enough for its coefficient to matter."""
    grown = np.minimum(sizes * factors, np.maximum(np.abs(lower), np.abs(upper)))
    matters: Bools = (grown > SCALE_LIMIT * sizes) & (grown > _NEGLIGIBLE * sizes * factors)
    return np.where(matters, grown, sizes) if matters.any() else None

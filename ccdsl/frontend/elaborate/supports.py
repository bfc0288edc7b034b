"""The `where` of `wasserstein`: support constraints on the random variables that are being declared."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.frontend.elaborate import events
from ccdsl.frontend.elaborate.errors import error, quoted
from ccdsl.frontend.elaborate.frame import Frame, Place
from ccdsl.frontend.elaborate.graph import RANDOM, Graph
from ccdsl.frontend.elaborate.scope import Let, Random
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT
from ccdsl.model.distributions import Distribution, SupportConstraint, Wasserstein, wasserstein_set
from ccdsl.model.shapes import affine_of, factor_of, is_affine, matrix_of, shapes_of, weighted

_WHERE = Place("the `where` of `wasserstein`", RANDOM)
_ROUNDING = 1e-9  # of an inequality's size: an observation may lie on the boundary


def with_support_constraints(
    distribution: Distribution, where: tree.Expression, name: str, frame: Frame
) -> Distribution:
    """The distribution on the support that `where` describes. `frame` holds its entries."""
    scope, count = frame.scope, len(frame.shape)
    if any(isinstance(symbol, Random | Let) for symbol in scope.mentioned(where)):
        raise error("law-argument", f"`where` may use only `{name}` and data", where.span)
    graph = Graph()  # a separate one, so that the model never sees these inequalities
    graph.variables = scope.graph.variables
    graph.randoms.extend(count, RANDOM)
    graph.source_of.extend(count, 0)
    declared = Random(frame.shape, np.arange(count), np.ones(count))
    inner = replace(scope, graph=graph, symbols={**scope.symbols, name: declared}, randoms_met=set())
    first = frame.take(np.arange(1))
    pieces = list(events.conjunction(where, replace(Frame.single(inner, _WHERE), bound=first.bound)))
    constraints = [
        constraint
        for piece in pieces
        for constraint in _constraints_of(piece, frame.entry, distribution.observations())
    ]
    ambiguity_set = wasserstein_set(distribution)  # at radius zero it is the empirical distribution instead
    return distribution if ambiguity_set is None else _restricted(ambiguity_set, constraints)


def _constraints_of(piece: events.EventComparison, ids: Ints, table: Floats) -> list[SupportConstraint]:
    graph, rows, span = piece.frame.scope.graph, piece.rows, piece.node.span
    if piece.relation not in ("<=", "=="):
        raise error("law-argument", "a support is closed: its inequalities compare with `<=`, `>=` or `==`", span)
    shapes, centre = shapes_of(range(graph.randoms.count), graph.derived), table.mean(axis=0)
    constraints: list[SupportConstraint] = []
    for inequality in range(len(rows)):
        terms = slice(*np.searchsorted(rows.row, [inequality, inequality + 1]))
        shape = weighted([shapes[number] for number in rows.random[terms].tolist()], rows.coefficient[terms].tolist())
        constraint = None
        if isinstance(shape, dict) and inequality not in rows.nonlinear:
            if not np.isin(list(shape), np.append(ids, ABSENT)).all():
                message = "`where` may use only the entries of its own ambiguity set"
                raise piece.frame.error(
                    inequality, "law-argument", message, span, "named indexes make independent sets"
                )
            if is_affine(shape):
                vector = affine_of(shape, ids, centre)
                constraint = SupportConstraint(np.zeros((0, len(ids))), vector[:-1], float(vector[-1]))
            elif piece.relation == "<=":
                matrix = matrix_of(shape, ids, centre)
                if (factor := factor_of(matrix[:-1, :-1])) is not None:
                    constraint = SupportConstraint(factor, 2 * matrix[-1, :-1], float(matrix[-1, -1]))
        if constraint is None:
            hint = "write `abs(a) <= b` as `-b <= a <= b`, and `sqrt(q) <= r` as `q <= r^2`"
            message = f"{quoted(span)} is neither a linear nor a convex quadratic inequality"
            raise piece.frame.error(inequality, "law-argument", message, span, hint)
        directions = (
            [constraint, SupportConstraint(constraint.factor, -constraint.slope, -constraint.constant)]
            if piece.relation == "=="
            else [constraint]
        )
        constraints += (_containing(direction, table, piece, inequality) for direction in directions)
    return constraints


def _containing(
    constraint: SupportConstraint, table: Floats, piece: events.EventComparison, inequality: int
) -> SupportConstraint:
    """The constraint, relaxed by the rounding error with which an observation misses it. More is an error."""
    excess = constraint.at(table - table.mean(axis=0))
    size = np.abs(table) @ np.abs(constraint.slope) + abs(constraint.constant)
    if (outside := excess > _ROUNDING * size).any():
        message = f"{quoted(piece.node.span)} leaves observation {outside.argmax() + 1} outside the support"
        raise piece.frame.error(
            inequality, "law-argument", message, piece.node.span, "every observation must satisfy `where`"
        )
    return replace(constraint, constant=constraint.constant - max(float(excess.max()), 0.0))


def _restricted(distribution: Wasserstein, constraints: list[SupportConstraint]) -> Wasserstein:
    """The set with these support constraints. A linear one on a single entry becomes a side of the box."""
    low, high, kept = distribution.low.copy(), distribution.high.copy(), []
    for constraint in constraints:
        used = np.flatnonzero(constraint.slope)
        if len(constraint.factor) or len(used) > 1:
            kept.append(constraint)
        elif len(used):
            column, slope = distribution.table[:, used[0]], constraint.slope[used[0]]
            end = distribution.table.mean(axis=0)[used[0]] - constraint.constant / slope
            if slope > 0:
                high[used[0]] = min(high[used[0]], max(end, column.max()))
            else:
                low[used[0]] = max(low[used[0]], min(end, column.min()))
    return replace(distribution, low=low, high=high, support_constraints=tuple(kept))

"""The `where` of a Wasserstein ball: rows in the very numbers that are being declared."""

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

_WHERE = Place("the `where` of a ball", RANDOM)
_ROUNDING = 1e-9  # of a row's size: an observation may lie on a wall


def within_walls(distribution: Distribution, where: tree.Expression, name: str, frame: Frame) -> Distribution:
    """`frame` holds the law's entries. The rows are read in a graph of their own, which the model never sees."""
    scope, count = frame.scope, len(frame.shape)
    if any(isinstance(symbol, Random | Let) for symbol in scope.mentioned(where)):
        raise error("law-argument", f"`where` may use only `{name}` and data", where.span)
    graph = Graph()
    graph.variables = scope.graph.variables
    graph.randoms.extend(count, RANDOM)
    graph.source_of.extend(count, 0)
    own = Random(frame.shape, np.arange(count), np.ones(count))
    inner = replace(scope, graph=graph, symbols={**scope.symbols, name: own}, randoms_met=set())
    first = frame.take(np.arange(1))
    pieces = list(events.conjunction(where, replace(Frame.single(inner, _WHERE), bound=first.bound)))
    support_constraints = [wall for piece in pieces for wall in _walls(piece, frame.entry, distribution.observations())]
    ambiguity_set = wasserstein_set(distribution)  # at radius zero it is the empirical distribution instead
    return distribution if ambiguity_set is None else _with_walls(ambiguity_set, support_constraints)


def _walls(piece: events.Piece, ids: Ints, table: Floats) -> list[SupportConstraint]:
    graph, rows, span = piece.frame.scope.graph, piece.rows, piece.node.span
    if piece.relation not in ("<=", "=="):
        raise error("law-argument", "a support is closed: its rows compare with `<=`, `>=` or `==`", span)
    shapes, centre = shapes_of(range(graph.randoms.count), graph.derived), table.mean(axis=0)
    support_constraints: list[SupportConstraint] = []
    for row in range(len(rows)):
        terms = slice(*np.searchsorted(rows.row, [row, row + 1]))
        shape = weighted([shapes[number] for number in rows.random[terms].tolist()], rows.coefficient[terms].tolist())
        wall = None
        if isinstance(shape, dict) and row not in rows.nonlinear:
            if not np.isin(list(shape), np.append(ids, ABSENT)).all():
                message = "a row of `where` may use only the entries of its own ball"
                raise piece.frame.error(row, "law-argument", message, span, "named indexes make independent balls")
            if is_affine(shape):
                vector = affine_of(shape, ids, centre)
                wall = SupportConstraint(np.zeros((0, len(ids))), vector[:-1], float(vector[-1]))
            elif piece.relation == "<=":
                matrix = matrix_of(shape, ids, centre)
                if (factor := factor_of(matrix[:-1, :-1])) is not None:
                    wall = SupportConstraint(factor, 2 * matrix[-1, :-1], float(matrix[-1, -1]))
        if wall is None:
            hint = "write `abs(a) <= b` as `-b <= a <= b`, and `sqrt(q) <= r` as `q <= r^2`"
            message = f"{quoted(span)} is neither a linear nor a convex quadratic row"
            raise piece.frame.error(row, "law-argument", message, span, hint)
        sides = (
            [wall, SupportConstraint(wall.factor, -wall.slope, -wall.constant)] if piece.relation == "==" else [wall]
        )
        support_constraints += (_holding(side, table, piece, row) for side in sides)
    return support_constraints


def _holding(wall: SupportConstraint, table: Floats, piece: events.Piece, row: int) -> SupportConstraint:
    """The wall, moved out by the rounding with which an observation misses it."""
    excess = wall.at(table - table.mean(axis=0))
    size = np.abs(table) @ np.abs(wall.slope) + abs(wall.constant)
    if (outside := excess > _ROUNDING * size).any():
        message = f"{quoted(piece.node.span)} leaves observation {outside.argmax() + 1} outside the support"
        raise piece.frame.error(row, "law-argument", message, piece.node.span, "every observation must satisfy `where`")
    return replace(wall, constant=wall.constant - max(float(excess.max()), 0.0))


def _with_walls(distribution: Wasserstein, support_constraints: list[SupportConstraint]) -> Wasserstein:
    """A flat wall on one entry is a side of the box."""
    low, high, kept = distribution.low.copy(), distribution.high.copy(), []
    for wall in support_constraints:
        used = np.flatnonzero(wall.slope)
        if len(wall.factor) or len(used) > 1:
            kept.append(wall)
        elif len(used):
            column, slope = distribution.table[:, used[0]], wall.slope[used[0]]
            end = distribution.table.mean(axis=0)[used[0]] - wall.constant / slope
            if slope > 0:
                high[used[0]] = min(high[used[0]], max(end, column.max()))
            else:
                low[used[0]] = max(low[used[0]], min(end, column.min()))
    return replace(distribution, low=low, high=high, support_constraints=tuple(kept))

"""The inequalities that would be lost with a variable or an equation that is substituted away."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.values import as_rows
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, DERIVED, Affine, Expr, Rows, Sum, Variables
from ccdsl.model.expressions import children


def bounds(ids: Ints, frame: Frame, variables: Variables) -> Iterator[EventComparison]:
    """The finite bounds of variables, one for each row of the frame, as inequalities."""
    starts = [statement.start for statement in variables.statements]
    owner = np.searchsorted(starts, ids, side="right") - 1
    for number in np.unique(owner).tolist():
        statement = variables.statements[number]
        node = tree.Name(statement.span, statement.name)
        for sign, limits in ((-1.0, variables.lower[ids]), (1.0, variables.upper[ids])):
            if len(chosen := np.flatnonzero((owner == number) & np.isfinite(limits))):
                row, absent = np.arange(len(chosen)), np.full(len(chosen), ABSENT)
                terms = Rows(len(row), row, absent, ids[chosen], np.full(len(row), sign))
                inner = frame.take(chosen)
                rows = algebra.add_rows([(None, terms), (None, as_rows(-sign * limits[chosen]))], inner, node.span)
                yield EventComparison(node, inner, rows, side="lower" if sign < 0 else "upper", at_least=sign < 0)


def domains(piece: EventComparison) -> Iterator[EventComparison]:
    """That no root or logarithm in some equations has a negative argument, which leaves no solution."""
    rows, frame, graph, span = piece.rows, piece.frame, piece.frame.scope.graph, piece.node.span

    def derived(ids: Ints) -> list[Expr]:
        return [graph.derived[number].expression for number in ids[graph.source_of[ids] == DERIVED].tolist()]

    terms = graph.source_of[rows.random] == DERIVED
    pending = [*rows.nonlinear.items(), *zip(rows.row[terms].tolist(), derived(rows.random), strict=True)]
    arguments: list[tuple[int, Expr]] = []
    seen: set[tuple[int, Expr]] = set()
    while pending:
        row, node = pending.pop()
        if (key := (int(frame.entry[row]), node)) in seen or node in graph.statistics:
            continue
        seen.add(key)
        pending += [(row, part) for part in (derived(node.random) if isinstance(node, Affine) else children(node))]
        if not isinstance(node, Affine | Sum) and not node.operator.domain.negative:
            arguments.append((row, node.arguments[-1]))
    if arguments:
        arguments.sort(key=lambda pair: pair[0])
        inner = frame.take(np.array([row for row, _ in arguments]))
        values = algebra.rows_of_nodes([node for _, node in arguments])
        yield replace(
            piece, frame=inner, rows=as_rows(algebra.negate(values, inner, span)), relation="<=", measured=None
        )

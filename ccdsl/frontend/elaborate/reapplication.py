"""The operation of a node, carried out on other arguments."""

from __future__ import annotations

import numpy as np

from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import constants
from ccdsl.model import Apply, Expr, Power, Rows
from ccdsl.model.operators.logic import AtLeast, Inequality


def reapplied(like: Power | Apply, arguments: list[Rows], frame: Frame, span: Span) -> Value:
    """A value for each row of the arguments, simplified as it would be if they were written in the text."""
    if isinstance(like.operator, AtLeast | Inequality):  # the structure of an event stays, whatever it holds
        return algebra.rows_of_nodes(_nodes(like, arguments, frame, span))
    if isinstance(like, Apply) and like.function in ("product", "divide"):
        operation = algebra.multiply if like.function == "product" else algebra.divide
        return operation(arguments[0], arguments[1], frame, span)
    varies = np.logical_or.reduce([frame.scope.graph.content(argument) != 0 for argument in arguments])
    fixed, varying = np.flatnonzero(~varies), np.flatnonzero(varies)
    inner = frame.take(varying)
    rows = algebra.from_nodes(
        _nodes(like, [argument.take(varying) for argument in arguments], inner, span), inner, span
    )
    if not len(fixed):
        return rows
    values = like.operator.value(*(constants(argument)[fixed] for argument in arguments))
    message = "this has no finite value, once the equations have determined its recourse variables"
    frame.take(fixed).refuse(~np.isfinite(values), "undefined-value", message, span)
    return algebra.add([(fixed, values), (varying, rows)], frame, span)


def _nodes(like: Power | Apply, arguments: list[Rows], frame: Frame, span: Span) -> list[Expr]:
    graph, columns = frame.scope.graph, [algebra.nodes_of(argument, frame, span) for argument in arguments]
    if isinstance(like, Power):
        return [graph.power(base, like.exponent) for base in columns[0]]
    return [graph.apply(like.function, *parts) for parts in zip(*columns, strict=True)]

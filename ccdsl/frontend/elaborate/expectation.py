"""`E(...)`: replaces each random variable by its mean."""

from __future__ import annotations

import numpy as np

from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import MEAN, RANDOM, RECOURSE
from ccdsl.frontend.elaborate.labels import groups
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import finite, simplest
from ccdsl.model import ABSENT, DERIVED, Rows


def expectation(value: Value, frame: Frame, span: Span) -> Value:
    """The expectation of a value. Where it holds recourse variables, that is put off until they are substituted."""
    if not isinstance(value, Rows):
        return value
    graph = frame.scope.graph
    if not graph.has_recourse or not (is_put_off := graph.content(value) & (RECOURSE | MEAN) != 0).any():
        return _affine_mean(value, frame, span)
    later, now = np.flatnonzero(is_put_off), np.flatnonzero(~is_put_off)
    means = [graph.mean(node, span) for node in algebra.nodes_of(value.take(later), frame.take(later), span)]
    known = _affine_mean(value.take(now), frame.take(now), span)
    return algebra.add([(later, algebra.rows_of_nodes(means)), (now, known)], frame, span)


def _affine_mean(value: Rows, frame: Frame, span: Span) -> Value:
    graph = frame.scope.graph
    terms = np.flatnonzero(value.random != ABSENT)
    owners = graph.source_of[value.random[terms]]
    nonlinear = [row for row, node in value.nonlinear.items() if graph.contents[node] & RANDOM]
    if nonlinear := nonlinear + value.row[terms[owners == DERIVED]][:1].tolist():
        message = "`E` takes only expressions that are affine in the random variables, and this one is not"
        hint = "the mean of a function is not the function of the mean; bound it in a chance constraint instead"
        raise frame.error(min(nonlinear), "nonlinear-expectation", message, span, hint)
    coefficient = value.coefficient.copy()
    for group in groups(owners):
        source, chosen = graph.sources[owners[group[0]]], terms[group]
        entries = value.random[chosen] - source.ids[0]
        means = source.distribution.mean()[entries]
        if not (known := np.isfinite(means)).all():
            first = int(known.argmin())
            name = source.index.subscripted(source.name, int(entries[first]))
            lack = "does not have one" if source.distribution.is_fully_known else "does not determine it"
            distribution = f"its distribution, `{source.distribution.name}`"
            message = f"`E` needs the mean of `{name}`, and {distribution}, {lack}"
            hint = "to average over the rows of a table, declare a random variable with `empirical(...)`"
            raise frame.error(
                int(value.row[chosen[first]]),
                "unknown-mean",
                message,
                span,
                "" if source.distribution.is_fully_known else hint,
            )
        coefficient[chosen] *= means
    finite(coefficient, frame, span, value.row)
    absent = np.full(len(coefficient), ABSENT)
    return simplest(Rows.from_terms(len(value), value.row, absent, value.variable, coefficient, value.nonlinear))

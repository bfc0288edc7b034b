"""Evaluates an expression for all the rows of a frame."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.diagnostics import InputError, Span
from ccdsl.frontend.data import label_of
from ccdsl.frontend.elaborate import algebra, functions, layouts, resolution
from ccdsl.frontend.elaborate.errors import error
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.long_sums import split_plain_terms
from ccdsl.frontend.elaborate.scope import Data, Value
from ccdsl.frontend.elaborate.values import as_labels, as_numbers, finite, simplest
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows


def evaluate(node: tree.Expression, frame: Frame) -> Value:
    match node:
        case tree.Number():
            return np.full(len(frame), float(node.value))
        case tree.String():
            return np.full(len(frame), frame.scope.labels.code(label_of(node.value)))
        case tree.Name() | tree.Subscript():
            return resolution.resolve(node, frame)
        case tree.Negate():
            return algebra.negate(numeric(node.operand, frame), frame, node.span)
        case tree.Addition():
            return algebra.add(_terms(node, frame), frame, node.span)
        case tree.Product():
            return _product(node, frame)
        case tree.Exponentiation():
            return functions.power(numeric(node.base, frame), numeric(node.exponent, frame), frame, node.span)
        case tree.Call():
            return functions.call(node, frame)
        case tree.Conditional() | tree.TableLiteral():
            parts = [(rows, evaluate(branch, inner)) for rows, branch, inner in layouts.branches(node, frame)]
            return algebra.merge(parts, frame, node.span)
        case tree.ListLiteral() | tree.ListComprehension():
            return layouts.listed(node, frame)
    raise _no_value(node)


def numeric(node: tree.Expression, frame: Frame) -> Value:
    """A value that arithmetic can use: no text labels."""
    value = evaluate(node, frame)
    return value if isinstance(value, Rows) else as_numbers(value, frame, node.span)


def data(node: tree.Expression, frame: Frame) -> Data:
    """A value in a place that permits nothing but data."""
    value = evaluate(node, frame)
    assert not isinstance(value, Rows)
    return value


def numbers(node: tree.Expression, frame: Frame) -> Floats:
    return as_numbers(data(node, frame), frame, node.span)


def labels(node: tree.Expression, frame: Frame) -> Ints:
    if isinstance(node, tree.Number) and isinstance(node.value, int):
        return np.full(len(frame), frame.scope.labels.code(node.value))  # exact beyond what a float holds
    return as_labels(data(node, frame), frame, node.span)


def written_labels(node: tree.Expression, frame: Frame) -> Ints:
    """In braces, a bare name is always a label."""
    if isinstance(node, tree.Name):
        return np.full(len(frame), frame.scope.labels.code(node.name))
    return labels(node, frame)


def _terms(node: tree.Addition, frame: Frame) -> Iterator[algebra.Part]:
    plain, others = split_plain_terms(node, frame)
    if plain is not None:
        yield None, simplest(plain)
    for operator, term in others:
        value = numeric(term, frame)
        yield None, value if operator == "+" else algebra.negate(value, frame, term.span)


def _product(node: tree.Product, frame: Frame) -> Value:
    """Data is multiplied in last, so that `2 * a * b` and `a * b` share a derived random variable."""
    factor: Floats = np.ones(len(frame))
    symbolic: Value | None = None
    for operator, operand in zip(node.operators, node.factors, strict=True):
        value = numeric(operand, frame)
        so_far = Span(node.span.source, node.factors[0].span.start, operand.span.end)
        if not isinstance(value, Rows):
            if operator == "/":
                frame.refuse(value == 0, "division-by-zero", "this divides by zero", operand.span)
            factor = factor * value if operator == "*" else factor / value
        elif operator == "/":
            symbolic = algebra.divide(np.ones(len(frame)) if symbolic is None else symbolic, value, frame, so_far)
        else:
            symbolic = value if symbolic is None else algebra.multiply(symbolic, value, frame, so_far)
    finite(factor, frame, node.span)
    return factor if symbolic is None else algebra.multiply(symbolic, factor, frame, node.span)


def _no_value(node: tree.Expression) -> InputError:
    if isinstance(node, tree.Tuple):
        hint = "values go in square brackets, [1, 2], and a number has a decimal point; a param holds no tuples"
        return error("expected-value", "one value is needed here, but this is a tuple", node.span, hint)
    if isinstance(node, tree.Range | tree.SetLiteral | tree.SetComprehension | tree.Generator):
        hint = "values go in square brackets, [1, 2], or by label, {a: 1, b: 2}; `size(...)` counts a set"
        return error("expected-value", "a value is needed here, but this is a set", node.span, hint)
    hint = (
        "a condition on data is a number as `if ... then 1 else 0`; others are counted by `count(... for i in I) >= 2`"
    )
    return error("expected-value", "a value is needed here, but this is a condition", node.span, hint)

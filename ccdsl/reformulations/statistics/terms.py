"""Arithmetic on expressions, in which numbers stay numbers."""

from collections.abc import Iterable

import numpy as np

from ccdsl.model import ABSENT, Affine, Apply, Expr, Power, Rows, Sum
from ccdsl.model.expressions import constant
from ccdsl.model.parametric.sources import with_leaves_as_terms

Term = Expr | float

_NONE = np.zeros(0, int)


def node_of(term: Term) -> Expr:
    return constant(term) if isinstance(term, float) else term


def row_of(term: Term) -> Rows:
    """One row, with the affine part as terms."""
    return with_leaves_as_terms(Rows(1, _NONE, _NONE, _NONE, np.zeros(0), {0: node_of(term)}))


def simplified(term: Term) -> Term:
    """A number or one leaf, if it is no more than that."""
    if isinstance(term, float):
        return term
    row = row_of(term)
    is_number = not row.nonlinear and (row.variable == ABSENT).all() and (row.random == ABSENT).all()
    return float(row.coefficient.sum()) if is_number else row.expression(0)


def total(parts: Iterable[tuple[float, Term]]) -> Term:
    number, nodes = 0.0, list[tuple[float, Expr]]()
    for weight, part in parts:
        if isinstance(part, float):
            number += float(weight) * part
        elif weight:
            nodes.append((float(weight), part))
    if not nodes:
        return number
    weights, arguments = zip(*nodes, *[(1.0, constant(number))] * bool(number), strict=True)
    return arguments[0] if weights == (1.0,) else Sum(arguments, weights)


def difference(left: Term, right: Term) -> Term:
    return total([(1.0, left), (-1.0, right)])


def product(left: Term, right: Term) -> Term:
    if isinstance(left, float):
        return total([(left, right)])
    if isinstance(right, float):
        return total([(right, left)])
    return Power(left, 2.0) if left is right else Apply("product", (left, right))


def applied(function: str, *arguments: Term) -> Term:
    node = Apply(function, tuple(map(node_of, arguments)))
    is_number = all(isinstance(argument, float) for argument in arguments)
    return float(node.operator.value(*arguments)) if is_number else node


def norm(components: list[Term]) -> Term:
    """Those that are numbers are gathered into one."""
    number = float(np.linalg.norm([part for part in components if isinstance(part, float)]))
    nodes = [part for part in components if not isinstance(part, float)]
    return applied("norm", *nodes, *[number] * bool(number)) if nodes else number


def is_leaf(term: Term) -> bool:
    return isinstance(term, float | Affine)

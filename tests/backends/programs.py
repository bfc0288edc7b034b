"""Small programs, written from dense rows whose last entry is the constant."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ccdsl.model import ABSENT, Affine, Apply, Linear, Sum
from ccdsl.program import Builder


def rows(*dense):
    table = np.array(dense, float)
    return Linear(sparse.csr_array(table[:, :-1]), table[:, -1])


def leaf(*dense):
    return Affine(np.full(len(dense), ABSENT), np.append(np.arange(len(dense) - 1), ABSENT), np.array(dense, float))


def call(function, *arguments):
    return Apply(function, arguments)


def total(*terms):
    """Each term is an expression, or a weight and an expression."""
    pairs = [term if isinstance(term, tuple) else (1.0, term) for term in terms]
    return Sum(tuple(term for _, term in pairs), tuple(float(weight) for weight, _ in pairs))


def program(
    objective, lower=-np.inf, upper=np.inf, integer=False, *, at_most=(), equal=(), cones=(), exponential=(),
    unless=(), nonlinear=(), semidefinite=(), curved=None,
):  # fmt: skip
    width = len(objective) - 1
    builder = Builder(width)
    for row in at_most:
        builder.at_most_zero(rows(row))
    for row in equal:
        builder.equal_to_zero(rows(row))
    for head, *tails in cones:
        builder.norm_at_most(rows(*tails), np.zeros(len(tails), int), rows(head))
    for triple in exponential:
        builder.exponential_at_most(*map(rows, triple))
    for row, violation_indicator in unless:
        builder.at_most_zero_unless(rows(row), np.array([violation_indicator]))
    for expression in nonlinear:
        builder.nonlinear(expression)
    for entries in semidefinite:
        builder.semidefinite(rows(*entries), round(len(entries) ** 0.5))
    box = {"lower": np.full(width, lower, float), "upper": np.full(width, upper, float)}
    return replace(
        builder.build(),
        **box,
        integer=np.full(width, integer, bool),
        objective=rows(objective),
        nonlinear_objective=curved,
    )


def market_split(rows_count=5, width=40):
    """Easy to find points for and very slow to prove (Cornuejols and Dawande, 1999)."""
    weights = np.random.default_rng(1).integers(0, 100, (rows_count, width))
    slack = np.eye(rows_count)
    equal = np.column_stack([weights, slack, -slack, -(weights.sum(axis=1) // 2)])
    binary = np.arange(width + 2 * rows_count) < width
    return program([*~binary, 1], 0, np.where(binary, 1, np.inf), binary, equal=equal)

"""Equivalent forms of a program that suit an export format. Variables and linear constraints keep their places."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Affine, Expr, Linear, Power, Sum
from ccdsl.model.expressions import ABSENT, fold, variable
from ccdsl.program import Builder, Cones, Program, conic_form, join
from ccdsl.program.big_m import with_big_m
from ccdsl.program.scaling import scale

Quadratic = dict[tuple[int, int], float]  # by an ascending pair of variables, either of which may be ABSENT

_LARGEST_BIG_M = 1e5  # times the coefficients; beyond it an integrality tolerance would switch a constraint off
_MOST_PRODUCTS = 4_000_000


def with_unit_cones(program: Program, sizes: Floats) -> Program:
    """Scales each cone to order one: a solver's tolerance on the squares would hide a small standard deviation."""
    cones = program.cones
    if not len(cones.heads):
        return program
    units = scale(Program(program.lower, program.upper, program.integer, cones=cones), sizes).cones
    return replace(program, cones=Cones(cones.heads * (1 / units), cones.tails * (1 / units[cones.owner]), cones.owner))


def with_modest_big_m(program: Program) -> Program:
    rows = program.indicators.rows
    size = max(np.abs(rows.matrix.data).max(initial=0.0), np.abs(rows.offset).max(initial=0.0))
    return with_big_m(program, _LARGEST_BIG_M * size)


def as_conic(program: Program) -> Program:
    return conic_form(with_big_m(program, np.inf))


def as_quadratic(program: Program) -> Program:
    """With quadratic constraints where possible. A cone becomes `t1^2 + t2^2 + ... <= h^2` with `h >= 0`."""
    if None in quadratics(program.expressions):
        program = conic_form(program)
    program, cones = replace(with_modest_big_m(program), cones=Cones()), program.cones
    if not len(cones.heads):
        return program
    builder = Builder(program.width)
    used = ~cones.tails.is_constant() | (cones.tails.offset != 0)
    owner = cones.owner[used]
    curved = np.isin(np.arange(len(cones.heads)), owner)
    heads, tails = builder.variable_ids(int(curved.sum()), lower=0.0), builder.variable_ids(len(owner))
    builder.at_most_zero(-cones.heads[~curved])
    builder.equal_to_zero(Linear.variables(heads) - cones.heads[curved])
    builder.equal_to_zero(Linear.variables(tails) - cones.tails[used])
    for head, components in zip(heads.tolist(), np.split(tails, np.flatnonzero(np.diff(owner)) + 1), strict=False):
        squares = tuple(Power(variable(number), 2.0) for number in (*components.tolist(), head))
        builder.nonlinear(Sum(squares, (1.0,) * len(components) + (-1.0,)))
    return join(program, [builder.build()])


def quadratics(expressions: list[Expr]) -> list[Quadratic | None]:
    """Each expression multiplied out; None if it is no polynomial of degree two."""
    expanded = fold(expressions, _quadratic)
    return [expanded[expression] for expression in expressions]


def _quadratic(node: Expr, given: list[Quadratic | None]) -> Quadratic | None:
    parts = [part for part in given if part is not None]
    total: Quadratic = defaultdict(float)
    if len(parts) < len(given):
        return None
    if isinstance(node, Affine):
        for number, coefficient in zip(node.variable.tolist(), node.coefficient.tolist(), strict=True):
            total[ABSENT, number] += coefficient
    elif isinstance(node, Sum):
        for weight, part in zip(node.weights, parts, strict=True):
            for pair, coefficient in part.items():
                total[pair] += weight * coefficient
    else:
        factors = node.operator.factors(parts)
        return None if factors is None else _product(*factors) if len(factors) == 2 else factors[0]
    return {pair: coefficient for pair, coefficient in total.items() if coefficient}


def _product(left: Quadratic, right: Quadratic) -> Quadratic | None:
    if len(left) * len(right) > _MOST_PRODUCTS:
        return None
    total: Quadratic = defaultdict(float)
    for one, first in left.items():
        for other, second in right.items():
            *rest, low, high = sorted(one + other)
            if rest != [ABSENT, ABSENT]:
                return None
            total[low, high] += first * second
    return total

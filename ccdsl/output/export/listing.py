"""A linear or quadratic program as plain lists of matrix rows and columns, from which LP and MPS files are written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ccdsl.model import Linear
from ccdsl.model.expressions import ABSENT
from ccdsl.output.export.pieces import NamedProgram
from ccdsl.output.export.rewriting import Quadratic, quadratics

_INFINITE = 1e30  # every reader takes this for infinity
_CONSTANT_COLUMN = "constant#1"  # repeated names are numbered from 2, so this one cannot clash


@dataclass(frozen=True)
class MatrixRow:
    """A constraint or the objective: `linear + products + constant`. A constraint compares it with zero."""

    name: str
    linear: dict[int, float]
    constant: float
    products: Quadratic = field(default_factory=dict)
    sense: Literal["<=", ">=", "="] = "<="
    violation_indicator: int | None = None  # a binary variable; if it is 1, the constraint need not hold

    def negated(self) -> "MatrixRow":
        linear = {number: -value for number, value in self.linear.items()}
        products = {pair: -value for pair, value in self.products.items()}
        return replace(self, linear=linear, constant=-self.constant, products=products, sense=">=")

    def plus(self, terms: Quadratic | None) -> "MatrixRow":
        assert terms is not None
        linear, products = {**self.linear, ABSENT: self.constant}, {}
        for (low, high), value in terms.items():
            if low == ABSENT:
                linear[high] = linear.get(high, 0.0) + value
            else:
                products[low, high] = value
        return replace(self, constant=linear.pop(ABSENT), linear=linear, products=products)


@dataclass(frozen=True)
class MatrixColumn:
    """A variable, with its bounds."""

    name: str
    lower: float
    upper: float
    integer: bool

    @property
    def binary(self) -> bool:
        return self.integer and (self.lower, self.upper) == (0, 1)


@dataclass(frozen=True)
class Listing:
    maximize: bool
    objective: MatrixRow  # has a term for each variable that no constraint has, so that readers learn of it
    rows: list[MatrixRow]
    columns: list[MatrixColumn]


def figure(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(min(max(value, -_INFINITE), _INFINITE) + 0.0).removesuffix(".0")


def listing_of(problem: NamedProgram) -> Listing:
    program, names = problem.program, problem.names

    def rows_of(rows: Linear, titles: Sequence[str]) -> Iterator[MatrixRow]:
        matrix = rows.matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        numbers, values, ends = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
        for name, start, end, constant in zip(titles, ends[:-1], ends[1:], rows.offset.tolist(), strict=True):
            yield MatrixRow(name, dict(zip(numbers[start:end], values[start:end], strict=True)), constant)

    at_most = zip(rows_of(program.inequalities, names.inequalities), problem.written_at_least, strict=True)
    indicated = zip(
        rows_of(program.indicators.rows, names.indicators), program.indicators.violation_indicator.tolist(), strict=True
    )
    rows = [row.negated() if is_at_least else row for row, is_at_least in at_most]
    rows += [replace(row, sense="=") for row in rows_of(program.equalities, names.equalities)]
    rows += [replace(row, violation_indicator=violation_indicator) for row, violation_indicator in indicated]
    terms = quadratics(program.expressions)
    for name, constraint, expanded in zip(names.nonlinear, program.nonlinear, terms, strict=False):
        rows.append(MatrixRow(name, {}, 0.0, sense="=" if constraint.equality else "<=").plus(expanded))
    (objective,) = rows_of(program.objective, [names.objective])
    objective = objective if program.nonlinear_objective is None else objective.plus(terms[-1])
    objective = objective.negated() if problem.maximize else objective
    unused = set(range(program.width)).difference(*(row.linear for row in rows))
    objective = replace(objective, linear=dict(sorted((dict.fromkeys(unused, 0.0) | objective.linear).items())))
    lower = np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower).tolist()
    upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper).tolist()
    columns = list(map(MatrixColumn, names.variables, lower, upper, program.integer.tolist()))
    if objective.constant:  # readers disagree on a constant in the objective, and some refuse it
        objective = replace(objective, linear=objective.linear | {len(columns): objective.constant}, constant=0.0)
        columns.append(MatrixColumn(_CONSTANT_COLUMN, 1.0, 1.0, False))
    return Listing(problem.maximize, objective, rows, columns)

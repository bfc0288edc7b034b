"""Lifting: inequalities linear in the random variables become linear in the decisions too, over new variables.

`xi * f(x) + g(x)` is written `xi * y + t` with the ordinary constraints `y == f(x)` and `t >= g(x)`. The model that
results has the same solutions, and every analytic method can work on it.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ccdsl.model import (
    ABSENT,
    Affine,
    Apply,
    ChanceConstraint,
    Expr,
    Index,
    Model,
    OrdinaryConstraint,
    Power,
    Rows,
    Sum,
)
from ccdsl.model.alike import operation_of
from ccdsl.model.expressions import fold, variables_in, walk, with_children
from ccdsl.model.logic import is_gate, rows_of, with_inequalities
from ccdsl.program.network import expression_ranges, node_ranges

Coefficients = dict[int, Expr]  # of each random variable, and of ABSENT, as functions of the variables

LIFTED = "(definitions)"


def _leaf_coefficients(leaf: Affine) -> Iterator[tuple[int, Expr]]:
    if np.all(leaf.random == ABSENT):
        yield ABSENT, leaf
        return
    for number in np.unique(leaf.random).tolist():
        chosen = leaf.random == number
        yield number, Affine(np.full(int(chosen.sum()), ABSENT), leaf.variable[chosen], leaf.coefficient[chosen])


def coefficients_of(node: Expr, given: list[Coefficients | None]) -> Coefficients | None:
    """The coefficients of a node, given those of its children. None if it is not linear in the random variables."""
    if isinstance(node, Affine):
        return dict(_leaf_coefficients(node))
    parts = [part for part in given if part is not None]
    if len(parts) < len(given):
        return None
    uncertain = [position for position, part in enumerate(parts) if part.keys() != {ABSENT}]
    if not uncertain:
        return {ABSENT: node}
    if isinstance(node, Sum):
        terms: dict[int, list[tuple[Expr, float]]] = {}
        for part, weight in zip(parts, node.weights, strict=True):
            for number, coefficient in part.items():
                terms.setdefault(number, []).append((coefficient, weight))
        return {number: Sum(*map(tuple, zip(*pairs, strict=True))) for number, pairs in terms.items()}
    if len(uncertain) > 1 or uncertain[0] not in node.operator.linear_in:
        return None
    others = [part[ABSENT] for position, part in enumerate(parts) if position != uncertain[0]]
    place = 0 if node.operator.commutative else uncertain[0]
    return {
        number: with_children(node, [*others[:place], coefficient, *others[place:]])
        for number, coefficient in parts[uncertain[0]].items()
    }


@dataclass
class _Definitions:
    """New variable `first + k` stands for `expressions[k]`."""

    first: int
    expressions: list[Expr] = field(default_factory=list)
    side: list[int] = field(default_factory=list)  # +1: it may exceed the expression; -1: fall short; 0: neither
    _known: dict[int, tuple[int, float]] = field(default_factory=dict)
    _shapes: dict[Hashable, int] = field(default_factory=dict)

    def _shape(self, root: Expr) -> int:
        """A number that equal expressions share."""

        def number(node: Expr, below: list[int]) -> int:
            own = (
                (node.variable.astype(int).tobytes(), node.coefficient.tobytes()) if isinstance(node, Affine) else None
            )
            return self._shapes.setdefault((operation_of(node), own, *below), len(self._shapes))

        return fold([root], number)[root]

    def add(self, expression: Expr, side: int) -> tuple[int, float]:
        """A variable and its multiplier. Multiples of one function share a variable, so that a range stays a range."""
        core, weight = expression, 1.0
        while isinstance(core, Sum) and len(core.arguments) == 1 and core.weights[0]:
            weight, core = weight * core.weights[0], core.arguments[0]
        place, first_weight = self._known.setdefault(self._shape(core), (len(self.expressions), weight))
        if place == len(self.expressions):
            self.expressions.append(expression)
            self.side.append(side)
        elif self.side[place] != side * np.sign(weight / first_weight):
            self.side[place] = 0
        return self.first + place, weight / first_weight


def _conservative_side(model: Model, number: int) -> int:
    """The direction in which a coefficient can only tighten its inequality. Allowing that preserves convexity."""
    if number == ABSENT:
        return 1
    for source, _, entries in model.randomness.by_source(np.array([number])):
        low, high = source.distribution.support()
        return int(low[entries[0]] >= 0) - int(high[entries[0]] <= 0)
    return int(_is_never_negative(model.randomness.derived[number].expression))


def _is_never_negative(node: Expr) -> bool:
    if isinstance(node, Sum):
        return all(
            weight >= 0 and _is_never_negative(term) for term, weight in zip(node.arguments, node.weights, strict=True)
        )
    if isinstance(node, Power):
        return node.exponent % 2 == 0
    return isinstance(node, Apply) and node.function in ("abs", "exp")


def _lift_comparison(model: Model, expression: Expr, definitions: _Definitions) -> Expr:
    """In a disjunction. A definition must hold on every branch, so a function that may be undefined is left alone."""
    rows, variables = rows_of([expression]), model.variables
    if (root := rows.nonlinear.get(0)) is None or variables.recourse[variables_in([root])].any():
        return expression
    if (coefficients := fold([root], coefficients_of)[root]) is None:
        return expression
    nodes = walk(coefficients.values())
    ranges = node_ranges(nodes, variables.lower, variables.upper)
    functions = (node for node in nodes if not isinstance(node, Affine | Sum))
    if not all(node.operator.is_defined_on(*ranges[node.arguments[-1]]) for node in functions):
        return expression
    added = [definitions.add(part, _conservative_side(model, number)) for number, part in coefficients.items()]
    variable, weight = zip(*added, strict=True)
    random = np.append(rows.random, list(coefficients))
    return Affine(random, np.append(rows.variable, variable), np.append(rows.coefficient, weight))


def _lift_constraint(model: Model, constraint: ChanceConstraint, definitions: _Definitions) -> ChanceConstraint:
    rows = constraint.rows
    by_node = fold(rows.nonlinear.values(), coefficients_of)
    remaining, terms = {}, []
    lifted_comparison = cache(lambda expression, mark: (_lift_comparison(model, expression, definitions), mark))
    for row, expression in rows.nonlinear.items():
        coefficients = by_node[expression]
        if coefficients is None and is_gate(expression):
            remaining[row] = with_inequalities(expression, lifted_comparison)
            continue
        if (
            coefficients is None
            or constraint.equality[row]
            or model.variables.recourse[variables_in([expression])].any()
        ):
            remaining[row] = expression
            continue
        for number, coefficient in coefficients.items():
            terms.append((row, number, *definitions.add(coefficient, _conservative_side(model, number))))
    if not terms:
        return (
            constraint if remaining == rows.nonlinear else replace(constraint, rows=replace(rows, nonlinear=remaining))
        )
    old = (rows.row, rows.random, rows.variable)
    *added, multipliers = zip(*terms, strict=True)
    row_of, random, variable = (np.append(before, new) for before, new in zip(old, added, strict=True))
    weights = np.append(rows.coefficient, multipliers)
    return replace(constraint, rows=Rows.from_terms(len(rows), row_of, random, variable, weights, remaining))


def lift(model: Model) -> Model:
    """The equivalent model, with the new variables last and their definitions as one more constraint."""
    variables = model.variables
    definitions = _Definitions(len(variables))
    chances = tuple(_lift_constraint(model, constraint, definitions) for constraint in model.chances)
    count = len(definitions.expressions)
    if not count:
        return model
    ranges = expression_ranges(definitions.expressions, variables.lower, variables.upper)
    ranges[list(map(is_gate, definitions.expressions))] = 0.0  # a disjunction without random variables must hold
    no = np.zeros(count, bool)
    widened = variables.extended(ranges[:, 0], ranges[:, 1])
    side, positions = np.array(definitions.side), np.arange(count)
    sign = np.where(side < 0, -1.0, 1.0)
    graphs: dict[int, Expr] = {k: Sum((part,), (float(sign[k]),)) for k, part in enumerate(definitions.expressions)}
    rows = Rows(count, positions, np.full(count, ABSENT), definitions.first + positions, -sign, graphs)
    defining = OrdinaryConstraint(
        LIFTED, Index.scalar(), rows, np.zeros(count, int), side == 0, no, model.chances[0].span
    )
    return replace(model, variables=widened, constraints=(*model.constraints, defining), chances=chances)

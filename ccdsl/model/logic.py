"""Events with `or`, `any` or `count`: between their one nonlinear inequality and a formula over its comparisons."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ccdsl.arrays import Bools, Ints, any_by
from ccdsl.model.expressions import Affine, Apply, Expr, Sum, with_children
from ccdsl.model.formulas import Formula, Gate, all_of, at_least
from ccdsl.model.model import ChanceConstraint
from ccdsl.model.operators.logic import AtLeast, Inequality
from ccdsl.model.rows import Rows


def is_gate(node: Expr) -> bool:
    return isinstance(node, Apply) and isinstance(node.operator, AtLeast)


def gate_rows(rows: Rows) -> list[int]:
    return [row for row, root in rows.nonlinear.items() if is_gate(root)]


def logical_entries(constraint: ChanceConstraint) -> Bools:
    """The entries whose event is no conjunction of inequalities."""
    rows = np.array(gate_rows(constraint.rows), int)
    return any_by(constraint.owner[rows], np.ones(len(rows), bool), len(constraint))


def formula_of(node: Expr, number: Callable[[Expr, Inequality], Formula]) -> Formula:
    """The formula of a gate. `number` is given the expression and the mark of each comparison, from left to right."""
    assert isinstance(node, Apply)
    if isinstance(node.operator, Inequality):
        return number(node.arguments[0], node.operator)
    assert isinstance(node.operator, AtLeast)
    return at_least(node.operator.needed, [formula_of(part, number) for part in node.arguments])


def with_inequalities(node: Expr, change: Callable[[Expr, Inequality], tuple[Expr, Inequality]]) -> Expr:
    """The gate with each of its comparisons changed."""
    assert isinstance(node, Apply)
    if not isinstance(node.operator, Inequality):
        return with_children(node, [with_inequalities(part, change) for part in node.arguments])
    expression, mark = change(node.arguments[0], node.operator)
    return Apply(mark.name, (expression,))


def gate_node(formula: Formula, inequality: Callable[[int], Expr], apply: Callable[..., Expr]) -> Expr:
    """The reverse of `formula_of`. `apply` makes a node from the name of an operator and its arguments."""
    if not isinstance(formula, Gate):
        return inequality(formula)
    return apply(AtLeast(formula.needed).name, *(gate_node(part, inequality, apply) for part in formula.parts))


def summands(root: Expr) -> list[tuple[float, Expr]]:
    """The weighted terms of nested sums."""
    terms, pending = list[tuple[float, Expr]](), [(1.0, root)]
    while pending:
        weight, node = pending.pop()
        if isinstance(node, Sum):
            pending += [(weight * factor, part) for factor, part in zip(node.weights, node.arguments, strict=True)][
                ::-1
            ]
        else:
            terms.append((weight, node))
    return terms


def rows_of(expressions: Sequence[Expr]) -> Rows:
    """A row for each expression, with its affine part as terms."""
    leaves: list[tuple[int, float, Affine]] = []
    nonlinear: dict[int, Expr] = {}
    for row, root in enumerate(expressions):
        terms = summands(root)
        leaves += [(row, weight, node) for weight, node in terms if isinstance(node, Affine)]
        if others := [(weight, node) for weight, node in terms if not isinstance(node, Affine)]:
            weights, nodes = zip(*others, strict=True)
            nonlinear[row] = nodes[0] if weights == (1.0,) else Sum(nodes, weights)

    def joined(parts: Iterable[Ints]) -> Ints:
        return np.concatenate([np.zeros(0, int), *parts])

    return Rows.from_terms(
        len(expressions),
        joined(np.full(len(leaf.coefficient), row) for row, _, leaf in leaves),
        joined(leaf.random for _, _, leaf in leaves),
        joined(leaf.variable for _, _, leaf in leaves),
        np.concatenate([np.zeros(0), *(weight * leaf.coefficient for _, weight, leaf in leaves)]),
        nonlinear,
    )


@dataclass(frozen=True, eq=False)
class LogicalEvent:
    """A chance constraint with every comparison as a row of its own, and for each entry the formula that must hold.

    `comparisons` is a list only: read as a chance constraint, it would ask for all of them.
    """

    comparisons: ChanceConstraint
    formulas: tuple[Formula, ...]

    @staticmethod
    def of(constraint: ChanceConstraint) -> LogicalEvent:
        rows, gates = constraint.rows, set(gate_rows(constraint.rows))
        expressions, listed = list[Expr](), list[tuple[int, str, bool]]()  # the written row, the name, the strictness
        conjuncts: list[list[Formula]] = [[] for _ in range(len(constraint))]
        numbers: dict[tuple[int, Expr, bool], int] = {}

        def number(row: int, expression: Expr, mark: Inequality) -> int:
            """A comparison that an entry repeats, as the paths of a network do, is listed once."""
            key = int(constraint.owner[row]), expression, mark.is_strict
            if key not in numbers:
                numbers[key] = len(listed)
                expressions.append(expression)
                listed.append((row, mark.text, mark.is_strict))
            return numbers[key]

        for row, entry in enumerate(constraint.owner.tolist()):
            if row in gates:
                conjuncts[entry].append(formula_of(rows.nonlinear[row], partial(number, row)))
            else:
                mark = Inequality(constraint.inequality_name(row), bool(constraint.strict[row]))
                conjuncts[entry].append(number(row, rows.expression(row), mark))
        written = np.array([row for row, _, _ in listed], int)
        comparisons = replace(
            constraint,
            rows=rows_of(expressions),
            owner=constraint.owner[written],
            equality=constraint.equality[written],
            strict=np.array([is_strict for _, _, is_strict in listed], bool),
            origin=constraint.origin[written],
            branch=np.array([name for _, name, _ in listed], object),
        )
        return LogicalEvent(comparisons, tuple(map(all_of, conjuncts)))

    def on_branch(self, chosen: Iterable[int]) -> ChanceConstraint:
        """The constraint that asks for these comparisons. It implies the written one if they make each formula true."""
        return self.comparisons.only_rows(np.array(sorted(set(chosen)), int))

    def one_by_one(self) -> ChanceConstraint:
        """An entry for each comparison, at the level of the entry that it belongs to."""
        listed, owner = self.comparisons, self.comparisons.owner
        index, level, risk = listed.index.take(owner), listed.level[owner], listed.risk[owner]
        return replace(listed, index=index, level=level, risk=risk, owner=np.arange(len(owner)), taken=None)

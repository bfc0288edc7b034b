"""Events with `or`, `any` or `count`: between their one nonlinear inequality and a formula over its comparisons."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise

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
    """A chance constraint with every comparison as a row of its own, and the formulas over them that must hold.

    `comparisons` is a list only: read as a chance constraint, it would ask for all of them.
    """

    written: ChanceConstraint
    comparisons: ChanceConstraint
    by_row: tuple[Formula, ...]  # of the written constraint

    @staticmethod
    def of(constraint: ChanceConstraint) -> LogicalEvent:
        rows, gates = constraint.rows, set(gate_rows(constraint.rows))
        assert not np.isin(rows.row, list(gates)).any()  # a term belongs in the comparisons, not beside their gate
        expressions, marks, origins = list[Expr](), list[Inequality](), list[int]()
        numbers: dict[tuple[int, Expr, bool], int] = {}

        def number(row: int, expression: Expr, mark: Inequality) -> int:
            """A comparison that an entry repeats, as the paths of a network do, is listed once."""
            key = int(constraint.owner[row]), expression, mark.is_strict
            if numbers.setdefault(key, len(marks)) == len(marks):
                expressions.append(expression)
                marks.append(mark)
                origins.append(row)
            return numbers[key]

        def formula(row: int) -> Formula:
            if row in gates:
                return formula_of(rows.nonlinear[row], partial(number, row))
            mark = Inequality(constraint.inequality_name(row), bool(constraint.strict[row]))
            return number(row, rows.expression(row), mark)

        by_row, origin = tuple(map(formula, range(len(rows)))), np.array(origins, int)
        comparisons = replace(
            constraint,
            rows=rows_of(expressions),
            owner=constraint.owner[origin],
            equality=constraint.equality[origin],
            strict=np.array([mark.is_strict for mark in marks], bool),
            origin=constraint.origin[origin],
            branch=np.array([mark.text for mark in marks], object),
        )
        return LogicalEvent(constraint, comparisons, by_row)

    @cached_property
    def formulas(self) -> tuple[Formula, ...]:
        """For each entry."""
        ends = np.searchsorted(self.written.owner, np.arange(len(self.written) + 1)).tolist()
        return tuple(all_of(self.by_row[start:stop]) for start, stop in pairwise(ends))

    def with_comparisons(self, changed: ChanceConstraint) -> ChanceConstraint:
        """The written constraint, in which each comparison is replaced by the same row of `changed`."""

        @cache
        def marked(row: int) -> Expr:
            mark = Inequality(self.comparisons.inequality_name(row), bool(changed.strict[row]))
            return Apply(mark.name, (changed.rows.expression(row),))

        def root(formula: Formula) -> Expr:
            if isinstance(formula, Gate):
                return gate_node(formula, marked, lambda name, *parts: Apply(name, parts))
            return changed.rows.expression(formula)

        strict = [not isinstance(formula, Gate) and changed.strict[formula] for formula in self.by_row]
        return replace(self.written, rows=rows_of(list(map(root, self.by_row))), strict=np.array(strict, bool))

    def on_branch(self, chosen: Iterable[int]) -> ChanceConstraint:
        """The constraint that asks for these comparisons. It implies the written one if they make each formula true."""
        return self.comparisons.only_rows(np.array(sorted(set(chosen)), int))

    def one_by_one(self) -> ChanceConstraint:
        """An entry for each comparison, at the level of the entry that it belongs to."""
        listed, owner = self.comparisons, self.comparisons.owner
        index, level, risk = listed.index.take(owner), listed.level[owner], listed.risk[owner]
        return replace(listed, index=index, level=level, risk=risk, owner=np.arange(len(owner)), taken=None)


def comparisons_of(constraint: ChanceConstraint) -> ChanceConstraint:
    """Its inequalities, with those of each disjunction listed in its place."""
    return LogicalEvent.of(constraint).comparisons if gate_rows(constraint.rows) else constraint


def for_each_comparison(
    constraint: ChanceConstraint, change: Callable[[ChanceConstraint], ChanceConstraint]
) -> ChanceConstraint:
    """Applies a change of the rows of `comparisons_of(constraint)` to the constraint itself."""
    if not gate_rows(constraint.rows):
        return change(constraint)
    logic = LogicalEvent.of(constraint)
    changed = change(logic.comparisons)
    return constraint if changed is logic.comparisons else logic.with_comparisons(changed)

"""Writing `or` and "at least k" with binary variables and indicator constraints."""

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ABSENT, Affine, Expr, Linear, Sum
from ccdsl.model.expressions import fold, variable, walk, with_children
from ccdsl.model.formulas import FALSE, TRUE, Formula, Gate
from ccdsl.model.logic import formula_of, is_gate, rows_of, summands
from ccdsl.program.builder import Builder, join
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.program.network import expression_ranges, node_ranges
from ccdsl.program.program import Program

_TIE = 1e-9  # of its terms: a comparison of constants that is this close is a tie


class FormulaWriter:
    """Requires formulas to be true. Each part of a disjunction has a binary violation indicator."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._leaves: list[tuple[int, int]] = []  # a leaf, and its indicator: ABSENT if it has none
        self._terms: list[tuple[int, int, float]] = []  # of the inequalities among the indicators
        self._count = 0

    def require(self, formula: Formula, indicator: int = ABSENT) -> None:
        """Unless the binary variable `indicator` is 1."""
        if not isinstance(formula, Gate):
            self._leaves.append((formula, indicator))
        elif formula.is_conjunction:
            for part in formula.parts:
                self.require(part, indicator)
        else:
            indicators = self._builder.binaries(len(formula.parts)).tolist()
            terms = [*((number, 1.0) for number in indicators), (ABSENT, formula.needed - len(indicators))]
            terms += [(indicator, -formula.needed)] * (indicator != ABSENT)
            self._terms += [(self._count, number, weight) for number, weight in terms]
            self._count += 1
            for part, number in zip(formula.parts, indicators, strict=True):
                self.require(part, number)

    def finish(self, inequalities: Linear) -> None:
        """Leaf `i` stands for `inequalities[i] <= 0`."""
        row, number, weight = np.array(self._terms).reshape(-1, 3).T
        self._builder.at_most_zero(Linear.from_terms(self._count, row.astype(int), number.astype(int), weight))
        leaves, indicators = np.array(self._leaves, int).reshape(-1, 2).T
        self._builder.at_most_zero(inequalities[leaves[indicators == ABSENT]])
        self._builder.at_most_zero_unless(inequalities[leaves[indicators != ABSENT]], indicators[indicators != ABSENT])


class GateWriter:
    """Requires gates over expressions of the variables, which lie in a box."""

    def __init__(self, builder: Builder, lower: Floats, upper: Floats) -> None:
        self._builder, self._box = builder, (lower, upper)
        self._formulas = FormulaWriter(builder)
        self._expressions: list[Expr] = []

    def formula(self, root: Expr) -> Formula:
        """Of `root <= 0`, where the root is a gate, or a positive multiple of one plus other terms."""
        terms = summands(root)
        weight, gate = next(term for term in terms if is_gate(term[1]))
        others = [(factor / weight, node) for factor, node in terms if node is not gate]
        weights, nodes = [factor for factor, _ in others], [node for _, node in others]
        return formula_of(
            gate, lambda part, mark: self.comparison(Sum((part, *nodes), (1.0, *weights)), mark.is_strict)
        )

    def require(self, formula: Formula, indicator: int = ABSENT) -> None:
        self._formulas.require(formula, indicator)

    def finish(self) -> None:
        """A nonlinear comparison is under a new variable, which stands for its nonlinear terms."""
        rows = rows_of(self._expressions)
        curved, roots = np.array(list(rows.nonlinear), int), list(rows.nonlinear.values())
        ranges = expression_ranges(roots, *self._box_so_far()) if roots else np.zeros((0, 2))
        above = self._builder.variable_ids(len(roots), ranges[:, 0], ranges[:, 1])
        for root, number in zip(roots, above.tolist(), strict=True):
            self._builder.nonlinear(Sum((root, variable(number)), (1.0, -1.0)))
        self._formulas.finish(rows.certain_part() + Linear.variables(above).sum_by(curved, len(rows)))

    def _box_so_far(self) -> tuple[Floats, Floats]:
        (lower, upper), added = self._box, self._builder.width - len(self._box[0])
        return np.append(lower, np.full(added, -np.inf)), np.append(upper, np.full(added, np.inf))

    def comparison(self, root: Expr, is_strict: bool) -> Formula:
        """Of `root <= 0`. Strictness counts only where there is no variable; elsewhere this is the closure."""
        terms = summands(root)
        coefficients = [node.coefficient for node in walk([root]) if isinstance(node, Affine)]
        if np.isnan(np.concatenate(coefficients)).any():
            return FALSE
        leaves = [(weight, node) for weight, node in terms if isinstance(node, Affine)]
        if len(leaves) < len(terms):
            return self._within_domains(root)
        if any(leaf.coefficient[leaf.variable != ABSENT].any() for _, leaf in leaves):
            return self._numbered(root)
        constants = np.concatenate([weight * leaf.coefficient for weight, leaf in leaves])
        tie = _TIE * np.abs(constants[np.isfinite(constants)]).sum()
        return TRUE if (constants.sum() < -tie if is_strict else constants.sum() <= tie) else FALSE

    def _numbered(self, root: Expr) -> int:
        self._expressions.append(root)
        return len(self._expressions) - 1

    def _within_domains(self, root: Expr) -> Formula:
        """A solver wants every function defined, but a comparison that is not chosen may be undefined.

        So a doubtful argument is replaced by a new variable, which must equal it only if the comparison is chosen.
        """
        ranges, leaves = node_ranges(walk([root]), *self._box_so_far()), list[int]()

        def visit(node: Expr, arguments: list[Expr]) -> Expr:
            if isinstance(node, Affine | Sum) or node.operator.is_defined_on(*ranges[node.arguments[-1]]):
                return with_children(node, arguments)
            low, high = ranges[node.arguments[-1]]
            low = low if node.operator.domain.negative else 0.0
            stand_in = variable(int(self._builder.variable_ids(1, low, high if high > max(low, 0) else np.inf)[0]))
            leaves.extend(self._numbered(Sum((stand_in, arguments[-1]), (sign, -sign))) for sign in (1.0, -1.0))
            return with_children(node, [*arguments[:-1], stand_in])

        leaves.append(self._numbered(fold([root], visit)[root]))
        return Gate(len(leaves), tuple(leaves))


def _holds_gate(root: Expr) -> bool:
    return any(weight > 0 and is_gate(node) for weight, node in summands(root))


def has_gates(program: Program) -> bool:
    return any(_holds_gate(constraint.expression) for constraint in program.nonlinear)


def without_gates(program: Program) -> Program:
    """An equivalent mixed-integer program. The variables and the linear constraints keep their places."""
    if not has_gates(program):
        return program
    builder, others = Builder(program.width), []
    writer = GateWriter(builder, *implied_bounds(program))
    for constraint in program.nonlinear:
        if _holds_gate(constraint.expression):
            writer.require(writer.formula(constraint.expression))
        else:
            others.append(constraint)
    writer.finish()
    return join(replace(program, nonlinear=tuple(others)), [builder.build()])

"""Limits on random variables whose distributions depend on the decisions, as a choice from tables of plans.

Source: P(low_g(x) <= S_g <= high_g(x) for all g) >= 1 - risk. Each S_g is one random variable or a sum of independent
    counts, with arguments that depend on x, and the S_g are independent.
Target: for one S, its quantities are at least as favourable as one plan of its frontier: a threshold, if that has one
    plan. For several, each takes a plan with a failure probability f_g, and sum_g -ln(1 - f_g) <= -ln(1 - risk).
    A quantile that has an elementary formula may stand for its random variable instead.
Assumptions: the tables are small. All quantities are whole, but for one in a frontier.
Guarantee: exact, since the distribution function is monotone in each quantity that is not matched exactly.
Reference: none; it is the definition of the constraint, inverted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Affine, Apply, ChanceConstraint, Expr, Linear, Sum
from ccdsl.model.distributions.numerics import forgiving
from ccdsl.model.parametric.formulas import Formula, quantile_formula
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.parametric.sources import family_of, quantile_nodes, with_quantiles_replaced
from ccdsl.program import Builder
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.parametric.sums import LimitedSum
from ccdsl.reformulations.parametric.tables import PlanTable, table_of

_MOST_FACTS = 4


def at_most_zero(builder: Builder, expression: Expr, rest: Linear, equality: bool = False) -> None:
    """Writes `expression + rest <= 0`, or `== 0`, as a linear constraint if it is one."""
    if not isinstance(expression, Affine):
        builder.nonlinear(Sum((rest.leaf(0), expression), (1.0, 1.0)), equality)
        return
    row = rest + Linear.from_terms(
        1, np.zeros(len(expression.variable), int), expression.variable, expression.coefficient
    )
    (builder.equal_to_zero if equality else builder.at_most_zero)(row)


def _chosen(values: Floats, weights: Linear) -> Linear:
    return (weights * (values[1:] - values[0])).total() + values[0]


@dataclass(frozen=True, eq=False)
class PlanChoice:
    """One entry, as a table for each of its sums."""

    sums: list[LimitedSum]
    tables: list[PlanTable]
    risk: float
    is_fractional: bool = False  # a mixture of plans may be chosen, which relaxes it

    @staticmethod
    def of(sums: list[LimitedSum], box: Box, risk: float) -> PlanChoice:
        if sum(len(one.blocks) for one in sums) > len(frozenset().union(*(one.blocks for one in sums))):
            raise NotApplicable("its inequalities depend on one another")
        return PlanChoice(sums, [table_of(one, box, risk, len(sums) == 1) for one in sums], risk)

    @property
    def binaries(self) -> int:
        return 0 if self.is_fractional else sum(len(table.plans) - 1 for table in self.tables if len(table.plans))

    def write(self, builder: Builder) -> None:
        if not all(len(table.plans) for table in self.tables):
            builder.at_most_zero(Linear.constant(np.ones(1)))
            return
        budget, used = -np.log1p(-forgiving(np.array(self.risk))), Linear.constant(-np.ones(1))
        for table in self.tables:
            weights = self._weights(builder, table)
            for coordinate, values in zip(table.coordinates, table.plans.T, strict=True):
                if np.isfinite(values).all():
                    sign = float(coordinate.harm or 1)
                    turned = (Formula(coordinate.expression) * sign).node
                    at_most_zero(builder, turned, _chosen(values, weights) * -sign, equality=not coordinate.harm)
            if table.failures is not None and self.risk:
                used += _chosen(-np.log1p(-table.failures) / budget, weights)
        if len(self.tables) > 1:
            builder.at_most_zero(used)

    def _weights(self, builder: Builder, table: PlanTable) -> Linear:
        """For each plan but the first: 1 if it is chosen, and else 0."""
        added = Linear.variables(builder.variable_ids(len(table.plans) - 1, 0.0, 1.0, integer=not self.is_fractional))
        if len(added) < 2:
            return added
        if table.failures is not None:
            builder.at_most_zero(added.total() - 1.0)
            return added
        # A frontier may bend the wrong way. Variable k says that the plan is past the k-th, so a branch halves it.
        builder.at_most_zero(added[1:] - added[:-1])
        return Linear.stack([added[:-1] - added[1:], added[-1:]])

    def derivation(self) -> Derivation:
        name, table = self.sums[0].name, self.tables[0]
        facts = [
            Fact(f"y_{place + 1}", coordinate.expression, _EFFECTS[coordinate.harm])
            for place, coordinate in enumerate(table.coordinates[:_MOST_FACTS])
        ]
        if len(self.tables) > 1:
            reason = (
                "The inequalities are independent, so their probabilities multiply. For each one, binary variables "
                "choose a whole plan from a table that lists its failure probability f_i under every plan."
            )
            count = Fact("N", sum(len(table.plans) for table in self.tables), "the number of plans in all the tables")
            return Derivation(reason, "sum_i -ln(1 - f_i) <= -ln(1 - risk)", (count,), self.write)
        reason = f"The distribution function of `{name}` gives the failure probability F for any quantities y. "
        if len(table.plans) > 1:
            reason += "Binary variables choose one of the N plans that reach the level and could not be made worse."
            facts.append(Fact("N", len(table.plans), "the number of such plans"))
        elif len(table.plans):
            reason += "F reaches the risk at one threshold, which bisection finds."
        else:
            reason += "Within the bounds of the variables, F is always above the risk."
        return Derivation(reason, "F(y) <= risk", tuple(facts), self.write)


_EFFECTS = {1: "failure grows with it", -1: "failure falls as it grows", 0: "each of its values is tried"}


@dataclass(frozen=True, eq=False)
class AtQuantile:
    """One inequality, with the formula of a quantile in place of its only random variable."""

    name: str
    quantile: Expr
    inequality: Expr
    binaries = 0

    @staticmethod
    def of(entry: ChanceConstraint, sums: list[LimitedSum]) -> AtQuantile:
        rows, risk = np.flatnonzero(entry.rows_with_randomness()), float(entry.risk[0])
        root = entry.rows.expression(int(rows[0]))
        if len(rows) == len(sums[0].blocks) == len(nodes := quantile_nodes([root])) == 1 and risk:
            z = float(special.ndtri(risk)) * (1 if len(sums[0].lower.values) else -1)
            if (quantile := _formula(nodes[0], z)) is not None:
                return AtQuantile(sums[0].name, quantile, with_quantiles_replaced([root], lambda _: quantile)[0])
        raise NotApplicable("its quantile has no formula")

    def write(self, builder: Builder) -> None:
        builder.nonlinear(self.inequality)

    def derivation(self) -> Derivation:
        reason = "With one random variable, the inequality reaches its level exactly when it holds at a quantile q."
        fact = Fact("q", self.quantile, f"that quantile of `{self.name}`, which depends on the decisions")
        return Derivation(reason, "b + a * q <= 0", (fact,), self.write)


def _formula(node: Apply, z: float) -> Expr | None:
    formula = quantile_formula(family_of(node), list(map(Formula.collected, node.arguments[1:])), z)
    return None if formula is None else formula.node

"""A block of the second stage, written out for each scenario.

Source: recourse variables y(xi) with constraints for every outcome, statistics and chance constraints.
Target: a copy y_k for each scenario k. A mean is a weighted sum, a CVaR follows Rockafellar and Uryasev, and a
    standard deviation is a norm. For a quantile, a probability or a chance constraint, a binary variable says of each
    scenario whether it is excused.
Assumptions: the outcomes can be listed or sampled.
Guarantee: exact for a finite distribution, and none on a sample. A strict inequality is kept from a tie by a margin,
    which is conservative.
Reference: Dantzig (1955); Birge and Louveaux, Introduction to Stochastic Programming (2011), chapter 3.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Apply, ChanceConstraint, Expr, Linear, Rows, Statistic, Sum
from ccdsl.model.expressions import variable
from ccdsl.model.logic import is_gate, rows_of
from ccdsl.model.operators.logic import AtLeast, Inequality
from ccdsl.model.two_stage import Block
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.sampled.copies import Copies, substituted
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.statistics.terms import Term, norm, product, total

_MARGIN = 1e-4  # of an inequality's constants, that keeps it from a tie
_FINEST_STEP = 100_000  # of probability, as a denominator


class ExtensiveForm:
    """The copies of a block's variables, and what is written in terms of them."""

    def __init__(
        self, builder: Builder, context: Context, block: Block, scenarios: Scenarios, bounds: Floats | None = None
    ) -> None:
        """With `bounds`, the variables are continuous and have those instead of their own."""
        self._builder, self._block, self._samples, self._weights = builder, block, scenarios.samples, scenarios.weights
        variables, own, count = context.model.variables, block.variables, len(scenarios)
        integer = np.tile(variables.integer[own] & (bounds is None), count)
        lower, upper = np.tile([variables.lower[own], variables.upper[own]] if bounds is None else bounds, count)
        self.ids = builder.variable_ids(len(lower), lower, upper, integer).reshape(count, len(own))
        self.has_margins = False

    def require(self, rows: Rows) -> None:
        """The block's rows, or others in their place."""
        self._copies(rows).write(self._builder, np.tile(self._block.equality, len(self._samples)))

    def mean(self, row: Rows) -> Term:
        copies = self._copies(row)
        curved = [(self._weights[copy], node) for copy, node in copies.nonlinear.items()]
        return total([(1.0, (copies.linear * self._weights).total().leaf(0)), *curved])

    def define(self, statistic: Statistic) -> Term | None:
        """Any but a mean. Gives what its variable must not pass on its side, or None if that is written already."""
        builder, weights, count = self._builder, self._weights, len(self._weights)
        value, sides = (
            Linear.variables(np.array([statistic.variable])),
            (statistic.side,) if statistic.side else (1, -1),
        )
        if statistic.event is not None:
            for side in sides:
                excused = self._excused(_gate(statistic.event), is_negated=side > 0)
                failure = (excused * weights).total()
                builder.at_most_zero(value + failure - 1.0 if side < 0 else failure - value)
            return None
        if statistic.kind == "quantile":
            for side in sides:
                beyond = Sum((statistic.argument.expression(0), variable(statistic.variable)), (side, -side))
                most = statistic.risk if side > 0 else statistic.level
                self._limit(self._excused(Apply(Inequality("", False).name, (beyond,))), most, is_strict=side < 0)
            return None
        if statistic.kind == "cvar" and not statistic.level:
            return self.mean(statistic.argument)
        copies = self._copies(statistic.argument)
        if statistic.kind == "cvar":
            threshold, excess = builder.variables(1), builder.variables(count, 0.0)
            copies.write_at_most(builder, excess + threshold[np.zeros(count, int)])
            return (threshold + (excess * (weights / statistic.risk)).total()).leaf(0)
        centre, deviations = builder.variables(1), builder.variables(count)
        copies = replace(copies, linear=copies.linear - deviations - centre[np.zeros(count, int)])
        copies.write(builder, np.ones(count, bool))
        builder.equal_to_zero((deviations * weights).total())
        deviation = norm([(deviations * np.sqrt(weights)).leaf(copy) for copy in range(count)])
        return deviation if statistic.kind == "stdev" else product(deviation, deviation)

    def impose(self, entry: ChanceConstraint) -> None:
        if len(entry.rows):
            self._limit(self._excused(_gate(entry)), float(entry.risk[0]))

    def _limit(self, excused: Linear, most: float, is_strict: bool = False) -> None:
        """The probability of the excused scenarios. In whole steps a solver's tolerance cannot admit one too many."""
        weights = self._weights
        if (steps := _common_denominator(weights)) is None:
            self._builder.at_most_zero(((excused * weights).total() - most) * (1 / float(np.median(weights))))
            return
        allowed = math.ceil(most * steps - 1e-7) - 1 if is_strict else math.floor(most * steps + 1e-7)
        self._builder.at_most_zero((excused * np.round(weights * steps)).total() - float(allowed))

    def _excused(self, gate: Expr, is_negated: bool = False) -> Linear:
        """A binary variable for each scenario, which can be 0 only where the condition, or its negation, holds."""
        assert isinstance(gate, Apply)
        builder, count = self._builder, len(self._samples)
        flags = builder.binaries(count)
        if isinstance(gate.operator, AtLeast):
            size = len(gate.arguments)
            spare = gate.operator.needed - 1 if is_negated else size - gate.operator.needed
            if not spare:
                for part in gate.arguments:
                    self._hold_unless(part, is_negated, flags)
                return Linear.variables(flags)
            failures = sum(
                (self._excused(part, is_negated) for part in gate.arguments), Linear.constant(np.zeros(count))
            )
            builder.at_most_zero(failures - Linear.variables(flags) * float(size - spare) - float(spare))
        else:
            self._hold_unless(gate, is_negated, flags)
        return Linear.variables(flags)

    def _hold_unless(self, gate: Expr, is_negated: bool, flags: Ints) -> None:
        assert isinstance(gate, Apply)
        builder = self._builder
        if not isinstance(gate.operator, Inequality):
            builder.at_most_zero(self._excused(gate, is_negated) - Linear.variables(flags))
            return
        copies = self._copies(rows_of([Sum(gate.arguments, (-1.0 if is_negated else 1.0,))]))
        values = copies.linear
        if copies.nonlinear:
            copies.write_at_most(builder, values := builder.variables(len(flags)))
        if gate.operator.is_strict != is_negated:
            size = np.abs(copies.linear.offset).max() or np.abs(copies.linear.matrix.data).max(initial=0.0) or 1.0
            values, self.has_margins = values + _MARGIN * float(size), True
        builder.at_most_zero_unless(values, flags)

    def _copies(self, rows: Rows) -> Copies:
        return substituted(rows, self._samples, self._block.variables, self.ids)


def _gate(event: ChanceConstraint) -> Expr:
    """The event as one condition."""
    parts = list[Expr]()
    for row, root in enumerate(map(event.rows.expression, range(len(event.rows)))):
        whole = root.arguments[0] if isinstance(root, Sum) and root.weights == (1.0,) else root
        sides = [root, Sum((root,), (-1.0,))][: 1 + bool(event.equality[row])]
        mark = Inequality("", bool(event.strict[row])).name
        parts += [whole] if is_gate(whole) else [Apply(mark, (side,)) for side in sides]
    return parts[0] if len(parts) == 1 else Apply(AtLeast(len(parts)).name, tuple(parts))


def _common_denominator(weights: Floats) -> int | None:
    steps = 1
    for weight in np.unique(weights).tolist():
        fraction = Fraction(weight).limit_denominator(_FINEST_STEP)
        steps = math.lcm(steps, fraction.denominator)
        if abs(fraction - weight) > 1e-12 * weight or steps > _FINEST_STEP:
            return None
    return steps

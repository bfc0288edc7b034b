"""A quantile that has no formula becomes a chance constraint on the variable that stands for it.

Source: quantile(g, p), where a higher value hurts, or a lower one, or either.
Target: P(g <= t) >= p to keep t from being too low, and P(g >= t) > 1 - p to keep it from being too high. Where the
    probabilities are whole multiples of one step, the latter is `>=` the next multiple; elsewhere it is `>= 1 - p`.
Assumptions: g has one distribution, or is known by samples.
Guarantee: that of the method which `auto` finds for the chance constraint.
Reference: Kataoka (1963).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ccdsl.model import ChanceConstraint, Index, Model, Statistic, WrittenComparison
from ccdsl.model.expressions import variable
from ccdsl.model.observations import can_be_sampled
from ccdsl.model.statistics import has_recourse
from ccdsl.reformulations.statistics.quadrature import Space
from ccdsl.reformulations.statistics.spreads_and_tails import location_scale_of
from ccdsl.reformulations.statistics.terms import row_of, total

_FINEST_STEP = 100_000  # of probability, as a denominator


def with_quantile_limits(model: Model) -> Model:
    """The model with those chance constraints that it does not have yet."""
    limited = {constraint.limits for constraint in model.chances}
    added = [
        limit
        for one in model.statistics
        if one.kind == "quantile" and one.variable not in limited and not has_recourse(model, one)
        if can_be_sampled(model.randomness, one.argument.randoms()) and not location_scale_of(model.randomness, one)
        for limit in _limits(model, one)
    ]
    return replace(model, chances=(*model.chances, *added)) if added else model


def _limits(model: Model, statistic: Statistic) -> Iterator[ChanceConstraint]:
    for sign in (statistic.side,) if statistic.side else (1, -1):
        level = statistic.level if sign > 0 else _just_above(model, statistic)
        no, name = np.zeros(1, bool), statistic.name + " from above" * (sign < 0 and not statistic.side)
        yield ChanceConstraint(
            name=name,
            index=Index.scalar(),
            level=np.array([level]),
            risk=np.array([statistic.risk if sign > 0 else 1 - level]),
            rows=row_of(total([(sign, statistic.argument.expression(0)), (-sign, variable(statistic.variable))])),
            owner=np.zeros(1, int),
            equality=no,
            strict=no,
            comparisons=(WrittenComparison(statistic.span, Index.scalar()),),
            origin=np.zeros((1, 2), int),
            method=None,
            span=statistic.span,
            is_implied=True,
            limits=statistic.variable,
        )


def _just_above(model: Model, statistic: Statistic) -> float:
    """A level that just those events reach whose probability is over the statistic's risk."""
    space, steps = Space.of(model.randomness, statistic.argument.randoms()), 1
    if space is None or space.dimension:
        return statistic.risk
    for weight in np.unique(space.finite.weights).tolist():
        fraction = Fraction(weight).limit_denominator(_FINEST_STEP)
        steps = math.lcm(steps, fraction.denominator)
        if abs(fraction - weight) > 1e-12 * weight or steps > _FINEST_STEP:
            return statistic.risk
    return min((math.floor(statistic.risk * steps + 1e-7) + 0.5) / steps, 1.0)

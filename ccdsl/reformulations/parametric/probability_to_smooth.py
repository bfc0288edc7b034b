"""Limits on random variables whose distributions depend on the decisions, as a smooth constraint on their probability.

Source: P(low_g(x) <= S_g <= high_g(x) for all g) >= 1 - risk. Each S_g is one random variable or a sum of independent
    counts, with arguments that depend on x.
Target: Phi^-1(F(x)) <= Phi^-1(risk), where F is the failure probability, from distribution functions and convolution.
    On this scale it is nearly linear. The limit of a count is rounded by an integer variable.
Assumptions: the risk is positive.
Guarantee: exact if the S_g are independent, and else safe by Bonferroni's inequality. It is solved locally.
Reference: none; it is the definition of the constraint.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model import Expr, Linear
from ccdsl.model.expressions import node_values, variable
from ccdsl.model.parametric.formulas import Formula
from ccdsl.model.tape import Tape
from ccdsl.program import Builder, SmoothConstraint
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.parametric.plans_to_linear import at_most_zero
from ccdsl.reformulations.parametric.sums import LimitedSum, Quantity

_STEP = 1e-6  # relative, of a finite difference
_HEADROOM = 2e-6  # in standard deviations, so that a local solver ends on the safe side
_FARTHEST = 37.0  # standard deviations, beyond which a tail underflows
_UNDEFINED = 1e3  # the score of a plan whose arguments are not valid
_ROUNDING = 1e-9
_MOST_FACTS = 4


def _score_and_slopes(limited: LimitedSum, plan: Floats) -> tuple[float, Floats]:
    """Between whole values it is interpolated. A difference is one-sided at the end of an argument's range."""
    is_whole = np.array([quantity.is_whole for quantity in limited.quantities], bool)
    centre = np.where(is_whole, np.rint(plan), plan)
    steps = np.where(is_whole, 1.0, _STEP * np.where(centre == 0, 1.0, np.abs(centre)))
    scores = limited.score(np.vstack([centre, centre - np.diag(steps), centre + np.diag(steps)]))
    here, (below, above) = scores[0], scores[1:].reshape(2, -1)
    one_sided = np.where(np.isnan(above), here - below, above - here)
    slopes = np.nan_to_num(np.where(np.isnan(above - below), one_sided, (above - below) / 2) / steps)
    towards = np.where(plan > centre, above - here, here - below)
    slopes = np.where((np.abs(plan - centre) > _STEP) & ~np.isnan(towards), towards, slopes)
    return float(np.nan_to_num(here + slopes @ (plan - centre), nan=_UNDEFINED)), slopes


@dataclass(frozen=True, eq=False)
class SmoothProbability:
    """One entry."""

    sums: list[LimitedSum]
    risk: float

    @cached_property
    def _groups(self) -> Ints:
        """Sums in different groups are independent."""
        groups, seen = np.arange(len(self.sums)), dict[int, int]()
        for position, limited in enumerate(self.sums):
            for block in limited.blocks:
                groups[groups == groups[seen.setdefault(block, position)]] = groups[position]
        return np.unique(groups, return_inverse=True)[1]

    @property
    def is_exact(self) -> bool:
        return int(self._groups.max()) + 1 == len(self.sums)

    @cached_property
    def _quantities(self) -> list[Quantity]:
        return [quantity for limited in self.sums for quantity in limited.quantities]

    def _plans(self, values: Floats) -> list[tuple[LimitedSum, Floats]]:
        ends = np.cumsum([len(limited.quantities) for limited in self.sums])
        return list(zip(self.sums, np.split(values, ends[:-1]), strict=True))

    def _values(self, point: Floats) -> Floats:
        values = node_values((quantity.expression for quantity in self._quantities), point)
        return np.array([values[quantity.expression] for quantity in self._quantities])

    def holds(self, point: Floats) -> bool:
        values = self._values(point)
        values -= _ROUNDING * np.abs(values) * [one.harm * one.is_rounded for one in self._quantities]
        failures = np.array([limited.failure(plan[None])[0] for limited, plan in self._plans(values)])
        with np.errstate(all="ignore"):
            return bool(-np.expm1(np.log1p(-np.bincount(self._groups, failures)).sum()) <= self.risk * (1 + _ROUNDING))

    def _combined(self, scores: Floats) -> Floats:
        """The score of the event, for each row of the scores of its sums."""
        if len(self.sums) == 1:
            return scores[:, 0]
        scores = np.maximum(scores, -_FARTHEST)
        if not self.is_exact:
            members = self._groups[:, None] == np.arange(self._groups.max() + 1)
            added, product = special.ndtr(scores) @ members, special.log_ndtr(-scores) @ members
            # Past one half, Bonferroni's sum would leave no slope; the product of the probabilities has one.
            most = max(0.5, (1 + self.risk) / 2)
            holding = np.where(
                added < most, np.log1p(-np.minimum(added, most)), np.minimum(product, np.log1p(-most)) - added + most
            )
        else:
            holding = special.log_ndtr(-scores)
        return -special.ndtri_exp(holding.sum(axis=1))

    def _excess(self, values: Floats) -> tuple[float, Floats]:
        """By how much the event's score passes that of the risk, and its gradient in the quantities."""
        scores, slopes = zip(*(_score_and_slopes(*pair) for pair in self._plans(values)), strict=True)
        here, *moved = self._combined(np.vstack([scores, scores + _STEP * np.eye(len(scores))]))
        gradient = np.concatenate([(score - here) / _STEP * slope for score, slope in zip(moved, slopes, strict=True)])
        return float(here - special.ndtri(self.risk) + _HEADROOM), gradient

    def write(self, builder: Builder, reference: Floats, is_fractional: bool) -> None:
        roots, start = list[Expr](), dict(enumerate(reference.tolist()))
        for quantity, value in zip(self._quantities, np.nan_to_num(self._values(reference)), strict=True):
            roots.append(quantity.expression)
            if quantity.is_rounded and not is_fractional:
                ids = builder.variable_ids(1, np.floor(quantity.low), np.ceil(quantity.high), integer=True)
                turned = (Formula(quantity.expression) * quantity.harm).node
                at_most_zero(builder, turned, Linear.variables(ids) * -float(quantity.harm))
                start[int(ids[0])] = quantity.harm * np.ceil(quantity.harm * value)
                roots[-1] = variable(int(ids[0]))
        tape = Tape(roots)

        def function(point: Floats) -> tuple[float, Floats]:
            excess, gradient = self._excess(tape.values(point, np.zeros((0, 1)))[:, 0])
            return excess, tape.gradient(point, np.zeros((0, 1)), gradient[:, None])

        first = np.array([start[number] for number in tape.variables.tolist()])
        builder.smoothly(SmoothConstraint(tape.variables, function, first))

    def derivation(self) -> Derivation:
        names = ", ".join(f"`{limited.name}`" for limited in self.sums[:_MOST_FACTS])
        reason = (
            f"The distribution of {names}{', ...' * (len(self.sums) > _MOST_FACTS)} is known for any quantities y, "
            "and so is the probability F that the event fails. "
        )
        if len(self.sums) > 1 and self.is_exact:
            reason += "The inequalities are independent, so their probabilities multiply. "
        elif len(self.sums) > 1:
            reason += "The risks of inequalities that depend on one another are added, by Bonferroni's inequality. "
        facts = (
            Fact(f"y_{place + 1}", quantity.expression, "an argument of a distribution, or a limit")
            for place, quantity in enumerate(self._quantities[:_MOST_FACTS])
        )
        return Derivation(reason + "A local search keeps F within the risk.", "F(y) <= risk", tuple(facts))

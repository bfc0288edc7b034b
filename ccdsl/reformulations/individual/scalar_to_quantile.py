"""Replaces the only random variable of an inequality by its quantile.

Source: P(a(x) * xi + b(x) <= 0) >= 1 - risk, with a scalar xi of any distribution.
Target: b(x) + a(x) * q <= 0, where q is the upper risk-quantile if a(x) >= 0 and the lower one if a(x) <= 0. If the
    sign is unknown, both must hold while the lower is under the upper, and else one of them, which is nonconvex.
Assumptions: the quantiles are finite. For `bounded` they are the worst in the ambiguity set, by Markov's inequality.
Guarantee: exact, since the event is monotone in xi; a distribution on two points attains Markov's bound.
Reference: none; it is the definition of a quantile.
"""

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Apply
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import LOWER_LEVEL_HINT, AffineInequalities


def has_one_random_variable(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether it has one random variable, whose quantiles or worst-case quantiles are known."""
    known = inequalities.satisfies(lambda source: source.has_worst_case_quantiles or source.marginals() is not None)
    return (inequalities.term_counts == 1) & inequalities.any(known)


class ScalarQuantileForm(InequalityForm):
    summary = "the random variable is replaced by its quantile"

    def __init__(self, inequalities: AffineInequalities) -> None:
        super().__init__(inequalities)
        self.distributions = inequalities.marginals()
        self.ambiguity_sets = [
            (terms, source.distribution.take(entries))
            for source, terms, entries in inequalities.sources()
            if source.distribution.has_worst_case_quantiles
        ]
        self.may_be_negative, self.may_be_positive = inequalities.possible_signs
        low, high = self.quantiles(inequalities.risk)
        complaint = "{} is unbounded, so a level of 1 cannot be reached"
        claim = "the only random variable of an inequality has a known, finite quantile"
        inequalities.require(np.isfinite(low + high), complaint, LOWER_LEVEL_HINT, claim=claim)
        self.exact[:] = True
        self.max_risks = np.where(self.may_be_positive & self.may_be_negative, 0.499, 1.0)
        for terms, distribution in self.distributions:
            self.stepped[terms] = distribution.has_atoms and distribution.elliptical() is None

    def quantiles(self, risks: Floats) -> tuple[Floats, Floats]:
        """The values that count under a negative and under a positive coefficient; equal where the sign is known."""
        low, high = np.empty(risks.shape), np.empty(risks.shape)
        for terms, distribution in self.distributions:
            low[..., terms] = distribution.lower_quantile(risks[..., terms])
            high[..., terms] = distribution.upper_quantile(risks[..., terms])
        for terms, ambiguity_set in self.ambiguity_sets:
            low[..., terms], high[..., terms] = ambiguity_set.worst_case_quantiles(risks[..., terms])
        return np.where(self.may_be_negative, low, high), np.where(self.may_be_positive, high, low)

    def useful_risks(self, risks: Floats) -> Floats:
        (low, high), useful = self.quantiles(risks), risks.copy()
        for terms, distribution in self.distributions:
            above = distribution.sf(high[..., terms]) * self.may_be_positive[terms]
            below = distribution.below(low[..., terms]) * self.may_be_negative[terms]
            useful[..., terms] = np.maximum(above, below) * (1 + 1e-13)
        return np.where(self.stepped, np.minimum(useful, risks), risks)

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        (low, high), coefficients = self.quantiles(risks), self.inequalities.coefficients(point)
        return coefficients * np.where(coefficients < 0, low, high)

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        low, high = self.quantiles(risks)
        at_low, at_high = self.inequalities.coefficients * low, self.inequalities.coefficients * high
        writer.linear(at_high[low <= high], low <= high)
        writer.linear(at_low[low < high], low < high)
        for row in np.flatnonzero(low > high).tolist():
            writer.nonlinear(Apply("min", (at_low.leaf(row), at_high.leaf(row))), row)

    def derivation(self, risks: Floats) -> Derivation:
        low, high = self.quantiles(risks)
        worst = " in the worst case over its ambiguity set" * bool(self.ambiguity_sets)
        sides = [
            (self.may_be_positive[0], high[0], "upper", "above"),
            (self.may_be_negative[0], low[0], "lower", "below"),
        ]
        reason = (
            "With one random variable, the inequality reaches its level exactly when it holds at a quantile q: "
            "the upper one where its coefficient a is positive, and the lower one where a is negative."
        )
        facts = tuple(
            Fact("q", float(value), f"the {end} quantile{worst}: the variable is {beyond} it with at most the risk")
            for possible, value, end, beyond in sides
            if possible
        )
        return Derivation(reason, "b + a * q <= 0", facts)

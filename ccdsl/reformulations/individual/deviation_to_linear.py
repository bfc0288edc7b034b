"""Replaces the standard deviation in a safety-factor constraint by a linear upper bound.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, where xi_j has mean mu_j and standard deviation sd_j.
Target: the linear constraints b(x) + mu . a(x) + k * u <= 0 and u >= a polyhedral bound on ||y||, where
    y_j = sd_j * |a_j(x)|. k is max(Phi^-1(1 - risk), 0) for normal variables, and else sqrt((1 - risk) / risk).
Assumptions: independent random variables; coefficients of known sign, and bounded for Hillier; risk > 0.
Guarantee: safe, since u is at least the standard deviation and k is not negative.
Reference: Olson and Swenseth (1987), Seppälä (1971) and Hillier (1967), as in Bitran and Leong, section 4.
"""

from abc import abstractmethod

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.moments_to_soc import cantelli_factor


class DeviationBound(InequalityForm):
    """Subclasses bound the norm of the terms' standard deviations: as a number, and by linear constraints."""

    how: str  # for the derivation, as are the next two
    bound_formula: str
    facts: tuple[Fact, ...] = ()

    def __init__(self, inequalities: AffineInequalities) -> None:
        super().__init__(inequalities)
        inequalities.require_positive_risk()
        deviations, self.means = inequalities.require_deviations(), inequalities.require_means()
        inequalities.require_independence()
        self.term_deviations = inequalities.coefficients * (inequalities.require_signs() * deviations)  # y

    @abstractmethod
    def bound(self, y: Floats) -> Floats: ...

    @abstractmethod
    def write_bound(self, builder: Builder) -> Linear: ...

    def safety_factor(self, risks: Floats) -> Floats:
        # A negative factor would need a bound from below.
        return np.where(self.inequalities.is_normal, np.maximum(-special.ndtri(risks), 0), cantelli_factor(risks))

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        deviation = self.bound(self.term_deviations(point))
        return self.inequalities.weighted(self.means)(point) + self.safety_factor(risks) * deviation

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        deviation = self.write_bound(writer.builder)
        writer.linear(self.inequalities.weighted(self.means) + deviation * self.safety_factor(risks))

    def derivation(self, risks: Floats) -> Derivation:
        normal = self.inequalities.is_normal[0]
        rule = "max(Phi^-1(1 - risk), 0)" if normal else "sqrt((1 - risk) / risk)"
        source = "the standard normal quantile" if normal else "from Cantelli's inequality, for want of normality"
        reason = (
            "The mean plus k standard deviations is enough. To keep it linear, the standard deviation "
            f"sqrt(sum_j y_j^2), where y_j = sd_j * abs(a_j), is replaced by something larger. {self.how}"
        )
        factor = Fact(f"k = {rule}", float(self.safety_factor(risks)[0]), f"the safety factor: {source}")
        return Derivation(reason, f"b + sum_j mean_j * a_j + k * {self.bound_formula} <= 0", (factor, *self.facts))


class OlsonSwenseth(DeviationBound):
    """Olson and Swenseth (1987): `||y|| <= sum_j y_j`."""

    summary = "each random variable is replaced by its mean plus a safety factor times its standard deviation"
    how, bound_formula = "Here that is the sum of the y_j.", "sum_j y_j"

    def bound(self, y: Floats) -> Floats:
        return self.inequalities.total(y)

    def write_bound(self, builder: Builder) -> Linear:
        return self.term_deviations.sum_by(self.inequalities.row, len(self.inequalities))


class Seppala(DeviationBound):
    """Seppälä (1971): `u_j >= ||(u_(j-1), y_j)||` for each term in turn, with the circle replaced by chords."""

    def __init__(self, inequalities: AffineInequalities, segments: int) -> None:
        super().__init__(inequalities)
        self.summary = f"the standard deviation is built up term by term, with {segments} chords for each"
        self.how = f"Here u_j bounds the first j terms of n: {segments} chords keep it over sqrt(u_(j-1)^2 + y_j^2)."
        self.bound_formula = "u_n"
        self.position = np.arange(len(inequalities.row)) - np.searchsorted(inequalities.row, inequalities.row)
        self.last = np.cumsum(inequalities.term_counts) - 1
        # The norm of k terms is about sqrt(k) times the next, so that is where the chords are dense.
        even = np.linspace(0, np.pi / 2, segments + 1)[:, None]
        angles = np.arctan2(np.sin(even), np.cos(even) * np.sqrt(np.maximum(self.position, 1)))
        middle, half = (angles[1:] + angles[:-1]) / 2, np.diff(angles, axis=0) / 2
        first = self.position == 0
        self.previous_weights = np.where(first, 0.0, np.cos(middle) / np.cos(half))
        self.term_weights = np.where(first, 1.0, np.sin(middle) / np.cos(half))

    def bound(self, y: Floats) -> Floats:
        partial = np.zeros(len(y))
        for position in range(int(self.position.max(initial=-1)) + 1):
            current = np.flatnonzero(self.position == position)
            previous = self.previous_weights[:, current] * partial[current - 1]
            partial[current] = np.max(previous + self.term_weights[:, current] * y[current], axis=0)
        return partial[self.last]

    def write_bound(self, builder: Builder) -> Linear:
        partial = builder.variables(len(self.position), 0.0)
        before = partial[np.arange(len(partial)) - 1]
        for previous_weight, term_weight in zip(self.previous_weights, self.term_weights, strict=True):
            builder.at_most_zero(before * previous_weight + self.term_deviations * term_weight - partial)
        return partial[self.last]


class Hillier(DeviationBound):
    """Hillier (1967): `||y|| <= T + sum_j (sqrt(T^2 - t_j^2 + y_j^2) - T)`, where `y <= t` and `T = ||t||`."""

    def __init__(self, inequalities: AffineInequalities, segments: int) -> None:
        super().__init__(inequalities)
        self.summary = f"a separable bound on the standard deviation, with {segments} chords for each term"
        limits = self.term_deviations.bounds(inequalities.context.lower, inequalities.context.upper)[1]
        complaint, hint = "the coefficient of {} has no known limit", "bound the variables on both sides"
        claim = "the standard deviation of each term has a limit"
        inequalities.require(np.isfinite(limits), complaint, hint, claim=claim, limit=limits)
        self.max_deviation = np.sqrt(inequalities.total(limits**2))
        max_deviation, knots = self.max_deviation[inequalities.row], np.linspace(0, 1, segments + 1)[:, None] * limits
        heights = np.sqrt(np.maximum(max_deviation**2 - limits**2 + knots**2, 0)) - max_deviation
        self.slopes = np.diff(heights, axis=0) * segments / np.where(limits > 0, limits, 1.0)
        self.intercepts = heights[1:] - self.slopes * knots[1:]
        self.how = f"Here, with t_j the limit of y_j, {segments} chords keep u_j over sqrt(T^2 - t_j^2 + y_j^2) - T."
        self.bound_formula = "(T + sum_j u_j)"
        self.facts = (Fact("T", float(self.max_deviation[0]), "the standard deviation with every term at its limit"),)

    def bound(self, y: Floats) -> Floats:
        return self.max_deviation + self.inequalities.total(np.max(self.slopes * y + self.intercepts, axis=0))

    def write_bound(self, builder: Builder) -> Linear:
        parts = builder.variables(len(self.term_deviations))
        for slope, intercept in zip(self.slopes, self.intercepts, strict=True):
            builder.at_most_zero(self.term_deviations * slope + intercept - parts)
        return parts.sum_by(self.inequalities.row, len(self.inequalities)) + self.max_deviation

"""Safe: `mean + factor * (a linear bound on the standard deviation) <= 0`, for independent numbers of known sign.

The factor is the normal quantile where every number is normal, and Chebyshev's otherwise. The three bounds are those
that Bitran and Leong compare in their section 4.
"""

from abc import abstractmethod

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.assumptions import (
    need_deviations,
    need_independence,
    need_means,
    need_risk,
    need_signs,
)
from ccdsl.reformulations.individual.elliptical_to_soc import normal_rows
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.moments_to_soc import cantelli_factor
from ccdsl.reformulations.individual.writer import InequalityWriter


class DeviationBound(InequalityForm):
    def __init__(self, rows: AffineInequalities) -> None:
        need_risk(rows)
        self.rows, self.deviations, self.means = rows, need_deviations(rows), need_means(rows)
        need_independence(rows)
        self.terms = rows.loading * (need_signs(rows) * self.deviations)  # each slot's own standard deviation

    @abstractmethod
    def bound(self, terms: Floats) -> Floats: ...

    @abstractmethod
    def write_bound(self, builder: Builder) -> Linear: ...

    def safety_factor(self, risks: Floats) -> Floats:
        # A negative factor would need a bound from below.
        return np.where(normal_rows(self.rows), np.maximum(-special.ndtri(risks), 0), cantelli_factor(risks))

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        return self.rows.weighted(self.means)(point) + self.safety_factor(risks) * self.bound(self.terms(point))

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        demands.linear(self.rows.weighted(self.means) + self.write_bound(demands.builder) * self.safety_factor(risks))

    def _derived(self, risks: Floats, how: str, bound: str, *facts: Fact) -> Derivation:
        normal = normal_rows(self.rows)[0]
        rule = "max(Phi^-1(1 - risk), 0)" if normal else "sqrt((1 - risk) / risk)"
        source = "the standard normal quantile" if normal else "from Cantelli's inequality, since the row is not normal"
        reason = (
            "The mean plus k standard deviations is enough. To keep the row linear, the standard deviation "
            f"sqrt(sum_j y_j^2), where y_j = sd_j * abs(a_j), is replaced by something larger. {how}"
        )
        factor = Fact(f"k = {rule}", float(self.safety_factor(risks)[0]), f"the safety factor: {source}")
        return Derivation(reason, f"b + sum_j mean_j * a_j + k * {bound} <= 0", (factor, *facts))


class OlsonSwenseth(DeviationBound):
    """Olson and Swenseth (1987): the standard deviations add up."""

    summary = "each random number is replaced by its mean plus a safety factor times its standard deviation"

    def bound(self, terms: Floats) -> Floats:
        return self.rows.total(terms)

    def write_bound(self, builder: Builder) -> Linear:
        return self.terms.sum_by(self.rows.row, len(self.rows))

    def derivation(self, risks: Floats) -> Derivation:
        return self._derived(risks, "Here that is the sum of the y_j.", "sum_j y_j")


class Seppala(DeviationBound):
    """Seppälä (1971): the norm takes in one term at a time, and chords of the circle bound each step."""

    def __init__(self, rows: AffineInequalities, segments: int) -> None:
        super().__init__(rows)
        self.summary = f"the standard deviation is built up term by term, with {segments} chords for each"
        self.position = np.arange(len(rows.row)) - np.searchsorted(rows.row, rows.row)
        self.last = np.cumsum(rows.slot_counts) - 1
        # The norm of k terms is about sqrt(k) times the next, so that is where the chords are dense.
        even = np.linspace(0, np.pi / 2, segments + 1)[:, None]
        angles = np.arctan2(np.sin(even), np.cos(even) * np.sqrt(np.maximum(self.position, 1)))
        middle, half = (angles[1:] + angles[:-1]) / 2, np.diff(angles, axis=0) / 2
        first = self.position == 0
        self.kept = np.where(first, 0.0, np.cos(middle) / np.cos(half))
        self.added = np.where(first, 1.0, np.sin(middle) / np.cos(half))

    def bound(self, terms: Floats) -> Floats:
        partial = np.zeros(len(terms))
        for position in range(int(self.position.max(initial=-1)) + 1):
            own = np.flatnonzero(self.position == position)
            partial[own] = np.max(self.kept[:, own] * partial[own - 1] + self.added[:, own] * terms[own], axis=0)
        return partial[self.last]

    def write_bound(self, builder: Builder) -> Linear:
        partial = builder.variables(len(self.position), 0.0)
        before = partial[np.arange(len(partial)) - 1]
        for kept, added in zip(self.kept, self.added, strict=True):
            builder.at_most_zero(before * kept + self.terms * added - partial)
        return partial[self.last]

    def derivation(self, risks: Floats) -> Derivation:
        how = f"Here u_j bounds the first j terms of n: {len(self.kept)} chords keep it over sqrt(u_(j-1)^2 + y_j^2)."
        return self._derived(risks, how, "u_n")


class Hillier(DeviationBound):
    """Hillier (1967): with T the norm at the terms' limits t, `||y|| <= T + sum of (sqrt(T^2 - t^2 + y^2) - T)`."""

    def __init__(self, rows: AffineInequalities, segments: int) -> None:
        super().__init__(rows)
        self.summary = f"a separable bound on the standard deviation, with {segments} chords for each term"
        limits = self.terms.bounds(rows.context.lower, rows.context.upper)[1]
        complaint, hint = "the coefficient of {} has no known limit", "bound the variables on both sides"
        claim = "the standard deviation of each term has a limit"
        rows.require(np.isfinite(limits), complaint, hint, claim=claim, limit=limits)
        self.whole = np.sqrt(rows.total(limits**2))
        whole, knots = self.whole[rows.row], np.linspace(0, 1, segments + 1)[:, None] * limits
        heights = np.sqrt(np.maximum(whole**2 - limits**2 + knots**2, 0)) - whole
        self.slopes = np.diff(heights, axis=0) * segments / np.where(limits > 0, limits, 1.0)
        self.intercepts = heights[1:] - self.slopes * knots[1:]

    def bound(self, terms: Floats) -> Floats:
        return self.whole + self.rows.total(np.max(self.slopes * terms + self.intercepts, axis=0))

    def write_bound(self, builder: Builder) -> Linear:
        parts = builder.variables(len(self.terms))
        for slope, intercept in zip(self.slopes, self.intercepts, strict=True):
            builder.at_most_zero(self.terms * slope + intercept - parts)
        return parts.sum_by(self.rows.row, len(self.rows)) + self.whole

    def derivation(self, risks: Floats) -> Derivation:
        how = f"Here, with t_j the limit of y_j, {len(self.slopes)} chords keep u_j over sqrt(T^2 - t_j^2 + y_j^2) - T."
        whole = Fact("T", float(self.whole[0]), "the standard deviation with every term at its limit")
        return self._derived(risks, how, "(T + sum_j u_j)", whole)

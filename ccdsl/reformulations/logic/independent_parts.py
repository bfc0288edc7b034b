"""The exact failure probability of a formula whose inequalities each bound one of some independent scalars."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Linear
from ccdsl.model.formulas import Formula
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.logic.decision_diagram import DecisionDiagram

_MOST_WORK = 400_000  # to grow one decision diagram: about a second
_PARALLEL = 1e-11  # of their size: coefficients that differ by less differ only by rounding
_FARTHEST_NORMAL = 25.0  # standard deviations; further out, a product of tails would underflow
_TIE = 1e-10  # of its size: a threshold is moved so far past an atom that satisfies its inequality
_STEP = 1e-6  # of the interquartile range, for a density by differences


class IndependentParts:
    """Inequality i is `c_i(x) * S + d_i(x) <= 0`, where S is the scalar of its group.

    That is the group's only random variable, or its weighted sum of normal or t variables, standardised.
    """

    def __init__(self, inequalities: AffineInequalities, is_strict: Bools, formula: Formula) -> None:
        """Of one entry, all of whose inequalities are random. The formula's leaves number them."""
        self.inequalities, self._is_sum = inequalities, inequalities.is_elliptical
        inequalities.require_positive_risk()
        is_scalar = inequalities.satisfies(lambda source: source.marginals() is not None)
        is_scalar &= (inequalities.term_counts == 1)[inequalities.row]
        self._has_atoms = inequalities.any(inequalities.satisfies(lambda source: source.has_atoms)) & ~self._is_sum
        is_fixed = inequalities.has_constant_coefficients & inequalities.certain.is_constant() & ~is_strict
        self.is_stepped = self._has_atoms & ~is_fixed  # and if strict, it is taken as its closure
        inequalities.require(
            self._is_sum[inequalities.row] | is_scalar,
            "the probability of the comparison with {} has no closed form",
            claim="each comparison has one random variable, or a sum of normal or t ones",
        )
        group = independent_groups(inequalities, None).of_inequality
        order = np.argsort(np.unique(group, return_index=True)[1])
        self._groups = [np.flatnonzero(group == number) for number in order.tolist()]
        self._orientation = self._parallel()
        sums, others = inequalities.where(self._is_sum), inequalities.where(~self._is_sum)
        self._sum_terms = self._is_sum[inequalities.row]
        self._form = EllipticalForm(sums) if len(sums) else None
        self._freedom = sums.degrees_of_freedom[np.searchsorted(sums.row, np.arange(len(sums)))]
        self._marginals = [(np.flatnonzero(~self._is_sum)[terms], marginal) for terms, marginal in others.marginals()]
        centres = np.zeros(len(inequalities.row))
        centres[self._sum_terms] = self._form.centres if self._form else ()
        self.offsets: Linear = inequalities.certain + inequalities.weighted(centres)  # the d_i
        self.used = np.union1d(self.offsets.terms()[1], inequalities.coefficients.terms()[1])
        self._offsets, self._coefficients = (
            (part.widened(inequalities.context.width)[:, self.used].toarray(), part.offset)
            for part in (self.offsets, inequalities.coefficients)
        )
        self._diagram = DecisionDiagram(formula, [members.tolist() for members in self._groups])
        if np.isnan(self.failure(np.zeros(len(inequalities)), self._orientation, _MOST_WORK)[0]):
            raise NotApplicable("its comparisons are too entangled for an exact formula")

    def _parallel(self) -> Floats:
        """For each sum, whether it points as the first of its group does, or the opposite way."""
        inequalities, orientation = self.inequalities, np.ones(len(self.inequalities))
        points = np.random.default_rng(0).uniform(1, 2, (2, inequalities.context.width))
        coefficients = np.array([inequalities.coefficients(point) for point in points])
        is_parallel = np.ones(len(inequalities), bool)
        for first, *others in (members.tolist() for members in self._groups):
            terms = inequalities.terms_of(first)
            for row in others:
                compared = inequalities.terms_of(row)
                is_parallel[row] = np.array_equal(inequalities.random[terms], inequalities.random[compared])
                if is_parallel[row] and self._is_sum[row]:
                    one, other = coefficients[:, terms].ravel(), coefficients[:, compared].ravel()
                    is_scalar, ratio = len(one) == len(points), (one @ other) / (one @ one)
                    is_parallel[row] = is_scalar or np.allclose(ratio * one, other, _PARALLEL, 0.0)
                    orientation[row] = 1.0 if is_scalar else np.sign(ratio)
        claim = "comparisons that depend on one another are multiples of one random sum"
        inequalities.require(is_parallel[inequalities.row], "several comparisons depend on {}", claim=claim)
        return orientation

    def slopes_at(self, values: Floats) -> tuple[Floats, Floats]:
        """The c_i at values of the `used` variables, and their derivatives in the coefficient of each term."""
        inequalities, coefficients = self.inequalities, self._coefficients[0] @ values + self._coefficients[1]
        first = np.searchsorted(inequalities.row, np.arange(len(inequalities)))
        slopes, derivatives = coefficients[first], np.ones(len(coefficients))
        if self._form:
            given, row = coefficients[self._sum_terms], self._form.inequalities.row
            deviations = self._form.covariance.norms(given)
            is_scalar = inequalities.term_counts == 1
            sign = np.where(is_scalar & (slopes < 0), -1.0, self._orientation)[self._is_sum]
            slopes[self._is_sum] = sign * deviations
            derivatives[self._sum_terms] = (sign / np.maximum(deviations, 1e-300))[
                row
            ] * self._form.covariance.covariances(given)
        return slopes, derivatives

    def tails(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """The probability that each inequality's scalar is under its threshold, and over it."""
        under, over = np.empty(len(thresholds)), np.empty(len(thresholds))
        scores, is_normal = thresholds[self._is_sum], self._freedom == np.inf
        for tail, ends in ((under, scores), (over, -scores)):
            tail[self._is_sum] = special.ndtr(ends) if is_normal.all() else special.stdtr(self._freedom, ends)
        for rows, marginal in self._marginals:
            under[rows], over[rows] = marginal.cdf(thresholds[rows]), marginal.sf(thresholds[rows])
        return under, over

    @cached_property
    def spreads(self) -> Floats:
        """About the standard deviation of each inequality's scalar."""
        spreads = np.ones(len(self.inequalities))
        for rows, marginal in self._marginals:
            quarter = np.full(len(rows), 0.25)
            spreads[rows] = marginal.upper_quantile(quarter) - marginal.lower_quantile(quarter)
        return np.where(spreads > 0, spreads, 1.0)

    def failure(self, thresholds: Floats, slopes: Floats, most_work: float = np.inf) -> tuple[float, Floats]:
        """The failure probability, and its derivative in the probability under each threshold."""
        under, over = self.tails(thresholds)
        orders, states, probabilities = list[Ints](), [], []
        for members in self._groups:
            rank = np.argsort(np.argsort(thresholds[members], kind="stable"))
            order: Ints = members[np.argsort(rank)]
            orders.append(order)
            is_under: Bools = np.arange(len(members) + 1)[:, None] <= rank
            states.append(list(map(tuple, (is_under == (slopes[members] >= 0)).tolist())))
            low, high = np.concatenate([[0.0], under[order], [1.0]]), np.concatenate([[1.0], over[order], [0.0]])
            probabilities.append(np.maximum(np.where(high[:-1] < 0.5, high[:-1] - high[1:], low[1:] - low[:-1]), 0.0))
        failure, conditional = self._diagram.failure(states, probabilities, most_work)
        derivatives = np.zeros(len(thresholds))
        for order, given in zip(orders, conditional, strict=False):
            derivatives[order] = given[:-1] - given[1:]
        return failure, derivatives

    def thresholds(self, offsets: Floats, slopes: Floats) -> Floats:
        """Where a slope is zero, the sign of the offset alone decides."""
        with np.errstate(all="ignore"):
            thresholds = np.where(slopes == 0, np.where(offsets <= 0, 1e150, -1e150), -offsets / slopes)
        thresholds += self._has_atoms * np.sign(slopes) * _TIE * (np.abs(thresholds) + self.spreads)
        limit = np.full(len(slopes), 1e150)
        limit[self._is_sum] = np.where(self._freedom == np.inf, _FARTHEST_NORMAL, 1e150)
        return np.clip(thresholds, -limit, limit)

    def at(self, values: Floats) -> tuple[float, Floats]:
        """The failure probability at values of the `used` variables, and its gradient."""
        inequalities, (slopes, slope_derivatives) = self.inequalities, self.slopes_at(values)
        thresholds = self.thresholds(self._offsets[0] @ values + self._offsets[1], slopes)
        failure, by_probability = self.failure(thresholds, slopes)
        step = _STEP * self.spreads
        (under_low, over_low), (under_high, over_high) = self.tails(thresholds - step), self.tails(thresholds + step)
        density = np.where(over_low < 0.5, over_low - over_high, under_high - under_low) / (2 * step) * ~self._has_atoms
        by_offset = np.divide(-by_probability * density, slopes, out=np.zeros(len(slopes)), where=slopes != 0)
        by_term = (by_offset * thresholds)[inequalities.row] * slope_derivatives
        return failure, by_offset @ self._offsets[0] + by_term @ self._coefficients[0]

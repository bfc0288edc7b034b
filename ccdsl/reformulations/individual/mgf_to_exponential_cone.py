"""Bounds the risk by Chernoff's inequality, with its exponent as a variable.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, where xi has mean mu and a known moment generating function.
Target: b(x) + mu . a(x) + s * (ln(1 / risk) + ln E exp(a(x) . (xi - mu) / s)) <= 0 for some s > 0. It is convex in
    (x, s), and is written with exponential cones or lazy tangents. For normal xi it is a second-order cone.
Assumptions: independent summands; risk > 0. `chernoff` uses their own generating functions, and `bernstein` the
    greatest that their means and ranges allow.
Guarantee: safe for every s, by Markov's inequality.
Reference: Nemirovski and Shapiro (2006); Peng, Maggioni and Lisser (2022), sections 2.1.2 and 2.2.1.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.bounded_to_soc import sub_gaussian_factor
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.form import Choice, InequalityForm, InequalityWriter, first_fitting
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.quantile_to_local_soc import SmoothForm
from ccdsl.reformulations.individual.summands import ScalarSummands, Summands, gather_summands, two_point_summands

_LOG_RANGE = 18.0  # the exponent is sought within a factor e^18 of one over the standard deviation
_BISECTIONS = 26  # which leave a relative error of 1e-6 in the exponent
_TANGENT_MARGIN = 2e-6  # on ln(1 / risk), so that finitely many tangents reach the safe side
_TANGENT_POINTS = (1.0, 0.85, 1.18)  # multiples of the best exponent; its neighbours save rounds of cuts


class ExponentForm(SmoothForm):
    """Chernoff's bound, with s as a variable of the program."""

    exponent_note = "New variables stand for s and for the terms of the logarithm."

    def __init__(self, inequalities: AffineInequalities, summands: Sequence[Summands], summary: str) -> None:
        super().__init__(inequalities)
        self.summands, self.summary = summands, summary
        self.centres = inequalities.require_means()
        deviations = inequalities.greatest_deviations()
        scales = np.where(np.isfinite(deviations), deviations, np.abs(self.centres))
        self.covariance = inequalities.diagonal_covariance(scales)

    def _cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        value, gradient = np.zeros(len(self.inequalities)), np.zeros(len(exponents))
        for summands in self.summands:
            part, slope = summands.cumulants(exponents)
            value, gradient = value + part, gradient + slope
        return value, gradient

    def _greatest_exponent(self, a: Floats, is_low: Callable[[Floats, Floats, Floats], Bools]) -> Floats:
        """Per inequality: the greatest exponent that passes `is_low(exponents, cumulants, their gradient)`."""
        inequalities, unit = self.inequalities, 1 / np.maximum(self.covariance.norms(a), 1e-150)
        low, high = np.full(len(inequalities), -_LOG_RANGE), np.full(len(inequalities), _LOG_RANGE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            exponents = a * (unit * np.exp(middle))[inequalities.row]
            below = is_low(exponents, *self._cumulants(exponents))
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return unit * np.exp(low)

    def _worst_over_mean(self, a: Floats) -> Floats:
        """The limit of the bound as its exponent grows."""
        low, high = self.inequalities.support
        return self.inequalities.total(a * (np.where(a > 0, high, np.where(a < 0, low, 0)) - self.centres))

    def _clipped(self, a: Floats) -> Floats:
        """Solver noise can give a coefficient a sign that its bounds rule out, and that tail may be heavy."""
        return np.clip(a, *self.inequalities.coefficient_range)

    @np.errstate(all="ignore")
    def _over_mean(self, a: Floats, risks: Floats) -> tuple[Floats, Floats]:
        """For the coefficients `a`: the quantile bound less the mean, and the exponent of each term."""
        inequalities, divergence = self.inequalities, -np.log(risks)
        # At the best exponent, the tilted distribution has this Kullback-Leibler divergence from the true one.
        best = self._greatest_exponent(a, lambda at, value, slope: inequalities.total(at * slope) - value < divergence)
        exponents = a * best[inequalities.row]
        return np.fmin((divergence + self._cumulants(exponents)[0]) / best, self._worst_over_mean(a)), exponents

    @np.errstate(all="ignore")
    def needed_risks(self, point: Floats) -> Floats:
        inequalities, a = self.inequalities, self._clipped(self.inequalities.coefficients(point))
        slack = -inequalities.certain_at(point) - inequalities.total(self.centres * a)
        best = self._greatest_exponent(a, lambda _, __, slope: inequalities.total(a * slope) < slack)
        bound = np.exp(np.minimum(self._cumulants(a * best[inequalities.row])[0] - best * slack, 0))
        return np.where(self._worst_over_mean(a) <= slack, 0.0, bound)

    def _bound(self, coefficients: Floats, risks: Floats) -> Floats:
        a = self._clipped(coefficients)
        return self.inequalities.total(self.centres * a) + self._over_mean(a, risks)[0]

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        coefficients, batches = self.inequalities.coefficients(point), risks.reshape(-1, len(self.inequalities))
        return np.reshape([self._bound(coefficients, batch) for batch in batches], risks.shape)

    @np.errstate(all="ignore")
    def gradient(self, coefficients: Floats, risks: Floats) -> Floats:
        return self.centres + self._cumulants(self._over_mean(self._clipped(coefficients), risks)[1])[1]

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        inequalities, builder = self.inequalities, writer.builder
        scale = builder.variables(len(inequalities), 0.0)
        bounds = [summands.write(builder, scale) for summands in self.summands]
        lazy = [
            (summands, bound)
            for summands, (bound, _) in zip(self.summands, bounds, strict=True)
            if isinstance(summands, ScalarSummands) and not summands.is_conic
        ]
        total = inequalities.weighted(self.centres) + scale * (-np.log(risks) * (1 + _TANGENT_MARGIN * bool(lazy)))
        for bound, row in bounds:
            total += bound.sum_by(row, len(inequalities))
        writer.linear(total)

        def separate(point: Floats) -> Linear:
            coefficients = self._clipped(inequalities.coefficients(point))
            over, exponents = self._over_mean(coefficients, risks)
            means = self.centres * coefficients
            excess = writer.certain(point) + inequalities.total(means) + over
            noise = 1e-9 * (writer.certain.magnitude(point) + inequalities.total(np.abs(means)) + over)
            violated = ((excess > noise) & (self.covariance.norms(coefficients) > 0))[inequalities.row]
            near = [(summands, bound, exponents * step) for summands, bound in lazy for step in _TANGENT_POINTS]
            return Linear.stack([summands.tangents(bound, scale, at, violated) for summands, bound, at in near])

        if lazy:
            builder.lazily(separate)

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            "Markov's inequality, applied to the exponential of the random part over s, bounds the risk "
            f"for every s > 0 (Chernoff's bound), so the best s may be chosen. "
            f"This gives {self.summary}. {self.exponent_note}"
        )
        formula = "b + m + s * (ln(1 / risk) + ln E exp((sum_j a_j * xi_j - m) / s)) <= 0"
        facts = (
            Fact("ln(1 / risk)", float(-np.log(risks[0])), "the logarithm of one over the risk"),
            Fact("m", self.inequalities.weighted(self.centres).leaf(0), "the mean of the random part"),
        )
        return Derivation(reason, formula, facts)


class DirectExponentForm(ExponentForm):
    """For one random variable or constant coefficients: the best s is found first, so the constraint is linear."""

    exponent_note = "Here s is found beforehand, so the constraint is linear. It is no stricter than the worst case."

    def surrogate(self) -> InequalityForm:
        return self

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        inequalities, (negative, positive) = self.inequalities, self.inequalities.possible_signs
        fixed = inequalities.has_constant_coefficients
        writer.linear(Linear.constant(self._bound(inequalities.coefficients.offset, risks)[fixed]), fixed)
        for sign, possible in ((1.0, positive), (-1.0, negative)):
            chosen = ~fixed & inequalities.any(possible)
            over = self._over_mean(sign * chosen[inequalities.row], risks)[0]
            writer.linear(inequalities.weighted(self.centres + sign * over[inequalities.row])[chosen], chosen)


class NormalChernoffForm(EllipticalForm):
    """For normal variables, where the best exponent has a closed form."""

    summary = "the mean plus sqrt(2 ln(1 / risk)) standard deviations"
    reason = (
        "By Chernoff's bound at its best exponent, a normal variable exceeds its mean by k standard deviations "
        "with probability at most exp(-k^2 / 2). Set that equal to the risk."
    )
    factor_formula = "sqrt(2 * ln(1 / risk))"

    def __init__(self, inequalities: AffineInequalities) -> None:
        super().__init__(inequalities)
        self.exact[:], self.max_risks[:] = False, 1.0

    def safety_factor(self, risks: Floats) -> Floats:
        return sub_gaussian_factor(risks)


def _has_direct_form(inequalities: AffineInequalities) -> Bools:
    return inequalities.has_constant_coefficients | (inequalities.term_counts == 1)


def _exponent_form(
    inequalities: AffineInequalities, summands_of: Callable[[AffineInequalities], Sequence[Summands]], summary: str
) -> InequalityForm:
    direct: Choice = _has_direct_form, lambda batch: DirectExponentForm(batch, summands_of(batch), summary)
    return first_fitting(inequalities, [direct], lambda batch: ExponentForm(batch, summands_of(batch), summary))


def chernoff_form(inequalities: AffineInequalities) -> InequalityForm:
    inequalities.require_positive_risk()
    summary = "the bound from the moment generating function, at its best exponent"
    general = partial(_exponent_form, summands_of=gather_summands, summary=summary)
    return first_fitting(inequalities, [(lambda batch: batch.is_normal, NormalChernoffForm)], general)


def _worst_case_summands(inequalities: AffineInequalities) -> list[Summands]:
    return [two_point_summands(inequalities, np.arange(len(inequalities.row)), inequalities.require_means())]


def bernstein_form(inequalities: AffineInequalities) -> InequalityForm:
    inequalities.require_positive_risk()
    inequalities.require_ranges()
    inequalities.require_independence()
    summary = "the bound for the worst distribution with these means and ranges, at its best exponent"
    return _exponent_form(inequalities, _worst_case_summands, summary)

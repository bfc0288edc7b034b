"""Safe: `mean + min over s > 0 of s * (ln(1 / risk) + ln E exp((a . xi - mean) / s)) <= 0`.

This is Chernoff's bound with its exponent `1 / s` as a variable, which keeps the row convex (Nemirovski and Shapiro,
2006). `chernoff` uses each number's own generating function, and `bernstein` the greatest that a mean and a range
allow (Peng, Maggioni and Lisser, 2022, sections 2.1.2 and 2.2.1, who fix the exponent).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Linear
from ccdsl.reformulations.cumulants.gather import gather_terms, two_point_terms
from ccdsl.reformulations.cumulants.terms import ScalarTerms, Terms
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.assumptions import (
    greatest_deviations,
    need_independence,
    need_means,
    need_ranges,
    need_risk,
)
from ccdsl.reformulations.individual.bounded_to_soc import sub_gaussian_factor
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm, normal_rows
from ccdsl.reformulations.individual.form import InequalityForm, any_rows, first_fitting
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.quantile_to_local_soc import SmoothForm
from ccdsl.reformulations.individual.writer import InequalityWriter

_WIDEST = 18.0  # the exponent is sought within e^18 of one over the row's spread
_STEPS = 26
_HEADROOM = 2e-6  # on ln(1 / risk), so that finitely many tangents reach the safe side
_NEIGHBOURS = (1.0, 0.85, 1.18)


class ExponentForm(SmoothForm):
    best_exponent = "New variables stand for s and for the terms of the logarithm."

    def __init__(self, rows: AffineInequalities, terms: Sequence[Terms], summary: str) -> None:
        self.rows, self.terms, self.summary = rows, terms, summary
        self.centres = need_means(rows)
        deviations = greatest_deviations(rows)
        self.spread = rows.diagonal_spread(np.where(np.isfinite(deviations), deviations, np.abs(self.centres)))

    def _cumulants(self, exponents: Floats) -> tuple[Floats, Floats]:
        value, gradient = np.zeros(len(self.rows)), np.zeros(len(exponents))
        for terms in self.terms:
            own = terms.cumulants(exponents)
            value, gradient = value + own[0], gradient + own[1]
        return value, gradient

    def _greatest_exponent(self, loadings: Floats, short: Callable[[Floats, Floats, Floats], Bools]) -> Floats:
        """Per row: the greatest exponent that is `short(exponents, cumulants, their gradient)`."""
        rows, unit = self.rows, 1 / np.maximum(self.spread.norms(loadings), 1e-150)
        low, high = np.full(len(rows), -_WIDEST), np.full(len(rows), _WIDEST)
        for _ in range(_STEPS):
            middle = (low + high) / 2
            exponents = loadings * (unit * np.exp(middle))[rows.row]
            below = short(exponents, *self._cumulants(exponents))
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return unit * np.exp(low)

    def _worst_over_mean(self, loadings: Floats) -> Floats:
        """The limit of the bound as its exponent grows."""
        low, high = self.rows.support
        return self.rows.total(loadings * (np.where(loadings > 0, high, np.where(loadings < 0, low, 0)) - self.centres))

    @np.errstate(all="ignore")
    def _over_mean(self, loadings: Floats, risks: Floats) -> tuple[Floats, Floats]:
        """The allowance beyond the mean, and the exponent of each slot."""
        rows, budget = self.rows, -np.log(risks)
        # At the best exponent the tilted law is `budget` nats away from the true one.
        best = self._greatest_exponent(loadings, lambda at, value, slope: rows.total(at * slope) - value < budget)
        exponents = loadings * best[rows.row]
        return np.fmin((budget + self._cumulants(exponents)[0]) / best, self._worst_over_mean(loadings)), exponents

    @np.errstate(all="ignore")
    def needed_risks(self, point: Floats) -> Floats:
        rows, loadings = self.rows, np.clip(self.rows.loading(point), *self.rows.loading_range)
        room = -rows.certain_at(point) - rows.total(self.centres * loadings)
        best = self._greatest_exponent(loadings, lambda _, __, slope: rows.total(loadings * slope) < room)
        bound = np.exp(np.minimum(self._cumulants(loadings * best[rows.row])[0] - best * room, 0))
        return np.where(self._worst_over_mean(loadings) <= room, 0.0, bound)

    def _allowance(self, loadings: Floats, risks: Floats) -> Floats:
        # Noise can give a loading the sign that its bounds rule out, and under which a tail may be heavy.
        loadings = np.clip(loadings, *self.rows.loading_range)
        return self.rows.total(self.centres * loadings) + self._over_mean(loadings, risks)[0]

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        loadings = self.rows.loading(point)
        each = [self._allowance(loadings, own) for own in risks.reshape(-1, len(self.rows))]
        return np.reshape(each, risks.shape)

    def critical(self, loadings: Floats, risks: Floats) -> Floats:
        exponents = self._over_mean(np.clip(loadings, *self.rows.loading_range), risks)[1]
        with np.errstate(all="ignore"):
            return self.centres + self._cumulants(exponents)[1]

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rows, builder = self.rows, demands.builder
        scale = builder.variables(len(rows), 0.0)
        bounds = [terms.write(builder, scale) for terms in self.terms]
        written = zip(self.terms, bounds, strict=True)
        unfinished = [(own, bound) for own, (bound, _) in written if isinstance(own, ScalarTerms) and not own.is_conic]
        allowance = rows.weighted(self.centres) + scale * (-np.log(risks) * (1 + _HEADROOM * bool(unfinished)))
        for bound, row in bounds:
            allowance += bound.sum_by(row, len(rows))
        demands.linear(allowance)

        def separate(point: Floats) -> Linear:
            loadings = np.clip(rows.loading(point), *rows.loading_range)
            over, exponents = self._over_mean(loadings, risks)
            excess = demands.certain(point) + rows.total(self.centres * loadings) + over
            noise = 1e-9 * (demands.certain.magnitude(point) + rows.total(np.abs(self.centres * loadings)) + over)
            broken = ((excess > noise) & (self.spread.norms(loadings) > 0))[rows.row].astype(float)
            near = [(own, bound, exponents * step) for own, bound in unfinished for step in _NEIGHBOURS]
            return Linear.stack([own.tangents(bound, scale, at, broken) for own, bound, at in near])

        if unfinished:
            builder.lazily(separate)

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            "Markov's inequality, applied to the exponential of the random part over s, bounds the risk "
            f"for every s > 0 (Chernoff's bound), so the best s may be chosen. "
            f"This gives {self.summary}. {self.best_exponent}"
        )
        formula = "b + m + s * (ln(1 / risk) + ln E exp((sum_j a_j * xi_j - m) / s)) <= 0"
        facts = (
            Fact("ln(1 / risk)", float(-np.log(risks[0])), "the price of the level"),
            Fact("m", self.rows.weighted(self.centres).leaf(0), "the mean of the random part"),
        )
        return Derivation(reason, formula, facts)


class DirectExponentForm(ExponentForm):
    """Rows with one random number, or with constant loadings. With the exponent found first, they are linear."""

    best_exponent = "Here s is found beforehand, so the row is linear. It asks no more than the worst outcome does."

    def sketch(self) -> InequalityForm:
        return self

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rows, (least, most) = self.rows, self.rows.loading_range
        fixed = _fixed_rows(rows)
        demands.linear(Linear.constant(self._allowance(rows.loading.offset, risks)[fixed]), fixed)
        for sign, possible in ((1.0, (most > 0) | (least >= 0)), (-1.0, least < 0)):
            chosen = ~fixed & rows.any(possible)
            over = self._over_mean(sign * chosen[rows.row], risks)[0]
            demands.linear(rows.weighted(self.centres + sign * over[rows.row])[chosen], chosen)


class NormalChernoffForm(EllipticalForm):
    summary = "the mean plus sqrt(2 ln(1 / risk)) standard deviations"

    @property
    def exact(self) -> Bools:
        return np.zeros(len(self.rows), bool)

    @property
    def loosest(self) -> Floats:
        return np.ones(len(self.rows))

    def safety_factor(self, risks: Floats) -> Floats:
        return sub_gaussian_factor(risks)

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            "By Chernoff's bound at its best exponent, a normal number exceeds its mean by k standard deviations "
            "with probability at most exp(-k^2 / 2). Set that equal to the risk."
        )
        return self._derived(risks, reason, "sqrt(2 * ln(1 / risk))")


def _fixed_rows(rows: AffineInequalities) -> Bools:
    return ~rows.any(~rows.loading.is_constant())


def _direct_rows(rows: AffineInequalities) -> Bools:
    return _fixed_rows(rows) | (rows.slot_counts == 1)


def _exponent_form(
    rows: AffineInequalities, terms_of: Callable[[AffineInequalities], Sequence[Terms]], summary: str
) -> InequalityForm:
    return first_fitting(
        rows,
        [
            (_direct_rows, lambda own: DirectExponentForm(own, terms_of(own), summary)),
            (any_rows, lambda own: ExponentForm(own, terms_of(own), summary)),
        ],
    )


def chernoff_form(rows: AffineInequalities) -> InequalityForm:
    need_risk(rows)
    summary = "the bound from the moment generating function, at its best exponent"
    choices = [(normal_rows, NormalChernoffForm), (any_rows, lambda own: _exponent_form(own, gather_terms, summary))]
    return first_fitting(rows, choices)


def bernstein_form(rows: AffineInequalities) -> InequalityForm:
    need_risk(rows)
    need_ranges(rows)
    need_independence(rows)

    def terms_of(own: AffineInequalities) -> list[Terms]:
        return [two_point_terms(own, np.arange(len(own.row)), need_means(own))]

    return _exponent_form(
        rows, terms_of, "the bound for the worst law with these means and ranges, at its best exponent"
    )

"""Requires an inequality to hold at the true quantile of its random part, where no cone describes that.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, where the xi_j are Gaussian mixtures, or any independent variables.
Target: b(x) + Q(a(x)) <= 0, solved through `quantile_to_local_soc`. For mixtures Q solves
    sum_k w_k * Phi((Q - m_k(x)) / s_k(x)) = 1 - risk over the combinations k of components; else it is convolved.
Assumptions: independent blocks; at most `MOST_COMBINATIONS` combinations; risk > 0.
Guarantee: exact for mixtures, at a point that passes the true quantile. None after `drop`, or from a convolution.
Reference: Yang (2023).
"""

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.quantile_to_local_soc import AnchoredForm, SmoothForm
from ccdsl.reformulations.quantiles.base import SmoothQuantiles
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, locations_and_scales
from ccdsl.reformulations.quantiles.mixture import MOST_COMBINATIONS, MixtureQuantiles, is_small, mixture_blocks


class SumQuantileForm(SmoothForm):
    """Each inequality has its own quantile function. That of a mixture has no numerical error."""

    def __init__(self, inequalities: AffineInequalities, quantiles: Sequence[SmoothQuantiles], summary: str) -> None:
        inequalities.require_positive_risk()
        super().__init__(inequalities)
        self.quantiles, self.summary = quantiles, summary
        self.safe = self.exact = np.array([isinstance(function, MixtureQuantiles) for function in quantiles])
        self.stepped = inequalities.has_constant_coefficients & [function.is_discrete for function in quantiles]
        self.centres, scales = locations_and_scales(inequalities)
        if np.isfinite(inequalities.greatest_deviations()).all():
            self.covariance = inequalities.greatest_covariance()
        else:
            self.covariance = inequalities.diagonal_covariance(scales)

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        coefficients = self.inequalities.coefficients(point)
        return self._by_inequality(coefficients, risks, lambda row, a, risk: self.quantiles[row].quantile(a, risk))

    def gradient(self, coefficients: Floats, risks: Floats) -> Floats:
        parts = (coefficients[self.inequalities.terms_of(row)] for row in range(len(risks)))
        return np.concatenate([self.quantiles[row].gradient(a, float(risks[row])) for row, a in enumerate(parts)])

    def derivation(self, risks: Floats) -> Derivation:
        reason = "The inequality reaches its level exactly when it holds at the quantile Q of its random part"
        reason += f": {self.summary}."
        facts = self.quantiles[0].facts(self.inequalities.coefficients)
        equation = "sum_k w_k * Phi((Q - m_k) / s_k) = 1 - risk" if facts else "P(sum_j a_j * xi_j > Q) = risk"
        if self.inequalities.has_constant_coefficients.all():
            quantile = self.quantiles[0].quantile(self.inequalities.coefficients.offset, risks)[0]
            facts += (Fact("Q", float(quantile), "the quantile"),)
        else:
            reason += " Q depends on the variables, so a cone is fitted to it at each solution, until that settles."
        return Derivation(reason, f"b + Q <= 0, where {equation}", facts)


class DroppingForm(SumQuantileForm):
    """Yang's simplification: a combination of small weight need only hold at its mean, and uses none of the risk."""

    def __init__(self, inequalities: AffineInequalities, mixtures: Sequence[MixtureQuantiles], lightest: float) -> None:
        light = [mixture.weights < min(lightest, mixture.weights.max()) for mixture in mixtures]
        self.dropped = [mixture.take(np.flatnonzero(mask)) for mixture, mask in zip(mixtures, light, strict=True)]
        kept = [mixture.take(np.flatnonzero(~mask)) for mixture, mask in zip(mixtures, light, strict=True)]
        count = sum(int(mask.sum()) for mask in light)
        summary = f"the mixture's quantile; {count:,} combinations lighter than {lightest:g} hold at their means only"
        super().__init__(inequalities, kept, summary)
        self.safe = self.exact = np.array([not mask.any() for mask in light])

    def write_extra_constraints(self, writer: InequalityWriter) -> None:
        for row, mixture in enumerate(self.dropped):
            means = self.inequalities.coefficients[self.inequalities.terms_of(row)].combined(mixture.centres())
            writer.linear(means, np.full(len(means), row))


def is_gaussian_mixture(inequalities: AffineInequalities) -> Bools:
    return np.array([mixture_blocks(inequality) is not None for inequality in inequalities.one_by_one()], bool)


def is_small_gaussian_mixture(inequalities: AffineInequalities) -> Bools:
    mixtures = map(mixture_blocks, inequalities.one_by_one())
    return np.array([blocks is not None and is_small(blocks) for blocks in mixtures], bool)


def mixture_form(inequalities: AffineInequalities, lightest: float = 0.0) -> InequalityForm:
    """For Gaussian mixtures. Combinations of a weight under `lightest` are dropped."""
    blocks = [mixture_blocks(inequality) or [] for inequality in inequalities.one_by_one()]
    small, limit = np.array(list(map(is_small, blocks))), f"{MOST_COMBINATIONS:,}"
    complaint = f"the inequality with {{}} has more combinations of mixture components than the limit of {limit}"
    claim = f"the mixtures in an inequality make at most {limit} combinations of components"
    inequalities.require(small[inequalities.row] | inequalities.normal, complaint, claim=claim)
    mixtures = list(map(MixtureQuantiles.of, blocks))
    if lightest:
        return AnchoredForm(DroppingForm(inequalities, mixtures, lightest))
    most = max(len(mixture.weights) for mixture in mixtures)
    summary = f"the quantile of the mixture, over up to {most:,} combinations of components"
    return AnchoredForm(SumQuantileForm(inequalities, mixtures, summary))


def convolved_form(inequalities: AffineInequalities) -> InequalityForm:
    quantiles = [ConvolvedQuantiles(inequality) for inequality in inequalities.one_by_one()]
    return AnchoredForm(SumQuantileForm(inequalities, quantiles, "the quantile of the sum, computed by convolution"))

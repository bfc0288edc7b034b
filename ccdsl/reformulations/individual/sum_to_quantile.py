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
from ccdsl.reformulations.individual.assumptions import greatest_covariance, greatest_deviations, require_positive_risk
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.quantile_to_local_soc import AnchoredForm, SmoothForm
from ccdsl.reformulations.individual.scalar_to_quantile import marginal_distributions
from ccdsl.reformulations.individual.writer import InequalityWriter
from ccdsl.reformulations.quantiles.base import Quantiles
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, location_and_scale
from ccdsl.reformulations.quantiles.mixture import MOST_COMBINATIONS, MixtureQuantiles, is_small, mixture_blocks


class SumQuantileForm(SmoothForm):
    """Each inequality has its own quantile function. `precise` marks those that have no numerical error."""

    def __init__(
        self, inequalities: AffineInequalities, quantiles: Sequence[Quantiles], summary: str, precise: Bools
    ) -> None:
        require_positive_risk(inequalities)
        self.inequalities, self.quantiles, self.summary, self.precise = inequalities, quantiles, summary, precise
        self.centres, scales = np.zeros(len(inequalities.row)), np.zeros(len(inequalities.row))
        for terms, distribution in marginal_distributions(inequalities):
            self.centres[terms], scales[terms] = location_and_scale(distribution)
        has_covariance = np.isfinite(greatest_deviations(inequalities)).all()
        self.covariance = (
            greatest_covariance(inequalities) if has_covariance else inequalities.diagonal_covariance(scales)
        )

    @property
    def safe(self) -> Bools:
        return self.precise

    @property
    def exact(self) -> Bools:
        return self.precise

    @property
    def stepped(self) -> Bools:
        discrete = np.array([quantiles.is_discrete for quantiles in self.quantiles])
        return discrete & self.inequalities.has_constant_coefficients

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
        super().__init__(inequalities, kept, summary, np.array([not mask.any() for mask in light]))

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
    return AnchoredForm(SumQuantileForm(inequalities, mixtures, summary, np.ones(len(inequalities), bool)))


def convolved_form(inequalities: AffineInequalities) -> InequalityForm:
    quantiles = [ConvolvedQuantiles(inequality) for inequality in inequalities.one_by_one()]
    summary = "the quantile of the sum, computed by convolution"
    return AnchoredForm(SumQuantileForm(inequalities, quantiles, summary, np.zeros(len(inequalities), bool)))

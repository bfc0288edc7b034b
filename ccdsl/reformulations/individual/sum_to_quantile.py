"""Rows held to their true fractile, where no cone describes it. They are solved locally, through anchored cones."""

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.assumptions import greatest_deviations, greatest_spread, need_risk
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.quantile_to_local_soc import AnchoredForm, SmoothForm
from ccdsl.reformulations.individual.scalar_to_quantile import marginal_distributions
from ccdsl.reformulations.individual.writer import InequalityWriter
from ccdsl.reformulations.quantiles.base import Quantiles
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, typical
from ccdsl.reformulations.quantiles.mixture import (
    MOST_COMBINATIONS,
    MixtureQuantiles,
    combination_count,
    mixture_blocks,
)


class QuantileForm(SmoothForm):
    def __init__(self, rows: AffineInequalities, quantiles: Sequence[Quantiles], summary: str, precise: Bools) -> None:
        need_risk(rows)
        self.rows, self.quantiles, self.summary, self.precise = rows, quantiles, summary, precise
        self.centres, widths = np.zeros(len(rows.row)), np.zeros(len(rows.row))
        for slots, distribution in marginal_distributions(rows):
            self.centres[slots], widths[slots] = typical(distribution)
        has_covariance = np.isfinite(greatest_deviations(rows)).all()
        self.spread = greatest_spread(rows) if has_covariance else rows.diagonal_spread(widths)

    @property
    def safe(self) -> Bools:
        return self.precise

    @property
    def exact(self) -> Bools:
        return self.precise

    @property
    def stepped(self) -> Bools:
        lumpy = np.array([isinstance(own, ConvolvedQuantiles) and own.all_atoms for own in self.quantiles])
        return lumpy & ~self.rows.any(~self.rows.loading.is_constant())

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        loadings, each = self.rows.loading(point), risks.reshape(-1, len(self.rows))
        found = [
            own.quantile(loadings[self.rows.slots_of(row)], each[:, row]) for row, own in enumerate(self.quantiles)
        ]
        return np.transpose(found).reshape(risks.shape)

    def critical(self, loadings: Floats, risks: Floats) -> Floats:
        rows = enumerate(self.quantiles)
        return np.concatenate([own.critical(loadings[self.rows.slots_of(row)], float(risks[row])) for row, own in rows])

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            f"The row holds often enough exactly when it holds at the quantile Q of its random part: {self.summary}."
        )
        facts = self.quantiles[0].facts(self.rows.loading)
        distribution = "sum_k w_k * Phi((Q - m_k) / s_k) = 1 - risk" if facts else "P(sum_j a_j * xi_j > Q) = risk"
        if self.rows.loading.is_constant().all():
            facts += (Fact("Q", float(self.quantiles[0].quantile(self.rows.loading.offset, risks)[0]), "the quantile"),)
        else:
            reason += " Q moves with the variables, so the search fits a cone to it at each solution and solves again."
        return Derivation(reason, f"b + Q <= 0, where {distribution}", facts)


class DroppingForm(QuantileForm):
    """Yang's simplification: a light combination only has to hold at its mean, and takes none of the risk."""

    def __init__(self, rows: AffineInequalities, whole: Sequence[MixtureQuantiles], lightest: float) -> None:
        light = [mixture.weights < min(lightest, mixture.weights.max()) for mixture in whole]
        self.dropped = [mixture.only(np.flatnonzero(own)) for mixture, own in zip(whole, light, strict=True)]
        kept = [mixture.only(np.flatnonzero(~own)) for mixture, own in zip(whole, light, strict=True)]
        count = sum(int(own.sum()) for own in light)
        summary = (
            f"the mixture's own quantile; {count:,} combinations lighter than {lightest:g} hold at their means only"
        )
        super().__init__(rows, kept, summary, np.array([not own.any() for own in light]))

    def write_side_rows(self, demands: InequalityWriter) -> None:
        for row, mixture in enumerate(self.dropped):
            means = self.rows.loading[self.rows.slots_of(row)].combined(mixture.centres())
            demands.linear(means, np.full(len(means), row))


def mixture_rows(rows: AffineInequalities) -> Bools:
    return np.array([mixture_blocks(row) is not None for row in rows.one_by_one()], bool)


def small_mixture_rows(rows: AffineInequalities) -> Bools:
    found = map(mixture_blocks, rows.one_by_one())
    return np.array([own is not None and combination_count(own) <= MOST_COMBINATIONS for own in found], bool)


def mixture_form(rows: AffineInequalities, lightest: float = 0.0) -> InequalityForm:
    blocks = [mixture_blocks(row) or [] for row in rows.one_by_one()]
    few = np.array([combination_count(own) <= MOST_COMBINATIONS for own in blocks])
    rows.require(
        few[rows.row] | rows.normal,
        f"the mixtures in the row of {{}} make more combinations of components than the limit of {MOST_COMBINATIONS:,}",
        claim=f"a row's normal laws and mixtures make at most {MOST_COMBINATIONS:,} combinations of components",
    )
    whole = [MixtureQuantiles.of(own) for own in blocks]
    if lightest:
        return AnchoredForm(DroppingForm(rows, whole, lightest))
    most = max(len(mixture.weights) for mixture in whole)
    summary = f"the quantile of the mixture, over up to {most:,} combinations of components"
    return AnchoredForm(QuantileForm(rows, whole, summary, np.ones(len(rows), bool)))


def convolved_form(rows: AffineInequalities) -> InequalityForm:
    quantiles = [ConvolvedQuantiles(row) for row in rows.one_by_one()]
    summary = "the quantile of the sum, computed by convolution"
    return AnchoredForm(QuantileForm(rows, quantiles, summary, np.zeros(len(rows), bool)))

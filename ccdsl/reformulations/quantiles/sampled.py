"""Quantiles estimated from samples or observations."""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.base import Quantiles, project_onto_quantile
from ccdsl.reformulations.sampled.scenario_sets import require_samplable, search_samples

_SAMPLED_VALUES = 4_000_000  # samples times random variables: 32 MB


class SampledQuantiles(Quantiles):
    exact = False

    def __init__(self, inequality: AffineInequalities) -> None:
        require_samplable(inequality.context, inequality.random)
        count = int(np.clip(_SAMPLED_VALUES // len(inequality.random), 5_000, 200_000))
        samples = search_samples(inequality.context, inequality.random, count, "fractiles")
        self.values = samples.columns(inequality.random)
        self.computed_by = f"from {len(self.values):,} samples"

    def quantile(self, coefficients: Floats, risks: Floats) -> Floats:
        return np.quantile(self.values @ coefficients, 1 - risks, method="higher")

    def upper_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        """Three standard errors to the safe side, so that the out-of-sample check can reach a verdict."""
        margin = 3 * np.sqrt(risks * (1 - risks) / len(self.values))
        return self.quantile(coefficients, np.maximum(risks - margin, risks / 4))

    def gradient(self, coefficients: Floats, risk: float) -> Floats:
        sums, band = self.values @ coefficients, 0.3 * min(risk, 1 - risk)
        low = np.quantile(sums, 1 - risk - band, method="lower")
        quantile, high = np.quantile(sums, [1 - risk, 1 - risk + band], method="higher")
        nearby = self.values[(low <= sums) & (sums <= high)].mean(axis=0)
        return project_onto_quantile(nearby, coefficients, self.values.std(axis=0), float(quantile))

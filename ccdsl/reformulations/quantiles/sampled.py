"""Fractiles estimated from draws or observations."""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.base import Quantiles, through_quantile
from ccdsl.reformulations.sampled.scenario_sets import require_samplable, search_samples

_NUMBERS = 4_000_000


class DrawnQuantiles(Quantiles):
    exact = False

    def __init__(self, row: AffineInequalities) -> None:
        require_samplable(row.context, row.random)
        count = int(np.clip(_NUMBERS // len(row.random), 5_000, 200_000))
        self.values = search_samples(row.context, row.random, count, "fractiles").columns(row.random)
        self.way = f"from {len(self.values):,} draws"

    def quantile(self, loadings: Floats, risks: Floats) -> Floats:
        return np.quantile(self.values @ loadings, 1 - risks, method="higher")

    def ceiling(self, loadings: Floats, risks: Floats) -> Floats:
        """Three standard errors to the safe side, so that the check has a margin to decide by."""
        margin = 3 * np.sqrt(risks * (1 - risks) / len(self.values))
        return self.quantile(loadings, np.maximum(risks - margin, risks / 4))

    def critical(self, loadings: Floats, risk: float) -> Floats:
        sums, band = self.values @ loadings, 0.3 * min(risk, 1 - risk)
        low = np.quantile(sums, 1 - risk - band, method="lower")
        quantile, high = np.quantile(sums, [1 - risk, 1 - risk + band], method="higher")
        nearby = self.values[(low <= sums) & (sums <= high)].mean(axis=0)
        return through_quantile(nearby, loadings, self.values.std(axis=0), float(quantile))

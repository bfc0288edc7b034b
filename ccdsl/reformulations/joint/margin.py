"""One side of a marginal distribution, as a table from a threshold on its value to a limit on its score."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model.distributions import ScalarDistribution, ScoreConverter, score_quantile

_KNOTS = 8192  # a step is then under a thousandth of a standard deviation
_NEGLIGIBLE = 1e-6  # of the risk: where the table ends
_FIRST_THRESHOLD = 2.0  # not zero, because a local solver takes the size of a variable from its value
_TIE = 1e-9  # by which a threshold may miss an atom through rounding


@dataclass(frozen=True, eq=False)
class Margin:
    """The event `sign * X <= value` is that of a score staying under a limit, which rises with the value.

    A threshold is a value in units that make it move like a normal score. No feasible one is under the first.
    """

    marginal: ScalarDistribution  # of X
    sign: float
    df: float  # of the score
    risk: float  # of the whole constraint

    @cached_property
    def _table(self) -> tuple[Floats, float]:
        """Ascending values, and the unit of a threshold. The values after the first need not be exact quantiles."""
        first, further, last = -special.ndtri([self.risk, self.risk / 10, self._least_risk])
        scores = first + (last - first) * np.linspace(0, 1, _KNOTS) ** 1.5
        quantile = self.marginal.upper_quantile if self.sign > 0 else self.marginal.lower_quantile
        least = self.sign * quantile(np.array([self.risk]))[0]
        values = np.maximum(self.sign * ScoreConverter(self.marginal, np.inf)(self.sign * scores), least)
        values[0] = least
        rise = np.interp(further, scores, values) - least or values[-1] - least or abs(least) or 1.0
        values, unit = np.unique(values[np.isfinite(values)]), float(rise / (further - first))
        return values[np.append(True, np.diff(values) > 10 * _TIE * unit)], unit

    @property
    def _least_risk(self) -> float:
        return _NEGLIGIBLE * min(self.risk, 1 - self.risk)

    @property
    def unit(self) -> float:
        return self._table[1]

    @property
    def origin(self) -> float:
        """The value at a threshold of zero."""
        return float(self._table[0][0]) - _FIRST_THRESHOLD * self.unit

    @cached_property
    def thresholds(self) -> Floats:
        values = self._table[0]
        return _FIRST_THRESHOLD + (values - values[0]) / self.unit

    @cached_property
    def limits(self) -> Floats:
        """The limit at each threshold of the table."""
        return self._limits_at(self._table[0])

    @cached_property
    def greatest_limits(self) -> Floats:
        """No threshold that is short of the table's next one has a greater limit."""
        return np.append(self._limits_at(np.nextafter(self._table[0][1:], -np.inf)), np.inf)

    @property
    def is_stepped(self) -> bool:
        return self.marginal.has_atoms and len(self.thresholds) > 1

    def _limits_at(self, values: Floats) -> Floats:
        """Finite: where nothing can fail, it is that of a negligible risk."""
        at, marginal = self.sign * values[:, None], self.marginal
        holds, fails = (
            (marginal.cdf(at), marginal.sf(at))
            if self.sign > 0
            else (marginal.sf(np.nextafter(at, -np.inf)), marginal.below(at))
        )
        tails = np.where(fails < holds, np.maximum(fails, self._least_risk), holds)[:, 0]
        return score_quantile(self.df, tails) * np.where(fails < holds, -1.0, 1.0)[:, 0]

    def limit(self, threshold: float) -> float:
        """The true limit, which jumps at each atom."""
        return float(
            self._limits_at(np.array([self.origin + self.unit * (threshold + _TIE * self.marginal.has_atoms)]))[0]
        )

    def interpolated(self, threshold: float) -> tuple[float, float]:
        """The limit by linear interpolation in the table, which bridges the jumps, and its slope."""
        thresholds, limits = self.thresholds, self.limits
        if len(thresholds) == 1 or threshold > thresholds[-1] + _TIE:
            return float(limits[-1]), 0.0
        left = int(np.clip(np.searchsorted(thresholds, threshold) - 1, 0, len(thresholds) - 2))
        slope = (limits[left + 1] - limits[left]) / (thresholds[left + 1] - thresholds[left])
        return float(limits[left] + slope * (threshold - thresholds[left])), float(slope)

    def step_at(self, threshold: float) -> int:
        """The last row of the table that this threshold reaches, up to a solver's tolerance."""
        return max(int(np.searchsorted(self.thresholds, threshold + 1e-6, side="right")) - 1, 0)

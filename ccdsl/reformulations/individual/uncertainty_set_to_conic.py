"""Requires an inequality to hold for every outcome in an uncertainty set around the means.

Source: a(x) . xi + b(x) <= 0 for all xi = mu + u * z with ||z|| <= size, where u_j is the half-range, or else the
    standard deviation, of xi_j. The norm is the maximum (`box`), Euclidean (`ellipsoid`) or sum (`polyhedral`) norm;
    `box_ellipsoid` and `budget` intersect the last two with the support.
Target: the robust counterpart b(x) + mu . a(x) + size * ||u * a(x)||_* <= 0 in the dual norm, which is linear or a
    second-order cone. For an intersection, a(x) is split optimally between the two sets.
Assumptions: known means; bounded supports or finite variances.
Guarantee: safe for independent, symmetric, bounded variables at the a priori size sqrt(2 ln(1 / risk)), times
    sqrt(n) for the sum norm. None at a given size.
Reference: Li (2015), chapter 2; Li, Ding and Floudas (2011).
"""

import numpy as np

from ccdsl.arrays import Floats, max_by
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.bounded_to_soc import sub_gaussian_factor
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import AffineInequalities

# For each shape: its dual norm, and whether it is intersected with the support.
SHAPES = {
    "box": (1.0, False),
    "ellipsoid": (2.0, False),
    "polyhedral": (np.inf, False),
    "budget": (np.inf, True),
    "box_ellipsoid": (2.0, True),
}
_NORM_TEXT = {1.0: "sum_j abs(unit_j * a_j)", 2.0: "sqrt(sum_j (unit_j * a_j)^2)", np.inf: "max_j abs(unit_j * a_j)"}
_BISECTIONS = 50  # enough for double precision


class UncertaintySet(InequalityForm):
    """Without a `size`, each inequality gets the a priori size for its risk."""

    def __init__(self, inequalities: AffineInequalities, shape: str, size: float | None, a_priori_holds: bool) -> None:
        super().__init__(inequalities)
        self.shape, self.size = shape, size
        self.safe[:] = a_priori_holds
        self.dual_norm, self.intersects_support = SHAPES[shape]
        low, high = inequalities.require_ranges() if self.intersects_support else inequalities.support
        scales = np.where(np.isfinite(high - low), (high - low) / 2, inequalities.greatest_deviations())
        complaint = "{} has neither a range nor a finite variance to scale the set by"
        claim = "each random variable has a unit: half its range, or else its standard deviation"
        inequalities.require(np.isfinite(scales), complaint, claim=claim, unit=scales)
        self.means, self.scaled = inequalities.require_means(), inequalities.coefficients * scales
        unit = np.where(scales > 0, scales, np.inf)
        with np.errstate(invalid="ignore"):
            self.scaled_support = (low - self.means) / unit, (high - self.means) / unit
        self.uses_risk = size is None
        self.summary = f"the inequality must hold over a{'n' * shape.startswith('e')} {shape} uncertainty set"

    def sizes(self, risks: Floats) -> Floats:
        if self.size is not None:
            return np.full(risks.shape, self.size)
        counts = self.inequalities.term_counts if self.dual_norm == np.inf else 1.0
        return sub_gaussian_factor(risks) * np.sqrt(counts)

    def describe(self, risks: Floats) -> str:
        least, most = (f"{size:.6g}" for size in (self.sizes(risks).min(), self.sizes(risks).max()))
        return f"{self.summary} of size {least}" + (f" to {most}" if most != least else "")

    def _norms(self, values: Floats) -> Floats:
        if self.dual_norm == np.inf:
            return max_by(self.inequalities.row, np.abs(values), len(self.inequalities))
        return self.inequalities.total(np.abs(values) ** self.dual_norm) ** (1 / self.dual_norm)

    def _worst_in_intersection(self, scaled: Floats, sizes: Floats) -> Floats:
        """The worst case over the intersection, by bisection on a threshold.

        The norm ball takes each coefficient up to the threshold, and the support takes the rest.
        """
        inequalities, magnitudes = self.inequalities, np.abs(scaled)
        caps = np.where(scaled < 0, -self.scaled_support[0], self.scaled_support[1])

        def ball_parts(threshold: Floats) -> Floats:
            return np.minimum(magnitudes, threshold[inequalities.row] * (caps if self.dual_norm == 2 else 1.0))

        low = np.zeros(len(inequalities))
        high = max_by(inequalities.row, magnitudes, len(inequalities))
        high = high + self._norms(magnitudes) / np.maximum(sizes, 1e-9)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.dual_norm == 2:
                too_high = self._norms(ball_parts(middle)) < sizes * middle
            else:
                too_high = inequalities.total(caps * (magnitudes > middle[inequalities.row])) < sizes
            low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
        return sizes * self._norms(ball_parts(high)) + inequalities.total(caps * (magnitudes - ball_parts(high)))

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        scaled, sizes = self.scaled(point), self.sizes(risks)
        if self.intersects_support:
            batches = sizes.reshape(-1, len(self.inequalities))
            worst = np.reshape([self._worst_in_intersection(scaled, batch) for batch in batches], risks.shape)
        else:
            worst = sizes * self._norms(scaled)
        return self.inequalities.weighted(self.means)(point) + worst

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        inequalities, builder, sizes = self.inequalities, writer.builder, self.sizes(risks)
        centre, scaled = inequalities.weighted(self.means), self.scaled
        if self.intersects_support:
            # The part `up - down` of each coefficient meets its worst case over the support, and the rest the ball.
            up, down = builder.variables(len(scaled), 0.0), builder.variables(len(scaled), 0.0)
            low, high = self.scaled_support
            centre += (up * high - down * low).sum_by(inequalities.row, len(inequalities))
            scaled = scaled - up + down
        if self.dual_norm == 2:
            writer.cone(centre, scaled * sizes[inequalities.row], inequalities.row, np.arange(len(inequalities)))
            return
        owner = inequalities.row if self.dual_norm == np.inf else np.arange(len(inequalities.row))
        bound = builder.variables(len(inequalities) if self.dual_norm == np.inf else len(inequalities.row), 0.0)
        builder.at_most_zero(Linear.stack([scaled - bound[owner], -scaled - bound[owner]]))
        norms = bound if self.dual_norm == np.inf else bound.sum_by(inequalities.row, len(inequalities))
        writer.linear(centre + norms * sizes)

    def derivation(self, risks: Floats) -> Derivation:
        reason = f"The inequality must hold at the worst outcome in an uncertainty set ({self.shape}) around the means."
        formula = f"b + sum_j mean_j * a_j + size * {_NORM_TEXT[self.dual_norm]}"
        if self.intersects_support:
            reason += " The set is cut to the support, so a part c_j of each coefficient may meet its worse end_j."
            formula = formula.replace("unit_j * a_j", "unit_j * (a_j - c_j)") + " + sum_j c_j * (end_j - mean_j)"
        size = float(self.sizes(risks)[0])
        if self.size is not None:
            return Derivation(reason, f"{formula} <= 0", (Fact("size", size, "as given"),))
        rule = f"size = sqrt(2 * {'n * ' * (self.dual_norm == np.inf)}ln(1 / risk))"
        meaning = "enough for independent, symmetric, bounded variables" if self.safe[0] else "where the search starts"
        meaning += f"; the inequality has n = {len(self.means)} random variables" * (self.dual_norm == np.inf)
        return Derivation(reason, f"{formula} <= 0", (Fact(rule, size, meaning),))

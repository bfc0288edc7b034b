"""A row that holds for every outcome in a set around the means (Li, 2015, chapter 2; Li, Ding and Floudas, 2011).

In units of each number's half-range, or else of its standard deviation, the set is a ball of the given size in the
maximum norm (`box`), the Euclidean norm (`ellipsoid`) or the sum norm (`polyhedral`). `box_ellipsoid` and `budget` are
the last two, cut to the numbers' ranges.
"""

import numpy as np

from ccdsl.arrays import Bools, Floats, max_by
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.assumptions import greatest_deviations, need_means, need_ranges
from ccdsl.reformulations.individual.bounded_to_soc import sub_gaussian_factor
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter

# Each shape's dual norm, and whether it is cut to the ranges.
SHAPES = {
    "box": (1.0, False),
    "ellipsoid": (2.0, False),
    "polyhedral": (np.inf, False),
    "budget": (np.inf, True),
    "box_ellipsoid": (2.0, True),
}
_WORST = {1.0: "sum_j abs(unit_j * a_j)", 2.0: "sqrt(sum_j (unit_j * a_j)^2)", np.inf: "max_j abs(unit_j * a_j)"}
_HALVINGS = 50


class UncertaintySet(InequalityForm):
    """Without a size, each row gets the one that its risk calls for a priori."""

    def __init__(self, rows: AffineInequalities, shape: str, size: float | None, a_priori_holds: bool) -> None:
        self.rows, self.shape, self.size, self.proved = rows, shape, size, a_priori_holds
        self.order, self.cut = SHAPES[shape]
        low, high = need_ranges(rows) if self.cut else rows.support
        scales = np.where(np.isfinite(high - low), (high - low) / 2, greatest_deviations(rows))
        complaint = "{} has neither a range nor a finite variance to scale the set by"
        claim = "each random number has a unit: half its range, or else its standard deviation"
        rows.require(np.isfinite(scales), complaint, claim=claim, unit=scales)
        self.means, self.scaled = need_means(rows), rows.loading * scales
        unit = np.where(scales > 0, scales, np.inf)
        with np.errstate(invalid="ignore"):
            self.reach = (low - self.means) / unit, (high - self.means) / unit
        self.uses_risk = size is None
        self.summary = f"the row must hold over a{'n' * shape.startswith('e')} {shape} set"

    @property
    def safe(self) -> Bools:
        return np.full(len(self.rows), self.proved)

    def sizes(self, risks: Floats) -> Floats:
        if self.size is not None:
            return np.full(risks.shape, self.size)
        return sub_gaussian_factor(risks) * (np.sqrt(self.rows.slot_counts) if self.order == np.inf else 1.0)

    def describe(self, risks: Floats) -> str:
        least, most = (f"{size:.6g}" for size in (self.sizes(risks).min(), self.sizes(risks).max()))
        return f"{self.summary} of size {least}" + (f" to {most}" if most != least else "")

    def _norms(self, values: Floats) -> Floats:
        if self.order == np.inf:
            return max_by(self.rows.row, np.abs(values), len(self.rows))
        return self.rows.total(np.abs(values) ** self.order) ** (1 / self.order)

    def _within_ranges(self, scaled: Floats, sizes: Floats) -> Floats:
        """The least, over a threshold, of the ball's worst on what is under it plus the ranges' worst on the rest."""
        rows, loads = self.rows, np.abs(scaled)
        caps = np.where(scaled < 0, -self.reach[0], self.reach[1])

        def parts(threshold: Floats) -> Floats:
            return np.minimum(loads, threshold[rows.row] * (caps if self.order == 2 else 1.0))

        low = np.zeros(len(rows))
        high = max_by(rows.row, loads, len(rows)) + self._norms(loads) / np.maximum(sizes, 1e-9)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            if self.order == 2:
                room = self._norms(parts(middle)) < sizes * middle
            else:
                room = rows.total(caps * (loads > middle[rows.row])) < sizes
            low, high = np.where(room, low, middle), np.where(room, middle, high)
        return sizes * self._norms(parts(high)) + rows.total(caps * (loads - parts(high)))

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        scaled, sizes = self.scaled(point), self.sizes(risks)
        if self.cut:
            worst = np.reshape(
                [self._within_ranges(scaled, own) for own in sizes.reshape(-1, len(self.rows))], risks.shape
            )
        else:
            worst = sizes * self._norms(scaled)
        return self.rows.weighted(self.means)(point) + worst

    def _beyond_ball(self, builder: Builder) -> tuple[Linear, Linear]:
        """Splits the loadings between the ball and the ranges. Returns the ball's part, and the worst on the rest."""
        up, down = builder.variables(len(self.scaled), 0.0), builder.variables(len(self.scaled), 0.0)
        worst = (up * self.reach[1] - down * self.reach[0]).sum_by(self.rows.row, len(self.rows))
        return self.scaled - up + down, worst

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rows, builder, sizes = self.rows, demands.builder, self.sizes(risks)
        centre, scaled = rows.weighted(self.means), self.scaled
        if self.cut:
            scaled, worst = self._beyond_ball(builder)
            centre += worst
        if self.order == 2:
            demands.cone(centre, scaled * sizes[rows.row], rows.row, np.arange(len(rows)))
            return
        owner = rows.row if self.order == np.inf else np.arange(len(rows.row))
        bound = builder.variables(len(rows) if self.order == np.inf else len(rows.row), 0.0)
        builder.at_most_zero(Linear.stack([scaled - bound[owner], -scaled - bound[owner]]))
        demands.linear(centre + (bound if self.order == np.inf else bound.sum_by(rows.row, len(rows))) * sizes)

    def derivation(self, risks: Floats) -> Derivation:
        reason = f"The row must hold at every outcome in a set ({self.shape}) around the means, so at the worst one."
        formula = f"b + sum_j mean_j * a_j + size * {_WORST[self.order]}"
        if self.cut:
            reason += " The set is cut to the ranges, so a part c_j of each coefficient may meet the worse end_j."
            formula = formula.replace("unit_j * a_j", "unit_j * (a_j - c_j)") + " + sum_j c_j * (end_j - mean_j)"
        size = float(self.sizes(risks)[0])
        if self.size is not None:
            return Derivation(reason, f"{formula} <= 0", (Fact("size", size, "as given"),))
        rule = f"size = sqrt(2 * {'n * ' * (self.order == np.inf)}ln(1 / risk))"
        meaning = "enough for independent, symmetric, bounded numbers" if self.proved else "where the search starts"
        meaning += f"; the row has n = {len(self.means)} random numbers" * (self.order == np.inf)
        return Derivation(reason, f"{formula} <= 0", (Fact(rule, size, meaning),))

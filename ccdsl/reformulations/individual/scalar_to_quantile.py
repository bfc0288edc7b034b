"""Exact: a row with one random number, of any law, holds at the level exactly when it holds at a quantile.

The upper quantile counts where the coefficient is positive, the lower one where it is negative. If the sign is open,
that is the larger of two linear rows while the quantiles are in order, and else the smaller, which is not convex.
For a `bounded` number the quantile is the family's worst, which Markov's inequality gives and two points attain.
"""

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Apply
from ccdsl.model.distributions import Bounded, ScalarDistribution
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter


def single_number_rows(rows: AffineInequalities) -> Bools:
    known = (
        rows.per_slot(lambda distribution: isinstance(distribution, Bounded) or distribution.marginals() is not None)
        == 1
    )
    return (rows.slot_counts == 1) & rows.any(known)


def marginal_distributions(rows: AffineInequalities) -> list[tuple[Ints, ScalarDistribution]]:
    """The slots of each source whose marginal laws are known, with a law that has one entry for each."""
    known = ((slots, source.distribution.marginals(), entries) for source, slots, entries in rows.sources())
    return [(slots, distribution.take(entries)) for slots, distribution, entries in known if distribution is not None]


def _worst_quantiles(distribution: Bounded, risks: Floats) -> tuple[Floats, Floats]:
    (low, high), mean = distribution.support(), distribution.mean()
    reach = 1 / np.maximum(risks, 1e-300)
    with np.errstate(over="ignore"):
        lower, upper = np.maximum(low, high - (high - mean) * reach), np.minimum(high, low + (mean - low) * reach)
    centred = risks >= 0.5
    return (
        np.where(distribution.mirrored, np.where(centred, mean, low), lower),
        np.where(distribution.mirrored, np.where(centred, mean, high), upper),
    )


class QuantileForm(InequalityForm):
    summary = "the random number is replaced by its quantile"

    def __init__(self, rows: AffineInequalities) -> None:
        self.rows = rows
        self.distributions = marginal_distributions(rows)
        sources = rows.sources()
        self.families = [
            (slots, s.distribution.take(entries))
            for s, slots, entries in sources
            if isinstance(s.distribution, Bounded)
        ]
        least, most = rows.loading_range
        self.may_rise, self.may_fall = (most > 0) | (least >= 0), least < 0
        low, high = self.quantiles(rows.risk)
        complaint, hint = "{} is unbounded, so no level of 1 is in reach", "ask for a level under 1"
        claim = "the one random number of a row has a known, finite quantile"
        rows.require(np.isfinite(low + high), complaint, hint, claim=claim)

    @property
    def exact(self) -> Bools:
        return np.ones(len(self.rows), bool)

    @property
    def loosest(self) -> Floats:
        return np.where(self.may_rise & self.may_fall, 0.499, 1.0)

    @property
    def stepped(self) -> Bools:
        stepped = np.zeros(len(self.rows), bool)
        for slots, distribution in self.distributions:
            stepped[slots] = distribution.has_atoms and distribution.elliptical() is None
        return stepped

    def quantiles(self, risks: Floats) -> tuple[Floats, Floats]:
        """The values that count under a negative and under a positive coefficient; equal where the sign is known."""
        low, high = np.empty(risks.shape), np.empty(risks.shape)
        for slots, distribution in self.distributions:
            own = risks[..., slots]
            low[..., slots], high[..., slots] = distribution.lower_quantile(own), distribution.upper_quantile(own)
        for slots, constraint in self.families:
            low[..., slots], high[..., slots] = _worst_quantiles(constraint, risks[..., slots])
        return np.where(self.may_fall, low, high), np.where(self.may_rise, high, low)

    def useful_risks(self, risks: Floats) -> Floats:
        (low, high), useful = self.quantiles(risks), risks.copy()
        for slots, distribution in self.distributions:
            above, below = distribution.sf(high[..., slots]) * self.may_rise[slots], distribution.below(low[..., slots])
            useful[..., slots] = np.maximum(above, below * self.may_fall[slots]) * (1 + 1e-13)
        return np.where(self.stepped, np.minimum(useful, risks), risks)

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        (low, high), loadings = self.quantiles(risks), self.rows.loading(point)
        return loadings * np.where(loadings < 0, low, high)

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        low, high = self.quantiles(risks)
        at_low, at_high = self.rows.loading * low, self.rows.loading * high
        demands.linear(at_high[low <= high], low <= high)
        demands.linear(at_low[low < high], low < high)
        for row in np.flatnonzero(low > high).tolist():
            demands.nonlinear(Apply("min", (at_low.leaf(row), at_high.leaf(row))), row)

    def derivation(self, risks: Floats) -> Derivation:
        low, high = self.quantiles(risks)
        distribution = " under the worst law of its family" * bool(self.families)
        sides = [
            (
                self.may_rise[0],
                high[0],
                f"the upper quantile{distribution}: the number is above it with at most the risk",
            ),
            (
                self.may_fall[0],
                low[0],
                f"the lower quantile{distribution}: the number is below it with at most the risk",
            ),
        ]
        reason = (
            "With one random number, the row holds often enough exactly when it holds at a quantile q: "
            "the upper one where its coefficient a is positive, and the lower one where a is negative."
        )
        facts = tuple(Fact("q", float(value), meaning) for counts, value, meaning in sides if counts)
        return Derivation(reason, "b + a * q <= 0", facts)

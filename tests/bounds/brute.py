"""Generated models in two variables, and their optimum over a grid by arithmetic that shares nothing with ccdsl."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy import special, stats

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
MIXTURES = {  # weight, mean and standard deviation of each component
    "normal": [(1.0, 1.0, 0.5)],
    "skewed": [(0.7, 0.8, 0.3), (0.3, 1.6, 0.6)],
    "outlier": [(0.96, 1.0, 0.3), (0.04, 4.0, 0.4)],
}
SINGLES = {
    "gamma(shape = 2, scale = 0.5)": stats.gamma(2, scale=0.5),
    "uniform(0.2, 2)": stats.uniform(0.2, 1.8),
    "poisson(mean = 2)": stats.poisson(2),
}
MOMENTS = "moments(mean = 1, sd = 0.3)"


@dataclass(frozen=True)
class Row:
    """`sign * loading * own + other * noise + common * shared <= limit`; the three forms are affine in (1, x, y)."""

    distribution: str
    sign: int
    loading: tuple
    other: tuple
    common: float
    limit: tuple

    def declaration(self, k):
        distribution = self.distribution
        if distribution in MIXTURES:
            parts = [f"normal(mean = {mean}, sd = {sd})" for _, mean, sd in MIXTURES[distribution]]
            weights = [weight for weight, _, _ in MIXTURES[distribution]]
            distribution = (
                parts[0] if len(parts) == 1 else f"mixture(weights = {weights}, components = [{', '.join(parts)}])"
            )
        return f"random own{k} ~ {distribution}\nrandom noise{k} ~ normal(mean = 0, sd = 1)"

    def text(self, k, scale):
        def form(terms):
            return f"({terms[0] * scale} + {terms[1]} * x + {terms[2]} * y)"

        random = f"{self.sign} * {form(self.loading)} * own{k} + {form(self.other)} * noise{k}"
        return f"{random} + {self.common * scale} * shared <= {form(self.limit)}"

    def chance(self, points, shared):
        loading, other, limit = (points @ np.array(terms, float) for terms in (self.loading, self.other, self.limit))
        loading, limit = self.sign * loading, limit - self.common * shared
        if self.distribution in MIXTURES:
            spread = [np.maximum(np.hypot(loading * sd, other), 1e-100) for _, _, sd in MIXTURES[self.distribution]]
            each = zip(MIXTURES[self.distribution], spread, strict=True)
            return sum(weight * special.ndtr((limit - loading * mean) / sd) for (weight, mean, _), sd in each)
        if self.distribution == MOMENTS:
            room = np.maximum(limit - loading, 0)
            return room**2 / np.maximum(room**2 + (0.3 * loading) ** 2, 1e-100)
        distribution, ratio = SINGLES[self.distribution], limit / np.where(loading == 0, 1e-100, loading)
        return np.where(loading >= 0, distribution.cdf(ratio), distribution.sf(ratio - 1e-9))


@dataclass(frozen=True)
class Toy:
    rows: tuple
    costs: tuple
    lowest: float  # of x; y runs from 0, and both up to 6
    level: float
    integer: bool = False
    scale: float = 1.0

    def text(self):
        kind, scale = ", integer" * self.integer, self.scale
        event = " and ".join(row.text(k, scale) for k, row in enumerate(self.rows))
        return "\n".join(
            [
                "random shared ~ normal(mean = 0, sd = 1)",
                *(row.declaration(k) for k, row in enumerate(self.rows)),
                f"var x >= {self.lowest * scale}, <= {6 * scale}{kind}",
                f"var y >= 0, <= {6 * scale}",
                f"minimize {self.costs[0]} * x + {self.costs[1]} * y + {30 * scale}",
                f"chance event: P({event}) >= {self.level}",
            ]
        )

    def chance(self, x, y):
        points = np.column_stack([np.ones(np.size(x)), x, y])
        dependent = any(row.common for row in self.rows)
        nodes = zip(NODES, WEIGHTS / WEIGHTS.sum(), strict=True) if dependent else [(0.0, 1.0)]
        return sum(weight * np.prod([row.chance(points, at) for row in self.rows], axis=0) for at, weight in nodes)

    def optimum(self):
        """The best feasible point of a grid that closes in on it; infinite if there is none."""
        box, best = np.array([[self.lowest, 0.0], [6.0, 6.0]]), np.inf
        low, high = box
        for _ in range(3):
            xs = np.arange(self.lowest, 7) if self.integer else np.linspace(low[0], high[0], 61)
            x, y = (own.ravel() for own in np.meshgrid(xs, np.linspace(low[1], high[1], 61)))
            values = np.where(self.chance(x, y) >= self.level + 1e-6, self.costs[0] * x + self.costs[1] * y, np.inf)
            if values.min() == np.inf:
                break
            best, centre = min(best, values.min()), np.array([x[values.argmin()], y[values.argmin()]])
            low, high = np.clip([centre - (high - low) / 8, centre + (high - low) / 8], *box)
        return (best + 30) * self.scale


@st.composite
def toys(draw, distributions, levels=(0.8, 0.9, 0.97), dependent=False, constant=False, least_rows=2):
    """With `constant` the loadings do not depend on the variables."""

    def pick(*options):
        return draw(st.sampled_from(options))

    rows = []
    for _ in range(draw(st.integers(least_rows, 3))):
        distribution, sign = pick(*distributions), pick(1, 1, -1)
        loading = (
            pick((1, 0, 0), (2, 0, 0)) if constant else pick((0, 1, 0), (0, 0.5, 1), (1, 0, 0.5), (2, 0, 0), (0, 0, 1))
        )
        other = pick((0, 0, 0), (0, 0, 0.4), (0, 0.3, 0)) if distribution in MIXTURES and not constant else (0, 0, 0)
        common = pick(0.5, 0.25, -0.4) if dependent else 0.0
        if dependent:
            other = (0.4, *other[1:])  # so that the quadrature has a smooth integrand
        limit = pick((5, 0.4, 0), (7, -0.5, 0), (6, 0, -0.5), (1, 0, 2.5), (0, 2, 1), (9, -1, -1))
        rows.append(
            Row(distribution, sign, loading, other, common, limit if sign > 0 else (limit[0] / 4 - 1, *limit[1:]))
        )
    integer = pick(False, False, True)
    costs = pick((-3, -2), (-1, -3), (-3, 1), (2, 2), (1, -2))
    return Toy(tuple(rows), costs, pick(0, 0, -2), pick(*levels), integer, 1.0 if integer else pick(1.0, 1e-4, 1e5))

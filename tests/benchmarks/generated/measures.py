"""Statistics as expressions, each with its true value as a function of the point, and the sums that give those."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import integrate, optimize

from tests.benchmarks.generated.expressions import Expression

_NEGLIGIBLE = 1e-14  # of probability


@dataclass(frozen=True, eq=False)
class Measure:
    """The label of a statistic. `size` is that of the terms inside it, which may cancel."""

    function: str
    argument: object  # an expression, or the comparison of a `P`
    level: float | None
    value: Callable
    size: float

    def text(self, spelling):
        inner = self.argument
        if self.function == "P":
            return f"P({inner.left.text(spelling)} {inner.relation} {inner.right.text(spelling)})"
        return f"{self.function}({inner.text(spelling)}{'' if self.level is None else f', {self.level!r}'})"


def statistic(function, argument, value, level=None, size=0.0):
    return Expression("statistic", label=Measure(function, argument, level, value, size))


def of_outcomes(function, values, weights, level=None):
    """A statistic of weighted values, by its definition."""
    mean = weights @ values
    if function in ("E", "variance", "stdev"):
        variance = weights @ (values - mean) ** 2
        return {"E": mean, "variance": variance, "stdev": np.sqrt(variance)}[function]
    order = np.argsort(values)
    quantile = values[order][np.searchsorted(np.cumsum(weights[order]), level - 1e-13)]
    return quantile + (function == "CVaR") * weights @ np.maximum(values - quantile, 0) / (1 - level)


def on_outcomes(model, function, argument, level=None):
    """Of an expression in one `random` statement with finitely many outcomes."""
    (name,) = {entry.partition("[")[0] for entry in argument.names("random")}
    outcomes, weights = model.randoms[name].atoms
    columns = dict(zip(model.entries(name), outcomes.T, strict=True))

    def value(point):
        return of_outcomes(function, argument.value(point | columns), weights, level)

    return statistic(function, argument, value, level, np.abs(outcomes).max() * (function != "variance"))


def shortage(distribution, stock):
    """E max(w - stock, 0), as the integral of the survival function."""
    if distribution.atoms is not None:
        return float(distribution.atoms[1] @ np.maximum(distribution.atoms[0][:, 0] - stock, 0))
    ends = [distribution.quantile(level) for level in (_NEGLIGIBLE, 0.01, 0.5, 0.99, 1 - 1e-6, 1 - _NEGLIGIBLE)]
    pieces = [(max(low, stock), high) for low, high in pairwise(ends) if high > stock]
    scale, cdf = ends[3] - ends[1], distribution.scalar.cdf
    areas = (integrate.quad(lambda at: 1 - cdf(at), *piece, epsabs=1e-11 * scale, epsrel=1e-10)[0] for piece in pieces)
    return max(ends[0] - stock, 0) + sum(areas)


def least_on(cost, low, high, points=2):
    """Where a function of one number is least: near the best of a grid, in which it must have one valley."""
    grid = np.linspace(low, high, points)
    best = int(np.argmin([cost(at) for at in grid]))
    ends = grid[max(best - 1, 0)], grid[min(best + 1, points - 1)]
    inner = optimize.minimize_scalar(cost, bounds=ends, method="bounded", options={"xatol": 1e-11 * (high - low)}).x
    return min([inner, *ends, grid[best]], key=cost)

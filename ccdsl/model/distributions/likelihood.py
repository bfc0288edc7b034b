"""Maximum likelihood estimates for the one-dimensional families. Each gives the arguments of the family by name.

Searches run on standardised observations from fixed starts, so an estimate depends on neither units nor a seed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model.distributions.counts import LEAST_OVERDISPERSION

Estimate = dict[str, float]

_MOST_DF = 1e6  # Student's t is then normal for every purpose
_LEAST_DF = 0.3  # towards zero, the likelihood grows without limit on any one observation
_LEAST_SCALE = 1e-7  # of the observations' median deviation
_MOST_XI = 5.0


class NoMaximum(Exception):
    """The likelihood is greatest at the edge of the family. The message completes "because ..."."""

    def __init__(self, reason: str, hint: str) -> None:
        super().__init__(reason)
        self.hint = hint


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Of a function that changes sign between two positive numbers, to relative precision."""
    from scipy.optimize import brentq

    return float(np.exp(brentq(lambda log: function(np.exp(log)), np.log(low), np.log(high), xtol=1e-14)))


def _maximiser(log_likelihood: Callable[..., float], starts: Iterable[Sequence[float]]) -> Floats:
    """The best of Nelder and Mead's searches from the starts, searched again in case its simplex collapsed."""
    from scipy.optimize import minimize

    def loss(point: Floats) -> float:
        return -value if np.isfinite(value := log_likelihood(*point)) else 1e300

    def searched(start: Floats, tolerance: float) -> Floats:
        simplex = np.vstack([start, start + 0.3 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": tolerance**2 + 1e-14, "maxfev": 1500}
        return minimize(loss, start, method="Nelder-Mead", options=options).x

    return searched(min((searched(np.array(start, float), 1e-3) for start in starts), key=loss), 1e-7)


def _standardised(values: Floats) -> tuple[Floats, float, float]:
    """The values less their median, over a deviation that outliers do not move; then those two."""
    centre = float(np.median(values))
    unit = float(np.median(np.abs(values - centre)[values != centre]))
    return (values - centre) / unit, centre, unit


def _location_and_scale(
    values: Floats, log_density: Callable[..., Floats], shapes: Iterable[Sequence[float]] = ((),)
) -> tuple[Estimate, Floats]:
    """`loc` and `scale`, and the further parameters that `log_density` takes after the standardised value."""
    standard, centre, unit = _standardised(values)

    def log_likelihood(loc: float, log_scale: float, *shape: float) -> float:
        scale = max(np.exp(log_scale), _LEAST_SCALE)
        return float(log_density((standard - loc) / scale, *shape).mean() - np.log(scale))

    best = _maximiser(log_likelihood, ((0.0, 0.0, *shape) for shape in shapes))
    if np.exp(best[1]) < 2 * _LEAST_SCALE:
        raise NoMaximum("so many observations are equal that the scale would be zero", "use `empirical(...)`")
    return {"loc": centre + unit * best[0], "scale": unit * np.exp(best[1])}, best[2:]


def _gamma(values: Floats) -> Estimate:
    relative = values / values.mean()
    gap = float(np.mean((relative - 1) - np.log(relative)))  # ln(mean) - mean(ln), which is ln(shape) - digamma(shape)
    shape = 0.5 / gap + 1 / 6 if gap < 1e-5 else _root(lambda k: np.log(k) - special.psi(k) - gap, 0.4 / gap, 1 / gap)
    return {"shape": shape, "scale": values.mean() / shape}


def _gumbel(values: Floats) -> Estimate:
    unit = np.mean(values - values.min())
    excess = (values - values.min()) / unit
    scale = _root(lambda b: b - 1 + np.average(excess, weights=np.exp(-excess / b)), 1e-12, 2.0)
    return {"loc": values.min() - unit * scale * np.log(np.mean(np.exp(-excess / scale))), "scale": unit * scale}


def _weibull(values: Floats) -> Estimate:
    logarithm = _gumbel(-np.log(values / values.max()))
    return {"shape": 1 / logarithm["scale"], "scale": values.max() * np.exp(-logarithm["loc"])}


def _gev(values: Floats) -> Estimate:
    def log_density(z: Floats, xi: float) -> Floats:
        reduced = np.log1p(xi * z) / xi if xi else z
        return -(1 + xi) * reduced - np.exp(-reduced) - (0 if -1 <= xi <= _MOST_XI else np.inf)

    standard = _standardised(values)[0]
    starts = (0.0,), (-0.5 / max(standard.max(), 1.0),), (0.5 / max(-standard.min(), 1.0),)
    estimate, (xi,) = _location_and_scale(values, log_density, starts)
    if not -0.999 < xi < 0.999 * _MOST_XI:
        raise NoMaximum(f"`xi` runs to {xi:.2g} and beyond", "fit `gumbel`, or give more observations")
    return {**estimate, "xi": xi}


def _student_t(values: Floats) -> Estimate:
    def degrees(root: float) -> float:  # the normal distribution is then an inner point of the search, at zero
        return max(1 / (root**2 + 1 / _MOST_DF), _LEAST_DF)

    def log_density(z: Floats, root: float) -> Floats:
        df = degrees(root)
        return np.log(special.poch(df / 2, 0.5) / np.sqrt(df)) - (df + 1) / 2 * np.log1p(z**2 / df)

    estimate, (root,) = _location_and_scale(values, log_density, [(0.4,)])
    return {**estimate, "df": degrees(root)}


def _cauchy(values: Floats) -> Estimate:
    if 2 * np.unique(values, return_counts=True)[1].max() >= len(values):
        raise NoMaximum("one value makes up half of the observations or more", "use `empirical(...)`")
    return _location_and_scale(values, lambda z: -np.log1p(z**2))[0]


def _beta(values: Floats) -> Estimate:
    mean, logs = values.mean(), np.array([np.log(values).mean(), np.log1p(-values).mean()])
    shapes = np.array([mean, 1 - mean]) * (mean * (1 - mean) / values.var() - 1)

    def log_likelihood(*log_shapes: float) -> float:
        return float(np.exp(log_shapes) @ logs - special.betaln(*np.exp(log_shapes)))

    if shapes.max() > 1e5 * shapes.min():  # the likelihood is lost in rounding, and the gamma limit is as good
        limit = _gamma(values if mean < 0.5 else 1 - values)
        shapes = np.array([limit["shape"], 1 / limit["scale"] - limit["shape"]])[:: 1 if mean < 0.5 else -1]
    elif shapes.min() < 1e6:  # beyond, it is normal, and the moments are the estimate
        shapes = np.exp(_maximiser(log_likelihood, [np.log(shapes)]))
    return {"a": shapes[0], "b": shapes[1]}


def _range_and_mode(
    values: Floats, best_mode: Callable[..., tuple[float, float]], *starts: Sequence[float]
) -> Estimate:
    """`best_mode` gives the mean log-density on [0, 1] and the mode, from ascending values and further parameters."""
    least, greatest = values.min(), values.max()
    standard = np.sort(values - least) / (greatest - least)

    def fitted(under: float, over: float, *further: float) -> tuple[float, float]:
        width = 1 + under**2 + over**2
        log_density, mode = best_mode((standard + under**2) / width, *further)
        return log_density - np.log(width), mode

    best = _maximiser(lambda *point: fitted(*point)[0], starts)
    low, high = least - (greatest - least) * best[0] ** 2, greatest + (greatest - least) * best[1] ** 2
    return {"low": low, "mode": min(low + (high - low) * fitted(*best)[1], high), "high": high}


def _triangular(values: Floats) -> Estimate:
    def best_mode(fractions: Floats) -> tuple[float, float]:
        """The likelihood is greatest with the mode at an observation."""
        rising, falling = np.log(fractions), np.log1p(-fractions)[::-1]
        counts = np.arange(1, len(fractions) + 1)
        totals = np.cumsum(rising) - counts * rising + (np.cumsum(falling) - counts * falling)[::-1]
        return totals.max() / len(totals), fractions[totals.argmax()]

    return _range_and_mode(values, best_mode, (0.2, 0.2), (0.01, 0.3), (0.3, 0.01))


def _pert(values: Floats) -> Estimate:
    def best_mode(fractions: Floats, angle: float) -> tuple[float, float]:
        a, b = 1 + 4 * np.sin(angle) ** 2, 1 + 4 * np.cos(angle) ** 2
        logs = special.xlogy(a - 1, fractions) + special.xlog1py(b - 1, -fractions)
        return logs.mean() - special.betaln(a, b), np.sin(angle) ** 2

    return _range_and_mode(values, best_mode, (0.3, 0.3, 0.8), (0.1, 0.5, 0.3), (0.5, 0.1, 1.3))


def _negative_binomial(values: Floats) -> Estimate:
    mean, variance = values.mean(), values.var()
    if variance <= mean * (1 + 100 * LEAST_OVERDISPERSION):
        raise NoMaximum("their variance is not above their mean", "write family = poisson")

    def slope(successes: float) -> float:
        return float(np.mean(special.psi(values + successes) - special.psi(successes)) - np.log1p(mean / successes))

    by_moments = mean**2 / (variance - mean)
    # Very near a Poisson distribution the slope is lost in rounding, and the estimate hardly matters.
    high = next((high for high in by_moments * 4.0 ** np.arange(1, 12) if slope(high) < 0), None)
    successes = by_moments if high is None else _root(slope, 1e-15, high)
    return {"mean": mean, "sd": np.sqrt(mean + mean**2 / successes)}


def binomial_trials(values: Floats) -> float:
    """The most likely `n`. The profile likelihood has one peak."""
    mean, (counts, repeats) = values.mean(), np.unique(values, return_counts=True)
    if values.var() >= mean:
        raise NoMaximum("their variance is not under their mean", "give `n = ...`, or write family = poisson")

    def rises_after(n: float) -> bool:
        ways = -np.average(np.log1p(-counts / (n + 1)), weights=repeats)
        failures = special.xlog1py(n + 1 - mean, -mean / (n + 1)) - special.xlog1py(n - mean, -mean / n)
        return bool(ways + failures - mean * np.log1p(1 / n) > 0)

    rises, falls = counts[-1] - 1, counts[-1]
    while rises_after(falls) and falls < 1e6 * counts[-1]:
        rises, falls = falls, 2 * falls
    while falls - rises > 1:
        middle = (rises + falls) // 2
        rises, falls = (middle, falls) if rises_after(middle) else (rises, middle)
    return float(falls)


def _chi_square(values: Floats) -> Estimate:
    return {"df": 2 * _root(lambda half: special.psi(half) - np.mean(np.log(values / 2)), 1e-4, 1 + values.max())}


ESTIMATORS: Mapping[str, Callable[[Floats], Estimate]] = {
    "uniform": lambda values: {"low": values.min(), "high": values.max()},
    "exponential": lambda values: {"mean": values.mean()},
    "gamma": _gamma,
    "beta": _beta,
    "triangular": _triangular,
    "pert": _pert,
    "weibull": _weibull,
    "rayleigh": lambda values: {"scale": np.sqrt(np.mean(values**2) / 2)},
    "chi_square": _chi_square,
    "laplace": lambda values: {"loc": np.median(values), "scale": np.abs(values - np.median(values)).mean()},
    "logistic": lambda values: _location_and_scale(values, lambda z: special.log_expit(z) + special.log_expit(-z))[0],
    "cauchy": _cauchy,
    "student_t": _student_t,
    "gumbel": _gumbel,
    "gev": _gev,
    "pareto": lambda values: {"shape": 1 / np.log(values / values.min()).mean(), "scale": values.min()},
    "bernoulli": lambda values: {"p": values.mean()},
    "poisson": lambda values: {"mean": values.mean()},
    "geometric": lambda values: {"mean": values.mean()},
    "negative_binomial": _negative_binomial,
    "discrete_uniform": lambda values: {"low": values.min(), "high": values.max()},
}

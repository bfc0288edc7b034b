"""The probability of an event at a point, from numpy and scipy alone.

Wherever docs/check.md allows a tolerance the point gets the benefit of it, so a shortfall found here is real.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from tests.benchmarks.generated.distributions import standard
from tests.benchmarks.generated.expressions import AtLeast, NotAffine

CERTAIN = 2e-6  # twice the documented tolerances, because sizes are summed in another order here
CANCELLED = 2e-7
AT_ATOM = 2e-9
ROUNDING = 4e-15
SAMPLES = 400_000
SIGNIFICANCE = 1e-7  # of a false accusation that rests on samples


@dataclass(frozen=True)
class Probability:
    least: float
    most: float


def probability(model, event, point, sizes=None):
    """`sizes` are those of the variables as written, which a shift makes larger than their values."""
    sizes = sizes or {}
    if event.probability is not None:
        value = float(np.nan_to_num(event.probability(point)))
        return Probability(value, value)
    if any(isinstance(part, AtLeast) for part in event.inequalities):
        return sampled_probability(model, event, point, sizes)
    groups = _independent_groups(event.inequalities)
    factors = [_closed_form(model, names, inequalities, point, sizes) for names, inequalities in groups]
    if None in factors:
        return sampled_probability(model, event, point, sizes)
    return Probability(float(np.prod(factors)), float(np.prod(factors)))


def sampled_probability(model, event, point, sizes=None, samples=SAMPLES):
    """Clopper-Pearson limits."""
    rng, successes = np.random.default_rng(1), 0
    for _ in range(8):
        outcomes = sample(model, rng, samples // 8)
        successes += np.broadcast_to(_all_hold(event.inequalities, point | outcomes, sizes or {}), samples // 8).sum()
    least = stats.beta.ppf(SIGNIFICANCE, successes, samples - successes + 1) if successes else 0
    most = stats.beta.isf(SIGNIFICANCE, successes + 1, samples - successes) if successes < samples else 1
    return Probability(float(least), float(most))


def sample(model, rng, count):
    return {
        entry: np.ascontiguousarray(column)
        for name, distribution in model.randoms.items()
        for entry, column in zip(model.entries(name), distribution.sample(rng, count).T, strict=True)
    }


def _holds(excess, size, strict, tolerance):
    """A tie breaks a strict inequality, and an undefined value breaks any."""
    return np.isfinite(excess) & (excess < -ROUNDING * size if strict else excess <= tolerance * size)


def _all_hold(inequalities, values, sizes):
    held = True
    for inequality in inequalities:
        if isinstance(inequality, AtLeast):
            held = held & (sum(1 * _all_hold([part], values, sizes) for part in inequality.parts) >= inequality.needed)
            continue
        excess, size = inequality.excess.value_and_size(values, sizes)
        held = held & _holds(excess, size, inequality.strict, AT_ATOM if np.ptp(excess) else CERTAIN)
    return held


def _statement(entry):
    return entry.partition("[")[0]


def _independent_groups(inequalities):
    groups = []
    for inequality in inequalities:
        names = set(map(_statement, inequality.excess.names("random")))
        linked = [group for group in groups if group[0] & names]
        merged = names.union(*(group[0] for group in linked)), [i for group in linked for i in group[1]] + [inequality]
        groups = [group for group in groups if not group[0] & names] + [merged]
    return [(sorted(names), members) for names, members in groups]


def _closed_form(model, names, inequalities, point, sizes):
    if all(model.randoms[name].atoms for name in names):
        return _enumerated(model, names, inequalities, point, sizes)
    try:
        forms = [inequality.excess.affine(point, sizes) for inequality in inequalities]
    except NotAffine:
        return None
    if not all(np.isfinite(term[0]) for form in forms for term in form.values()):
        return 0.0
    strict = [inequality.strict for inequality in inequalities]
    # A coefficient that nearly cancels may be read as zero or as it stands.
    readings = [_of_affine(model, names, forms, strict, zero) for zero in (ROUNDING, CANCELLED)]
    return None if None in readings else max(readings)


def _enumerated(model, names, inequalities, point, sizes):
    tables = [model.randoms[name].atoms for name in names]
    if np.prod([float(len(weights)) for _, weights in tables]) > 1e6:
        return None
    indexes = [grid.ravel() for grid in np.meshgrid(*(np.arange(len(weights)) for _, weights in tables))]
    outcomes, mass = {}, 1.0
    for name, (table, weights), index in zip(names, tables, indexes, strict=True):
        outcomes |= dict(zip(model.entries(name), table[index].T, strict=True))
        mass = mass * weights[index]
    return float(np.sum(mass * _all_hold(inequalities, point | outcomes, sizes)))


def _of_affine(model, names, forms, strict, zero):
    """Inequalities that all limit one linear form of the random variables, from above or below."""
    entries = [entry for name in names for entry in model.entries(name)]
    direction, low, high = None, -np.inf, np.inf
    for form, is_strict in zip(forms, strict, strict=True):
        coefficients, sizes = np.array([form.get(entry, np.zeros(2)) for entry in entries]).T
        coefficients = np.where(np.abs(coefficients) <= zero * sizes, 0, coefficients)
        constant, size = form.get(None, np.zeros(2))
        if not coefficients.any():
            if not _holds(constant, size, is_strict, CERTAIN):
                return 0.0
            continue
        direction = coefficients / np.abs(coefficients).max() if direction is None else direction
        multiple = coefficients @ direction / (direction @ direction)
        if not np.allclose(coefficients, multiple * direction, rtol=1e-12, atol=0):
            return None
        limit = (ROUNDING * size - constant) / multiple
        low, high = (low, min(high, limit)) if multiple > 0 else (max(low, limit), high)
    if direction is None:
        return 1.0
    cdf = _cdf_of_form([model.randoms[name] for name in names], direction)
    return None if cdf is None else max(0.0, float(cdf(high) - cdf(low)))


def _cdf_of_form(distributions, direction):
    first = distributions[0]
    if len(distributions) == 1 and first.scalar is not None:
        return first.scalar.cdf if direction[0] > 0 else lambda x: 1 - first.scalar.cdf(-x)
    shapes = [distribution.elliptical for distribution in distributions]
    if any(shape is None or (len(shapes) > 1 and np.isfinite(shape[2])) for shape in shapes):
        return None
    parts = np.split(direction, np.cumsum([distribution.size for distribution in distributions])[:-1])
    location = sum(part @ shape[0] for part, shape in zip(parts, shapes, strict=True))
    scale = np.sqrt(sum(part @ shape[1] @ part for part, shape in zip(parts, shapes, strict=True)))
    return lambda x: standard(shapes[0][2]).cdf((x - location) / scale)

"""Logarithms, quotients and negative powers of variables whose ranges reach or span zero."""

import numpy as np

from tests.benchmarks.generated import choices
from tests.benchmarks.generated.choices import ALL_LEVELS, HIGH_LEVELS, USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import log, total
from tests.benchmarks.generated.model import Model


def _low(rng):
    return pick(rng, (0, 0, -3, -np.inf))


def _high(rng, best):
    return pick(rng, (np.inf, float(np.ceil(4 * best))))


def earthquake_magnitude(rng):
    """A logarithm held above or below a random variable."""
    model, level, side = Model(), pick(rng, ALL_LEVELS), pick(rng, (1, -1))
    distribution = choices.log_concave(rng, between(rng, 0.5, 4))
    best = np.exp(distribution.quantile(level if side > 0 else 1 - level))
    x, w = model.variable(_low(rng), _high(rng, best)), model.random(distribution)
    model.chance(level, log(x) >= w if side > 0 else log(x) <= w)
    model.minimize(side * x)
    return model.optimal_at(best)


def next_to_the_pole(rng):
    """Zero would be best, but there the event is undefined."""
    model, limit = Model(), choices.log_concave(rng, between(rng, 8, 20))
    x = model.variable(0, pick(rng, (6, 1000, np.inf)), integer=True)
    shape = pick(rng, (log(x), -1 / x, 1 / x, x**-2, x * log(x)))
    model.chance(pick(rng, USUAL_LEVELS), shape <= model.random(limit))
    model.minimize(x + 2)
    return model.optimal_at(1)


def safe_distance(rng):
    """Exposure falls as a power of the distance."""
    model, level, power = Model(), pick(rng, ALL_LEVELS), pick(rng, (0.5, 1, 2, 3))
    source, limit = choices.positive(rng, between(rng, 2, 50)), between(rng, 0.5, 3)
    best = (source.quantile(level) / limit) ** (1 / power)
    x, w = model.variable(0, _high(rng, best)), model.random(source)
    model.chance(level, pick(rng, (w * x**-power, w / x**power)) <= limit)
    model.minimize(x)
    return model.optimal_at(best)


def sampling_period(rng):
    """A frequency must exceed a random one. The feasible set is an interval that is open at the pole."""
    model, level, frequency = Model(), pick(rng, ALL_LEVELS), choices.positive(rng, between(rng, 0.2, 5))
    best = 1 / frequency.quantile(level)
    period = model.variable(_low(rng), _high(rng, best))
    model.chance(level, 1 / period >= model.random(frequency))
    if rng.random() < 0.3:
        return model.feasible_at(best / 2)
    model.maximize(period)
    return model.optimal_at(best)


def detuning(rng):
    """A resonance at zero splits the range in two, and the target lies between the parts."""
    model, level, drive = Model(), pick(rng, HIGH_LEVELS), choices.positive(rng, between(rng, 2, 9))
    edge, share = np.sqrt(drive.quantile(level)), pick(rng, (-0.4, -0.1, 0.1, 0.4))
    x = model.variable(*pick(rng, ((-40, 40), (-np.inf, np.inf))))
    model.chance(level, model.random(drive) / x**2 <= 1)
    model.minimize((x - share * edge) ** 2)
    return model.optimal_at(np.sign(share) * edge)


def diverging_lens(rng):
    """Only the negative branch of a reciprocal is feasible."""
    model, level, index = Model(), pick(rng, ALL_LEVELS), choices.positive(rng, between(rng, 1, 3))
    focus, power = model.variable(*pick(rng, ((-200, 200), (-np.inf, np.inf), (-np.inf, 0)))), between(rng, 0.5, 4)
    model.chance(level, model.random(index) / focus <= -power)
    model.minimize(focus)
    return model.optimal_at(-index.quantile(1 - level) / power)


def gear_ratio(rng):
    """A quotient of two variables, whose divisor only a constraint keeps from zero."""
    model, level, ratio = Model(), pick(rng, ALL_LEVELS), choices.positive(rng, between(rng, 1, 9))
    wheel, pinion, smallest = model.variable(_low(rng)), model.variable(_low(rng)), between(rng, 1, 9)
    model.require(pick(rng, (pinion >= smallest, log(pinion) >= np.log(smallest))))
    model.chance(level, wheel / pinion >= model.random(ratio))
    model.minimize(between(rng, 1, 3) * wheel + between(rng, 1, 3) * pinion)
    return model.optimal_at(smallest * ratio.quantile(level), smallest)


def order_quantity(rng):
    """Poles in the objective. Each lot is the economic one, or the most that fits."""
    model, terms, best = Model(), [], []
    for _ in range(pick(rng, (1, 2, 6))):
        bulk, level = choices.positive(rng, between(rng, 1, 3)), pick(rng, ALL_LEVELS)
        lot, setup, space = model.variable(0), between(rng, 20, 200), between(rng, 5, 40)
        model.chance(level, model.random(bulk) * lot <= space)
        terms += [setup / lot, lot]
        best.append(min(np.sqrt(setup), space / bulk.quantile(level)))
    model.minimize(total(terms))
    return model.optimal_at(*best)


TEMPLATES = (
    earthquake_magnitude, next_to_the_pole, safe_distance, sampling_period, detuning, diverging_lens, gear_ratio,
    order_quantity,
)  # fmt: skip

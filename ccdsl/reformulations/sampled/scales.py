"""Scales that make the inequalities of a joint event comparable."""

from functools import lru_cache

import numpy as np

from ccdsl.arrays import Floats, sum_by
from ccdsl.model import ABSENT, ChanceConstraint, Model, Samples
from ccdsl.model.expressions import values_or_one
from ccdsl.model.observations import can_be_sampled, sample_or_observe
from ccdsl.model.wasserstein import sources_of
from ccdsl.program import Builder, Program, join
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.sampled.copies import write_every_copy

SCALING_SAMPLES = 2000  # enough to estimate a standard deviation
_MEDIAN_SAMPLES = 15  # only the order of magnitude matters
_LARGEST_SIZE_RATIO = 100.0  # further from the events' own scale, their variation would be lost in rounding


@lru_cache(maxsize=1)
def reference_point(context: Context) -> Floats:
    """A point of typical size, uneven so that terms do not cancel by symmetry."""
    uneven = np.random.default_rng(0).uniform(0.4, 0.6, context.width)
    ordinary = ordinary_program(context.model)
    sizes = typical_sizes(ordinary)
    nominal = typical_sizes(join(ordinary, [_at_typical_outcome(context)]))[: context.width]
    sizes = np.where(np.abs(np.log(sizes / nominal)) > np.log(_LARGEST_SIZE_RATIO), nominal, sizes) * uneven
    low, high = context.lower, context.upper
    with np.errstate(invalid="ignore"):
        step = np.minimum(sizes, (high - low) * uneven)
    return np.where(high <= 0, high - step, np.minimum(np.maximum(low, 0.0) + step, high))


def _at_typical_outcome(context: Context) -> Program:
    """The events with each random variable at the median of its absolute value: good for sizes alone."""
    builder, randomness = Builder(context.width), context.model.randomness
    for constraint in filter(len, context.model.chances):
        if can_be_sampled(randomness, ids := constraint.rows.randoms()):
            samples = sample_or_observe(randomness, ids, context.rng("typical outcome"), _MEDIAN_SAMPLES)
            magnitudes = np.nan_to_num(np.abs(samples.values), posinf=0.0)
            sizes = np.median(magnitudes, axis=0) if len(samples) else np.ones(len(samples.ids))
            write_every_copy(builder, constraint, context, Samples(samples.ids, sizes[None]))
    return builder.build()


def robust_deviations(values: Floats) -> Floats:
    """A robust standard deviation of each row of a matrix, from its interdecile range. Zero if the row is constant."""
    deviations = np.zeros(len(values))
    for row, samples in enumerate(values):
        if len(finite := samples[np.isfinite(samples)]):
            least, low, high, most = np.quantile(finite, [0, 0.1, 0.9, 1])
            noise = 1e-12 * max(abs(low), abs(high))
            deviations[row] = (high - low) / 2.56 if high - low > noise else (most - least) * (most - least > noise)
    return deviations


@np.errstate(over="ignore")
def robust_scales(values: Floats) -> Floats:
    """The robust standard deviation of each row of a matrix; for a constant row, its magnitude."""
    deviations, size = robust_deviations(values), np.abs(np.where(np.isfinite(values), values, 0.0)).mean(axis=1)
    return np.where(deviations > 0, deviations, np.where(size > 0, size, 1.0))


def standard_deviations(context: Context, model: Model, event: ChanceConstraint, point: Floats) -> Floats:
    """A rough standard deviation of each inequality at a point, or a positive substitute if it has none."""
    randomness, rows = model.randomness, event.rows
    ids = rows.randoms()
    if all(source.distribution.is_fully_known for source in sources_of(randomness, ids)):
        with np.errstate(all="ignore"):
            return robust_scales(rows.evaluate(point, randomness.draw(ids, context.rng("spreads"), 400)).T)
    scales = np.ones(randomness.count + 1)
    for source in randomness.sources:
        distribution = source.distribution
        table, (low, high) = distribution.observations(), distribution.support()
        scales[source.ids] = table.std(axis=0) if len(table) else np.fmin(np.sqrt(distribution.variance()), high - low)
    terms = rows.coefficient * values_or_one(point, rows.variable) * scales[rows.random] * (rows.random != ABSENT)
    deviations = np.sqrt(sum_by(rows.row, terms**2, len(rows)))
    return np.where((deviations > 0) & np.isfinite(deviations), deviations, 1.0)

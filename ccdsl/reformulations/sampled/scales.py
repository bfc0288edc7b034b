"""Units in which the rows of a joint event can be compared."""

from functools import lru_cache

import numpy as np

from ccdsl.arrays import Floats, sum_by
from ccdsl.model import ABSENT, ChanceConstraint, Model, Samples
from ccdsl.model.expressions import values_or_one
from ccdsl.model.observations import can_be_sampled, sample_or_observe
from ccdsl.program import Builder, Program, join
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import ordinary_program
from ccdsl.reformulations.sampled.copies import write_every_copy

SCALING_SAMPLES = 2000  # outcomes that tell a spread well enough
_FOR_MEDIAN = 15
_FAR = 100.0


@lru_cache(maxsize=1)
def reference_point(context: Context) -> Floats:
    """A point of typical size, uneven so that terms do not cancel by symmetry."""
    uneven = np.random.default_rng(0).uniform(0.4, 0.6, context.width)
    ordinary = ordinary_program(context.model)
    sizes, nominal = (
        typical_sizes(ordinary),
        typical_sizes(join(ordinary, [_at_typical_outcome(context)]))[: context.width],
    )
    # Far from the events' own scale their spread would be lost in rounding.
    sizes = np.where(np.abs(np.log(sizes / nominal)) > np.log(_FAR), nominal, sizes) * uneven
    low, high = context.lower, context.upper
    with np.errstate(invalid="ignore"):
        step = np.minimum(sizes, (high - low) * uneven)
    return np.where(high <= 0, high - step, np.minimum(np.maximum(low, 0.0) + step, high))


def _at_typical_outcome(context: Context) -> Program:
    """The events with each random variable at the median of its absolute value: good for sizes alone."""
    builder, randomness = Builder(context.width), context.model.randomness
    for constraint in filter(len, context.model.chances):
        if can_be_sampled(randomness, ids := constraint.rows.randoms()):
            samples = sample_or_observe(randomness, ids, context.rng("typical outcome"), _FOR_MEDIAN)
            sizes = (
                np.median(np.nan_to_num(np.abs(samples.values), posinf=0.0), axis=0)
                if len(samples)
                else np.ones(len(samples.ids))
            )
            write_every_copy(builder, constraint, context, Samples(samples.ids, sizes[None]))
    return builder.build()


def spreads(values: Floats) -> Floats:
    """Of each row of a matrix: like a standard deviation, but deaf to heavy tails. Zero if the row does not vary."""
    found = np.zeros(len(values))
    for row, own in enumerate(values):
        if len(finite := own[np.isfinite(own)]):
            least, low, high, most = np.quantile(finite, [0, 0.1, 0.9, 1])
            noise = 1e-12 * max(abs(low), abs(high))
            found[row] = (high - low) / 2.56 if high - low > noise else (most - least) * (most - least > noise)
    return found


def row_scales(values: Floats) -> Floats:
    """The spread of each row over its outcomes; for a row that has none, its size."""
    spread, size = spreads(values), np.abs(np.where(np.isfinite(values), values, 0.0)).mean(axis=1)
    return np.where(spread > 0, spread, np.where(size > 0, size, 1.0))


def standard_deviations(context: Context, model: Model, event: ChanceConstraint, point: Floats) -> Floats:
    """Of each row at a point, roughly; for a row that has none, its size."""
    randomness, rows = model.randomness, event.rows
    ids = rows.randoms()
    if all(source.distribution.is_fully_known for source, _, _ in randomness.by_source(randomness.underlying(ids))):
        with np.errstate(all="ignore"):
            return row_scales(rows.evaluate(point, randomness.draw(ids, context.rng("spreads"), 400)).T)
    widths = np.ones(randomness.count + 1)
    for source in randomness.sources:
        table, (low, high) = getattr(source.distribution, "table", None), source.distribution.support()
        widths[source.ids] = (
            np.fmin(np.sqrt(source.distribution.variance()), high - low) if table is None else table.std(axis=0)
        )
    terms = rows.coefficient * values_or_one(point, rows.variable) * widths[rows.random] * (rows.random != ABSENT)
    found = np.sqrt(sum_by(rows.row, terms**2, len(rows)))
    return np.where((found > 0) & np.isfinite(found), found, 1.0)

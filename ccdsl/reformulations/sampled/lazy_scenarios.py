"""Requires an event in very many scenarios, by constraint generation: only the violated copies are written."""

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Linear, Rows, Samples
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.sampled.copies import make_copies

_WRITTEN_AT_ONCE = 20_000  # terms; up to so many, writing every copy is faster than solving again
_FIRST_SAMPLES = 50  # enough, as a rule, to keep the first solve bounded
_CHUNK = 2**17  # samples evaluated at a time, to limit memory


def worst_samples(rows: Rows, point: Floats, samples: Samples, count: int, among: Bools | None = None) -> Ints:
    """For each inequality, up to `count` samples that violate it most. An undefined value is the worst."""
    worst = []
    for first in range(0, len(samples), _CHUNK):
        part = slice(first, first + _CHUNK)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(rows.evaluate(point, samples.take(part)), nan=np.inf)
        if among is not None:
            values[~among[part]] = 0.0
        quota = max(count * len(values) // len(samples), 1)
        top = np.argpartition(-values, min(quota, len(values)) - 1, axis=0)[:quota]
        worst.append(first + top[np.take_along_axis(values, top, axis=0) > 0])
    return np.unique(np.concatenate(worst))


def write_lazily(builder: Builder, rows: Rows, context: Context, samples: Samples, among: Bools | None = None) -> None:
    """Require linear inequalities without recourse in all the samples, or in those marked."""
    chosen = np.arange(len(samples)) if among is None else np.flatnonzero(among)
    batch = max(2 * len(rows.variables()) // max(len(rows), 1), 5)

    def copies(which: Ints) -> Linear:
        return make_copies(Builder(context.width), rows, context, samples.take(which)).linear

    def separate(point: Floats) -> Linear:
        written = copies(worst_samples(rows, point, samples, batch, among))
        return written[written(point) > 0]

    if len(chosen) * len(rows.coefficient) <= _WRITTEN_AT_ONCE:
        builder.at_most_zero(copies(chosen))
    else:
        builder.at_most_zero(copies(chosen[:_FIRST_SAMPLES]))
        builder.lazily(separate)

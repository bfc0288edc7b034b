"""An event demanded on very many draws, of which only the few that matter are ever written."""

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Linear, Rows, Samples
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.sampled.copies import make_copies

_WRITTEN_AT_ONCE = 20_000  # terms
_FIRST_SAMPLES = 50
_CHUNK = 2**17


def worst_samples(rows: Rows, point: Floats, samples: Samples, count: int, among: Bools | None = None) -> Ints:
    """For each row, up to `count` draws on which it is broken most. An undefined value is the worst."""
    found = []
    for first in range(0, len(samples), _CHUNK):
        part = slice(first, first + _CHUNK)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(rows.evaluate(point, samples.take(part)), nan=np.inf)
        if among is not None:
            values[~among[part]] = 0.0
        own = max(count * len(values) // len(samples), 1)
        top = np.argpartition(-values, min(own, len(values)) - 1, axis=0)[:own]
        found.append(first + top[np.take_along_axis(values, top, axis=0) > 0])
    return np.unique(np.concatenate(found))


def write_lazily(builder: Builder, rows: Rows, context: Context, samples: Samples, among: Bools | None = None) -> None:
    """Linear rows without recourse must hold on all the draws, or on those marked."""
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

"""Which rows fail on given outcomes."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Samples
from ccdsl.model.expressions import node_values, walk
from ccdsl.verify.event import Event
from ccdsl.verify.numbers import touches
from ccdsl.verify.tolerances import CERTAIN, ROUNDING, TINY, atom_allowance, undefine_at_poles, values_and_sizes

CHUNK_VALUES = 2**20
SCALING_SAMPLES = 1024


class Trial:
    """Some of an event's rows, ready to be tried on outcomes of `ids` a chunk at a time."""

    def __init__(self, event: Event, rows: Ints) -> None:
        loadings, curved = event.loadings[rows], event.curved[rows]
        self.ids = event.randomness.closure(loadings.indices)
        self._point, self._size = event.point, event.size[rows]
        self._curved = np.flatnonzero(curved)
        self._roots = [event.written.expression(row) for row in event.origin[rows[curved]].tolist()]
        self._constant, self._strict = event.constant[rows], event.strict[rows]
        # The spread of these rows, and whether they have atoms, shows only in outcomes.
        self._opaque = np.flatnonzero(curved | touches(loadings, event.numbers.derived))
        self._sparse = loadings[:, self.ids]
        # A dense product would spread one derived number's NaN to the rows that do not use it.
        dense = len(rows) * len(self.ids) <= 16 * loadings.nnz and not event.numbers.derived[self.ids].any()
        self._loadings = self._sparse.toarray() if dense else self._sparse
        width = max(len(self.ids), len(rows), len(walk(self._roots)))
        self.chunk = int(np.clip(CHUNK_VALUES // width, 16, 2**15))
        self._limit: Floats | None = None

    def failures(self, samples: Samples) -> Bools:
        """A row per row and a column per outcome. An undefined value fails."""
        values = self._values(samples)
        if self._limit is None:
            self._limit = -self._constant
            if len(self._opaque):
                pilot = slice(None, None, max(len(samples) // SCALING_SAMPLES, 1))
                allowance = self._allowance(samples.take(pilot), values)
                self._limit[self._opaque] += np.where(self._strict[self._opaque], -allowance - TINY, allowance)
        return ~(values <= self._limit[:, None])

    def _values(self, samples: Samples) -> Floats:
        values = self._loadings @ samples.values.T
        graph = node_values(self._roots, self._point, samples)
        undefine_at_poles(graph, {})
        for row, root in zip(self._curved, self._roots, strict=True):
            values[row] = graph[root]
        return values

    def _allowance(self, pilot: Samples, values: Floats) -> Floats:
        sizes = abs(self._sparse) @ np.abs(pilot.values.T) + self._size[:, None]
        graph = values_and_sizes(self._roots, self._point, pilot)[1]
        for row, root in zip(self._curved, self._roots, strict=True):
            sizes[row] = graph[root]
        size = np.median(np.nan_to_num(sizes[self._opaque], posinf=0.0), axis=1)
        seen = values[self._opaque]
        spread = np.nan_to_num(np.fmax.reduce(seen, axis=1) - np.fmin.reduce(seen, axis=1))
        return np.where(spread <= ROUNDING * size, CERTAIN * size, atom_allowance(size, spread))

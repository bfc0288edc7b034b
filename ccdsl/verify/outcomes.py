"""Which inequalities fail on given samples."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Samples
from ccdsl.model.expressions import node_values, walk
from ccdsl.verify.event import Event
from ccdsl.verify.properties import touches
from ccdsl.verify.tolerances import CERTAIN, ROUNDING, TINY, atom_allowance, undefine_at_poles, values_and_sizes

CHUNK_VALUES = 2**20  # in an array for one chunk of samples, so that memory does not grow with their number
SCALING_SAMPLES = 1024  # enough to give the typical size of an inequality


class SampleEvaluator:
    """Evaluates some of an event's inequalities on samples of `ids`, a chunk at a time."""

    def __init__(self, event: Event, rows: Ints) -> None:
        loadings, nonlinear = event.loadings[rows], event.nonlinear[rows]
        self.ids = event.randomness.closure(loadings.indices)
        self._point, self._size = event.point, event.size[rows]
        self._nonlinear = np.flatnonzero(nonlinear)
        self._roots = [event.written.expression(row) for row in event.origin[rows[nonlinear]].tolist()]
        self._constant, self._strict = event.constant[rows], event.strict[rows]
        # Only samples show how much these inequalities vary, and whether they have atoms.
        self._scaled_by_samples = np.flatnonzero(nonlinear | touches(loadings, event.properties.derived))
        self._sparse = loadings[:, self.ids]
        # A dense product would carry one derived variable's NaN to the inequalities that do not use it.
        dense = len(rows) * len(self.ids) <= 16 * loadings.nnz and not event.properties.derived[self.ids].any()
        self._loadings = self._sparse.toarray() if dense else self._sparse
        self.size = len(self.ids) + len(rows) + len(nodes := walk(self._roots))
        self.width = max(len(self.ids), len(rows))
        width = max(self.width, len(nodes))
        self.chunk = int(np.clip(CHUNK_VALUES // width, 16, 2**15))
        self._limit: Floats | None = None

    def failures(self, samples: Samples) -> Bools:
        """A row per inequality and a column per sample. An undefined value fails."""
        values = self._values(samples)
        return ~(values <= self.limits(samples, values)[:, None])

    def limits(self, samples: Samples, values: Floats | None = None) -> Floats:
        """The most that each inequality's random part may be, or a nonlinear one's value. The first samples set it."""
        if self._limit is None:
            values = self._values(samples) if values is None else values
            self._limit = -self._constant
            if len(self._scaled_by_samples):
                pilot = slice(None, None, max(len(samples) // SCALING_SAMPLES, 1))
                allowance = self._allowance(samples.take(pilot), values)
                self._limit[self._scaled_by_samples] += np.where(
                    self._strict[self._scaled_by_samples], -allowance - TINY, allowance
                )
        return self._limit

    def _values(self, samples: Samples) -> Floats:
        values = self._loadings @ samples.values.T
        graph = node_values(self._roots, self._point, samples)
        undefine_at_poles(graph, {})
        for row, root in zip(self._nonlinear, self._roots, strict=True):
            values[row] = graph[root]
        return values

    def _allowance(self, pilot: Samples, values: Floats) -> Floats:
        """The tolerance of each inequality whose scale only samples show."""
        sizes = abs(self._sparse) @ np.abs(pilot.values.T) + self._size[:, None]
        graph = values_and_sizes(self._roots, self._point, pilot)[1]
        for row, root in zip(self._nonlinear, self._roots, strict=True):
            sizes[row] = graph[root]
        size = np.median(np.nan_to_num(sizes[self._scaled_by_samples], posinf=0.0), axis=1)
        seen = values[self._scaled_by_samples]
        extent = np.nan_to_num(np.fmax.reduce(seen, axis=1) - np.fmin.reduce(seen, axis=1))
        return np.where(extent <= ROUNDING * size, CERTAIN * size, atom_allowance(size, extent))

"""Constraint generation for the scenario approach with a nonlinear event: only the samples that matter are written."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ccdsl.algorithms.interface import Treatment
from ccdsl.algorithms.successive_approximation import Refinable
from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Samples
from ccdsl.reformulations.base import Reformulation
from ccdsl.reformulations.sampled.copies import worst_samples, write_every_copy


@dataclass(frozen=True, eq=False)
class WorkingSet(Refinable):
    """A solution that violates none of the other samples solves the whole problem, and has its guarantee."""

    whole: Reformulation
    samples: Samples
    written: Ints

    def _violated(self, point: Floats) -> Ints:
        rows, is_outside = self.whole.constraint.rows, ~np.isin(np.arange(len(self.samples)), self.written)
        return worst_samples(rows, point, self.samples, len(rows.variables()) + 2, is_outside)

    def _holds(self, point: Floats) -> Bools:
        return np.full(len(self.whole.constraint), not len(self._violated(point)))

    def reformulate(self) -> Reformulation:
        whole, samples = self.whole, self.samples.take(self.written)
        write = partial(write_every_copy, constraint=whole.constraint, context=whole.context, samples=samples)
        return replace(whole, guarantee=replace(whole.guarantee, condition=self._holds), write=write)

    def updated(self, solution: Floats) -> Treatment:
        added = self._violated(solution)
        return replace(self, written=np.union1d(self.written, added)) if len(added) else self

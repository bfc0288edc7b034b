"""Inequalities that are multiples of one another, merged into an interval for one linear form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, max_by
from ccdsl.verify.event import Event, term_rows

PARALLEL = 1e-13  # loadings that differ by less, relative to their size, differ only by rounding


@dataclass(frozen=True, eq=False)
class LinearForms:
    """`low <= loadings . xi <= high`. Each form's first loading is 1."""

    loadings: sparse.csr_array
    low: Floats
    high: Floats
    group: Ints

    def __len__(self) -> int:
        return len(self.low)

    @property
    def alone_in_group(self) -> Bools:
        return np.bincount(self.group)[self.group] == 1

    def take(self, chosen: Ints) -> LinearForms:
        return LinearForms(self.loadings[chosen], self.low[chosen], self.high[chosen], self.group[chosen])


def forms_of(event: Event) -> LinearForms:
    """The forms of the groups that have no nonlinear inequality."""
    rows = np.flatnonzero(~any_by(event.group, event.nonlinear, len(event.entry))[event.group])
    loadings, group = event.loadings[rows], event.group[rows]
    lead = loadings.data[loadings.indptr[:-1]]
    loadings.data = loadings.data / lead[term_rows(loadings)]
    limit = -event.constant[rows] / lead

    # Equal forms have equal fingerprints, so sorting makes them neighbours.
    fingerprint = loadings @ np.cos(np.arange(loadings.shape[1]))
    order = np.lexsort((fingerprint, group))
    loadings, group, lead, limit = loadings[order], group[order], lead[order], limit[order]
    later = np.flatnonzero(np.diff(group) == 0) + 1
    excess = abs(loadings[later] - loadings[later - 1]) - PARALLEL * abs(loadings[later])
    first = np.ones(len(rows), bool)
    first[later] = any_by(term_rows(excess), excess.data > 0, len(later))

    form, count = np.cumsum(first) - 1, int(first.sum())
    low = max_by(form[lead < 0], limit[lead < 0], count, -np.inf)
    high = -max_by(form[lead > 0], -limit[lead > 0], count, -np.inf)
    return LinearForms(loadings[np.flatnonzero(first)], low, high, group[first])

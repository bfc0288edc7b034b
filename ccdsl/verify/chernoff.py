"""Chernoff's bound on many inequalities at once. A `bounded` variable takes its extremal two-point distribution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, any_by, sum_by
from ccdsl.verify.event import Event, term_rows
from ccdsl.verify.properties import row_norms
from ccdsl.verify.tolerances import ROUNDING, TINY

EXPONENTS = (1e-4, 1e6)  # the range searched, in units of one over the inequality's sd
STEPS = 34  # they narrow the logarithm of the exponent to about 2e-6
GOLDEN = (5**0.5 - 1) / 2


def chernoff_bound(event: Event, loadings: sparse.csr_array, slack: Floats, sd: Floats) -> Floats:
    """A bound on P(loadings . (xi - mean) > slack); 1 where a generating function is not known."""
    properties, count = event.properties, len(slack)
    row, ids, weight = term_rows(loadings), loadings.indices, loadings.data
    normal, bounded = properties.normal[ids], properties.by_range[ids]
    gaussian = sparse.csr_array((weight * normal, ids, loadings.indptr), shape=loadings.shape)
    normal_variance = row_norms(gaussian @ properties.factor) ** 2
    ends = (weight * (np.stack([properties.low[ids], properties.high[ids]]) - properties.mean[ids]))[:, bounded]
    fall, rise = -ends.min(axis=0), ends.max(axis=0)
    log_low, log_high = np.log(rise / (fall + rise)), np.log(fall / (fall + rise))

    known, rest, others = normal | bounded, np.flatnonzero(~normal & ~bounded), []
    for source, positions, entries in event.randomness.by_source(ids[rest]):
        if source.distribution.independent and (marginals := source.distribution.marginals()) is not None:
            known[rest[positions]] = True
            others.append((marginals.take(entries), rest[positions]))

    def log_bound(log_exponent: Floats) -> Floats:
        exponent = np.exp(log_exponent) / sd
        t, terms = exponent[row], np.zeros(len(row))
        terms[bounded] = np.logaddexp(log_low - t[bounded] * fall, log_high + t[bounded] * rise)
        for distribution, places in others:
            argument = t[places] * weight[places]
            shift = argument * properties.mean[ids[places]]
            terms[places] = distribution.log_mgf(argument)[0] - shift + ROUNDING * np.abs(shift)
        total = sum_by(row, terms, count) + normal_variance * exponent**2 / 2 - exponent * slack
        return np.where(np.isfinite(total), total, np.inf)

    least = _minimum(log_bound, *(np.full(count, np.log(end)) for end in EXPONENTS))
    return np.where(any_by(row, ~known, count), 1.0, np.clip(np.exp(least), TINY, 1.0))


def _minimum(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Golden-section search of many unimodal functions at once. Each may be infinite towards `high`."""
    best = high - GOLDEN * (high - low)
    least = function(best)
    for _ in range(STEPS):
        probe = low + high - best
        value = function(probe)
        better = np.where(probe < best, value <= least, value < least)
        discarded = np.where(better, best, probe)
        best, least = np.where(better, probe, best), np.where(better, value, least)
        low, high = np.where(discarded < best, discarded, low), np.where(discarded > best, discarded, high)
    return least

"""The probability that a weighted sum of independent counts leaves its limits, by fast Fourier transforms."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.reformulations.base import NotApplicable

Addend = tuple[int, ScalarDistribution, Ints]  # a weight, distributions, and the one that each plan has

_NEGLIGIBLE = 1e-17  # the probability that a count lies outside its window
_LONGEST = 2**20  # of a convolution
_CHUNK_VALUES = 2**21
_CERTAIN = 1e9  # standard deviations; by Chebyshev's inequality no more than rounding lies beyond


def _window(distribution: ScalarDistribution) -> tuple[Floats, Floats]:
    """For each entry, whole numbers between which all but a negligible probability lies."""
    mean, reach = distribution.mean(), 9 * np.sqrt(distribution.variance()) + 12
    while True:
        low, high = np.clip(np.rint([mean - reach, mean + reach]), *distribution.support())
        is_short = (distribution.below(low) + distribution.sf(high) > _NEGLIGIBLE) & (reach < _LONGEST)
        if not is_short.any():
            return low, high
        reach = np.where(is_short, 2 * reach, reach)


def convolved_failure(members: list[Addend], low: Floats, high: Floats, distance: Floats) -> Floats:
    """Under each plan. `distance` is the number of standard deviations by which the mean passes a limit."""
    windows = [_window(distribution) for _, distribution, _ in members]
    ends = [
        np.sort(weight * np.array(window)[:, entries], axis=0)
        for (weight, _, entries), window in zip(members, windows, strict=True)
    ]
    least, most = np.sum(ends, axis=0)
    failure = np.where((most < low) | (least > high) | (low > high) | (distance > _CERTAIN), 1.0, 0.0)
    plans = np.flatnonzero((failure == 0) & ((least < low) | (most > high)) & (distance > -_CERTAIN))
    if not (longest := (most - least)[plans].max(initial=0.0)) < _LONGEST:
        raise NotApplicable(f"a sum of counts in it takes more than {_LONGEST:,} values")
    length = 1 << int(longest).bit_length()
    for chosen in np.array_split(plans, len(plans) * length // _CHUNK_VALUES + 1) if len(plans) else ():
        transform = np.ones((len(chosen), length // 2 + 1), complex)
        for (weight, distribution, entries), (first, last) in zip(members, windows, strict=True):
            used, place = np.unique(entries[chosen], return_inverse=True)
            steps = np.arange(int((last - first)[used].max()) + 1)[:, None]
            counts = first[used] + steps if weight > 0 else last[used] - steps
            edges = distribution.take(used).cdf(
                np.vstack([counts[:1] - 1, counts] if weight > 0 else [counts, counts[-1:] - 1])
            )
            masses = np.zeros((len(used), length))
            masses[:, abs(weight) * steps[:, 0]] = np.abs(np.diff(edges, axis=0)).T
            transform *= np.fft.rfft(masses)[place]
        totals = least[chosen, None] + np.arange(length)
        is_outside = (totals < low[chosen, None]) | (totals > high[chosen, None])
        failure[chosen] = np.sum(np.fft.irfft(transform, length) * is_outside, axis=1)
    return failure

"""A recourse variable is a function of the outcome, so outcomes that are alike share their decisions."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.expressions import ABSENT, Samples


def _keys(values: Floats) -> list[bytes]:
    return [row.tobytes() for row in np.ascontiguousarray(values + 0.0)]


def places_among(known: Samples, wanted: Samples) -> Ints:
    """For each wanted outcome, the first known one that agrees with it on its random variables, or ABSENT."""
    places = {key: place for place, key in reversed(list(enumerate(_keys(known.values))))}
    return np.array([places.get(key, ABSENT) for key in _keys(wanted.columns(known.ids))], int)


def distinct_outcomes(samples: Samples, weights: Floats) -> tuple[Samples, Floats]:
    """In their order, with the weights of those that are alike summed."""
    first, same = np.unique(places_among(samples, samples), return_inverse=True)
    return samples.take(first), np.bincount(same, weights)

"""A recourse variable is a function of the outcome, so outcomes that are alike share their decisions."""

import numpy as np

from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model.expressions import ABSENT, Samples


def places_among(known: Samples, wanted: Samples) -> Ints:
    """For each wanted outcome, the first known one that agrees with it on its random variables, or ABSENT."""
    values = known.values if wanted is known else np.vstack([known.values, wanted.columns(known.ids)])
    rows = np.column_stack([values + 0.0, np.zeros(len(values))]).copy(order="C")  # with no -0.0, and never empty
    _, first, same = np.unique(rows.view(f"V{8 * rows.shape[1]}").ravel(), return_index=True, return_inverse=True)
    places = first[same[len(values) - len(wanted) :]]
    return np.where(places < len(known), places, ABSENT)


def distinct_outcomes(samples: Samples, weights: Floats) -> tuple[Samples, Floats]:
    """In their order, with the weights of those that are alike summed."""
    first, same = np.unique(places_among(samples, samples), return_inverse=True)
    return samples.take(first), sum_by(same, weights, len(first))

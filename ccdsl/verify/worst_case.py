"""Limits on the worst-case failure of a linear form over the ambiguity sets `moments` and `bounded`."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, any_by, max_by, sum_by
from ccdsl.verify.chernoff import chernoff_bound
from ccdsl.verify.event import Event, greatest, term_rows
from ccdsl.verify.forms import LinearForms
from ccdsl.verify.properties import RandomProperties, row_norms, touches


def worst_failure(event: Event, forms: LinearForms) -> tuple[Floats, Floats]:
    """A failure probability that some member attains or approaches, and a bound that no member exceeds."""
    properties, loadings = event.properties, forms.loadings
    mean = loadings @ properties.mean
    under, over = mean - forms.low, forms.high - mean
    variance = np.where(
        touches(loadings, ~properties.has_variance), np.inf, row_norms(loadings @ properties.factor) ** 2
    )
    most = _upper_bound(event, loadings, over, variance) + _upper_bound(event, -loadings, under, variance)
    most = np.fmin(np.fmin(most, _selberg(under, over, variance)), 1.0)

    # A member may keep all its blocks but one at, or as near as it likes to, their means.
    least = np.fmax(_attained(properties, loadings, over), _attained(properties, -loadings, under))
    largest = _largest_moments_variance(properties, loadings)
    least = np.fmax(least, np.where(largest > 0, _selberg(under, over, largest), 0.0))
    in_ambiguity_set = properties.by_range | (
        properties.by_moments & np.isinf(properties.low) & np.isinf(properties.high)
    )
    return np.where(touches(loadings, ~in_ambiguity_set), 0.0, np.minimum(least, most)), most


def _selberg(under: Floats, over: Floats, variance: Floats) -> Floats:
    """The greatest P(X < mean - under or X > mean + over) at a variance. With one side open it is Cantelli's."""
    near, far = np.minimum(under, over), np.maximum(under, over)
    one_side = variance / (variance + near**2)
    both_sides = (4 * variance + (far - near) ** 2) / (near + far) ** 2
    bound = np.where(near * (far - near) >= 2 * variance, one_side, both_sides)
    return np.where((near > 0) & (near * far > variance), bound, 1.0)


def _upper_bound(event: Event, loadings: sparse.csr_array, slack: Floats, variance: Floats) -> Floats:
    """The least of several valid bounds on P(loadings . (xi - mean) > slack)."""
    properties = event.properties
    mean = loadings @ properties.mean
    rise, fall = greatest(loadings, properties) - mean, greatest(-loadings, properties) + mean
    bound = np.fmin(variance / (variance + slack**2), fall / (fall + slack))  # Cantelli, Markov
    bound = np.fmin(bound, np.where(touches(loadings, ~properties.symmetric), 1.0, 0.5))
    bound = np.where(slack >= 0, bound, 1.0)
    bound[(slack >= rise) | (slack == np.inf)] = 0.0
    tried = np.flatnonzero(
        (bound > 0) & (slack > 0) & np.isfinite(variance) & ~touches(loadings, properties.by_moments)
    )
    if len(tried):
        bound[tried] = np.fmin(
            bound[tried], chernoff_bound(event, loadings[tried], slack[tried], np.sqrt(variance[tried]))
        )
    return bound


def _attained(properties: RandomProperties, loadings: sparse.csr_array, slack: Floats) -> Floats:
    """A probability that two-point distributions of the `bounded` variables are known to put beyond `slack`."""
    row, ids, weight, count = term_rows(loadings), loadings.indices, loadings.data, len(slack)
    ends = weight * (np.stack([properties.low[ids], properties.high[ids]]) - properties.mean[ids])
    varying = properties.by_range[ids] & properties.has_variance[ids]
    fall, rise = np.where(varying, -ends.min(axis=0), 0.0), np.where(varying, ends.max(axis=0), 0.0)
    alone = np.where(properties.symmetric[ids], 0.5, fall / (fall + slack[row]))
    alone = max_by(row, np.where(varying & (rise > slack[row]), alone, 0.0), count)
    all_high = np.exp(sum_by(row, np.where(varying, np.log(fall / (fall + rise)), 0.0), count))
    together = np.where(any_by(row, varying, count) & (sum_by(row, rise, count) > slack), all_high, 0.0)
    return np.where(slack < 0, 1.0, np.maximum(alone, together))


def _largest_moments_variance(properties: RandomProperties, loadings: sparse.csr_array) -> Floats:
    """The largest part of each form's variance that comes from one `moments` block."""
    projected = loadings @ properties.factor
    block = properties.factor_block[projected.indices]
    squares = projected.data**2 * properties.by_moments[block]
    by_block = sparse.csr_array((squares, (term_rows(projected), block)), shape=loadings.shape)
    return max_by(term_rows(by_block), by_block.data, loadings.shape[0])

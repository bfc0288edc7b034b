"""`truncated`: a one-dimensional distribution, on condition that it lies in an interval."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Distribution, ScalarDistribution
from ccdsl.model.distributions.counts import NegativeBinomial, UnboundedCount
from ccdsl.model.distributions.discrete import MOST_LISTED_VALUES, Binomial, Counting, Discrete, DiscreteUniform
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.errors import DistributionError, invalid
from ccdsl.model.distributions.heterogeneous import Heterogeneous
from ccdsl.model.distributions.interval import Uniform
from ccdsl.model.distributions.mixture import Mixture
from ccdsl.model.distributions.numerics import log_sum_exp
from ccdsl.model.distributions.signature import ArgumentKind, ArgumentSpec, optional, signature
from ccdsl.model.distributions.symmetric import Normal
from ccdsl.model.distributions.truncated import LEAST_MASS, Truncated, TruncatedNormal, probability_between
from ccdsl.model.distributions.truncated_count import TruncatedCount

_SHORT_LIST = 100_000  # values, over all entries


@signature(
    Truncated.name, ArgumentSpec("law", ArgumentKind.DISTRIBUTION), optional("low", -np.inf), optional("high", np.inf)
)
def truncated(given: ArgumentReader) -> Distribution:
    return truncate(given.one_dimensional("law"), *given.interval(infinite=True))


def truncate(distribution: ScalarDistribution, low: Floats, high: Floats) -> Entrywise | Heterogeneous:
    """The distribution given `low <= X <= high`, in the most specific form that it has."""
    with np.errstate(all="ignore"):
        kept, log_mass = _restrict(distribution, low, high)
    single_point = (low == high) & (distribution.support()[0] <= low) & (high <= distribution.support()[1])
    empty = ~(log_mass > -np.inf) & ~(single_point & (kept.support()[0] == low) & (kept.support()[1] == high))
    if empty.any():
        entry = int(empty.argmax())
        message = f"`{distribution.name}` has no probability between {low[entry]:.10g} and {high[entry]:.10g}"
        raise DistributionError(
            "law-value", f"{message}, or too little to compute with", "widen the interval", "low", entry
        )
    return replace(kept, caveat=distribution.caveat)


def _restrict(distribution: ScalarDistribution, low: Floats, high: Floats) -> tuple[Entrywise | Heterogeneous, Floats]:
    """The truncated distribution and the log of the probability kept. An entry that keeps none is a placeholder."""
    if isinstance(distribution, Heterogeneous):
        kept, by_entry = list[tuple[Ints, ScalarDistribution]](), np.zeros(distribution.size)
        for entries, part in distribution.parts:
            restricted, by_entry[entries] = _restrict(part, low[entries], high[entries])
            kept.append((entries, restricted))
        return Heterogeneous(tuple(kept)), by_entry
    if isinstance(distribution, Mixture):
        parts, log_masses = zip(*(_restrict(part, low, high) for part in distribution.components), strict=True)
        log_mass, weights = log_sum_exp(np.log(distribution.weights) + np.stack(log_masses, axis=1))
        return Mixture(np.where(np.isnan(weights), distribution.weights, weights), parts), log_mass
    if isinstance(distribution, Binomial):
        if distribution.size * distribution.n.max(initial=0) > MOST_LISTED_VALUES:
            raise invalid("law", "has too many values to truncate", "so large a binomial is nearly normal")
        distribution = Discrete.of(np.arange(distribution.n.max() + 1), np.exp(distribution.log_probabilities()))
    if isinstance(distribution, Discrete):
        return _restrict_listed(distribution.values, distribution.probs, low, high)
    if isinstance(distribution, Counting | TruncatedCount):
        low, high = np.ceil(low), np.floor(high)
        if not _has_closed_form(distribution, low, high):
            return _restrict_listed(*_listed_counts(distribution, low, high), low, high)
    least, greatest = distribution.support()
    mass = probability_between(distribution, low, high)
    log_mass = np.where(mass > LEAST_MASS, np.log(mass), -np.inf)
    low, high = np.clip(low, least, greatest), np.clip(high, least, greatest)
    if isinstance(distribution, Uniform | DiscreteUniform):
        return type(distribution)(low, np.maximum(low, high)), log_mass
    base = distribution.base if isinstance(distribution, Truncated) else distribution
    if isinstance(base, Normal):
        normal = TruncatedNormal(base, low, high)
        earlier = distribution.log_mass if isinstance(distribution, TruncatedNormal) else 0.0
        return normal, np.where(low < high, normal.log_mass - earlier, log_mass)
    high = np.where(log_mass > -np.inf, high, np.where(np.isfinite(low), low, high))
    low = np.where(log_mass > -np.inf, low, high)
    if isinstance(base, UnboundedCount):
        return TruncatedCount(base, low, high), log_mass
    return Truncated(base, low, high), log_mass


def _has_closed_form(distribution: ScalarDistribution, low: Floats, high: Floats) -> bool:
    """Whether a count can be truncated without a list of its values.

    A short list is better for a negative binomial, whose closed form loses the MGF beyond the untruncated domain.
    """
    if isinstance(distribution, NegativeBinomial):
        return bool(np.sum(high - np.maximum(low, distribution.start)) > _SHORT_LIST)
    return isinstance(distribution, UnboundedCount | TruncatedCount | DiscreteUniform)


def _restrict_listed(values: Floats, probs: Floats, low: Floats, high: Floats) -> tuple[Discrete, Floats]:
    weights = probs * ((low[:, None] <= values) & (values <= high[:, None]))
    mass = weights.sum(axis=1)
    return Discrete.of(values, np.where(mass[:, None] > 0, weights, 1.0)), np.log(mass)


def _listed_counts(distribution: ScalarDistribution, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Whole numbers that cover the support between `low` and `high`, and their probabilities; a row per entry."""
    first, last = np.clip(low, *distribution.support()), np.clip(high, *distribution.support())
    length = (last - first).max(initial=0) + 1
    if not distribution.size * length <= MOST_LISTED_VALUES:
        raise invalid("law", "has too many values to truncate", "give a narrower `low` and `high`")
    counts = first + np.arange(length)[:, None]
    return counts.T, probability_between(distribution, counts, counts).T

"""Weighted outcomes that stand for a distribution: all of a finite one, or a quasi-Monte Carlo sample."""

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.model.observations import available_observations, sample_or_observe
from ccdsl.model.scores import ScoreMap
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.sampled.scenario_sets import Scenarios, require_samplable, too_few_rows
from ccdsl.reformulations.statistics.base import Sampling

REPLICATIONS = 12  # of a statistical bound


def sampled_scenarios(context: Context, sampling: Sampling, ids: Ints, count: int, purpose: str) -> Scenarios:
    """`count` is a power of two, and gives way to that of `sampling`. Replications are independent of one another."""
    require_samplable(context, ids)
    randomness, count = context.model.randomness, sampling.samples or count
    if (rows := available_observations(randomness, ids)) is None:
        rng = context.rng(f"replication {sampling.replication} of {purpose}")
        return Scenarios.equally_likely(ScoreMap.of(randomness, ids, is_rough=True).quasi_random(count, rng))
    samples = sample_or_observe(randomness, ids, context.rng(f"observations for {purpose}"), rows)
    if sampling.replication:
        samples = samples.take(np.arange(rows // REPLICATIONS) * REPLICATIONS + sampling.replication - 1)
    if not len(samples):
        raise too_few_rows(context, ids, rows, REPLICATIONS)
    return Scenarios.equally_likely(samples)

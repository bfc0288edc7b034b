"""The nominal problem, in which every random variable is replaced by its mean.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk.
Target: g_i(x, E xi) <= 0 for all i.
Assumptions: each mean is known, and the event is defined there.
Guarantee: none. It ignores the level, and serves as a baseline.
Reference: the expected value problem of any textbook on stochastic programming.
"""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ChanceConstraint, Source
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.parametric.on_samples import with_means
from ccdsl.reformulations.sampled.copies import write_every_copy


def _means(source: Source, entries: Ints) -> Floats:
    distribution = source.distribution
    is_observed = distribution.known_only_by_observations
    means = (distribution.observations().mean(axis=0) if is_observed else distribution.mean())[entries]
    if np.isnan(means).any():
        name = source.index.subscripted(source.name, int(entries[np.isnan(means)][0]))
        raise NotApplicable(f"`{name}` ({distribution.name}) has no known mean")
    return means


def nominal_reformulation(constraint: ChanceConstraint, context: Context) -> Reformulation:
    means = context.model.randomness.outcomes(with_means(constraint, context).rows.randoms(), 1, _means)
    if not np.isfinite(means.values).all():
        raise NotApplicable("the event is undefined at the means")

    def write(builder: Builder, entries: ChanceConstraint = constraint) -> None:
        write_every_copy(builder, with_means(entries, context), context, means)

    def derive(entry: int) -> Derivation:
        reason = "Each random variable is replaced by its mean. The level plays no part."
        formula = "g_i(x, mean) <= 0 for all i"
        return Derivation(reason, formula, write=lambda builder: write(builder, constraint.take(np.array([entry]))))

    summary = "each random variable is replaced by its mean"
    return Reformulation(constraint, context, "nominal", Guarantee.of("none", constraint), summary, write, derive)

"""`nominal`: every random number is replaced by its mean. It guarantees nothing, and shows why the rest exist."""

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ChanceConstraint, Source
from ccdsl.model.distributions import ObservedData
from ccdsl.reformulations.base import Arguments, Context, Method, NotApplicable, Reformulation, alike
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.sampled.copies import write_every_copy


def _means(source: Source, entries: Ints) -> Floats:
    distribution = source.distribution
    means = (distribution.table.mean(axis=0) if isinstance(distribution, ObservedData) else distribution.mean())[
        entries
    ]
    if np.isnan(means).any():
        name = source.index.subscripted(source.name, int(entries[np.isnan(means)][0]))
        raise NotApplicable(f"`{name}` ({distribution.name}) has no known mean")
    return means


def _lower(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    means = context.model.randomness.outcomes(constraint.rows.randoms(), 1, _means)
    if not np.isfinite(means.values).all():
        raise NotApplicable("the event is undefined at the means")

    def derive(entry: int) -> Derivation:
        own = constraint.take(np.array([entry]))
        reason = "Each random number is replaced by its mean. The level plays no part."
        return Derivation(
            reason, "g_i(x, mean) <= 0 for all i", write=lambda to: write_every_copy(to, own, context, means)
        )

    return [
        Reformulation(
            constraint,
            "nominal",
            alike("none", constraint),
            context.width,
            lambda builder: write_every_copy(builder, constraint, context, means),
            "each random number is replaced by its mean",
            derive=derive,
        )
    ]


NOMINAL = Method("nominal", _lower)

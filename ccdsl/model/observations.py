"""The observations of `samples(...)`: which are held out, and how they are combined into joint samples."""

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.expressions import Samples
from ccdsl.model.model import Model
from ccdsl.model.randomness import Randomness, Source

ALTERNATIVES_TO_SAMPLES = (
    "`empirical` takes the rows as the distribution, `fit` fits one to them, and `wasserstein` is robust around them"
)


def split_held_out(model: Model, seed: int) -> tuple[Model, Model]:
    """The model with only the observations that the optimisation may see, and with only the held-out ones."""

    sources = model.randomness.sources
    if not any(source.distribution.holdout for source in sources):
        return model, model
    parts = [source.distribution.split_observations(seed) for source in sources]

    def with_part(side: int) -> Model:
        split = (
            source if part[side] is source.distribution else replace(source, distribution=part[side])
            for source, part in zip(sources, parts, strict=True)
        )
        return replace(model, randomness=replace(model.randomness, sources=tuple(split)))

    return with_part(0), with_part(1)


def _observations_by_source(randomness: Randomness, ids: Ints) -> dict[Source, Floats]:
    """The rows that each source may use. Sources with the same table take separate rows, to stay independent."""
    users: dict[bytes, list[tuple[Source, Floats]]] = {}
    for source, _, _ in randomness.by_source(randomness.underlying(ids)):
        if source.distribution.known_only_by_observations:
            table = source.distribution.observations()
            users.setdefault(table.tobytes(), []).append((source, table))
    return {source: table[k :: len(same)] for same in users.values() for k, (source, table) in enumerate(same)}


def available_observations(randomness: Randomness, ids: Ints) -> int | None:
    """How many independent samples the tables give; None if no random variable comes from `samples`."""
    return min(map(len, _observations_by_source(randomness, ids).values()), default=None)


def can_be_sampled(randomness: Randomness, ids: Ints) -> bool:
    """Whether `sample_or_observe` applies to these random variables."""
    sources = randomness.by_source(randomness.underlying(ids))
    return all(
        source.distribution.is_fully_known or source.distribution.known_only_by_observations for source, _, _ in sources
    )


def sample_or_observe(randomness: Randomness, ids: Ints, rng: np.random.Generator, count: int) -> Samples:
    """At most `count` independent samples. Each observation is used once, with new samples of the other sources."""
    tables = _observations_by_source(randomness, ids)
    count = min([count, *map(len, tables.values())])

    def values_of(source: Source, entries: Ints) -> Floats:
        if source not in tables:
            return source.distribution.take(entries).draw(rng, count)
        rows = rng.permutation(count) if len(tables) > 1 else np.arange(count)
        return tables[source][rows][:, entries]

    return randomness.outcomes(ids, count, values_of)

"""The rows of `samples(...)` tables: which are held out, and how they are dealt into joint outcomes."""

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.expressions import Samples
from ccdsl.model.model import Model
from ccdsl.model.randomness import Randomness, Source

OTHER_WAYS = "`empirical` takes the rows as the law, `fit` fits a law to them, and `wasserstein` guards a ball of laws"


def split_rows(model: Model, seed: int) -> tuple[Model, Model]:
    """The model with only the rows that a search may see, and the model with only the others."""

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


def _shares_of_rows(randomness: Randomness, ids: Ints) -> dict[Source, Floats]:
    """Independent copies of one table take separate rows of it, or the outcomes would not be independent."""
    users: dict[bytes, list[tuple[Source, Floats]]] = {}
    for source, _, _ in randomness.by_source(randomness.underlying(ids)):
        if source.distribution.known_only_by_observations:
            table = source.distribution.observations()
            users.setdefault(table.tobytes(), []).append((source, table))
    return {source: table[k :: len(same)] for same in users.values() for k, (source, table) in enumerate(same)}


def available_observations(randomness: Randomness, ids: Ints) -> int | None:
    """How many independent outcomes the tables give; None if the numbers come from no `samples`."""
    return min(map(len, _shares_of_rows(randomness, ids).values()), default=None)


def can_be_sampled(randomness: Randomness, ids: Ints) -> bool:
    sources = randomness.by_source(randomness.underlying(ids))
    return all(
        source.distribution.is_fully_known or source.distribution.known_only_by_observations for source, _, _ in sources
    )


def sample_or_observe(randomness: Randomness, ids: Ints, rng: np.random.Generator, count: int) -> Samples:
    """At most `count` independent outcomes: each row is used once, paired with fresh draws of the other laws."""
    tables = _shares_of_rows(randomness, ids)
    count = min([count, *map(len, tables.values())])

    def scenario_sets(source: Source, entries: Ints) -> Floats:
        if source not in tables:
            return source.distribution.take(entries).draw(rng, count)
        rows = rng.permutation(count) if len(tables) > 1 else np.arange(count)
        return tables[source][rows][:, entries]

    return randomness.outcomes(ids, count, scenario_sets)

"""The rows of `samples(...)` tables: which are held out, and how they are dealt into joint outcomes."""

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions import ObservedData
from ccdsl.model.expressions import Samples
from ccdsl.model.model import Model
from ccdsl.model.randomness import Randomness, Source

OTHER_WAYS = "`empirical` takes the rows as the law, `fit` fits a law to them, and `wasserstein` guards a ball of laws"


def split_rows(model: Model, seed: int) -> tuple[Model, Model]:
    """The model with only the rows that a search may see, and the model with only the others."""

    def half(source: Source, held: bool) -> Source:
        if not isinstance(distribution := source.distribution, ObservedData):
            return source
        # Tables of one length are shuffled alike, so that two columns of one file hold out the same rows.
        order = np.random.default_rng([seed, len(distribution.table)]).permutation(len(distribution.table))
        cut = min(max(round(distribution.holdout * len(order)), 1), len(order) - 1)
        return replace(
            source, distribution=replace(distribution, table=distribution.table[order[:cut] if held else order[cut:]])
        )

    def with_halves(held: bool) -> Model:
        sources = tuple(half(source, held) for source in model.randomness.sources)
        return replace(model, randomness=replace(model.randomness, sources=sources))

    if not any(isinstance(source.distribution, ObservedData) for source in model.randomness.sources):
        return model, model
    return with_halves(False), with_halves(True)


def _shares_of_rows(randomness: Randomness, ids: Ints) -> dict[Source, Floats]:
    """Independent copies of one table take separate rows of it, or the outcomes would not be independent."""
    users: dict[bytes, list[tuple[Source, Floats]]] = {}
    for source, _, _ in randomness.by_source(randomness.underlying(ids)):
        if isinstance(source.distribution, ObservedData):
            users.setdefault(source.distribution.table.tobytes(), []).append((source, source.distribution.table))
    return {source: table[k :: len(same)] for same in users.values() for k, (source, table) in enumerate(same)}


def available_observations(randomness: Randomness, ids: Ints) -> int | None:
    """How many independent outcomes the tables give; None if the numbers come from no `samples`."""
    return min(map(len, _shares_of_rows(randomness, ids).values()), default=None)


def can_be_sampled(randomness: Randomness, ids: Ints) -> bool:
    sources = randomness.by_source(randomness.underlying(ids))
    return all(
        source.distribution.is_fully_known or isinstance(source.distribution, ObservedData) for source, _, _ in sources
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

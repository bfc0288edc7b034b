"""Where a model uses Wasserstein balls."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model.distributions import Distribution, Wasserstein, wasserstein_set
from ccdsl.model.model import ChanceConstraint, Model
from ccdsl.model.randomness import Randomness, Source


def sources_of(randomness: Randomness, ids: Ints) -> list[Source]:
    return [source for source, _, _ in randomness.by_source(randomness.underlying(ids))]


def entries_on_wasserstein_sets(randomness: Randomness, family: ChanceConstraint) -> dict[int, list[Source]]:
    """The entries that use a ball, each with all the sources that it uses."""

    def has_ball(sources: list[Source] | tuple[Source, ...]) -> bool:
        return any(wasserstein_set(source.distribution) for source in sources)

    if not (has_ball(randomness.sources) and has_ball(sources_of(randomness, family.rows.randoms()))):
        return {}
    used = (sources_of(randomness, family.take(np.array([entry])).rows.randoms()) for entry in range(len(family)))
    return {entry: sources for entry, sources in enumerate(used) if has_ball(sources)}


def is_provisional(source: Source) -> bool:
    ambiguity_set = wasserstein_set(source.distribution)
    return ambiguity_set is not None and ambiguity_set.provisional


def require_radii(model: Model, work: str) -> None:
    """Only a solve chooses a radius, and the one that stands in until then means nothing."""
    for source in filter(is_provisional, model.randomness.sources):
        message = f"{work} needs the radius of `{source.name}` as a number, but it is `auto`"
        hint = "solve the model, and write in the radius that its note gives"
        raise InputError(Diagnostic("unsupported", message, source.span, hint))


def with_wasserstein_sets(model: Model, change: Callable[[Source, Wasserstein], Distribution]) -> Model:
    sources = tuple(
        replace(source, distribution=change(source, ambiguity_set))
        if (ambiguity_set := wasserstein_set(source.distribution))
        else source
        for source in model.randomness.sources
    )
    return replace(model, randomness=replace(model.randomness, sources=sources))

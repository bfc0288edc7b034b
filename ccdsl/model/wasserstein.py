"""Where a model uses Wasserstein ambiguity sets."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.model.distributions import Distribution, Wasserstein, wasserstein_set
from ccdsl.model.model import ChanceConstraint, Model
from ccdsl.model.randomness import Randomness, Source


def sources_of(randomness: Randomness, ids: Ints) -> list[Source]:
    """The sources that the random variables come from, also through derived ones."""
    return [source for source, _, _ in randomness.by_source(randomness.underlying(ids))]


def entries_on_wasserstein_sets(randomness: Randomness, constraint: ChanceConstraint) -> dict[int, list[Source]]:
    """The entries that use a Wasserstein ambiguity set, each with all the sources that it uses."""

    def has_set(sources: list[Source] | tuple[Source, ...]) -> bool:
        return any(wasserstein_set(source.distribution) for source in sources)

    if not (has_set(randomness.sources) and has_set(sources_of(randomness, constraint.rows.randoms()))):
        return {}
    used = (
        sources_of(randomness, constraint.take(np.array([entry])).rows.randoms()) for entry in range(len(constraint))
    )
    return {entry: sources for entry, sources in enumerate(used) if has_set(sources)}


def is_provisional(source: Source) -> bool:
    """Whether its radius is `auto`, and not chosen yet."""
    ambiguity_set = wasserstein_set(source.distribution)
    return ambiguity_set is not None and ambiguity_set.provisional


def require_radii(model: Model, work: str) -> None:
    """Refuse `radius = auto` outside a solve, since only a solve chooses the radius."""
    for source in filter(is_provisional, model.randomness.sources):
        message = f"{work} needs the radius of `{source.name}` as a number, but it is `auto`"
        hint = "solve the model, and write in the radius that its note gives"
        raise InputError(Diagnostic("unsupported", message, source.span, hint))


def with_wasserstein_sets(model: Model, change: Callable[[Source, Wasserstein], Distribution]) -> Model:
    """The model with each Wasserstein ambiguity set replaced by what `change` makes of it."""
    sources = tuple(
        replace(source, distribution=change(source, ambiguity_set))
        if (ambiguity_set := wasserstein_set(source.distribution))
        else source
        for source in model.randomness.sources
    )
    return replace(model, randomness=replace(model.randomness, sources=sources))

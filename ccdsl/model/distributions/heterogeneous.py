"""Independent entries whose distributions are of different kinds, such as the marginals of a copula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.distributions.base import ScalarDistribution


def joined(parts: Sequence[tuple[Ints, ScalarDistribution]]) -> ScalarDistribution:
    """One distribution from several, each with the ascending entries that it supplies."""
    if len(parts) == 1:
        return parts[0][1]
    return Heterogeneous(tuple(parts), caveat=joined_caveats([part.caveat for _, part in parts]))


def joined_caveats(caveats: Sequence[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, caveats)))


@dataclass(frozen=True, eq=False)
class Heterogeneous(ScalarDistribution):
    """Each question goes to the part that holds the entry. Make one with `joined`."""

    parts: tuple[tuple[Ints, ScalarDistribution], ...]
    caveat: str = field(default="", kw_only=True)

    @property
    def name(self) -> str:
        return " and ".join(dict.fromkeys(part.name for _, part in self.parts))

    @property
    def size(self) -> int:
        return len(self._places[0])

    @property
    def has_atoms(self) -> bool:
        return any(part.has_atoms for _, part in self.parts)

    @property
    def is_whole(self) -> bool:
        return all(part.is_whole for _, part in self.parts)

    @cached_property
    def _places(self) -> Ints:
        """Two rows: the part of each entry, and its position there."""
        places = np.zeros((2, sum(len(entries) for entries, _ in self.parts)), int)
        for number, (entries, _) in enumerate(self.parts):
            places[0, entries], places[1, entries] = number, np.arange(len(entries))
        return places

    def take(self, entries: Ints) -> ScalarDistribution:
        owner, position = self._places[:, entries]
        chosen = {number: np.flatnonzero(owner == number) for number in np.unique(owner).tolist() or [0]}
        return joined([(rows, self.parts[number][1].take(position[rows])) for number, rows in chosen.items()])

    def _gathered(self, ask: Callable[..., Any], *arguments: Floats) -> Any:
        """The parts' answers side by side on the last axis. Each part gets its own columns of the arguments."""
        whole = [argument + np.zeros(self.size) for argument in arguments]
        answers = [ask(part, *(argument[..., entries] for argument in whole)) for entries, part in self.parts]
        return np.concatenate(answers, axis=-1)[..., np.argsort(np.concatenate([rows for rows, _ in self.parts]))]

    def _pair(self, ask: Callable[..., Any], *arguments: Floats) -> tuple[Floats, Floats]:
        first, second = self._gathered(ask, *arguments)
        return first, second

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._gathered(lambda part: part.draw(rng, count))

    def mean(self) -> Floats:
        return self._gathered(lambda part: part.mean())

    def variance(self) -> Floats:
        return self._gathered(lambda part: part.variance())

    def support(self) -> tuple[Floats, Floats]:
        return self._pair(lambda part: part.support())

    def symmetric(self) -> Bools:
        return self._gathered(lambda part: part.symmetric())

    def log_concave(self) -> Bools:
        return self._gathered(lambda part: part.log_concave())

    def entries_with_atoms(self) -> Bools:
        return self._gathered(lambda part: part.entries_with_atoms())

    def cdf(self, value: Floats) -> Floats:
        return self._gathered(lambda part, at: part.cdf(at), value)

    def sf(self, value: Floats) -> Floats:
        return self._gathered(lambda part, at: part.sf(at), value)

    def below(self, value: Floats) -> Floats:
        return self._gathered(lambda part, at: part.below(at), value)

    def upper_quantile(self, risk: Floats) -> Floats:
        return self._gathered(lambda part, at: part.upper_quantile(at), risk)

    def lower_quantile(self, risk: Floats) -> Floats:
        return self._gathered(lambda part, at: part.lower_quantile(at), risk)

    def mgf_domain(self) -> tuple[Floats, Floats]:
        return self._pair(lambda part: part.mgf_domain())

    def log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        return self._pair(lambda part, at: part.log_mgf(at), t)

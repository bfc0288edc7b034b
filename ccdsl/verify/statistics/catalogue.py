"""The distribution of each random variable at a point, and the means and covariances that are known of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Randomness
from ccdsl.model.distributions import Distribution
from ccdsl.verify.statistics.transforms import transform_of


class Group:
    """Random variables with one joint distribution, independent of the rest."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution
        self._taken: dict[tuple[int, ...], Distribution] = {}

    @cached_property
    def is_normal(self) -> bool:
        shape = self.distribution.elliptical()
        return shape is not None and shape.df == np.inf

    @cached_property
    def independent(self) -> bool:
        return self.distribution.independent

    @cached_property
    def means(self) -> list[float]:
        return list(self.distribution.mean().tolist())

    @cached_property
    def variances(self) -> Floats:
        return self.distribution.variance()

    @cached_property
    def _factor(self) -> Floats | None:
        return self.distribution.covariance_factor()

    def taken(self, entries: Sequence[int]) -> Distribution:
        if (key := tuple(entries)) not in self._taken:
            self._taken[key] = self.distribution.take(np.array(key))
        return self._taken[key]

    def covariance(self, entries: list[int], left: Floats, right: Floats) -> float:
        """Of two weighted sums of the entries. NaN if it does not exist, or is not known."""
        if self.independent or len(entries) == 1:
            products = left * right
            return float(products[products != 0] @ self.variances[entries][products != 0])
        if self._factor is None:
            return np.nan
        rows = self._factor[entries]
        return float((left @ rows) @ (right @ rows))


class Catalogue:
    """The model's random variables, and those that the decisions have given a distribution of their own."""

    def __init__(self, randomness: Randomness) -> None:
        self.randomness = randomness
        self._groups: dict[int, Group] = {}
        self._places: dict[int, tuple[Group, int]] = {}
        self._added = 0
        self.transform_of = cache(transform_of)  # its tables serve every statistic

    def added(self, distribution: Distribution) -> int:
        """The id of a new random variable, which is independent of all others."""
        number, self._added = self.randomness.count + self._added, self._added + 1
        self._places[number] = Group(distribution), 0
        return number

    def block(self, number: int) -> int:
        return int(self.randomness.block_of[number]) if number < self.randomness.count else number

    def place(self, number: int) -> tuple[Group, int]:
        """Its group, and its entry there."""
        if number not in self._places:
            position = int(self.randomness.source_of[number])
            source = self.randomness.sources[position]
            if position not in self._groups:
                self._groups[position] = Group(source.distribution)
            self._places[number] = self._groups[position], int(source.ids.searchsorted(number))
        return self._places[number]

    def by_group(self, ids: Sequence[int]) -> Iterator[tuple[Group, list[int], list[int]]]:
        """For each group among the ids: the group, their positions in `ids`, and their entries."""
        members: dict[Group, tuple[list[int], list[int]]] = {}
        for position, number in enumerate(ids):
            group, entry = self.place(number)
            positions, entries = members.setdefault(group, ([], []))
            positions.append(position)
            entries.append(entry)
        return ((group, *lists) for group, lists in members.items())

    def blocks(self, ids: Sequence[int]) -> Iterator[tuple[Distribution, Ints]]:
        """Independent parts of the ids, each with its positions. Only normal variables are not taken one by one."""
        for group, positions, entries in self.by_group(ids):
            if group.independent and not group.is_normal:
                yield from (
                    (group.taken([entry]), np.array([at])) for at, entry in zip(positions, entries, strict=True)
                )
            else:
                yield group.taken(entries), np.array(positions)

    def are_normal(self, ids: Sequence[int] | Mapping[int, float]) -> bool:
        return all(self.place(number)[0].is_normal for number in ids)

    def mean(self, weights: Mapping[int, float]) -> float:
        """Of a weighted sum. NaN if it does not exist, or is not known."""
        places = zip(map(self.place, weights), weights.values(), strict=True)
        return float(sum(weight * group.means[entry] for (group, entry), weight in places))

    def covariance(self, left: Mapping[int, float], right: Mapping[int, float]) -> float:
        ids, total = list({**left, **right}), 0.0
        for group, positions, entries in self.by_group(ids):
            weights = (np.array([side.get(ids[at], 0.0) for at in positions]) for side in (left, right))
            total += group.covariance(entries, *weights)
        return total

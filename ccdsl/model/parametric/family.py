"""A call of a distribution with its numbers left open."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions import Distribution, DistributionError, ScalarDistribution
from ccdsl.model.distributions.catalogue import make_distribution
from ccdsl.model.parametric.roles import ROLES, ROLES_FOR_TRIALS, ArgumentRole

T = TypeVar("T")

OUTSIDE = 1e-6  # how far a solver's point may leave an argument's range, or miss a whole number
LARGEST_COUNT = 1e15  # of an argument of a count
_MOST_REFUSALS = 200  # of single members, after which none of the others counts as valid
_COUNTS = ("bernoulli", "binomial", "poisson", "negative_binomial", "geometric", "discrete_uniform")
_POSITIVE = ("beta", "lognormal", "exponential", "gamma", "chi_square", "weibull", "rayleigh", "pareto")
_NEVER_NEGATIVE = {*_COUNTS, *_POSITIVE} - {"discrete_uniform"}


@dataclass(frozen=True)
class Family:
    """A one-dimensional distribution as a function of a flat list of numbers, its slots.

    The slots are those of `numbers`, then those of `lists`, then those of each part in turn.
    """

    name: str
    numbers: tuple[str, ...]
    lists: tuple[tuple[str, int], ...] = ()  # each with its length
    words: tuple[tuple[str, str | float], ...] = ()
    parts: tuple[Family, ...] = ()  # what is truncated, or mixed

    @cached_property
    def slots(self) -> tuple[tuple[str, ArgumentRole], ...]:
        """The argument that each slot belongs to, and its role in the whole distribution."""
        roles = ROLES[self.name] | (ROLES_FOR_TRIALS[self.name] if ("counts", "trials") in self.words else {})
        names = [*self.numbers, *(name for name, length in self.lists for _ in range(length))]
        inner = [(name, self._of_whole(role)) for part in self.parts for name, role in part.slots]
        return (*((name, roles[name]) for name in names), *inner)

    def _of_whole(self, role: ArgumentRole) -> ArgumentRole:
        if self.name == "truncated":
            return role if role.survives_truncation else replace(role, direction=0)
        return replace(role, survives_truncation=False)

    @property
    def roles(self) -> list[ArgumentRole]:
        return [role for _, role in self.slots]

    @property
    def outer_count(self) -> int:
        """How many of the slots are not those of a part."""
        return len(self.numbers) + sum(length for _, length in self.lists)

    @property
    def members(self) -> list[Family]:
        """The families without parts that it is made of."""
        return [member for part in self.parts for member in part.members] or [self]

    @property
    def is_count(self) -> bool:
        """Whether it takes whole numbers only, whatever its arguments are."""
        return all(member.name in _COUNTS for member in self.members)

    @property
    def is_discrete(self) -> bool:
        return any(member.name in (*_COUNTS, "discrete") for member in self.members)

    @property
    def support(self) -> tuple[float, float]:
        """An interval that holds the support of every member."""
        names = {member.name for member in self.members}
        return 0.0 if names <= _NEVER_NEGATIVE else -np.inf, 1.0 if names <= {"bernoulli", "beta"} else np.inf

    def named(self, values: Sequence[T]) -> dict[str, Any]:
        """The slots' values by argument: one value, or a list. Under `parts` is each part with its values."""
        rest: Iterator[T] = iter(values)
        named: dict[str, Any] = {name: next(rest) for name in self.numbers}
        named |= {name: [next(rest) for _ in range(length)] for name, length in self.lists}
        return named | {"parts": [(part, [next(rest) for _ in part.slots]) for part in self.parts]}

    def make(self, values: Floats) -> Distribution:
        """From a row for each slot and a column for each entry. Raises `DistributionError`."""
        given = self.named(list(values))
        parts = [part.make(np.array(rows)) for part, rows in given.pop("parts")]
        given |= {name: np.transpose(given[name]) for name, _ in self.lists} | dict(self.words)
        if parts:
            given |= {"law": parts[0]} if self.name == "truncated" else {"components": parts}
        return make_distribution(self.name, given, values.shape[1])

    @np.errstate(all="ignore")
    def at(self, values: Floats) -> tuple[Ints, ScalarDistribution | None]:
        """The columns whose arguments are valid, up to rounding, and the distribution with an entry for each."""
        low, high, floor, is_whole = self._limits
        clipped = np.clip(np.where(is_whole, np.rint(values), values), low, high)
        largest = LARGEST_COUNT if self.is_count else np.inf
        valid = np.flatnonzero(((np.abs(clipped - values) <= OUTSIDE) & (np.abs(values) <= largest)).all(axis=0))
        clipped = np.where(floor > 0, np.maximum(clipped, floor), clipped)
        for _ in range(_MOST_REFUSALS):
            if not len(valid):
                break
            try:
                return valid, self.make(clipped[:, valid]).marginals()
            except DistributionError as fault:
                valid = valid[:0] if fault.entry is None else np.delete(valid, fault.entry)
        return valid[:0], None

    @cached_property
    def _limits(self) -> Floats:
        return np.array([(role.low, role.high, role.floor, role.is_whole) for role in self.roles]).T[:, :, None]

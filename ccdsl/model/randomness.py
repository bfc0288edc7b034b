"""A model's random variables: their distributions, their dependence, and joint samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats, Ints, distinct
from ccdsl.diagnostics import Span
from ccdsl.model.alike import Alike
from ccdsl.model.distributions import Distribution
from ccdsl.model.expressions import Expr, Samples, evaluate, randoms_in
from ccdsl.model.index import Index

DERIVED = -1
_MANY_DERIVED = 50


@dataclass(frozen=True, eq=False)
class Source:
    """Random variables with one joint distribution, independent of the rest. `random` declares one or more."""

    name: str
    index: Index
    ids: Ints  # ascending; entry `k` of the distribution and of the index is random variable `ids[k]`
    distribution: Distribution
    span: Span

    def entry_name(self, entry: int) -> str:
        return self.index.subscripted(self.name, entry)


@dataclass(frozen=True, eq=False)
class Derived:
    """A nonlinear function of earlier random variables alone, which constraints use as one random coefficient."""

    expression: Expr
    span: Span


@dataclass(frozen=True, eq=False)
class Randomness:
    """Random variables `0 .. count - 1`. Each belongs to a source or is derived."""

    count: int
    sources: tuple[Source, ...]
    derived: Mapping[int, Derived]

    @cached_property
    def source_of(self) -> Ints:
        """The position of each random variable's source, or DERIVED."""
        positions = np.full(self.count, DERIVED)
        for position, source in enumerate(self.sources):
            positions[source.ids] = position
        return positions

    @cached_property
    def _entry_of(self) -> Ints:
        """The entry of each random variable in its source's distribution."""
        entries = np.zeros(self.count, int)
        for source in self.sources:
            entries[source.ids] = np.arange(len(source.ids))
        return entries

    @cached_property
    def block_of(self) -> Ints:
        """Underived random variables in different blocks are independent. A block is known by its first id."""
        blocks = np.arange(self.count)
        for source in self.sources:
            if not source.distribution.independent and len(source.ids):
                blocks[source.ids] = source.ids[0]
        return blocks

    @cached_property
    def parents(self) -> dict[int, list[int]]:
        """The random variables in the expression of each derived one. They all come before it."""
        return {number: randoms_in([derived.expression]).tolist() for number, derived in self.derived.items()}

    def name(self, number: int) -> str:
        if number in self.derived:
            return " ".join(self.derived[number].span.text.split())
        source = self.sources[self.source_of[number]]
        return source.entry_name(int(self._entry_of[number]))

    def closure(self, ids: Ints) -> Ints:
        """The given random variables and all that they are derived from, ascending."""
        reached = distinct(ids).astype(int)
        pending = reached[self.source_of[reached] == DERIVED].tolist()
        seen = set(pending)
        while pending:
            for parent in self.parents.get(pending.pop(), ()):
                if parent not in seen:
                    seen.add(parent)
                    pending.append(parent)
        return distinct(reached, np.fromiter(seen, int)) if seen else reached

    def underlying(self, ids: Ints) -> Ints:
        """The underived random variables that the given ones are, or come from."""
        reached = self.closure(ids)
        return reached[self.source_of[reached] != DERIVED]

    @cached_property
    def blocks_behind(self) -> dict[int, frozenset[int]]:
        """For each derived random variable, the blocks of those that it comes from."""
        blocks, own = dict[int, frozenset[int]](), self.block_of.tolist()
        for number, parents in sorted(self.parents.items()):
            blocks[number] = frozenset().union(*(blocks.get(parent, (own[parent],)) for parent in parents))
        return blocks

    def by_source(self, ids: Ints) -> Iterator[tuple[Source, Ints, Ints]]:
        """For each source among `ids`: the source, the positions in `ids`, and the entries of its distribution."""
        owners = self.source_of[ids]
        order = np.argsort(owners, kind="stable")
        for positions in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if len(positions) and owners[positions[0]] != DERIVED:
                source = self.sources[owners[positions[0]]]
                yield source, positions, self._entry_of[ids[positions]]

    def outcomes(self, ids: Ints, count: int, sample_source: Callable[[Source, Ints], Floats]) -> Samples:
        """`count` joint outcomes, given those of each source by `sample_source(source, entries)`."""
        needed = self.closure(ids)
        has_derived = bool((self.source_of[needed] == DERIVED).any())  # which are worked out a column at a time
        samples = Samples(needed, np.empty((count, len(needed)), order="F" if has_derived else "C"))
        for source, positions, entries in self.by_source(needed):
            values = sample_source(source, entries)
            if values.shape == samples.values.shape and values.dtype == float:
                return Samples(needed, values)  # one source is all there is, and a copy costs as much as sampling
            contiguous = positions[-1] - positions[0] + 1 == len(positions)
            columns = slice(positions[0], positions[-1] + 1) if contiguous else positions
            samples.values[:, columns] = values
        groups, others = self._evaluation_order(needed) if has_derived else ([], [])
        for group in groups:
            samples.values[:, np.searchsorted(needed, group.numbers)] = group.values(samples)
        for position in np.searchsorted(needed, others).tolist():
            samples.values[:, position] = evaluate(self.derived[needed[position]].expression, np.zeros(0), samples)
        return samples

    @cached_property
    def _orders(self) -> dict[bytes, tuple[list[Alike], list[int]]]:
        return {}

    def _evaluation_order(self, needed: Ints) -> tuple[list[Alike], list[int]]:
        """Many functions of underived variables are worked out in groups, and then the others one by one."""
        derived = needed[self.source_of[needed] == DERIVED].tolist()
        if len(derived) < _MANY_DERIVED:
            return [], derived
        if (key := needed.tobytes()) not in self._orders:
            direct = {
                number: self.derived[number].expression
                for number in derived
                if self.parents[number] and not any(parent in self.derived for parent in self.parents[number])
            }
            self._orders.clear()
            self._orders[key] = Alike.groups(direct, needed), [number for number in derived if number not in direct]
        return self._orders[key]

    def draw(self, ids: Ints, rng: np.random.Generator, count: int) -> Samples:
        return self.outcomes(ids, count, lambda source, entries: source.distribution.take(entries).draw(rng, count))

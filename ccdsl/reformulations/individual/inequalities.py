"""Rows of the form `a(x) . xi + b(x) <= 0`, which is what the analytic methods work on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, members, sum_by
from ccdsl.model import ABSENT, DERIVED, ChanceConstraint, Linear, Source
from ccdsl.model.distributions import Distribution
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.derivation import Assumption


@dataclass(frozen=True, eq=False)
class CovarianceFactor:
    """`F' a` for every row: `mixing` takes the slots' loadings to components, each of which belongs to one row."""

    mixing: sparse.csr_array
    row: Ints  # per component, ascending
    row_count: int

    def norms(self, loadings: Floats) -> Floats:
        return np.sqrt(sum_by(self.row, (self.mixing @ loadings) ** 2, self.row_count))

    def covariances(self, loadings: Floats) -> Floats:
        """`F F' a`, per slot."""
        return self.mixing.T @ (self.mixing @ loadings)


@dataclass(frozen=True, eq=False)
class AffineInequalities:
    """A slot is one random number in one row; `loading` is its coefficient there. Slots are sorted by row."""

    context: Context
    entry: Ints  # per row: the chance constraint that it belongs to
    risk: Floats  # per row: that constraint's whole risk
    certain: Linear  # per row: b(x)
    row: Ints  # per slot
    random: Ints
    loading: Linear

    @staticmethod
    def of(constraint: ChanceConstraint, context: Context) -> AffineInequalities:
        rows = constraint.rows
        if rows.nonlinear:
            culprits = np.unique(constraint.owner[list(rows.nonlinear)])
            raise NotApplicable("the event is not linear in its random numbers", culprits)
        recourse = np.append(context.model.variables.recourse, False)[rows.variable]
        if recourse.any():
            name = context.model.variables.name(int(rows.variable[recourse][0]))
            raise NotApplicable(f"`{name}` is a recourse variable", np.unique(constraint.owner[rows.row[recourse]]))
        uncertain = rows.random != ABSENT
        row, random = rows.row[uncertain], rows.random[uncertain]
        first = np.ones(len(row), bool)
        first[1:] = (row[1:] != row[:-1]) | (random[1:] != random[:-1])
        slot = np.cumsum(first) - 1
        loading = Linear.from_terms(int(first.sum()), slot, rows.variable[uncertain], rows.coefficient[uncertain])
        risk = constraint.risk[constraint.owner]
        return AffineInequalities(
            context, constraint.owner, risk, rows.certain_part(), row[first], random[first], loading
        )

    def __len__(self) -> int:
        return len(self.entry)

    def take(self, rows: Ints) -> AffineInequalities:
        if len(rows) == len(self) and np.array_equal(rows, np.arange(len(self))):
            return self
        slots, row = members(self.row, rows)
        return replace(
            self,
            entry=self.entry[rows],
            risk=self.risk[rows],
            certain=self.certain[rows],
            row=row,
            random=self.random[slots],
            loading=self.loading[slots],
        )

    @cached_property
    def slot_counts(self) -> Ints:
        return np.bincount(self.row, minlength=len(self))

    def total(self, per_slot: Floats | Bools) -> Floats:
        return sum_by(self.row, per_slot, len(self))

    def any(self, per_slot: Bools) -> Bools:
        return any_by(self.row, per_slot, len(self))

    def weighted(self, values: Floats) -> Linear:
        """`a(x) . xi` when each slot's random number has the given value."""
        return (self.loading * values).sum_by(self.row, len(self))

    def certain_at(self, point: Floats) -> Floats:
        """`b(x)`, less what rounding may have added."""
        return self.certain(point) - 1e-12 * self.certain.magnitude(point)

    def one_by_one(self) -> Iterator[AffineInequalities]:
        return (self.take(np.array([row])) for row in range(len(self)))

    def slots_of(self, row: int) -> slice:
        return slice(*np.searchsorted(self.row, [row, row + 1]))

    def sources(self) -> Iterator[tuple[Source, Ints, Ints]]:
        """Each source in use, its slots, and the entry of its law in each."""
        return self.context.model.randomness.by_source(self.random)

    def per_slot(self, ask: Callable[[Distribution], Floats | Bools | float]) -> Floats:
        """What `ask` says of each slot's random number, given its source's law. NaN for a derived number."""
        answers = np.full(len(self.random), np.nan)
        for source, slots, entries in self.sources():
            answers[slots] = np.broadcast_to(ask(source.distribution), source.distribution.size)[entries]
        return answers

    @cached_property
    def blocks(self) -> Ints:
        """Per slot: a label that differs between independent numbers."""
        return self.context.model.randomness.block_of[self.random]

    @cached_property
    def one_block(self) -> Bools:
        return ~self.any(self.blocks != self.blocks[np.searchsorted(self.row, self.row)])

    @cached_property
    def stands_alone(self) -> Bools:
        """Per slot: whether its number is independent of the others in its row."""
        keys = self.row * self.context.model.randomness.count + self.blocks
        _, block, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return (sizes[block] == 1) & ~self.derived

    @cached_property
    def support(self) -> tuple[Floats, Floats]:
        return self.per_slot(lambda distribution: distribution.support()[0]), self.per_slot(
            lambda distribution: distribution.support()[1]
        )

    @cached_property
    def normal(self) -> Bools:
        return (
            self.per_slot(lambda distribution: (shape := distribution.elliptical()) is not None and shape.df == np.inf)
            == 1
        )

    @cached_property
    def derived(self) -> Bools:
        return self.context.model.randomness.source_of[self.random] == DERIVED

    @cached_property
    def loading_range(self) -> tuple[Floats, Floats]:
        return self.loading.bounds(self.context.lower, self.context.upper)

    def spread(self, factor_of: Callable[[Distribution], Floats | None]) -> CovarianceFactor:
        """`factor_of` gives a source's F, or its diagonal, or None to leave the source out."""
        slots, latents, weights = [np.zeros(0, int)], [np.zeros(0, int)], list[Floats]([np.zeros(0)])
        used = 0
        for source, own, entries in self.sources():
            if (factor := factor_of(source.distribution)) is None:
                continue
            if factor.ndim == 1:
                slot, latent, weight = np.arange(len(own)), entries, factor[entries]
            else:
                terms = sparse.csr_array(factor)[entries].tocoo()
                slot, latent, weight = terms.row, terms.col, terms.data
            slots.append(own[slot])
            latents.append(used + latent.astype(int))
            weights.append(weight)
            used += factor.shape[-1]
        slot, latent = np.concatenate(slots), np.concatenate(latents)
        keys, component = np.unique(self.row[slot] * max(used, 1) + latent, return_inverse=True)
        mixing = sparse.csr_array((np.concatenate(weights), (component, slot)), shape=(len(keys), len(self.row)))
        return CovarianceFactor(mixing, keys // max(used, 1), len(self))

    def diagonal_spread(self, scales: Floats) -> CovarianceFactor:
        return CovarianceFactor(sparse.diags_array(scales, format="csr"), self.row, len(self))

    def describe(self, slot: int) -> str:
        """A slot's random number with its law: "`demand[3]` (gamma)"."""
        randomness, number = self.context.model.randomness, int(self.random[slot])
        source = randomness.source_of[number]
        kind = "a function of random numbers" if source == DERIVED else randomness.sources[source].distribution.name
        return f"`{randomness.name(number)}` ({kind})"

    def require(self, holds: Bools, complaint: str, hint: str = "", *, claim: str = "", **found: Floats) -> None:
        """Refuse unless something holds for every slot. `{}` in the complaint is the first random number at fault.

        If it holds, the claim is noted with what was found for each slot.
        """
        if not holds.all():
            reason = complaint.format(self.describe(int(np.argmin(holds))))
            raise NotApplicable(reason, np.unique(self.entry[self.row[~holds]]), hint)
        claim = claim or f"it is ruled out that {complaint.format('any random number')}"
        self.context.note(Assumption(claim, self.random, found))

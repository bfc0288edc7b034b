"""Scenarios for a method: samples, the rows of a table that are not held out, or the atoms of a finite distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Affine, ChanceConstraint, Samples, Source
from ccdsl.model.distributions import Atoms
from ccdsl.model.expressions import depth_of, walk
from ccdsl.model.observations import ALTERNATIVES_TO_SAMPLES, can_be_sampled, sample_or_observe
from ccdsl.model.wasserstein import sources_of
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.derivation import Assumption

MOST_TERMS = 20_000_000  # in all the copies of one chance constraint, to limit memory
_DEEPEST = 16  # functions within one another


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Outcomes of the random variables, with their probabilities."""

    samples: Samples
    weights: Floats

    @staticmethod
    def equally_likely(samples: Samples) -> Scenarios:
        return Scenarios(samples, np.broadcast_to(1 / len(samples), len(samples)))

    def __len__(self) -> int:
        return len(self.samples)


def each_entry(constraint: ChanceConstraint) -> list[ChanceConstraint]:
    return [one_entry(constraint, entry) for entry in range(len(constraint))]


def one_entry(constraint: ChanceConstraint, entry: int) -> ChanceConstraint:
    return constraint.take(np.array([entry]))


def require_samplable(context: Context, ids: Ints) -> None:
    randomness = context.model.randomness
    for source in sources_of(randomness, ids):
        if not can_be_sampled(randomness, source.ids):
            raise NotApplicable(f"`{source.name}` ({source.distribution.name}) has no one distribution to sample")
    context.note(Assumption("each random variable has one distribution, or a table, to sample from"))


def require_some_risk(constraint: ChanceConstraint) -> None:
    if not constraint.risk.all():
        raise NotApplicable("no number of samples can show a level of 1", np.flatnonzero(constraint.risk == 0))


def terms_per_copy(constraint: ChanceConstraint) -> int:
    leaves = (node for node in walk(constraint.rows.nonlinear.values()) if isinstance(node, Affine))
    return max(1, len(constraint.rows.coefficient) + sum(len(leaf.coefficient) + 20 for leaf in leaves))


def is_long_chain(constraint: ChanceConstraint) -> bool:
    """Whether its copies are too deep for a solver, as those of a nonlinear recurrence soon are."""
    return depth_of(constraint.rows.nonlinear.values()) > _DEEPEST


def require_within_size_limit(constraint: ChanceConstraint, count: float, written: bool = True) -> None:
    """Samples whose copies are not all `written` count only by their random variables."""
    if count * (terms_per_copy(constraint) if written else len(constraint.rows.randoms())) > MOST_TERMS:
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise NotApplicable(f"{shown} samples of these inequalities are past the limit of {MOST_TERMS:,} terms")


def _tables(context: Context, ids: Ints) -> list[Source]:
    sources = sources_of(context.model.randomness, ids)
    return [source for source in sources if source.distribution.known_only_by_observations]


def holdout(context: Context, ids: Ints) -> float:
    """The least fraction of its rows that a table behind these random variables holds out."""
    return min(table.distribution.holdout for table in _tables(context, ids))


def too_few_rows(context: Context, ids: Ints, have: int, need: float) -> NotApplicable:
    """The refusal when the tables give `have` scenarios and the method needs `need`."""
    rows, name = min((len(table.distribution.observations()), table.name) for table in _tables(context, ids))
    enough = math.ceil((need + 1) * max(rows // max(have, 1), 1) / (1 - holdout(context, ids)))
    return NotApplicable(
        f"`{name}` has too few rows for this level; about {enough:,} would do", hint=ALTERNATIVES_TO_SAMPLES
    )


def sample(context: Context, ids: Ints, count: int, purpose: str) -> Samples:
    """`count` samples, or as many as the tables have rows for. A derived variable may be undefined in some."""
    samples = sample_or_observe(context.model.randomness, ids, context.rng(f"draws for {purpose}"), count)
    if not len(samples):
        raise too_few_rows(context, ids, 0, count)
    return samples


def search_samples(context: Context, ids: Ints, count: int, purpose: str) -> Samples:
    """As `sample`, but refuses undefined values."""
    samples = sample(context, ids, count, purpose)
    require_defined(context, samples)
    return samples


def require_defined(context: Context, samples: Samples) -> None:
    undefined = ~np.isfinite(samples.values).all(axis=0)
    if undefined.any():
        name = context.model.randomness.name(int(samples.ids[undefined][0]))
        raise NotApplicable(f"`{name}` is undefined in some samples")
    context.note(Assumption(f"every random variable is defined in all {len(samples):,} scenarios"))


def _finite_blocks(context: Context, ids: Ints, most: float) -> list[tuple[Ints, Atoms]] | None:
    randomness, blocks, total = context.model.randomness, [], 1
    for source, _, entries in randomness.by_source(randomness.underlying(ids)):
        for block in entries[:, None] if source.distribution.independent else [entries]:
            atoms = source.distribution.take(block).atoms()
            if atoms is None or (total := total * len(atoms.weights)) > most:
                return None
            blocks.append((source.ids[block], atoms))
    return blocks


def outcome_count(context: Context, ids: Ints, most: float) -> int | None:
    """None unless the random variables have a finite distribution with at most `most` outcomes."""
    blocks = _finite_blocks(context, ids, most)
    return None if blocks is None else math.prod(len(atoms.weights) for _, atoms in blocks)


def is_always_defined(context: Context, ids: Ints) -> bool:
    """Whether random variables with a finite distribution have a value in every outcome."""
    has_derived = any(number in context.model.randomness.derived for number in ids.tolist())
    return not has_derived or bool(np.isfinite(every_outcome(context, ids).samples.values).all())


def every_outcome(context: Context, ids: Ints) -> Scenarios:
    """For random variables that have a finite distribution."""
    blocks = _finite_blocks(context, ids, np.inf)
    assert blocks is not None
    context.note(Assumption("the distribution has finitely many outcomes, all of which can be listed"))
    code = np.arange(math.prod(len(atoms.weights) for _, atoms in blocks))
    weights, columns = np.ones(len(code)), dict[int, Floats]()
    for block, atoms in blocks:
        code, atom = np.divmod(code, len(atoms.weights))
        weights = weights * atoms.weights[atom]
        columns.update(zip(block.tolist(), atoms.values[atom].T, strict=True))

    def values_of(source: Source, entries: Ints) -> Floats:
        return np.column_stack([columns[random] for random in source.ids[entries].tolist()])

    samples, possible = context.model.randomness.outcomes(ids, len(code), values_of), np.flatnonzero(weights > 0)
    return Scenarios(samples.take(possible), weights[possible])

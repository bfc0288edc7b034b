"""The failure probability under finite distributions, by enumerating the outcomes."""

from __future__ import annotations

import math

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Randomness, Samples, Source
from ccdsl.model.distributions import Atoms
from ccdsl.verify.event import Event
from ccdsl.verify.outcomes import SampleEvaluator
from ccdsl.verify.properties import block_distributions

MOST_OUTCOMES = 2**18  # about the work of a Monte Carlo check

Blocks = list[
    tuple[Atoms, Ints]
]  # the outcomes of each independent block, and its positions among the random variables


def _blocks(randomness: Randomness, ids: Ints) -> Blocks | None:
    """None unless every distribution is finite and the combinations are few enough. One table may have any length."""
    blocks: Blocks = []
    total = 1
    for distribution, positions in block_distributions(randomness, ids):
        atoms = distribution.atoms()
        if atoms is None or (total > 1 and total * len(atoms.weights) > MOST_OUTCOMES):
            return None
        blocks.append((atoms, positions))
        total *= len(atoms.weights)
    return blocks


def _count(blocks: Blocks) -> int:
    return math.prod(len(atoms.weights) for atoms, _ in blocks)


def _decoded(randomness: Randomness, ids: Ints, blocks: Blocks, code: Ints) -> tuple[Samples, Floats]:
    """The outcomes with these serial numbers, and their probabilities."""
    underlying = randomness.underlying(ids)
    values, weights = np.empty((len(code), len(underlying))), np.ones(len(code))
    for atoms, positions in blocks:
        code, atom = np.divmod(code, len(atoms.weights))
        values[:, positions] = atoms.values[atom]
        weights *= atoms.weights[atom]

    def values_of(source: Source, entries: Ints) -> Floats:
        return values[:, np.searchsorted(underlying, source.ids[entries])]

    return randomness.outcomes(ids, len(values), values_of), weights


def outcomes_of(randomness: Randomness, ids: Ints, most: int) -> tuple[Samples, Floats] | None:
    """Every outcome and its probability, if there are no more than `most`."""
    blocks = _blocks(randomness, randomness.underlying(ids))
    if blocks is None or _count(blocks) > most:
        return None
    return _decoded(randomness, ids, blocks, np.arange(_count(blocks)))


def enumerated_failure(event: Event, group: int) -> float | None:
    """The exact failure probability of a group; None if its outcomes are infinitely or too many."""
    rows = event.rows_of(group)
    if (blocks := _blocks(event.randomness, event.randomness.underlying(event.loadings[rows].indices))) is None:
        return None
    evaluator, total, failure = SampleEvaluator(event, rows), _count(blocks), 0.0
    chunks = -(-total // evaluator.chunk)
    # Shuffled, so that the first chunk, which sets the allowance, is typical of all.
    for code in np.array_split(np.random.default_rng(0).permutation(total), chunks):
        samples, weights = _decoded(event.randomness, evaluator.ids, blocks, code)
        failure += weights[evaluator.failures(samples).any(axis=0)].sum()
    return min(float(failure), 1.0)

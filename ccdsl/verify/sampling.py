"""Fresh draws, and Clopper-Pearson limits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import partial

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.budget import Budget
from ccdsl.model import Randomness, Samples, Source
from ccdsl.model.distributions import Distribution
from ccdsl.verify.event import Event
from ccdsl.verify.outcomes import Trial
from ccdsl.workers import HERE, Failure, Workers

_BLOCK_NUMBERS = 2**24
_MOST_BLOCKS = 64


def clopper_pearson(failures: Ints, trials: int, confidence: float) -> tuple[Floats, Floats]:
    """Limits on the probability of failure, each one-sided at `confidence`."""
    least = special.betaincinv(np.maximum(failures, 1), trials - failures + 1, 1 - confidence)
    most = special.betaincinv(failures + 1, np.maximum(trials - failures, 1), confidence)
    return np.where(failures == 0, 0.0, least), np.where(failures == trials, 1.0, most)


def count_failures(
    event: Event, rows: Ints, rng: np.random.Generator, samples: int, budget: Budget, workers: Workers = HERE
) -> tuple[Ints, Ints, int]:
    """The entries that own the (ascending) rows, how often each has a row that fails, and in how many samples.

    Each block of samples has a stream of its own, so the counts do not depend on where the blocks are drawn. Time may
    run out between chunks. A sample costs the same whether it fails or not, so that biases nothing.
    """
    entries, starts = np.unique(event.entry[event.group[rows]], return_index=True)
    trial = Trial(event, rows)
    distributions = {
        source: source.distribution.take(used) for source, _, used in event.randomness.by_source(trial.ids)
    }
    count = partial(_count_block, trial, event.randomness, distributions, starts)
    size = max(_BLOCK_NUMBERS // max(len(trial.ids), len(rows)), -(-samples // _MOST_BLOCKS), trial.chunk)
    first, *sizes = (min(size, samples - done) for done in range(0, samples, size))
    blocks = list(zip(rng.spawn(len(sizes)), sizes, strict=True))
    started = budget.elapsed
    counts, drawn = count((rng, first), budget)  # here, because its first chunk sets the trial's allowance for rounding
    with ExitStack() as stack:
        replies: Iterable[tuple[Ints, int] | Failure | None] = [None] * len(blocks)
        if budget.left and workers.would_speed_up((budget.elapsed - started) * len(blocks)):
            replies = stack.enter_context(workers.map(count, blocks, long=True)).in_order(budget.has_time)
        for block, reply in zip(blocks, replies, strict=True):
            if not isinstance(reply, tuple):
                if not budget.has_time():
                    break
                reply = count(block, budget)
            counts, drawn = counts + reply[0], drawn + reply[1]
    return entries, counts, drawn


@np.errstate(all="ignore")
def _count_block(
    trial: Trial,
    randomness: Randomness,
    distributions: Mapping[Source, Distribution],
    starts: Ints,
    block: tuple[np.random.Generator, int],
    budget: Budget | None = None,
) -> tuple[Ints, int]:
    (rng, samples), counts = block, np.zeros(len(starts), int)

    def fresh(size: int) -> Samples:
        return randomness.outcomes(trial.ids, size, lambda source, _: distributions[source].draw(rng, size))

    for done in range(0, samples, trial.chunk):
        if done and budget and not budget.has_time():
            return counts, done
        failed = trial.failures(fresh(min(trial.chunk, samples - done)))
        if len(starts) < len(failed):
            packed = np.bitwise_or.reduceat(np.packbits(failed, axis=1), starts, axis=0)
            failed = np.unpackbits(packed, axis=1).view(bool)
        counts += np.count_nonzero(failed, axis=1)
    return counts, samples

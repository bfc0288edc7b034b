"""Out-of-sample Monte Carlo and held-out observations, with Clopper-Pearson limits."""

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
from ccdsl.model.observations import sample_or_observe
from ccdsl.verify.event import Event
from ccdsl.verify.findings import Estimate
from ccdsl.verify.outcomes import SampleEvaluator
from ccdsl.workers import HERE, Failure, Workers

_BLOCK_NUMBERS = 2**24  # random values in a block, which is one task for a worker
_MOST_BLOCKS = 64  # each one has to be sent to a worker and back


def clopper_pearson(failures: Ints, trials: int, confidence: float) -> tuple[Floats, Floats]:
    """Limits on the probability of failure, each one-sided at `confidence`."""
    least = special.betaincinv(np.maximum(failures, 1), trials - failures + 1, 1 - confidence)
    most = special.betaincinv(failures + 1, np.maximum(trials - failures, 1), confidence)
    return np.where(failures == 0, 0.0, least), np.where(failures == trials, 1.0, most)


def describe_samples(count: int, held_out: bool = False) -> str:
    """The `checked_by` of a statistical estimate."""
    return f"{count:,} held-out rows" if held_out else f"out-of-sample Monte Carlo, {count:,} samples"


def sampled_estimate(failures: int, trials: int, confidence: float, held_out: bool, unsettled: int = 0) -> Estimate:
    """From a count of failures. A sample that is unsettled counts as one, except in the lower limit."""
    least, most = clopper_pearson(np.array([failures, failures + unsettled]), trials, confidence)
    checked_by = describe_samples(trials, held_out)
    if unsettled:
        checked_by += f", of which {unsettled:,} were not settled in time"
    return Estimate((failures + unsettled) / trials, float(least[0]), float(most[1]), checked_by, trials, held_out)


def held_out_estimate(
    event: Event, entry: int, ids: Ints, observations: int, rng: np.random.Generator, confidence: float
) -> Estimate:
    """The failure of an entry on so many observations of its random variables `ids`."""
    samples = sample_or_observe(event.randomness, ids, rng, observations)
    evaluator = SampleEvaluator(event, np.flatnonzero(event.entry[event.group] == entry))
    failed = evaluator.failures(Samples(evaluator.ids, samples.columns(evaluator.ids))).any(axis=0)
    return sampled_estimate(int(failed.sum()), observations, confidence, held_out=True)


def count_failures(
    event: Event, rows: Ints, rng: np.random.Generator, samples: int, budget: Budget, workers: Workers = HERE
) -> tuple[Ints, Ints, int]:
    """The entries that the (ascending) inequalities belong to, how often each fails, and in how many samples."""
    entries, starts = np.unique(event.entry[event.group[rows]], return_index=True)
    evaluator = SampleEvaluator(event, rows)
    return entries, *count_on_samples(evaluator, event.randomness, starts, rng, samples, budget, workers)


def count_on_samples(
    evaluator: SampleEvaluator,
    randomness: Randomness,
    starts: Ints,
    rng: np.random.Generator,
    samples: int,
    budget: Budget,
    workers: Workers,
) -> tuple[Ints, int]:
    """How often any of each run of the evaluator's rows fails, and in how many samples.

    Each block of samples has a stream of its own, so the counts do not depend on where the blocks are drawn. Time may
    run out between chunks. A sample costs the same whether it fails or not, so that biases nothing.
    """
    distributions = {source: source.distribution.take(used) for source, _, used in randomness.by_source(evaluator.ids)}
    count = partial(_count_block, evaluator, randomness, distributions, starts)
    size = max(_BLOCK_NUMBERS // evaluator.width, -(-samples // _MOST_BLOCKS), evaluator.chunk)
    first, *sizes = (min(size, samples - done) for done in range(0, samples, size))
    blocks = list(zip(rng.spawn(len(sizes)), sizes, strict=True))
    started = budget.elapsed
    counts, sampled = count((rng, first), budget)  # here, because its first chunk sets the evaluator's tolerance
    with ExitStack() as stack:
        replies: Iterable[tuple[Ints, int] | Failure | None] = [None] * len(blocks)
        if budget.left and workers.would_speed_up((budget.elapsed - started) * len(blocks)):
            replies = stack.enter_context(workers.map(count, blocks, long=True)).in_order(budget.has_time)
        for block, reply in zip(blocks, replies, strict=True):
            if not isinstance(reply, tuple):
                if not budget.has_time():
                    break
                reply = count(block, budget)
            counts, sampled = counts + reply[0], sampled + reply[1]
    return counts, sampled


@np.errstate(all="ignore")
def _count_block(
    evaluator: SampleEvaluator,
    randomness: Randomness,
    distributions: Mapping[Source, Distribution],
    starts: Ints,
    block: tuple[np.random.Generator, int],
    budget: Budget | None = None,
) -> tuple[Ints, int]:
    (rng, samples), counts = block, np.zeros(len(starts), int)

    def new_samples(size: int) -> Samples:
        return randomness.outcomes(evaluator.ids, size, lambda source, _: distributions[source].draw(rng, size))

    for done in range(0, samples, evaluator.chunk):
        if done and budget and not budget.has_time():
            return counts, done
        failed = evaluator.failures(new_samples(min(evaluator.chunk, samples - done)))
        if len(starts) < len(failed):
            packed = np.bitwise_or.reduceat(np.packbits(failed, axis=1), starts, axis=0)
            failed = np.unpackbits(packed, axis=1).view(bool)
        counts += np.count_nonzero(failed, axis=1)
    return counts, samples

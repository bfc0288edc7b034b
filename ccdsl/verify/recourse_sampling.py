"""The failure probability of an entry with recourse variables, by solving its recourse problem on each sample.

A sample that fails may take longer to settle than one that holds, so stopping when time runs out would bias the
estimate. The number of samples is therefore fixed beforehand. It depends on counts alone, unless a timed pilot shows
that so many would not fit the budget; that is recorded as a cut.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ccdsl.budget import Budget
from ccdsl.model import Randomness, Samples
from ccdsl.model.observations import available_observations, sample_or_observe
from ccdsl.verify.findings import Estimate
from ccdsl.verify.finite import outcomes_of
from ccdsl.verify.recourse import Recourse
from ccdsl.verify.sampling import sampled_estimate

_MOST_SOLVES = 1500  # recourse problems in one check: a few seconds of small linear programs
_MOST_SAMPLES = 200_000  # even where certificates settle nearly all, each sample meets many of them
_LARGEST_CHUNK = 4096  # samples at a time, so that the clock is read often
_CERTIFICATE_PILOT = 200  # samples in each of the two pilots that show how many the certificates leave open
_TIMING_PILOT = 24  # samples that show how long one takes
_PILOT_FRACTION = 0.2  # of the time left, at most, for a pilot
_PLANNED_FRACTION = 0.7  # of the time left, so that the samples that were planned are nearly always settled
_LEAST_SECONDS = 1e-9  # for a clock that has not moved


def recourse_estimate(
    randomness: Randomness,
    recourse: Recourse,
    rng: np.random.Generator,
    confidence: float,
    samples: int,
    budget: Budget,
) -> Estimate | None:
    """Exact for a small finite distribution, else from at most `samples` samples. None if time allowed none."""
    ids = recourse.randoms
    if (finite := outcomes_of(randomness, ids, _MOST_SOLVES)) is not None:
        outcomes, probabilities = finite
        failed, unsettled = recourse.failures(outcomes, budget)
        least, most = (min(float(probabilities[marked].sum()), 1.0) for marked in (failed, failed | unsettled))
        return Estimate(most, least, most, "closed form" + ", not finished in time" * bool(unsettled.any()))
    if (observations := available_observations(randomness, ids)) is None:
        table, total = None, _sample_size(randomness, recourse, rng, samples, budget)
    else:
        table = sample_or_observe(randomness, ids, rng, observations)
        total = len(table)
        if total > _MOST_SOLVES and not recourse.reuses:
            pilot, table = table.take(slice(_TIMING_PILOT)), table.take(slice(_TIMING_PILOT, None))
            total = _affordable(recourse, pilot, len(table), budget)
    size = max(_LARGEST_CHUNK * total // _MOST_SAMPLES, 128 if recourse.reuses else 32)
    failures = settled = 0
    for done in range(0, total, size):
        if not budget.has_time():
            break
        count = min(size, total - done)
        chunk = (
            sample_or_observe(randomness, ids, rng, count) if table is None else table.take(slice(done, done + count))
        )
        failed, unsettled = recourse.failures(chunk, budget)
        failures, settled = failures + int(failed.sum()), settled + int((~unsettled).sum())
    return sampled_estimate(failures, total, confidence, table is not None, total - settled) if settled else None


def _sample_size(
    randomness: Randomness, recourse: Recourse, rng: np.random.Generator, samples: int, budget: Budget
) -> int:
    """How many samples to take, by pilots that do not count towards the estimate."""
    sample = partial(sample_or_observe, randomness, recourse.randoms)
    if not recourse.reuses:
        return _affordable(recourse, sample(rng.spawn(1)[0], _TIMING_PILOT), min(samples, _MOST_SOLVES), budget)
    # The certificates of a first pilot leave some samples of a second one open, and each of those takes a solve.
    recourse.failures(sample(rng, _CERTIFICATE_PILOT), budget.part(_PILOT_FRACTION))
    before, pilot = recourse.solves, sample(rng, _CERTIFICATE_PILOT)
    seconds = _seconds_per_sample(recourse, pilot, budget)
    open_fraction = (recourse.solves - before + 1) / len(pilot)
    # Certificates accumulate, so later samples are cheaper than the pilot's: hence the powers of 1.5.
    wanted = int(min(samples, _MOST_SAMPLES, _MOST_SOLVES / open_fraction**1.5))
    pilots_that_fit = _PLANNED_FRACTION * budget.left / max(seconds * len(pilot), _LEAST_SECONDS)
    return _limited(wanted, len(pilot) * pilots_that_fit * max(pilots_that_fit, 1.0) ** 0.5, budget)


def _affordable(recourse: Recourse, pilot: Samples, wanted: int, budget: Budget) -> int:
    """`wanted`, or as many samples as fit the budget at the pilot's speed."""
    seconds = _seconds_per_sample(recourse, pilot, budget)
    return _limited(wanted, _PLANNED_FRACTION * budget.left / max(seconds, _LEAST_SECONDS), budget)


def _seconds_per_sample(recourse: Recourse, pilot: Samples, budget: Budget) -> float:
    started = budget.elapsed
    unsettled = recourse.failures(pilot, budget.part(_PILOT_FRACTION))[1]
    return (budget.elapsed - started) / max(int((~unsettled).sum()), 1)


def _limited(wanted: int, affordable: float, budget: Budget) -> int:
    """The lesser number, and at least one. If the clock decides it, the budget records that."""
    if affordable >= wanted:
        return wanted
    budget.record_cut()
    return max(int(affordable), 1)

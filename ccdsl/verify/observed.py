"""Entries that need more than fresh draws: those on the rows of `samples`, and those with recourse variables."""

from __future__ import annotations

from functools import partial

import numpy as np

from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model, Samples
from ccdsl.model.observations import available_observations, can_be_sampled, sample_or_observe
from ccdsl.verify.event import Event
from ccdsl.verify.findings import Estimate
from ccdsl.verify.finite import outcomes_of
from ccdsl.verify.outcomes import Trial
from ccdsl.verify.recourse import Recourse
from ccdsl.verify.sampling import clopper_pearson

_PILOT = 400
_SOLVES = 1500  # recourse problems that one check may solve
_MOST_RECOURSE_SAMPLES = 200_000
_CHUNK = 4096
_TINY = 1e-9  # seconds, for a clock that has not moved
_TIMED = 24  # outcomes that show how long one takes
_FOR_TIMING = 0.2  # of the time
_PLANNED = 0.7  # of the time left, so that the samples that were planned are nearly always settled


def _limits(failures: int, trials: int, confidence: float, unit: str, unsettled: int = 0) -> Estimate:
    """An outcome that is unsettled counts as a failure, except in the lower limit on the failure."""
    least, most = clopper_pearson(np.array([failures, failures + unsettled]), trials, confidence)
    checked_by = f"{trials:,} {unit}" + f", of which {unsettled:,} were not settled in time" * (unsettled > 0)
    return Estimate((failures + unsettled) / trials, float(least[0]), float(most[1]), checked_by, trials)


def one_at_a_time(
    model: Model,
    family: ChanceConstraint,
    event: Event,
    entry: int,
    rng: np.random.Generator,
    confidence: float,
    samples: int,
    budget: Budget,
) -> Estimate | None:
    """None for an entry of another kind. The rows of `samples` are all those that the model has."""
    own, randomness = family.take(np.array([entry])), model.randomness
    ids = own.rows.randoms()
    if samples < 1 or not can_be_sampled(randomness, ids) or (rows := available_observations(randomness, ids)) == 0:
        return None
    if event.recourse[entry]:
        recourse = Recourse.of(own, model.variables, event.point)
        return _with_recourse(model, recourse, rng, confidence, samples, budget) if recourse else None
    if rows is None:
        return None
    outcomes = sample_or_observe(randomness, ids, rng, rows)
    trial = Trial(event, np.flatnonzero(event.entry[event.group] == entry))
    failed = trial.failures(Samples(trial.ids, outcomes.columns(trial.ids))).any(axis=0)
    return _limits(int(failed.sum()), rows, confidence, "held-out rows")


def _with_recourse(
    model: Model,
    recourse: Recourse,
    rng: np.random.Generator,
    confidence: float,
    samples: int,
    budget: Budget,
) -> Estimate | None:
    """An outcome that fails may take longer to settle than one that holds, so the count is fixed before any is seen."""
    randomness, ids = model.randomness, recourse.randoms
    if (distribution := outcomes_of(randomness, ids, _SOLVES)) is not None:
        failed, unsettled = recourse.failures(distribution[0], budget)
        least, most = (min(float(distribution[1][marked].sum()), 1.0) for marked in (failed, failed | unsettled))
        return Estimate(most, least, most, "closed form" + ", not finished in time" * bool(unsettled.any()))
    table = (
        None
        if (rows := available_observations(randomness, ids)) is None
        else sample_or_observe(randomness, ids, rng, rows)
    )
    if table is None:
        total = _planned(model, recourse, rng, samples, budget)
    elif len(table) > _SOLVES and not recourse.reuses:
        timed, table = table.take(slice(_TIMED)), table.take(slice(_TIMED, None))
        total = _affordable(recourse, timed, len(table), budget)
    else:
        total = len(table)
    size = max(_CHUNK * total // _MOST_RECOURSE_SAMPLES, 128 if recourse.reuses else 32)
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
    unit = "fresh draws" if table is None else "held-out rows"
    return _limits(failures, total, confidence, unit, total - settled) if settled else None


def _planned(model: Model, recourse: Recourse, rng: np.random.Generator, samples: int, budget: Budget) -> int:
    """How many samples to take, by pilots that do not count towards the estimate."""
    sample = partial(sample_or_observe, model.randomness, recourse.randoms)
    if not recourse.reuses:
        return _affordable(recourse, sample(rng.spawn(1)[0], _TIMED), min(samples, _SOLVES), budget)
    # By how often the certificates of one pilot leave a second pilot's sample open.
    recourse.failures(sample(rng, _PILOT // 2), budget.part(_FOR_TIMING))
    before, second = recourse.solves, sample(rng, _PILOT // 2)
    seconds = _seconds_each(recourse, second, budget)
    solves = recourse.solves - before
    wanted = int(min(samples, _MOST_RECOURSE_SAMPLES, _SOLVES / ((solves + 1) / len(second)) ** 1.5))
    # Certificates pile up, so that later samples are cheaper than the pilot's.
    time_for_pilots = _PLANNED * budget.left / max(seconds * len(second), _TINY)
    return _at_most(wanted, len(second) * time_for_pilots * max(time_for_pilots, 1.0) ** 0.5, budget)


def _affordable(recourse: Recourse, pilot: Samples, wanted: int, budget: Budget) -> int:
    seconds = _seconds_each(recourse, pilot, budget)
    return _at_most(wanted, _PLANNED * budget.left / max(seconds, _TINY), budget)


def _seconds_each(recourse: Recourse, pilot: Samples, budget: Budget) -> float:
    started = budget.elapsed
    unsettled = recourse.failures(pilot, budget.part(_FOR_TIMING))[1]
    return (budget.elapsed - started) / max(int((~unsettled).sum()), 1)


def _at_most(wanted: int, affordable: float, budget: Budget) -> int:
    if affordable >= wanted:
        return wanted
    budget.record_cut()
    return max(int(affordable), 1)

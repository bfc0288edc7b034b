"""The failure probability of each entry whose event is a conjunction, combined from its independent groups.

Each step fills in the groups that it can judge and that no earlier step has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, max_by, sum_by
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.observations import available_observations, can_be_sampled
from ccdsl.verify.convolved import convolved_failure
from ccdsl.verify.event import Event, event_at
from ccdsl.verify.findings import LIMITS_AGREE, UNKNOWN, Estimate
from ccdsl.verify.finite import enumerated_failure
from ccdsl.verify.forms import forms_of
from ccdsl.verify.intervals import interval_failure
from ccdsl.verify.properties import touches
from ccdsl.verify.recourse import Recourse
from ccdsl.verify.recourse_sampling import recourse_estimate
from ccdsl.verify.rectangle import rectangle_failure, rectangle_groups
from ccdsl.verify.sampling import clopper_pearson, count_failures, describe_samples, held_out_estimate
from ccdsl.verify.truth_tables import of_one_variable
from ccdsl.verify.wasserstein import wasserstein_estimates
from ccdsl.verify.worst_case import worst_failure
from ccdsl.workers import Workers

_BEFORE_SAMPLING = 0.7  # of the time left, for integration and for convolution; sampling is their fallback
_MOST_INTEGRATED = 200  # groups in one variable, which take milliseconds each
_SAMPLING_WIDTH = 5  # standard errors: about the width of a Clopper-Pearson interval at the usual confidence


@dataclass(frozen=True, eq=False)
class _GroupLimits:
    """The limits on each group's failure so far, and which step gave them."""

    limits: Floats  # three rows: failure, least and most; NaN while a group is open
    worst_case: Bools
    integrated: Bools
    convolved: Bools
    sampled: Bools

    @property
    def open(self) -> Bools:
        return np.isnan(self.limits[0])


def closed_form(model: Model, constraint: ChanceConstraint, point: Floats) -> list[Estimate | None]:
    """For each entry, its failure probability if that can be had without sampling."""
    with np.errstate(all="ignore"):
        event = event_at(model, constraint, point)
        wasserstein = wasserstein_estimates(model, constraint, point)
        by_group = _closed_forms(event)
        _over_one_variable(event, by_group, constraint.risk, Budget.start())
        return [wasserstein.get(entry, known) for entry, known in enumerate(_by_entry(event, by_group, 0))]


def estimate(
    model: Model,
    constraint: ChanceConstraint,
    point: Floats,
    rng: np.random.Generator,
    confidence: float,
    samples: int,
    budget: Budget,
    workers: Workers,
) -> list[Estimate]:
    with np.errstate(all="ignore"):
        event = event_at(model, constraint, point)
        by_group = _closed_forms(event)
        _over_one_variable(event, by_group, constraint.risk, budget.part(_BEFORE_SAMPLING))
        _integrate(event, by_group, rng, confidence, budget.part(_BEFORE_SAMPLING))
        _convolve(event, by_group, constraint.risk, samples, budget.part(_BEFORE_SAMPLING))
        sampled = _sample(event, by_group, rng, confidence, samples, budget, workers)
        wasserstein = wasserstein_estimates(model, constraint, point, budget)
        estimates = [wasserstein.get(entry, known) for entry, known in enumerate(_by_entry(event, by_group, sampled))]
        waiting = [entry for entry, known in enumerate(estimates) if known is None]
        for done, entry in enumerate(waiting):
            part = budget.one_of(len(waiting) - done)
            estimates[entry] = _estimate_separately(model, constraint, event, entry, rng, confidence, samples, part)
        return [known or UNKNOWN for known in estimates]


def _estimate_separately(
    model: Model,
    constraint: ChanceConstraint,
    event: Event,
    entry: int,
    rng: np.random.Generator,
    confidence: float,
    samples: int,
    budget: Budget,
) -> Estimate | None:
    """For an entry with recourse variables, or on `samples`, all of whose observations count as held out."""
    single, randomness = constraint.take(np.array([entry])), model.randomness
    ids = single.rows.randoms()
    if samples < 1 or not can_be_sampled(randomness, ids):
        return None
    observations = available_observations(randomness, ids)
    if observations == 0:
        return None
    if event.recourse[entry]:
        recourse = Recourse.of(single, model.variables, event.point)
        return recourse_estimate(randomness, recourse, rng, confidence, samples, budget) if recourse else None
    return None if observations is None else held_out_estimate(event, entry, ids, observations, rng, confidence)


def _closed_forms(event: Event) -> _GroupLimits:
    """The first step: closed forms, worst cases over ambiguity sets, and enumeration."""
    count, properties = len(event.entry), event.properties
    ambiguous = event.groups_with(properties.by_moments | properties.by_range)
    by_group = _GroupLimits(np.full((3, count), np.nan), ambiguous, *np.zeros((3, count), bool))

    forms = forms_of(event)
    failure = interval_failure(event, forms)
    alone = forms.alone_in_group
    by_group.limits[:, forms.group[alone]] = failure[alone]

    if ambiguous.any():
        least, most = failure.copy(), failure.copy()
        described = properties.is_fully_known | properties.by_moments | properties.by_range
        chosen = np.flatnonzero(ambiguous[forms.group] & np.isnan(failure) & ~touches(forms.loadings, ~described))
        least[chosen], most[chosen] = worst_failure(event, forms.take(chosen))
        boole_bound = np.minimum(sum_by(forms.group, most, count), 1.0)
        judged = ambiguous & any_by(forms.group, np.ones(len(forms), bool), count)
        by_group.limits[:, judged] = np.stack([boole_bound, max_by(forms.group, least, count), boole_bound])[:, judged]

    finite = properties.is_mixture & properties.atomic
    for group in np.flatnonzero(by_group.open & ~event.groups_with(~finite)).tolist():
        if (enumerated := enumerated_failure(event, group)) is not None:
            by_group.limits[:, group] = enumerated
    return by_group


def _over_one_variable(event: Event, by_group: _GroupLimits, risk: Floats, budget: Budget) -> None:
    """Integrate the groups that are functions of one random variable, unless there are too many."""
    if not by_group.open.any():
        return
    row, block = (abs(event.loadings) @ event.properties.blocks).nonzero()
    pairs = np.unique(np.column_stack([event.group[row], block]), axis=0)
    groups = np.flatnonzero(by_group.open & (np.bincount(pairs[:, 0], minlength=len(event.entry)) == 1))
    for group in groups.tolist() if len(groups) <= _MOST_INTEGRATED else ():
        if not budget.has_time():
            return
        if (table := of_one_variable(event, event.rows_of(group), float(risk[event.entry[group]]))) is not None:
            by_group.limits[:, group], by_group.integrated[group] = table.any_fails, table.is_integrated


def _integrate(
    event: Event, by_group: _GroupLimits, rng: np.random.Generator, confidence: float, budget: Budget
) -> None:
    """Integrate the groups that are rectangles of normal or t scores."""
    groups = np.flatnonzero(by_group.open & rectangle_groups(event)).tolist()
    for done, group in enumerate(groups):
        if not budget.has_time():
            return
        if (limits := rectangle_failure(event, group, rng, confidence, budget.one_of(len(groups) - done))) is not None:
            by_group.limits[:, group], by_group.integrated[group] = limits, True


def _convolve(event: Event, by_group: _GroupLimits, risk: Floats, samples: int, budget: Budget) -> None:
    """Convolve sums of independent variables. The limits are kept where they are closer than sampling would give."""
    if samples < 1 or not by_group.open.any():
        return
    forms = forms_of(event)
    forms = forms.take(np.flatnonzero(forms.alone_in_group & by_group.open[forms.group]))
    chosen, limits = convolved_failure(event, forms, risk[event.entry[forms.group]], samples, budget)
    groups = forms.group[chosen]
    failure, least, most = (sum_by(event.entry[groups], limit, len(risk)) for limit in limits)
    sampling_width = _SAMPLING_WIDTH * (np.sqrt(np.abs(failure * (1 - failure)) / samples) + 1 / samples)
    sharp = (most - least <= sampling_width)[event.entry[groups]]
    by_group.limits[:, groups[sharp]], by_group.convolved[groups[sharp]] = limits[:, sharp], True


def _sample(
    event: Event,
    by_group: _GroupLimits,
    rng: np.random.Generator,
    confidence: float,
    samples: int,
    budget: Budget,
    workers: Workers,
) -> int:
    """Sample the open groups of each entry together, so that one pair of limits covers them; the first holds it.

    Returns the number of samples that there was time for.
    """
    unsamplable = by_group.open & event.groups_with(~event.properties.is_fully_known)
    chosen = by_group.open & ~any_by(event.entry, unsamplable, len(event.impossible))[event.entry]
    if samples < 1 or not chosen.any():
        return 0
    entries, failures, samples = count_failures(
        event, np.flatnonzero(chosen[event.group]), rng, samples, budget, workers
    )
    groups = np.flatnonzero(chosen)
    by_group.limits[:, groups], by_group.sampled[groups] = 0.0, True
    first = groups[np.searchsorted(event.entry[groups], entries)]
    by_group.limits[:, first] = failures / samples, *clopper_pearson(failures, samples, confidence)
    return samples


def _any_fails(entry: Ints, failure: Floats, count: int) -> Floats:
    """The probability that any of an entry's independent groups fails. A single group's is kept to the last bit."""
    combined = 0.0 - np.expm1(sum_by(entry, np.log1p(-failure), count))
    return np.where(sum_by(entry, failure != 0, count) == 1, sum_by(entry, failure, count), combined)


def _by_entry(event: Event, by_group: _GroupLimits, samples: int) -> list[Estimate | None]:
    """None for an entry that has an open group or recourse variables."""
    count = len(event.impossible)
    limits = [
        np.where(event.impossible, 1.0, _any_fails(event.entry, limit, count)).tolist() for limit in by_group.limits
    ]
    unknown = any_by(event.entry, by_group.open, count) | event.recourse
    loose = by_group.worst_case & (by_group.limits[1] < by_group.limits[2] * (1 - LIMITS_AGREE))
    marks = (
        any_by(event.entry, mark, count).tolist()
        for mark in (loose, by_group.integrated, by_group.convolved, by_group.sampled)
    )
    steps = zip(event.ambiguous.tolist(), *marks, strict=True)
    return [
        None if skipped else Estimate(failure, least, most, _checked_by(samples, *used), samples if used[-1] else 0)
        for skipped, failure, least, most, used in zip(unknown.tolist(), *limits, steps, strict=True)
    ]


def _checked_by(samples: int, worst_case: bool, loose: bool, integrated: bool, convolved: bool, sampled: bool) -> str:
    steps = []
    if worst_case:
        steps.append("bound on the worst case" if loose else "worst case")
    if integrated:
        steps.append("numerical integration")
    if convolved:
        steps.append("convolution")
    if sampled:
        steps.append(describe_samples(samples))
    return " and ".join(steps) or "closed form"

"""The failure probability of each entry of a chance family, put together from its independent groups.

Each step fills in the groups that it can judge and that no earlier step has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, max_by, sum_by
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model
from ccdsl.verify.convolved import convolved_failure
from ccdsl.verify.event import Event, event_at
from ccdsl.verify.findings import UNKNOWN, Estimate
from ccdsl.verify.finite import enumerated_failure
from ccdsl.verify.forms import forms_of
from ccdsl.verify.intervals import interval_failure
from ccdsl.verify.numbers import touches
from ccdsl.verify.observed import one_at_a_time
from ccdsl.verify.rectangle import rectangle_failure
from ccdsl.verify.sampling import clopper_pearson, count_failures
from ccdsl.verify.wasserstein import wasserstein_estimates
from ccdsl.verify.worst_case import worst_failure
from ccdsl.workers import HERE, Workers

_BEFORE_SAMPLING = 0.7  # of the time left, for each way that sampling can stand in for


@dataclass(frozen=True, eq=False)
class _Ledger:
    """What is known of each group so far."""

    limits: Floats  # three rows: failure, least and most; NaN while a group is open
    family: Bools  # judged by its worst case
    integrated: Bools
    convolved: Bools
    drawn: Bools

    @property
    def open(self) -> Bools:
        return np.isnan(self.limits[0])


def closed_form(model: Model, family: ChanceConstraint, point: Floats) -> list[Estimate | None]:
    """For each entry, its failure probability if that can be had without drawing."""
    with np.errstate(all="ignore"):
        event = event_at(model, family, point)
        on_balls = wasserstein_estimates(model, family, point)
        return [on_balls.get(entry, found) for entry, found in enumerate(_by_entry(event, _closed_forms(event), 0))]


def estimate(
    model: Model,
    family: ChanceConstraint,
    point: Floats,
    rng: np.random.Generator,
    confidence: float,
    samples: int = 1_000_000,
    budget: Budget | None = None,
    workers: Workers = HERE,
) -> list[Estimate]:
    """For each entry, its failure probability. Statistical limits are each one-sided at `confidence`.

    A short budget makes the limits wider, and never wrong.
    """
    budget = budget or Budget.start()
    with np.errstate(all="ignore"):
        event = event_at(model, family, point)
        ledger = _closed_forms(event)
        _integrate(event, ledger, rng, confidence, budget.part(_BEFORE_SAMPLING))
        _convolve(event, ledger, family.risk, samples, budget.part(_BEFORE_SAMPLING))
        drawn = _draw(event, ledger, rng, confidence, samples, budget, workers)
        on_balls = wasserstein_estimates(model, family, point, budget)
        found = [on_balls.get(entry, known) for entry, known in enumerate(_by_entry(event, ledger, drawn))]
        waiting = [entry for entry, known in enumerate(found) if known is None]
        for done, entry in enumerate(waiting):
            share = budget.one_of(len(waiting) - done)
            found[entry] = one_at_a_time(model, family, event, entry, rng, confidence, samples, share)
        return [known or UNKNOWN for known in found]


def _closed_forms(event: Event) -> _Ledger:
    count, numbers = len(event.entry), event.numbers
    family = event.groups_with(numbers.moments | numbers.bounded)
    ledger = _Ledger(np.full((3, count), np.nan), family, *np.zeros((3, count), bool))

    forms = forms_of(event)
    failure = interval_failure(event, forms)
    alone = np.bincount(forms.group, minlength=count)[forms.group] == 1
    ledger.limits[:, forms.group[alone]] = failure[alone]

    if family.any():
        least, most = failure.copy(), failure.copy()
        described = numbers.is_fully_known | numbers.moments | numbers.bounded
        chosen = np.flatnonzero(family[forms.group] & np.isnan(failure) & ~touches(forms.loadings, ~described))
        least[chosen], most[chosen] = worst_failure(event, forms.take(chosen))
        union = np.minimum(sum_by(forms.group, most, count), 1.0)
        judged = family & any_by(forms.group, np.ones(len(forms), bool), count)
        ledger.limits[:, judged] = np.stack([union, max_by(forms.group, least, count), union])[:, judged]

    finite = numbers.mixed & numbers.atomic
    for group in np.flatnonzero(ledger.open & ~event.groups_with(~finite)).tolist():
        if (found := enumerated_failure(event, group)) is not None:
            ledger.limits[:, group] = found
    return ledger


def _integrate(event: Event, ledger: _Ledger, rng: np.random.Generator, confidence: float, budget: Budget) -> None:
    unfit = any_by(event.group, event.curved | touches(event.loadings, ~event.numbers.normal), len(event.entry))
    groups = np.flatnonzero(ledger.open & ~unfit).tolist()
    for done, group in enumerate(groups):
        if not budget.has_time():
            return
        if (found := rectangle_failure(event, group, rng, confidence, budget.one_of(len(groups) - done))) is not None:
            ledger.limits[:, group], ledger.integrated[group] = found, True


def _convolve(event: Event, ledger: _Ledger, risk: Floats, samples: int, budget: Budget) -> None:
    """Kept for the entries whose limits come out closer than draws would bring them."""
    if samples < 1 or not ledger.open.any():
        return
    forms, count = forms_of(event), len(event.entry)
    forms = forms.take(
        np.flatnonzero((np.bincount(forms.group, minlength=count) == 1)[forms.group] & ledger.open[forms.group])
    )
    chosen, limits = convolved_failure(event, forms, risk[event.entry[forms.group]], samples, budget)
    groups = forms.group[chosen]
    failure, least, most = (sum_by(event.entry[groups], row, len(risk)) for row in limits)
    sharp = (most - least <= 5 * np.sqrt(np.abs(failure * (1 - failure)) / samples) + 5 / samples)[event.entry[groups]]
    ledger.limits[:, groups[sharp]], ledger.convolved[groups[sharp]] = limits[:, sharp], True


def _draw(
    event: Event,
    ledger: _Ledger,
    rng: np.random.Generator,
    confidence: float,
    samples: int,
    budget: Budget,
    workers: Workers,
) -> int:
    """An entry's open groups are drawn together, so that one pair of limits covers them: the first carries it.

    Returns the number of samples that there was time for.
    """
    hopeless = any_by(
        event.entry, ledger.open & event.groups_with(~event.numbers.is_fully_known), len(event.impossible)
    )
    chosen = ledger.open & ~hopeless[event.entry]
    if samples < 1 or not chosen.any():
        return 0
    entries, failures, samples = count_failures(
        event, np.flatnonzero(chosen[event.group]), rng, samples, budget, workers
    )
    groups = np.flatnonzero(chosen)
    ledger.limits[:, groups], ledger.drawn[groups] = 0.0, True
    first = groups[np.searchsorted(event.entry[groups], entries)]
    ledger.limits[:, first] = failures / samples, *clopper_pearson(failures, samples, confidence)
    return samples


def _any_fails(entry: Ints, failure: Floats, count: int) -> Floats:
    """Of independent groups. An entry with one group keeps its figure to the last bit."""
    combined = 0.0 - np.expm1(sum_by(entry, np.log1p(-failure), count))
    return np.where(sum_by(entry, failure != 0, count) == 1, sum_by(entry, failure, count), combined)


def _by_entry(event: Event, ledger: _Ledger, samples: int) -> list[Estimate | None]:
    count = len(event.impossible)
    limits = [np.where(event.impossible, 1.0, _any_fails(event.entry, row, count)).tolist() for row in ledger.limits]
    unknown = any_by(event.entry, ledger.open, count) | event.recourse
    loose = ledger.family & (ledger.limits[1] < ledger.limits[2] * (1 - 1e-9))
    marks = (
        any_by(event.entry, mark, count).tolist() for mark in (loose, ledger.integrated, ledger.convolved, ledger.drawn)
    )
    ways = zip(event.of_family.tolist(), *marks, strict=True)
    return [
        None if skipped else Estimate(failure, least, most, _checked_by(samples, *way), samples if way[-1] else 0)
        for skipped, failure, least, most, way in zip(unknown.tolist(), *limits, ways, strict=True)
    ]


def _checked_by(samples: int, family: bool, loose: bool, integrated: bool, convolved: bool, drawn: bool) -> str:
    ways = []
    if family:
        ways.append("bound on the worst case" if loose else "worst case")
    if integrated:
        ways.append("numerical integration")
    if convolved:
        ways.append("convolution")
    if drawn:
        ways.append(f"{samples:,} fresh draws")
    return " and ".join(ways) or "closed form"
